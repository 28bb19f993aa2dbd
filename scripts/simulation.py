"""Random pictures, codecs and edits, for fitting the tables of chances and for counting false alarms."""

import io
import tempfile
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

import jpeglib
import numpy as np
from PIL import Image, ImageDraw, ImageEnhance, ImageFilter, ImageFont

from gpucompat.arrays import Array, Bytes, Flags, Ints
from gpucompat.errors import UsageError
from gpucompat.io.readers import read_image
from gpucompat.jpeg import colour, dct
from gpucompat.jpeg.blocks import join
from gpucompat.jpeg.sampling import upsample
from gpucompat.jpeg.tables import standard_tables
from gpucompat.lab.edits import random_blob
from gpucompat.observation import JpegObservation, Observation, PixelObservation

Rng = np.random.Generator
Edit = Literal["content", "colour"]

# Public domain, CC0 or free of known restrictions, but for Middlebury's motorcycle, which is free to use.
_PHOTOGRAPHS = ("astronaut", "chelsea", "coffee", "immunohistochemistry", "camera", "brick", "grass")
# These are JPEG files, whose traces go when they are halved.
_TO_HALVE = ("rocket", "retina", "hubble_deep_field")

# How often each thing happens, out of 100.
_SUBSAMPLINGS = {"4:2:0": 55, "4:4:4": 30, "4:2:2": 15}
_DECODERS = {"libjpeg": 72, "9f": 8, "unknown": 20}
_ENCODERS = {"libjpeg": 85, "9f": 5, "mozjpeg403": 10}
_FILTERS = [Image.Resampling[name] for name in ("BICUBIC", "LANCZOS", "BILINEAR", "HAMMING", "BOX")]
_CHANGES = {
    "none": 56,
    "made grey": 10,
    "grey before": 5,
    "cropped": 10,
    "turned": 3,
    "mirrored": 2,
    "tone curve": 4,
    "surrounded": 4,
    "resized": 2,
    "never compressed": 4,
}
_SAVES = {
    "lossless": 26,
    "finer": 38,
    "finer, decoded": 16,
    "finer, repeated": 6,
    "twice finer": 7,
    "coarser": 7,
}


