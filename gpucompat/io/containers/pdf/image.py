"""From an image object of a PDF to its samples as they are stored."""

import copy
import io
import zlib
from typing import Any

import numpy as np
import pypdf
from pypdf.filters import decode_stream_data
from pypdf.generic import ArrayObject, DictionaryObject, NameObject, StreamObject

from gpucompat.errors import UntestableError
from gpucompat.io.containers.member import MAX_MEMBER_BYTES, require_room
from gpucompat.io.containers.pdf.objects import entry, is_stencil, items_of, output_limits
from gpucompat.io.header import Header, truncated
from gpucompat.io.images import png_writer
from gpucompat.io.images.png import read_png
from gpucompat.observation import PixelObservation

# Filters that are image formats. What they are given is the picture's stored data.
_CODECS = {"/DCTDecode": "JPEG", "/JPXDecode": "JPEG 2000", "/CCITTFaxDecode": "fax", "/JBIG2Decode": "JBIG2"}
_CHANNELS_BY_SPACE = {"/DeviceGray": 1, "/CalGray": 1, "/Indexed": 1, "/DeviceRGB": 3, "/CalRGB": 3}
_FIRST_PNG_PREDICTOR = 10
# Four channels of 16 bits, and what a JPEG may hold besides its picture.
_MOST_BYTES_PER_PIXEL, _METADATA_BYTES = 8, 16 << 20


def unpacked_size(image: StreamObject) -> int:
    """Of samples that are stored losslessly; 0 for any others."""
    channels = _channels_of(image)
    if codec_of(image) or not channels:
        return 0
    height, width, depth = shape_of(image)
    return height * (1 + -(-width * channels * depth // 8))


def stored_data(image: StreamObject) -> bytes:
    """The stream without its general-purpose filters. PNG's row filters stay: Pillow undoes them faster."""
    filters, parameters = _filters(image)
    if codec_of(image):
        filters, parameters = filters[:-1], parameters[:-1]
    elif _has_png_rows(image):
        parameters[-1] = DictionaryObject(
            {key: value for key, value in parameters[-1].items() if key != "/Predictor"}
        )
    plain = copy.copy(image)
    plain[NameObject("/Filter")], plain[NameObject("/DecodeParms")] = map(ArrayObject, (filters, parameters))
    require_room(unpacked_size(image))
    height, width, _ = shape_of(image)
    limit = min(MAX_MEMBER_BYTES, _MOST_BYTES_PER_PIXEL * height * width + _METADATA_BYTES)
    with pypdf.apply_configuration(None, **output_limits(limit)):
        return decode_stream_data(plain)


def read_samples(
    image: StreamObject, stored: bytes, header: Header, max_pixels: int, as_levels: bool = False
) -> PixelObservation:
    """With `as_levels`, the indices into a palette are given in place of its colours, scaled to 255."""
    height, width, depth = shape_of(image)
    header.format = codec_of(image) or "PDF"
    header.set_size(height, width, max_pixels)
    if codec := codec_of(image):
        raise UntestableError("unsupported_format", f"The picture's format is {codec}, which is not decoded.")
    colours = entry(image, "/ColorSpace")
    channels, palette = _channels_of(image), b"" if as_levels else _palette(colours)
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
    kind = png_writer.PALETTE if palette else png_writer.GREY if channels == 1 else png_writer.RGB
    wrapped = png_writer.wrap_rows(zlib.compress(stored, 0), height, width, depth, kind, palette)
    return read_png(io.BytesIO(wrapped), header, max_pixels)


def shape_of(image: StreamObject) -> tuple[int, int, int]:
    height, width, depth = (entry(image, key) for key in ("/Height", "/Width", "/BitsPerComponent"))
    return max(0, int(height or 0)), max(0, int(width or 0)), 1 if is_stencil(image) else int(depth or 8)


def _filters(image: StreamObject) -> tuple[list[Any], list[Any]]:
    """Each filter's name, and as many parameters."""
    names, parameters = items_of(entry(image, "/Filter")), items_of(entry(image, "/DecodeParms"))
    return names, (parameters + [DictionaryObject()] * len(names))[: len(names)]


def codec_of(image: StreamObject) -> str | None:
    names, _ = _filters(image)
    return _CODECS.get(names[-1]) if names else None


def _has_png_rows(image: StreamObject) -> bool:
    """Whether the rows are filtered just as those of a PNG of this picture would be."""
    _, parameters = _filters(image)
    last = parameters[-1] if parameters else None
    _, width, depth = shape_of(image)
    layout = entry(last, "/Columns") or 1, entry(last, "/Colors") or 1, entry(last, "/BitsPerComponent") or 8
    is_filtered = (entry(last, "/Predictor") or 1) >= _FIRST_PNG_PREDICTOR
    return is_filtered and layout == (width, _channels_of(image), depth)


def _channels_of(image: StreamObject) -> int:
    return 1 if is_stencil(image) else _channels(entry(image, "/ColorSpace"))


def _channels(colours: Any) -> int:
    """1 or 3 samples per pixel, or 0 if they are neither grey nor RGB."""
    name = colours[0].get_object() if isinstance(colours, list) else colours
    if name == "/ICCBased":
        count = entry(colours[1].get_object(), "/N")
        return int(count) if count in (1, 3) else 0
    if name == "/Indexed" and not _channels(colours[1].get_object()):
        return 0
    return _CHANNELS_BY_SPACE.get(name, 0)


def _palette(colours: Any) -> bytes:
    if not isinstance(colours, list) or colours[0].get_object() != "/Indexed":
        return b""
    table = colours[3].get_object()
    data = table.get_data() if isinstance(table, StreamObject) else table.original_bytes
    if _channels(colours[1].get_object()) == 1:
        data = bytes(level for level in data[:256] for _ in range(3))
    return data[:768].ljust(768, b"\0")
