"""From an image object of a PDF to its samples as they are stored."""

import copy
import io
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
import pypdf
from pypdf.filters import decode_stream_data
from pypdf.generic import ArrayObject, DictionaryObject, NameObject, NullObject, StreamObject

from gpucompat.arrays import Flags
from gpucompat.errors import UntestableError
from gpucompat.io.containers.member import MAX_MEMBER_BYTES, require_room
from gpucompat.io.header import Header, truncated
from gpucompat.io.images import png
from gpucompat.io.images.pixels import read_pixels
from gpucompat.observation import PixelObservation

# Filters that are image formats. What they are given is the picture's stored data.
_CODECS = {"/DCTDecode": "JPEG", "/JPXDecode": "JPEG 2000", "/CCITTFaxDecode": "fax", "/JBIG2Decode": "JBIG2"}
_CHANNELS = {"/DeviceGray": 1, "/CalGray": 1, "/Indexed": 1, "/DeviceRGB": 3, "/CalRGB": 3}
_FIRST_PNG_PREDICTOR = 10
# Four channels of 16 bits, and what a JPEG may hold besides its picture.
_MOST_BYTES_PER_PIXEL, _METADATA_BYTES = 8, 16 << 20


def entry(dictionary: Any, key: str) -> Any:
    """What an entry refers to, or None."""
    value = dictionary[key] if isinstance(dictionary, DictionaryObject) and key in dictionary else None
    return None if isinstance(value, NullObject) else value


def is_jpeg(image: StreamObject) -> bool:
    return _codec(image) == "JPEG"


def unpacked_size(image: StreamObject) -> int:
    """Of samples that are stored losslessly; 0 for any others."""
    channels = _channels(entry(image, "/ColorSpace"))
    if _codec(image) or not channels:
        return 0
    height, width, depth = _shape(image)
    return height * (1 + -(-width * channels * depth // 8))


def stored_data(image: StreamObject) -> bytes:
    """The stream without its general-purpose filters. PNG's row filters stay: Pillow undoes them faster."""
    filters, parameters = _filters(image)
    if _codec(image):
        filters, parameters = filters[:-1], parameters[:-1]
    elif _has_png_rows(image):
        parameters[-1] = DictionaryObject(
            {key: value for key, value in parameters[-1].items() if key != "/Predictor"}
        )
    plain = copy.copy(image)
    plain[NameObject("/Filter")], plain[NameObject("/DecodeParms")] = map(ArrayObject, (filters, parameters))
    require_room(unpacked_size(image))
    height, width, _ = _shape(image)
    limit = min(MAX_MEMBER_BYTES, _MOST_BYTES_PER_PIXEL * height * width + _METADATA_BYTES)
    with pypdf.apply_configuration(None, **output_limits(limit)):
        return decode_stream_data(plain)


def output_limits(limit: int) -> dict[str, int]:
    """pypdf's settings for how much a filter may give."""
    return {f"{name}_maximum_output_length": limit for name in ("zlib", "lzw", "run_length")}


def read_samples(image: StreamObject, stored: bytes, header: Header, max_pixels: int) -> PixelObservation:
    observation = _read_opaque(image, stored, header, max_pixels)
    mask = entry(image, "/SMask")
    if not isinstance(mask, StreamObject) or _codec(mask):
        return observation
    return replace(observation, transparent=_transparent(mask, header, max_pixels))


def _read_opaque(image: StreamObject, stored: bytes, header: Header, max_pixels: int) -> PixelObservation:
    height, width, depth = _shape(image)
    header.format = _codec(image) or "PDF"
    header.set_size(height, width, max_pixels)
    if codec := _codec(image):
        raise UntestableError("unsupported_format", f"The picture's format is {codec}, which is not decoded.")
    colours = entry(image, "/ColorSpace")
    channels, palette = _channels(colours), _palette(colours)
    if not channels:
        raise UntestableError("colour_space", "The picture is stored neither as grey nor as RGB.")
    if channels == 3 and depth < 8:
        raise UntestableError("bit_depth", f"The picture has only {depth} bits per sample.")
    if not _has_png_rows(image):
        length = unpacked_size(image) // height - 1
        if len(stored) < height * length:
            raise truncated("it ends before its last pixel")
        rows = np.frombuffer(stored, np.uint8, height * length).reshape(height, length)
        stored = np.pad(rows, ((0, 0), (1, 0))).tobytes()
    kind = png.PALETTE if palette else png.GREY if channels == 1 else png.RGB
    wrapped = png.wrap_rows(zlib.compress(stored, 0), height, width, depth, kind, palette)
    return read_pixels(io.BytesIO(wrapped), "PNG", header, max_pixels)


def _transparent(mask: StreamObject, header: Header, max_pixels: int) -> Flags | None:
    """Writers blank the colours that a mask hides, which would look like an edit."""
    try:
        alpha = _read_opaque(mask, stored_data(mask), Header(), max_pixels).pixels[..., 0]
    except UntestableError:
        return None
    is_inverted = list(entry(mask, "/Decode") or ()) == [1, 0]
    rows, columns = (
        np.arange(size) * own // size
        for size, own in zip((header.height, header.width), alpha.shape, strict=True)
    )
    hidden = (alpha != (0 if is_inverted else 255))[rows][:, columns]
    return hidden if hidden.any() else None


def _shape(image: StreamObject) -> tuple[int, int, int]:
    height, width, depth = (entry(image, key) for key in ("/Height", "/Width", "/BitsPerComponent"))
    return max(0, int(height or 0)), max(0, int(width or 0)), int(depth or 8)


def _filters(image: StreamObject) -> tuple[list[Any], list[Any]]:
    """Each filter's name, and as many parameters."""
    names, parameters = (
        [
            item.get_object()
            for item in (value if isinstance(value, list) else [] if value is None else [value])
        ]
        for value in (entry(image, "/Filter"), entry(image, "/DecodeParms"))
    )
    return names, (parameters + [DictionaryObject()] * len(names))[: len(names)]


def _codec(image: StreamObject) -> str | None:
    names, _ = _filters(image)
    return _CODECS.get(names[-1]) if names else None


def _has_png_rows(image: StreamObject) -> bool:
    """Whether the rows are filtered just as those of a PNG of this picture would be."""
    _, parameters = _filters(image)
    last = parameters[-1] if parameters else None
    _, width, depth = _shape(image)
    layout = entry(last, "/Columns") or 1, entry(last, "/Colors") or 1, entry(last, "/BitsPerComponent") or 8
    is_filtered = (entry(last, "/Predictor") or 1) >= _FIRST_PNG_PREDICTOR
    return is_filtered and layout == (width, _channels(entry(image, "/ColorSpace")), depth)


def _channels(colours: Any) -> int:
    """1 or 3 samples per pixel, or 0 if they are neither grey nor RGB."""
    name = colours[0].get_object() if isinstance(colours, list) else colours
    if name == "/ICCBased":
        count = entry(colours[1].get_object(), "/N")
        return int(count) if count in (1, 3) else 0
    if name == "/Indexed" and not _channels(colours[1].get_object()):
        return 0
    return _CHANNELS.get(name, 0)


def _palette(colours: Any) -> bytes:
    if not isinstance(colours, list) or colours[0].get_object() != "/Indexed":
        return b""
    table = colours[3].get_object()
    data = table.get_data() if isinstance(table, StreamObject) else table.original_bytes
    if _channels(colours[1].get_object()) == 1:
        data = bytes(level for level in data[:256] for _ in range(3))
    return data[:768].ljust(768, b"\0")
