"""Fixed-point conversion between RGB and YCbCr: libjpeg's in both directions, and other decoders'."""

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
    """An encoder's weights of (R, G, B), times 2^16."""

    luma: tuple[int, int, int]
    cb: tuple[int, int, int]
    cr: tuple[int, int, int]


class Decoding(NamedTuple):
    """A decoder's weights of chroma less 128, times 2^16. Mirrors struct Decoding in kernels/plan.h."""

    red_from_cr: int
    green_from_cb: int
    green_from_cr: int
    blue_from_cb: int
    # What is added before the fraction is dropped.
    rounding: int = _HALF
    rounding_per_luma: int = 0
    # The bits that are kept of green's Cb term.
    green_mask: int = -1


# libjpeg's two releases. Every other decoder is paired with the older one's encoder.
WEIGHTS: dict[Colour, Weights] = {
    "libjpeg": Weights((19595, 38470, 7471), (-11059, -21709, 32768), (32768, -27439, -5329)),
    "libjpeg9": Weights((19595, 38470, 7471), (-11058, -21710, 32768), (32768, -27439, -5329)),
}
_FFMPEG = Decoding(11485 << 3, -2819 << 3, -5850 << 3, 14516 << 3)
DECODINGS: dict[Colour, Decoding] = {
    "libjpeg": Decoding(91881, -22554, -46802, 116130),
    "libjpeg9": Decoding(91881, -22553, -46802, 116130),
    "stb": Decoding(5743 << 4, -1410 << 4, -2925 << 4, 7258 << 4, green_mask=-1 << 12),
    # Go widens luma by repeating its byte, so dark colours round down and bright ones up.
    "go": Decoding(91881, -22554, -46802, 116130, rounding=0, rounding_per_luma=0x101),
    "ffmpeg": _FFMPEG,
    # Each product is rounded down by itself.
    "ffmpeg-simd": _FFMPEG._replace(rounding=0, green_mask=-1 << SCALE_BITS),
}
# How far a decoder's luma can lie from the one that an encoder reads back, likeliest first.
_LUMA_OFFSETS = (0, 1, -1, 2)
# 2^14 / 1.772 and 2^14 / 1.402.
_CB_PER_BLUE, _CR_PER_RED = 9246, 11686

IDEAL_TO_RGB = np.array([[1, 0, 1.402], [1, -0.114 * 1.772 / 0.587, -0.299 * 1.402 / 0.587], [1, 1.772, 0]])
IDEAL_TO_YCC = np.linalg.inv(IDEAL_TO_RGB)
_NEUTRAL = np.array([0, 128, 128])


def ycc_to_rgb(ycc: Ints, variant: Colour = "libjpeg", axis: int = -1, clip: bool = True) -> Ints:
    """The decoder's conversion, as int32. The three channels lie along `axis`."""
    k = DECODINGS[variant]
    luma, cb, cr = _channels(ycc, axis)
    cb, cr, rounding = cb - 128, cr - 128, _rounding(k, luma)
    red = luma + ((k.red_from_cr * cr + rounding) >> SCALE_BITS)
    from_cb: Ints = k.green_from_cb * cb & k.green_mask
    green = luma + ((from_cb + k.green_from_cr * cr + rounding) >> SCALE_BITS)
    blue = luma + ((k.blue_from_cb * cb + rounding) >> SCALE_BITS)
    rgb = np.stack([red, green, blue], axis)
    return np.clip(rgb, 0, 255, out=rgb) if clip else rgb


def rgb_to_ycc(rgb: Ints, variant: Colour = "libjpeg", axis: int = -1) -> Ints:
    """The encoder's conversion, as int32. The three channels lie along `axis`."""
    weights = WEIGHTS.get(variant, WEIGHTS["libjpeg"])
    red, green, blue = _channels(rgb, axis)
    rows = ((weights.luma, _HALF), (weights.cb, _CHROMA_OFFSET), (weights.cr, _CHROMA_OFFSET))
    return np.stack(
        [(r * red + g * green + b * blue + offset) >> SCALE_BITS for (r, g, b), offset in rows], axis
    )


