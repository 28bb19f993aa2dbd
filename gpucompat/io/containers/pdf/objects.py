"""Access to a PDF's objects through pypdf, within limits, and with its exceptions turned into ours."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pypdf
from pypdf.errors import FileNotDecryptedError, LimitReachedError
from pypdf.generic import DictionaryObject, IndirectObject, NullObject

from gpucompat.errors import ImageError
from gpucompat.io.containers.member import MAX_MEMBER_BYTES, encrypted, over_limit
from gpucompat.io.header import damaged

# What a stream that is no picture may unpack to.
MAX_OTHER_BYTES = 128 << 20

# Tells a picture within one revision: its object number, or the hash of an inline image's data.
PictureKey = int | bytes

# pypdf logs each flaw that it works around, and Python prints what no handler takes.
logging.getLogger("pypdf").addHandler(logging.NullHandler())


def entry(dictionary: Any, key: str) -> Any:
    """What an entry refers to, or None."""
    value = dictionary[key] if isinstance(dictionary, DictionaryObject) and key in dictionary else None
    return None if isinstance(value, NullObject) else value


def reference_to(dictionary: Any, key: str) -> Any:
    """An entry as it stands, which spares reading the object that it refers to."""
    return dictionary.raw_get(key) if isinstance(dictionary, DictionaryObject) and key in dictionary else None


def items_of(value: Any) -> list[Any]:
    """What the items of an array refer to. Anything else counts as an array of one."""
    items = value if isinstance(value, list) else [] if value is None else [value]
    return [item.get_object() for item in items]


def numbers_of(value: Any) -> list[float]:
    return [float(item) for item in items_of(value)]


def is_stencil(image: Any) -> bool:
    return bool(getattr(entry(image, "/ImageMask"), "value", False))


def forget(reference: Any) -> None:
    """pypdf would keep every picture of the file in memory."""
    if isinstance(reference, IndirectObject):
        reader: Any = reference.pdf
        reader.resolved_objects.pop((reference.generation, reference.idnum), None)


@contextmanager
def using(reference: Any, limit: int) -> Iterator[Any]:
    """The stream that is referred to, for as long as it is needed."""
    with reporting(limit):
        try:
            yield reference.get_object()
        finally:
            forget(reference)


def output_limits(limit: int) -> dict[str, int]:
    """pypdf's settings for how much a filter may give."""
    return {f"{name}_maximum_output_length": limit for name in ("zlib", "lzw", "run_length")}


@contextmanager
def reporting(limit: int = MAX_OTHER_BYTES) -> Iterator[None]:
    """Run pypdf with streams of up to `limit` bytes."""
    settings = pypdf.Configuration().with_overwrites(
        maximum_declared_stream_length=MAX_MEMBER_BYTES,
        stream_decoding_work_maximum_length=3 * MAX_MEMBER_BYTES,
        jbig2dec_binary=None,
        **output_limits(limit),
    )
    try:
        with pypdf.apply_configuration(settings), warnings.catch_warnings(action="ignore"):
            yield
    except MemoryError:
        raise
    except Exception as error:  # pypdf raises many types for malformed objects.
        raise fault_of(error) from None


def fault_of(error: Exception) -> ImageError:
    if isinstance(error, ImageError):
        return error
    if isinstance(error, FileNotDecryptedError):
        return encrypted("The PDF")
    if isinstance(error, LimitReachedError):
        return over_limit(f'pypdf reports "{str(error).rstrip(".")}"')
    return damaged(f'pypdf reports "{error}"')
