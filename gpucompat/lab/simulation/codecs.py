"""Random quantisation tables, encoders and decoders. All but `unknown` and `dead zone` are real libjpegs."""

import io
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jpeglib
import numpy as np
from PIL import Image

from gpucompat.arrays import Array, Bytes, Ints
from gpucompat.history import basis
from gpucompat.io.readers import read_image
from gpucompat.jpeg import colour
from gpucompat.jpeg.blocks import join, split
from gpucompat.jpeg.sampling import upsample
from gpucompat.jpeg.tables import standard_tables
from gpucompat.lab.simulation.steps import Rng, log_uniform, noise, to_bytes, weighted_choice
from gpucompat.observation import JpegObservation, Observation, PixelObservation

_SUBSAMPLINGS = {"4:2:0": 62, "4:4:4": 26, "4:2:2": 12}
_DECODERS = {"libjpeg": 72, "9f": 6, "ifast": 2, "unknown": 20}
_ENCODERS = {"libjpeg": 84, "9f": 3, "ifast": 1, "mozjpeg403": 3, "unknown": 6, "dead zone": 3}
_DIAGONALS = np.add.outer(np.arange(8), np.arange(8))


class Save(NamedTuple):
    tables: Ints
    subsampling: str
    encoder: str


def random_save(quality: int, rng: Rng, subsampling: str | None = None, own_tables: float = 0.2) -> Save:
    """`own_tables` is the chance of tables that are not standard, but about as coarse."""
    tables = standard_tables(int(np.clip(quality, 1, 100)))
    if rng.random() < own_tables:
        tables = _own_tables(tables, rng)
    return Save(tables, subsampling or weighted_choice(_SUBSAMPLINGS, rng), weighted_choice(_ENCODERS, rng))


def _own_tables(standard: Ints, rng: Rng) -> Ints:
    """As cameras and editors have them: scaled, bent, rising with frequency alone, or level at the top."""
    mean, kind = standard.mean(), rng.random()
    if kind < 0.25:
        steps = standard_tables(50) * (mean / standard_tables(50).mean() * rng.uniform(0.8, 1.2))
    elif kind < 0.5:
        steps = mean * (standard / mean) ** rng.uniform(0.4, 1.1) * rng.uniform(0.8, 1.2, (8, 8))
    else:
        rising = np.maximum(_DIAGONALS, 1.5) ** rng.uniform(0.7, 1.4) * rng.uniform(0.85, 1.15, (8, 8))
        steps = np.multiply.outer(
            (1, *[rng.uniform(1, 1.8)] * 2), rising * standard[0].mean() / rising.mean()
        )
        if kind < 0.75:
            steps = np.where(rng.integers(6, 10) < _DIAGONALS, np.minimum(steps, rng.uniform(8, 17)), steps)
    return np.clip(np.rint(steps), 1, 255).astype(np.int32)


def random_decoder(rng: Rng) -> str:
    return weighted_choice(_DECODERS, rng)


def encode(pixels: Bytes, save: Save, rng: Rng) -> bytes:
    """A picture whose channels are alike is mostly stored as grey."""
    if save.encoder == "dead zone":
        return _with_dead_zone(encode(pixels, save._replace(encoder="libjpeg"), rng), rng)
    if save.encoder == "unknown":
        # Another encoder's rounding moves a few samples by one level.
        pixels = to_bytes(pixels + noise((*pixels.shape[:2], 1), rng.uniform(0.17, 0.3), rng))
    grey = _is_grey(pixels) and rng.random() < 0.7
    if grey or save.encoder in ("libjpeg", "unknown"):
        buffer, tables = io.BytesIO(), save.tables.reshape(-1, 64)[:2].tolist()
        image = Image.fromarray(pixels[..., 0] if grey else pixels)
        image.save(buffer, "JPEG", qtables=tables, subsampling=-1 if grey else save.subsampling)
        return buffer.getvalue()
    with tempfile.TemporaryDirectory() as folder, jpeglib.version(_version(save.encoder)):
        image, path = jpeglib.from_spatial(np.ascontiguousarray(pixels)), Path(folder, "image.jpg")
        image.samp_factor = save.subsampling
        image.write_spatial(
            str(path), qt=save.tables[:2], quant_tbl_no=np.array([0, 1, 1]), dct_method=_dct(save.encoder)
        )
        return path.read_bytes()


