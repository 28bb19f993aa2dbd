"""A test forgery from a photograph: compress, decode, edit and save, all with real libjpeg."""

import io
from dataclasses import dataclass
from typing import get_args

import numpy as np
from PIL import Image

from gpucompat.arrays import Bytes, Flags
from gpucompat.errors import UsageError
from gpucompat.evidence import libjpeg
from gpucompat.evidence.cells import whole_cells
from gpucompat.jpeg.compression import Compression
from gpucompat.lab import edits
from gpucompat.lab.recipe import Edit, Recipe
from gpucompat.names import Subsampling
from gpucompat.observation import JpegObservation, Observation, PixelObservation

# Room for two MCUs of any subsampling, so that a copy can move.
SMALLEST_SIDE = 64
LARGEST_SIDE = 65500


@dataclass(frozen=True, eq=False)
class Forgery:
    """`edited` is (height, width, 1 or 3), before any second compression; `mask` is true where edited."""

    edited: Bytes
    mask: Flags
    recipe: Recipe

    @property
    def suffix(self) -> str:
        return ".jpg" if self.recipe.ends_as_jpeg else ".png"

    def file_bytes(self) -> bytes:
        if self.recipe.ends_as_jpeg:
            return libjpeg.encode(self.edited, self._second())
        return png_bytes(self._lossless())

    def observation(self) -> Observation:
        """What reading the saved file would give."""
        if self.recipe.ends_as_jpeg:
            return JpegObservation(libjpeg.unpack(self.file_bytes()), self._second(), *self.mask.shape)
        return PixelObservation(self._lossless())

    def _lossless(self) -> Bytes:
        return self.edited if self.recipe.qf2 is None else round_trip(self.edited, self._second())

    def _second(self) -> Compression:
        recipe = self.recipe
        assert recipe.qf2 is not None
        return _compression(
            recipe, recipe.qf2, recipe.subsampling2 or recipe.subsampling, self.edited.shape[2]
        )


def forge(photo: Bytes, edit: Edit, recipe: Recipe, *, seed: int = 0, donor: Bytes | None = None) -> Forgery:
    """Forge (height, width) or (height, width, 1 or 3) pixels. Splicing without a donor flips the photo."""
    if edit not in get_args(Edit):
        raise UsageError(f"edit must be one of {', '.join(get_args(Edit))}, not {edit!r}.")
    photo = checked_photo(photo)
    height, width, channels = photo.shape
    first = _compression(recipe, recipe.qf1, recipe.subsampling, channels)
    host = round_trip(photo, first)
    if edit == "none":
        return Forgery(host, np.zeros((height, width), bool), recipe)

    rng = np.random.default_rng(seed)
    cell = (8 * first.factors[0], 8 * first.factors[1])
    region = edits.random_blob(height, width, recipe.area, rng)
    if recipe.aligned:
        region = whole_cells(region, cell)
    if edit == "inpainting":
        patch = edits.inpainted(photo, region)
    else:
        source = host if edit == "copy-move" else _decoded_donor(photo, donor, recipe)
        patch = edits.displaced(source, photo.shape, cell, recipe.aligned, rng)
    edited = np.where(region[..., None], patch, host)
    # White pasted on white is no edit, and no detector should be scored on it.
    return Forgery(edited, region & whole_cells((edited != host).any(2)), recipe)


def round_trip(pixels: Bytes, compression: Compression) -> Bytes:
    return libjpeg.decode(libjpeg.encode(pixels, compression), compression)


def png_bytes(pixels: Bytes | Flags) -> bytes:
    buffer = io.BytesIO()
    Image.fromarray(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels).save(
        buffer, "PNG", compress_level=1
    )
    return buffer.getvalue()


def checked_photo(photo: Bytes) -> Bytes:
    photo = np.atleast_3d(photo)
    if photo.dtype != np.uint8 or photo.shape[2:] not in ((1,), (3,)):
        raise UsageError(f"A photograph must be grey or RGB bytes, not {photo.dtype} of shape {photo.shape}.")
    height, width = photo.shape[:2]
    if min(height, width) < SMALLEST_SIDE or max(height, width) > LARGEST_SIDE:
        raise UsageError(
            f"Each side must be {SMALLEST_SIDE} to {LARGEST_SIDE} pixels, not {width} x {height}."
        )
    return photo


def _decoded_donor(photo: Bytes, donor: Bytes | None, recipe: Recipe) -> Bytes:
    donor = photo[::-1] if donor is None else checked_photo(donor)
    return round_trip(donor, _compression(recipe, recipe.donor_qf, recipe.subsampling, photo.shape[2]))


def _compression(recipe: Recipe, quality: int, subsampling: Subsampling, channels: int) -> Compression:
    tables = libjpeg.standard_tables(quality, channels)
    return Compression(tables, subsampling if channels == 3 else "4:4:4", fdct=recipe.dct, idct=recipe.dct)
