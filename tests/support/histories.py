"""Pictures with a known JPEG history, made by real libjpeg, and pictures with none."""

import io
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import jpeglib
import numpy as np
from PIL import Image, ImageDraw, ImageEnhance, ImageFont
from skimage import data
from support.files import encode, observation_of

from gpucompat import Options
from gpucompat.jpeg import dct
from gpucompat.jpeg.blocks import join
from gpucompat.jpeg.colour import ycc_to_rgb
from gpucompat.jpeg.sampling import upsample
from gpucompat.observation import PixelObservation
from gpucompat.verdict.analysis import analyse

# Where `pasted` edits by default.
BOX = np.s_[96:224, 160:320]
# Tables that no quality describes, in the manner of a camera's.
SLOPE = np.add.outer(np.arange(8), np.arange(8))
CAMERA_TABLES = np.stack([3 + 2 * SLOPE, 5 + 3 * SLOPE, 5 + 3 * SLOPE])


@cache
def photo(name="coffee"):
    pixels = getattr(data, name)()
    return np.ascontiguousarray(pixels[: len(pixels) // 16 * 16, : pixels.shape[1] // 16 * 16])


def saturated(pixels):
    """Most blocks of the result clip."""
    return np.array(
        ImageEnhance.Color(ImageEnhance.Contrast(Image.fromarray(pixels)).enhance(1.9)).enhance(1.8)
    )


def jpeg(pixels, quality, subsampling="4:2:0"):
    """`quality` may be (3, 8, 8) tables."""
    if np.ndim(quality):
        return encode(pixels, "JPEG", qtables=quality.reshape(3, 64).tolist(), subsampling=subsampling)
    return encode(pixels, "JPEG", quality=quality, subsampling=subsampling if pixels.ndim == 3 else -1)


def round_trip(pixels, quality, subsampling="4:2:0"):
    return np.array(Image.open(io.BytesIO(jpeg(pixels, quality, subsampling))))


def mozjpeg(pixels, quality):
    with tempfile.TemporaryDirectory() as folder, jpeglib.version("mozjpeg403"):
        jpeglib.from_spatial(np.ascontiguousarray(pixels)).write_spatial(f"{folder}/a.jpg", qt=quality)
        return Path(folder, "a.jpg").read_bytes()


def _decoded(content, variant, clamp):
    stored = observed(content)
    compression = stored.compression
    planes = []
    for plane, table in zip(stored.planes, compression.tables, strict=True):
        samples = np.rint(variant(plane.reshape(*plane.shape[:2], 8, 8), table)).astype(int)
        planes.append(join(samples.clip(0, 255) if clamp else samples))
    planes[1:] = (upsample(plane, compression.factors) for plane in planes[1:])
    return ycc_to_rgb(np.stack(planes, axis=-1)).astype(np.uint8)


def _ideal(coefficients, table):
    return dct.ideal_idct(coefficients * table) + 128


def _coarse_constants(coefficients, table):
    """libjpeg's result but for an error that grows with contrast."""
    error = 0.0004 * (_ideal(coefficients, table) - _ideal(coefficients * (SLOPE == 0), table))
    ideal, usual = _ideal(coefficients, table), dct.decode(coefficients, table, clip=False)
    return usual + np.rint(ideal + error) - np.rint(ideal)


def _biased(coefficients, table):
    return _ideal(coefficients - 0.07 * np.sign(coefficients) * (SLOPE > 0), table)


# Decoders that come near a modelled one, in the manner of Photoshop, stb_image and libjxl.
OTHER_DECODERS = {
    "unclamped": lambda content: _decoded(content, _ideal, clamp=False),
    "coarse constants": lambda content: _decoded(content, _coarse_constants, clamp=True),
    "biased": lambda content: _decoded(content, _biased, clamp=True),
}


def observed(content):
    """From a JPEG file's bytes, or from pixels."""
    if isinstance(content, bytes):
        with tempfile.TemporaryDirectory() as folder:
            return observation_of(content, Path(folder))
    return PixelObservation(np.ascontiguousarray(np.atleast_3d(content)))


def scan(content, **options):
    return analyse(observed(content), Options(**options))


def pasted(host, source, box=BOX):
    edited = host.copy()
    edited[box] = source[box]
    return edited


class OnlySentToReview(AssertionError):
    """An edit that should be a finding was noticed, but not accused."""


def shares(finding, truth=BOX):
    """How much is masked of the truth, a slice or flags, and how much of the rest."""
    if finding.verdict != "tampered" and finding.review:
        raise OnlySentToReview(finding.message)
    assert finding.verdict == "tampered", finding.message
    inside = np.zeros_like(finding.mask)
    inside[truth] = True
    return finding.mask[inside].mean(), finding.mask[~inside].mean()


def suspected(finding, truth=BOX):
    """As `shares`, of the model's map, for an edit that must at least be sent to review."""
    assert finding.verdict == "tampered" or finding.review, finding.message
    marked = replace(
        finding, verdict="tampered", maps=replace(finding.maps, flagged=finding.maps.suspicion > 0)
    )
    return shares(marked, truth)


def _page(background, ink):
    rng = np.random.default_rng(0)
    image = Image.new("RGB", (384, 256), background)
    for top in range(0, 256, 16):
        line = "".join(rng.choice(list("abcdefgh ijklmnop"), 70))
        ImageDraw.Draw(image).text((4, top), line, fill=ink, font=ImageFont.load_default(12))
    return np.array(image)


@cache
def uncompressed_pictures():
    """Pictures that show no JPEG history, although some have regularities that resemble one."""
    rng = np.random.default_rng(1)
    shapes = np.full((256, 384, 3), 238, np.uint8)
    for top, left, height, width in rng.integers(0, 256, (40, 4)):
        shapes[top : top + height // 2, left : left + width] = 17 * rng.integers(1, 15, 3)
    weave = np.tile(rng.integers(60, 200, (8, 8, 1)), (50, 74, 3)) + rng.normal(0, 2, (400, 592, 1))
    decoded = Image.fromarray(round_trip(photo(), 70))
    return {
        "photograph": photo(),
        "screenshot": _page("white", (20, 20, 20)),
        "scan": (_page((225, 220, 210), (50, 50, 60)) + rng.normal(0, 2, (256, 384, 1))).astype(np.uint8),
        "shapes": shapes,
        "chessboard": np.dstack([data.checkerboard()] * 3),
        "posterised": photo() // 32 * 32 + 16,
        "enlarged": photo()[:128, :192].repeat(2, 0).repeat(2, 1),
        "woven": pasted(photo(), weave.astype(np.uint8), np.s_[:, :400]),
        "shrunk": np.array(decoded.resize((355, 240), Image.Resampling.BICUBIC)),
        "stretched": np.array(decoded.resize((598, 470), Image.Resampling.BICUBIC)),
    }


FORMS = {
    "lossless": lambda pixels: pixels,
    "quality 60": lambda pixels: jpeg(pixels, 60),
    "quality 97": lambda pixels: jpeg(pixels, 97),
    "trellis": lambda pixels: mozjpeg(pixels, 85),
}
