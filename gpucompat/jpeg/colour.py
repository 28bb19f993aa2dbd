"""libjpeg's 16-bit fixed-point conversion between RGB and YCbCr."""

from functools import cache
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Array, Flags, Floats, Ints
from gpucompat.errors import UsageError
from gpucompat.names import Colour

SCALE_BITS = 16
_HALF = 1 << (SCALE_BITS - 1)
# One short of a half, so that chroma never rounds up to 256.
_CHROMA_OFFSET = (128 << SCALE_BITS) + _HALF - 1


class Weights(NamedTuple):
    """Weights times 2^16. The first three apply to (R, G, B); `green` applies to (Cb, Cr) less 128."""

    luma: tuple[int, int, int]
    cb: tuple[int, int, int]
    cr: tuple[int, int, int]
    green: tuple[int, int]
    red_from_cr: int = 91881
    blue_from_cb: int = 116130


WEIGHTS: dict[Colour, Weights] = {
    "libjpeg": Weights(
        (19595, 38470, 7471), (-11059, -21709, 32768), (32768, -27439, -5329), (-22554, -46802)
    ),
    "libjpeg9": Weights(
        (19595, 38470, 7471), (-11058, -21710, 32768), (32768, -27439, -5329), (-22553, -46802)
    ),
}

IDEAL_TO_RGB = np.array([[1, 0, 1.402], [1, -0.114 * 1.772 / 0.587, -0.299 * 1.402 / 0.587], [1, 1.772, 0]])
IDEAL_TO_YCC = np.linalg.inv(IDEAL_TO_RGB)
_NEUTRAL = np.array([0, 128, 128])


def ycc_to_rgb(ycc: Ints, variant: Colour = "libjpeg", axis: int = -1, clip: bool = True) -> Ints:
    """The decoder's conversion, as int32. The three channels lie along `axis`."""
    weights = WEIGHTS[variant]
    luma, cb, cr = _channels(ycc, axis)
    cb, cr = cb - 128, cr - 128
    red = luma + ((weights.red_from_cr * cr + _HALF) >> SCALE_BITS)
    green = luma + ((weights.green[0] * cb + weights.green[1] * cr + _HALF) >> SCALE_BITS)
    blue = luma + ((weights.blue_from_cb * cb + _HALF) >> SCALE_BITS)
    rgb = np.stack([red, green, blue], axis)
    return np.clip(rgb, 0, 255, out=rgb) if clip else rgb


def rgb_to_ycc(rgb: Ints, variant: Colour = "libjpeg", axis: int = -1) -> Ints:
    """The encoder's conversion, as int32. The three channels lie along `axis`."""
    weights = WEIGHTS[variant]
    red, green, blue = _channels(rgb, axis)
    rows = ((weights.luma, _HALF), (weights.cb, _CHROMA_OFFSET), (weights.cr, _CHROMA_OFFSET))
    return np.stack(
        [(r * red + g * green + b * blue + offset) >> SCALE_BITS for (r, g, b), offset in rows], axis
    )


def ideal_ycc_to_rgb(ycc: Array, axis: int = -1) -> Floats:
    """The conversion of the JFIF standard, neither rounded nor clipped."""
    return np.moveaxis((_channels_last(ycc, axis) - _NEUTRAL) @ IDEAL_TO_RGB.T, -1, axis)


def ideal_rgb_to_ycc(rgb: Array, axis: int = -1) -> Floats:
    """The inverse of `ideal_ycc_to_rgb`."""
    return np.moveaxis(_channels_last(rgb, axis) @ IDEAL_TO_YCC.T + _NEUTRAL, -1, axis)


def is_decodable(rgb: Ints, variant: Colour = "libjpeg", axis: int = -1) -> Flags:
    """Whether some YCbCr triple decodes to each RGB triple, clipping included. Drops `axis`."""
    triples = _channels_last(rgb, axis)
    # Where nothing clips, the encoder's conversion undoes the decoder's exactly.
    decodable = np.array((ycc_to_rgb(rgb_to_ycc(triples, variant), variant) == triples).all(axis=-1))
    doubtful = ~decodable & ((triples == 0) | (triples == 255)).any(axis=-1)
    if doubtful.any():
        decodable[doubtful] = _decodable_faces(variant)[_face_index(*triples[doubtful].T)]
    return decodable


def _channels_last(triples: Array, axis: int) -> Array:
    moved = np.moveaxis(np.asarray(triples), axis, -1)
    if moved.shape[-1] != 3:
        raise UsageError(f"A colour conversion needs three channels, not {moved.shape[-1]}.")
    return moved


def _channels(triples: Ints, axis: int) -> list[Ints]:
    moved = _channels_last(triples, axis)
    return [moved[..., channel].astype(np.int32, copy=False) for channel in range(3)]


def _face_index(red: Ints, green: Ints, blue: Ints) -> tuple[Ints, Ints, Ints]:
    """For triples on the surface of the RGB cube: a face that holds each, and the place on it."""
    on_red, on_green = (red == 0) | (red == 255), (green == 0) | (green == 255)
    face = np.where(on_red, red & 1, np.where(on_green, 2 + (green & 1), 4 + (blue & 1)))
    return face, np.where(on_red, green, red), np.where(on_red | on_green, blue, green)


@cache
def _decodable_faces(variant: Colour) -> Flags:
    """(6, 256, 256): the points on the surface of the RGB cube that the decoder reaches."""
    chroma = np.indices((1, 256, 256)).reshape(3, -1)
    offsets = ycc_to_rgb(chroma, variant, axis=0, clip=False).astype(np.int16)
    lowest, highest = offsets.min(axis=0), offsets.max(axis=0)
    faces = np.zeros((6, 256, 256), np.bool_)
    for luma in range(256):
        clipped = offsets.compress((lowest <= -luma) | (highest >= 255 - luma), axis=1)
        faces[_face_index(*np.clip(clipped + luma, 0, 255))] = True
    return faces