def _with_dead_zone(content: bytes, rng: Rng) -> bytes:
    """An optimiser drops coefficients of 1 at high frequencies, and the gap can pass for an older step."""
    dropped = rng.integers(4, 10) < _DIAGONALS
    return _with_luma_changed(content, lambda luma, _: np.where((np.abs(luma) == 1) & dropped, 0, luma))


def with_overshoot(content: bytes, pixels: Bytes, rng: Rng) -> bytes:
    """Codes the white and black `pixels` beyond the range, as overshoot deringing does. Decoders clip it."""
    sides = (pixels.min(axis=2) == 255).astype(np.float32) - (pixels.max(axis=2) == 0)
    excess = split(np.pad(sides, [(0, -each % 8) for each in sides.shape])) * log_uniform(8, 90, rng)
    coefficients = basis.forward(excess + 128).reshape(excess.shape)
    return _with_luma_changed(content, lambda luma, table: luma + np.rint(coefficients / table))


def _with_luma_changed(content: bytes, change: Callable[[Ints, Ints], Array]) -> bytes:
    """`change` takes the (rows, columns, 8, 8) quantised coefficients and their table."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "image.jpg")).write_bytes(content)
        image = jpeglib.read_dct(str(path))
        image.Y[...] = np.clip(change(image.Y, image.qt[0]), -1023, 1023)
        image.write_dct(str(path))
        return path.read_bytes()


def decode(content: bytes, decoder: str, rng: Rng) -> Bytes:
    """(height, width, 3)"""
    if decoder == "libjpeg":
        return np.array(Image.open(io.BytesIO(content)).convert("RGB"))
    if decoder == "unknown":
        pixels = _by_unknown_decoder(content, rng)
    else:
        with tempfile.TemporaryDirectory() as folder, jpeglib.version(_version(decoder)):
            Path(folder, "image.jpg").write_bytes(content)
            pixels = jpeglib.read_spatial(f"{folder}/image.jpg", dct_method=_dct(decoder)).spatial
    return np.ascontiguousarray(np.broadcast_to(pixels, (*pixels.shape[:2], 3)))


def _by_unknown_decoder(content: bytes, rng: Rng) -> Bytes:
    """One that nobody models: its own precision, clamping, upsampling and rounding."""
    stored = observed(content)
    assert isinstance(stored, JpegObservation)
    gains = 1 + noise((8, 8), rng.choice([0, 2e-4, 2e-3]), rng)
    deviation, clamps, fancy = rng.choice([0, 0.02, 0.2]), rng.random() < 0.7, rng.random() < 0.5
    planes = []
    for plane, table in zip(stored.planes, stored.compression.tables, strict=True):
        samples = join(basis.inverse(plane * table.astype(np.float32) * gains).reshape(plane.shape)) + 128
        samples = np.rint(samples + noise(samples.shape, deviation, rng) if deviation else samples)
        planes.append((samples.clip(0, 255) if clamps else samples).astype(np.int32))
    planes[1:] = (
        upsample(each, stored.compression.factors, "fancy" if fancy else "plain") for each in planes[1:]
    )
    ycc = np.stack([each[: stored.height, : stored.width] for each in planes], axis=-1)
    return to_bytes((colour.ideal_ycc_to_rgb(ycc) if planes[1:] else ycc) - rng.choice([0, 0, 0.49]))


def observed(content: bytes | Bytes) -> Observation:
    """Of a JPEG file's bytes, or of (height, width, 3) pixels."""
    if not isinstance(content, bytes):
        return PixelObservation(np.ascontiguousarray(content[..., :1] if _is_grey(content) else content))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "image.jpg").write_bytes(content)
        return read_image(Path(folder, "image.jpg"))


def _is_grey(pixels: Bytes) -> bool:
    return all((each[..., 1:] == each[..., :1]).all() for each in (pixels[::16, ::16], pixels))


def _version(codec: str) -> str:
    return "turbo210" if codec == "ifast" else codec


def _dct(codec: str) -> object:
    return jpeglib.JDCT_IFAST if codec == "ifast" else None