def undo(rgb: Ints, variant: Colour = "libjpeg", axis: int = -1) -> Ints:
    """The YCbCr that decodes to each colour without clipping. Where none does, what an encoder reads."""
    read = rgb_to_ycc(rgb, axis=axis)
    if variant in WEIGHTS:
        return read
    colours, found = np.stack(_channels(rgb, axis)), np.stack(_channels(read, axis))
    # At most one triple fits, so the order does not matter.
    for luma in [np.clip(found[0] + offset, 0, 255) for offset in _LUMA_OFFSETS]:
        # Given luma, blue fixes Cb and red fixes Cr, since their weights exceed 1.
        bias = (_HALF - _rounding(DECODINGS[variant], luma)) >> 8
        cb, cr = (
            np.clip((((((colours[channel] - luma) << 8) + bias) * weight + (1 << 21)) >> 22) + 128, 0, 255)
            for channel, weight in ((2, _CB_PER_BLUE), (0, _CR_PER_RED))
        )
        guess = np.stack([luma, cb, cr])
        found = np.where((ycc_to_rgb(guess, variant, 0, clip=False) == colours).all(axis=0), guess, found)
    return np.moveaxis(found, 0, axis)


@cache
def decoding_error(variant: Colour) -> float:
    """The furthest that an unclipped R, G or B lies from the ideal one."""
    if variant in WEIGHTS:
        return 0.51
    ycc = _extreme_triples()
    return float(np.abs(ycc_to_rgb(ycc, variant, 0, clip=False) - ideal_ycc_to_rgb(ycc, 0)).max()) + 1e-6


@cache
def drift(variant: Colour) -> int:
    """The most that a sample changes by when it is decoded without clipping and an encoder reads it back."""
    if variant in WEIGHTS:
        return 0
    ycc = _extreme_triples()
    return int(np.abs(rgb_to_ycc(ycc_to_rgb(ycc, variant, 0, clip=False), axis=0) - ycc).max())


def ideal_ycc_to_rgb(ycc: Array, axis: int = -1) -> Floats:
    """The conversion of the JFIF standard, neither rounded nor clipped."""
    return np.moveaxis((_channels_last(ycc, axis) - _NEUTRAL) @ IDEAL_TO_RGB.T, -1, axis)


def ideal_rgb_to_ycc(rgb: Array, axis: int = -1) -> Floats:
    """The inverse of `ideal_ycc_to_rgb`."""
    return np.moveaxis(_channels_last(rgb, axis) @ IDEAL_TO_YCC.T + _NEUTRAL, -1, axis)


def is_decodable(rgb: Ints, variant: Colour = "libjpeg", axis: int = -1) -> Flags:
    """Whether some YCbCr triple decodes to each RGB triple, clipping included. Drops `axis`."""
    # With the channels first, every operation runs along contiguous memory.
    triples = np.stack(_channels(rgb, axis))
    decodable = np.array((ycc_to_rgb(undo(triples, variant, 0), variant, 0) == triples).all(axis=0))
    doubtful = ~decodable & ((triples == 0) | (triples == 255)).any(axis=0)
    if doubtful.any():
        decodable[doubtful] = _decodable_faces(variant)[_face_index(*triples[:, doubtful])]
    return decodable


def _rounding(decoding: Decoding, luma: Ints) -> Ints | int:
    return decoding.rounding + (decoding.rounding_per_luma and decoding.rounding_per_luma * luma)


def _extreme_triples() -> Ints:
    """(3, n): every chroma at the two ends of luma: rounding depends on luma monotonically, if at all."""
    return np.indices((2, 256, 256), np.int32).reshape(3, -1) * np.array([[255], [1], [1]], np.int32)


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
    ycc = np.indices((1, 256, 256), np.int32).reshape(3, -1)
    faces = np.zeros((6, 256, 256), np.bool_)
    for luma in range(256):
        if luma == 0 or DECODINGS[variant].rounding_per_luma:
            ycc[0] = luma
            offsets = (ycc_to_rgb(ycc, variant, axis=0, clip=False) - luma).astype(np.int16)
            lowest, highest = offsets.min(axis=0), offsets.max(axis=0)
        clipped = offsets.compress((lowest <= -luma) | (highest >= 255 - luma), axis=1)
        faces[_face_index(*np.clip(clipped + luma, 0, 255))] = True
    return faces