@cache
def bundled_photos() -> list[Bytes]:
    try:
        from skimage import data
    except ImportError:
        raise UsageError("The simulation needs scikit-image: pip install scikit-image") from None
    images = [Image.fromarray(getattr(data, name)()) for name in _PHOTOGRAPHS + _TO_HALVE]
    images[len(_PHOTOGRAPHS) :] = [
        each.resize((each.width * 9 // 20, each.height * 9 // 20)) for each in images[len(_PHOTOGRAPHS) :]
    ]
    return [*(np.array(each.convert("RGB")) for each in images), data.stereo_motorcycle()[0]]


def random_picture(photos: Sequence[Bytes], shape: tuple[int, int], rng: Rng) -> Bytes:
    """A piece of a photograph at any scale, tone and noise, or now and then a page of text."""
    if rng.random() < 0.1:
        return _page(shape, rng)
    photo = photos[int(rng.integers(len(photos)))]
    photo = photo.swapaxes(0, 1) if rng.random() < 0.5 else photo
    scale = min(np.exp(rng.uniform(-0.8, 0.7)), *np.divide(photo.shape[:2], shape))
    top, left = (rng.random(2) * np.maximum(photo.shape[:2] - scale * np.array(shape) - 1e-6, 0)).tolist()
    box = left, top, left + scale * shape[1] - 1e-6, top + scale * shape[0] - 1e-6
    image = Image.fromarray(photo[..., rng.permutation(3)]).resize(shape[::-1], Image.Resampling.LANCZOS, box)
    for enhancer in (
        ImageEnhance.Contrast,
        ImageEnhance.Color,
        ImageEnhance.Brightness,
        ImageEnhance.Sharpness,
    ):
        if rng.random() < 0.3:
            image = enhancer(image).enhance(rng.uniform(0.5, 2.1))
    pixels = np.asarray(image, np.float32)
    if rng.random() < 0.2:
        pixels = pixels * rng.uniform(0.5, 1.4, 3) - rng.uniform(0, 90) * (np.arange(3) == rng.integers(3))
    return _bytes(pixels + rng.choice([0, 0, 1, 2, 4]) * rng.standard_normal((*shape, 1), np.float32))


def _page(shape: tuple[int, int], rng: Rng) -> Bytes:
    paper, size = int(rng.choice([255, 255, 250, 225])), int(rng.integers(11, 30))
    page = Image.new("RGB", shape[::-1], (paper,) * 3)
    for top in range(4, shape[0], 2 * size):
        line = "".join(rng.choice(list("abcdefghijklmnop 0123456789 "), rng.integers(5, 50)))
        ink = tuple(rng.integers(0, rng.choice([30, 200]), 3).tolist()) if rng.random() < 0.3 else (20,) * 3
        ImageDraw.Draw(page).text((6, top), line, ink, ImageFont.load_default(size))
    pixels = np.asarray(page.filter(ImageFilter.GaussianBlur(rng.uniform(0, 1))), np.float32)
    return _bytes(pixels + (paper < 255) * rng.normal(0, 2, (*shape, 1)))


def random_tables(quality: int, rng: Rng) -> Ints:
    """Mostly the standard ones; else as a camera or an editor might have them, of like coarseness."""
    tables = standard_tables(min(quality, 100))
    if rng.random() < 0.8:
        return tables
    bent = tables.mean() * (tables / tables.mean()) ** rng.uniform(0.4, 1.1) * rng.uniform(0.8, 1.2, (8, 8))
    return np.clip(np.rint(bent), 1, 255).astype(np.int32)


def encode(pixels: Bytes, tables: Ints, subsampling: str, encoder: str = "libjpeg") -> bytes:
    if encoder == "libjpeg" or pixels.ndim == 2:
        buffer = io.BytesIO()
        given = {"subsampling": subsampling} if pixels.ndim == 3 else {}
        Image.fromarray(pixels).save(buffer, "JPEG", qtables=tables.reshape(-1, 64)[:2].tolist(), **given)
        return buffer.getvalue()
    with tempfile.TemporaryDirectory() as folder, jpeglib.version(encoder):
        image = jpeglib.from_spatial(np.ascontiguousarray(pixels))
        image.samp_factor = subsampling
        image.write_spatial(f"{folder}/image.jpg", qt=tables[:2], quant_tbl_no=np.array([0, 1, 1]))
        return Path(folder, "image.jpg").read_bytes()


def decode(content: bytes, decoder: str, rng: Rng) -> Bytes:
    """`unknown` is a decoder that nobody models: its own precision, clamping, upsampling and rounding."""
    if decoder == "libjpeg":
        return np.array(Image.open(io.BytesIO(content)))
    stored = observed(content)
    assert isinstance(stored, JpegObservation)
    if decoder != "unknown":
        with tempfile.TemporaryDirectory() as folder, jpeglib.version(decoder):
            Path(folder, "image.jpg").write_bytes(content)
            return jpeglib.read_spatial(f"{folder}/image.jpg").spatial.squeeze()
    gains = 1 + rng.choice([0, 2e-4, 2e-3]) * rng.standard_normal((8, 8))
    noise, clamps, fancy = rng.choice([0, 0.02, 0.2]), rng.random() < 0.7, rng.random() < 0.5
    planes = []
    for plane, table in zip(stored.planes, stored.compression.tables, strict=True):
        samples = join(dct.ideal_idct(plane * table * gains)) + 128
        samples = np.rint(samples + noise * rng.standard_normal(samples.shape))
        planes.append(samples.clip(0, 255) if clamps else samples)
    planes[1:] = (
        upsample(each, stored.compression.factors, "fancy" if fancy else "plain") for each in planes[1:]
    )
    ycc = np.stack([each[: stored.height, : stored.width] for each in planes], axis=-1)
    return _bytes((colour.ideal_ycc_to_rgb(ycc) if planes[1:] else ycc[..., 0]) - rng.choice([0, 0, 0.49]))


def observed(content: bytes | Bytes) -> Observation:
    """Of a JPEG file's bytes, or of pixels."""
    if not isinstance(content, bytes):
        pixels = np.atleast_3d(content)
        return PixelObservation(
            np.ascontiguousarray(pixels[..., :1] if (pixels == pixels[..., :1]).all() else pixels)
        )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "image.jpg").write_bytes(content)
        return read_image(Path(folder, "image.jpg"))


def grey(pixels: Bytes) -> Bytes:
    return np.array(Image.fromarray(pixels).convert("L"))


def random_edit(host: Bytes, donor: Bytes, rng: Rng) -> Bytes:
    """Mostly new content; else a retouch, paint or text, which may leave a block near its lattice."""
    image, kind = Image.fromarray(host), rng.random()
    if kind < 0.3:
        source = donor if host.ndim == 3 else grey(donor)
    elif kind < 0.6:
        source = np.roll(host, 8 * rng.integers(2, 9, 2) + rng.integers(1, 8, 2), (0, 1))
    elif kind < 0.8:
        source = np.array(image.filter(ImageFilter.GaussianBlur(0.55 * 5 ** rng.random())))
    elif kind < 0.87:
        source = _bytes(host * rng.uniform(0.8, 1.2, host.shape[2:]) + rng.uniform(-10, 10))
    elif kind < 0.9:
        source = np.array(ImageEnhance.Color(image).enhance(rng.choice([0.3, 1.5])))
    else:
        ink = rng.choice([0, 255, int(rng.integers(256))], host.shape[2:])
        text = Image.fromarray(np.full_like(host, ink))
        letters = Image.fromarray(255 * (grey(_page(host.shape[:2], rng)) < 150).astype(np.uint8))
        source = np.array(Image.composite(text, image, letters))
    region = random_blob(host.shape[0], host.shape[1], rng.uniform(0.03, 0.25), rng)
    return np.where(region[..., None] if host.ndim == 3 else region, source, host)


def random_recolouring(host: Bytes, rng: Rng) -> Bytes:
    """Hue and saturation change in a region, and luma stays."""
    if host.ndim == 2:
        return host
    ycc, turn = colour.rgb_to_ycc(host), np.radians(rng.uniform(-40, 40))
    rotation = rng.uniform(0.7, 1.3) * np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    ycc[..., 1:] = np.clip(np.rint((ycc[..., 1:] - 128) @ rotation) + 128, 0, 255)
    region = random_blob(host.shape[0], host.shape[1], rng.uniform(0.1, 0.3), rng)
    return np.where(region[..., None], _bytes(colour.ycc_to_rgb(ycc)), host)


class Past(NamedTuple):
    """`changed` marks the edited pixels of the file. `table` is the first luma table, as it lies there."""

    observation: Observation
    changed: Flags
    table: Ints | None
    decoder: str
    change: str
    saves: str


def random_past(photos: Sequence[Bytes], shape: tuple[int, int], edit: Edit | None, rng: Rng) -> Past:
    """A picture that is compressed, decoded, perhaps edited, changed as a whole, and saved."""
    picture, quality = random_picture(photos, shape, rng), int(rng.integers(50, 97))
    subsampling, decoder, change, saves = (
        _choice(each, rng) for each in (_SUBSAMPLINGS, _DECODERS, _CHANGES, _SAVES)
    )
    tables = random_tables(quality, rng)
    if change != "never compressed":
        picture = decode(
            encode(grey(picture) if change == "grey before" else picture, tables, subsampling), decoder, rng
        )
    pixels = random_recolouring(picture, rng) if edit == "colour" else picture
    if edit == "content":
        pixels = random_edit(picture, random_picture(photos, shape, rng), rng)
    changed = (pixels != picture).reshape(*shape, -1).any(axis=2)
    move = _move(change, rng)
    pixels, changed = _whole_change(np.ascontiguousarray(move(pixels)), change, rng), move(changed)
    content: bytes | Bytes = pixels
    for step in _steps(saves, rng):
        if step:
            quality, encoder = min(quality + step, 100), _choice(_ENCODERS, rng)
            subsampling = subsampling if rng.random() < 0.8 else _choice(_SUBSAMPLINGS, rng)
            later = random_tables(quality, rng), subsampling, encoder
        content = encode(decode(content, decoder, rng) if isinstance(content, bytes) else content, *later)
    if saves == "finer, decoded" and isinstance(content, bytes):
        content = decode(content, decoder, rng)
    table = None if change == "never compressed" else tables[0].T if change == "turned" else tables[0]
    return Past(observed(content), changed, table, decoder, change, saves)


def _choice(weights: dict[str, int], rng: Rng) -> str:
    return str(rng.choice(list(weights), p=np.divide(list(weights.values()), sum(weights.values()))))


def _steps(saves: str, rng: Rng) -> list[int]:
    """How much each further save raises the quality. At 0 the save before is repeated."""
    first, second = rng.integers(2, 26, 2).tolist()
    steps = {
        "lossless": [],
        "coarser": [-1 - first // 3],
        "twice finer": [2 + first // 2, 2 + second // 2],
        "finer, repeated": [first, 0, 0],
    }
    return steps.get(saves, [first])


def _move(change: str, rng: Rng) -> Callable[[Array], Array]:
    top, left = (int(each) for each in rng.integers(0, 20, 2))
    turns = int(rng.choice([1, 3]))
    moves: dict[str, Callable[[Array], Array]] = {
        "cropped": lambda array: array[top:, left:],
        "turned": lambda array: np.rot90(array, turns),
        "mirrored": lambda array: array[:: turns - 2, ::-1],
    }
    return moves.get(change, lambda array: array)


def _whole_change(pixels: Bytes, change: str, rng: Rng) -> Bytes:
    image = Image.fromarray(pixels)
    if change == "made grey":
        return grey(pixels)
    if change == "tone curve":
        return _bytes(255 * (pixels / 255) ** rng.uniform(0.8, 1.25) * rng.choice([1, rng.uniform(0.9, 1.2)]))
    if change == "resized":
        scale = np.exp(rng.uniform(-0.5, 0.5))
        return np.array(
            image.resize((int(scale * image.width), int(scale * image.height)), rng.choice(_FILTERS))
        )
    if change != "surrounded":
        return pixels
    top, bottom, left, right = (
        rng.integers(1, 70, 4) * np.maximum(rng.random(4) < 0.7, (0, 1, 0, 0))
    ).tolist()
    size = image.width + left + right, image.height + top + bottom
    page = Image.new(
        "RGB", size, (255,) * 3 if rng.random() < 0.5 else tuple(rng.integers(0, 256, 3).tolist())
    )
    for line in range(6, size[1], 30) if rng.random() < 0.5 else ():
        ImageDraw.Draw(page).text((8, line), "Words on a page. " * 8, (0, 0, 0), ImageFont.load_default(14))
    page.paste(image, (left, top))
    return np.array(page)


def _bytes(pixels: Array) -> Bytes:
    return np.clip(np.rint(pixels), 0, 255).astype(np.uint8)
