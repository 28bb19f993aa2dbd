"""From a file to an observation. The format goes by content, never by name."""

from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from gpucompat.errors import ImageError, UntestableError
from gpucompat.io.formats import identify, open_regular
from gpucompat.io.header import Header, inaccessible
from gpucompat.io.jpeg_reader import read_jpeg
from gpucompat.observation import Observation
from gpucompat.options import Options


@dataclass(frozen=True)
class Reading:
    """A file's observation, or the fault that stands in its place, with what its header said."""

    header: Header
    content: Observation | ImageError


def read_image(path: str | Path, max_pixels: int = Options.max_pixels) -> Observation:
    """The first picture of a file, as stored. Raises UnreadableError or UntestableError."""
    content = read_file(path, max_pixels).content
    if isinstance(content, ImageError):
        raise content
    return content


def read_file(path: str | Path, max_pixels: int) -> Reading:
    """Like `read_image`, but returns a fault in place of raising it."""
    header = Header()
    try:
        with open_regular(path) as file:
            return Reading(header, _decode(file, header, max_pixels))
    except OSError as error:
        return Reading(header, inaccessible(error))
    except ImageError as error:
        return Reading(header, error)


def _decode(file: BinaryIO, header: Header, max_pixels: int) -> Observation:
    header.format = name = identify(file)
    if name == "JPEG":
        return read_jpeg(file, header, max_pixels)
    # A scan of JPEGs need not pay for importing Pillow.
    from gpucompat.io.pixel_reader import PILLOW_NAMES, read_pixels

    if name in PILLOW_NAMES:
        return read_pixels(file, name, header, max_pixels)
    raise UntestableError(
        "unsupported_format", f"The file's format is {name}, which gpucompat does not decode."
    )
