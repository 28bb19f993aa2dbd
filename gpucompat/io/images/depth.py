"""Tell 8-bit values saved in 16 bits from true 16-bit pictures.

Pillow keeps only the high byte of 16-bit colour. Decoding the file again as if its byte order were the
opposite gives the low byte.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from PIL.ImageFile import ImageFile

from gpucompat.arrays import Bytes, Ints
from gpucompat.errors import UntestableError

_BITS_PER_SAMPLE, _PLANAR_CONFIGURATION = 258, 284
_OPPOSITE_ORDER = {"B": "L", "L": "B", "N": "B" if sys.byteorder == "little" else "L"}


def is_deep(image: ImageFile) -> bool:
    """Whether the file has more than 8 bits per sample. Ask before the image is loaded."""
    if image.mode.startswith(("I", "F")):
        return True
    if image.format == "TIFF":
        return max(_tiff_tag(image, _BITS_PER_SAMPLE, (1,))) > 8
    if image.format == "PPM":
        return _pnm_maximum(image) > 255
    return image.format == "PNG" and ";16" in _raw_mode(image.tile[0])


def narrow(image: ImageFile, reopen: Callable[[], ImageFile]) -> Bytes:
    """The 8-bit samples of a deep image, (height, width, channels) with alpha last if there is any."""
    samples = np.atleast_3d(_wide_samples(image, reopen))
    colours = 1 if samples.shape[2] < 3 else 3
    narrowed = _to_bytes(samples[..., :colours])
    if samples.shape[2] > colours:
        alpha = samples[..., -1]
        opaque = (alpha >= 0xFF00) | ((alpha == 0xFF) & (samples.max() == 0xFF))
    elif "transparency" in image.info:
        opaque = (samples != image.info["transparency"]).any(2)
    else:
        return narrowed
    return np.dstack([narrowed, opaque * np.uint8(255)])


def _to_bytes(samples: Ints) -> Bytes:
    high, low = (samples >> 8).astype(np.uint8), samples.astype(np.uint8)
    if not high.any():
        return low
    # Programs widen by 256 or by 257; those that work in 15 bits miss the latter by one.
    if not low.any() or (np.maximum(high, low) - np.minimum(high, low)).max() <= 1:
        return high
    raise UntestableError("bit_depth", "The image has true 16-bit samples, which no 8-bit JPEG decodes to.")


def _wide_samples(image: ImageFile, reopen: Callable[[], ImageFile]) -> Ints:
    raw_mode = _raw_mode(image.tile[0])
    if image.format == "PPM" and image.mode == "RGB" and image.tile[0][0] == "ppm":
        if _pnm_maximum(image) == 0xFFFF:
            assert image.fp is not None
            image.fp.seek(image.tile[0][2])
            stored = np.frombuffer(image.fp.read(6 * image.height * image.width), ">u2")
            if stored.size < 3 * image.height * image.width:
                raise EOFError("truncated")
            return stored.reshape(image.height, image.width, 3)
    elif raw_mode in ("I;16", "I;16B", "I;16L", "I;16N"):
        return np.asarray(image).astype(np.uint16)
    elif raw_mode == "LA;16B":
        return _decode_as(image, "RGBA").view(">u2")
    elif (
        raw_mode[:-1] in ("RGB;16", "RGBA;16", "RGBX;16") and _tiff_tag(image, _PLANAR_CONFIGURATION, 1) == 1
    ):
        high = np.asarray(image).astype(np.uint16)
        return high << 8 | _decode_as(reopen(), raw_mode[:-1] + _OPPOSITE_ORDER[raw_mode[-1]])
    raise UntestableError(
        "bit_depth", "The image has more than 8 bits per sample, in a layout that is not read."
    )


def _decode_as(image: Any, raw_mode: str) -> Bytes:
    image.tile = [
        tile._replace(args=raw_mode if isinstance(tile.args, str) else (raw_mode, *tile.args[1:]))
        for tile in image.tile
    ]
    return np.asarray(image)


def _raw_mode(tile: Any) -> str:
    return tile.args if isinstance(tile.args, str) else tile.args[0]


def _pnm_maximum(image: Any) -> int:
    arguments = image.tile[0].args
    return arguments[-1] if image.tile[0].codec_name.startswith("ppm") and image.mode != "1" else 255


def _tiff_tag(image: ImageFile, tag: int, default: Any) -> Any:
    return getattr(image, "tag_v2", {}).get(tag, default)
