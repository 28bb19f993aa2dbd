"""The pixels of a picture that a PDF hides, by a soft mask, a stencil or a colour key (ISO 32000-1, 8.9.6).

Writers blank or smear the colours that a mask hides, which would look like an edit.
"""

import io
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image
from pypdf.filters import decode_stream_data
from pypdf.generic import StreamObject

from gpucompat.arrays import Bytes, Flags
from gpucompat.errors import ImageError
from gpucompat.io.containers.member import MAX_MEMBER_BYTES
from gpucompat.io.containers.pdf.image import codec_of, read_samples, shape_of, stored_data
from gpucompat.io.containers.pdf.objects import entry, is_stencil, numbers_of, reference_to, using
from gpucompat.io.header import Header
from gpucompat.io.images.pixels import strict_pillow
from gpucompat.observation import JpegObservation, Observation

# pypdf gives a fax as a TIFF.
_PILLOW_NAMES = {"JPEG": "JPEG", "JPEG 2000": "JPEG2000", "fax": "TIFF"}
# A mask that was compressed with loss is only nearly opaque where it is meant to be.
_OPAQUE_AFTER_LOSS = 240


def with_mask(
    observation: Observation,
    image: StreamObject,
    stored: bytes,
    page_mask: Any,
    header: Header,
    max_pixels: int,
) -> Observation:
    """`page_mask` refers to an image that the page uses as this one's soft mask, or is None."""
    size = observation.height, observation.width
    # A soft mask of the picture's own overrides any other.
    reference = next((reference_to(image, key) for key in ("/SMask", "/Mask") if _has(image, key)), page_mask)
    if reference is None:
        return observation
    try:
        with using(reference, MAX_MEMBER_BYTES) as mask:
            is_key = isinstance(mask, list)
            hidden = (
                _keyed(image, stored, numbers_of(mask), max_pixels)
                if is_key
                else _masked_pixels(mask, max_pixels)
            )
    except ImageError as error:
        header.wholly_masked = (
            f"A mask hides part of the picture, and the mask cannot be read: {error.message}"
        )
        hidden = np.ones((1, 1), bool)
    if not hidden.any():
        return observation
    hidden = _resized(hidden, size)
    if isinstance(observation, JpegObservation):
        hidden = _whole_mcus(hidden, *(8 * factor for factor in observation.compression.factors))
    if hidden.all():
        header.wholly_masked = header.wholly_masked or "A mask hides the picture, or part of each block."
    return replace(observation, transparent=hidden)


def _has(image: StreamObject, key: str) -> bool:
    return isinstance(entry(image, key), StreamObject | list)


def _masked_pixels(mask: StreamObject, max_pixels: int) -> Flags:
    levels = _levels(mask, stored_data(mask), max_pixels)[..., 0]
    # A stencil hides where it is 1, and a soft mask where it is 0.
    if is_stencil(mask) != (numbers_of(entry(mask, "/Decode"))[:2] == [1, 0]):
        levels = 255 - levels
    return levels < (_OPAQUE_AFTER_LOSS if codec_of(mask) else 255)


def _keyed(image: StreamObject, stored: bytes, ranges: list[float], max_pixels: int) -> Flags:
    """The key gives a range for each channel, in the picture's own bit depth."""
    low, high = np.rint(np.reshape(ranges, (-1, 2)).T * 255 / (2 ** shape_of(image)[2] - 1))
    levels = _levels(image, stored, max_pixels)
    return np.asarray(((low <= levels) & (levels <= high)).all(axis=2))


def _levels(image: StreamObject, stored: bytes, max_pixels: int) -> Bytes:
    """(height, width, channels) samples from 0 to 255. A palette is not applied."""
    codec = codec_of(image)
    if codec not in _PILLOW_NAMES:
        return read_samples(image, stored, Header(), max_pixels, as_levels=True).pixels
    data = decode_stream_data(image) if codec == "fax" else stored
    with strict_pillow(codec), Image.open(io.BytesIO(data), formats=[_PILLOW_NAMES[codec]]) as decoded:
        Header().set_size(decoded.height, decoded.width, max_pixels)
        return np.atleast_3d(np.asarray(decoded if decoded.mode == "RGB" else decoded.convert("L")))


def _resized(hidden: Flags, size: tuple[int, int]) -> Flags:
    """A pixel is hidden if any part of it is."""
    for axis, length in enumerate(size):
        own = hidden.shape[axis]
        if own != length:
            starts, ends = np.arange(length) * own // length, (np.arange(1, length + 1) * own - 1) // length
            hidden = np.logical_or.reduceat(hidden, starts, axis) | hidden.take(ends, axis)
    return hidden


def _whole_mcus(hidden: Flags, high: int, wide: int) -> Flags:
    """The pixels of a JPEG's MCU were compressed together, so what is hidden has changed them all."""
    height, width = hidden.shape
    units = np.logical_or.reduceat(
        np.logical_or.reduceat(hidden, range(0, height, high)), range(0, width, wide), 1
    )
    return units.repeat(high, 0).repeat(wide, 1)[:height, :width]
