"""The pictures and attached files of a PDF, found through pypdf. No page is ever rendered."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO

import pypdf
from pypdf.errors import DependencyError, FileNotDecryptedError, LimitReachedError
from pypdf.filters import decode_stream_data
from pypdf.generic import (
    ArrayObject,
    ContentStream,
    DictionaryObject,
    IndirectObject,
    NameObject,
    StreamObject,
)

from gpucompat.errors import ImageError, UnreadableError
from gpucompat.io.containers.member import (
    MAX_MEMBER_BYTES,
    MAX_MEMBERS,
    Member,
    encrypted,
    over_limit,
    too_many_members,
)
from gpucompat.io.containers.pdf.image import (
    entry,
    is_jpeg,
    output_limits,
    read_samples,
    stored_data,
    unpacked_size,
)
from gpucompat.io.formats import HEAD_BYTES
from gpucompat.io.header import Header, damaged
from gpucompat.observation import Observation

# What a stream that is no picture may unpack to.
_MAX_OTHER_BYTES = 128 << 20
# Entries that lead back up, or to what is no picture of its own.
_NOT_FOLLOWED = {"/Parent", "/Thumb", "/Font", "/StructTreeRoot", "/Outlines", "/Dests", "/EF"}
_DRAWN = re.compile(rb"(/[^\s/]+)\s+Do\b")
_INLINE_IMAGE = re.compile(rb"\bBI\s*/")
# Inline images abbreviate their keys, filters and colour spaces (ISO 32000-1, tables 93 and 94).
_ABBREVIATIONS = {
    **{
        "/W": "/Width",
        "/H": "/Height",
        "/BPC": "/BitsPerComponent",
        "/CS": "/ColorSpace",
        "/IM": "/ImageMask",
    },
    **{"/F": "/Filter", "/DP": "/DecodeParms", "/G": "/DeviceGray", "/RGB": "/DeviceRGB", "/I": "/Indexed"},
    **{"/AHx": "/ASCIIHexDecode", "/A85": "/ASCII85Decode", "/LZW": "/LZWDecode", "/Fl": "/FlateDecode"},
    **{"/RL": "/RunLengthDecode", "/CCF": "/CCITTFaxDecode", "/DCT": "/DCTDecode"},
}

# pypdf logs each flaw that it works around, and Python prints what no handler takes.
logging.getLogger("pypdf").addHandler(logging.NullHandler())


def pdf_members(file: BinaryIO) -> list[Member]:
    with _reporting(_MAX_OTHER_BYTES):
        reader = pypdf.PdfReader(file)
        finder = _Finder(reader)
        for number, page in enumerate(reader.pages, 1):
            finder.search_page(page, f"page-{number}/")
        # What no page draws by name: spare resources, form fields and attachments.
        for page in reader.pages:
            finder.search(entry(page, "/Resources"), "")
        finder.search(reader.root_object, "")
    return finder.members


class _Finder:
    """Walks the graph of objects. A picture that is used several times is a member once."""

    def __init__(self, reader: pypdf.PdfReader) -> None:
        self._reader = reader
        self._seen: set[int] = set()
        self._attached: set[int] = set()
        self.members: list[Member] = []

    def search_page(self, page: pypdf.PageObject, place: str) -> None:
        resources = entry(page, "/Resources")
        with self._isolating(f"{place}content"):
            if (content := page.get_contents()) is not None:
                # Pages may share one list of resources, so only the names that this one uses count.
                named = dict(entry(resources, "/XObject") or {})
                names = dict.fromkeys(_DRAWN.findall(content.get_data()))
                self.search([named.get(name.decode(errors="replace")) for name in names], place)
                self._search_content(content, resources, place)
        self.search([entry(resources, "/Pattern"), entry(page, "/Annots")], place)

    def search(self, start: Any, place: str) -> None:
        stack = [start]
        while stack:
            reference = stack.pop()
            number = getattr(reference, "idnum", None)
            if number in self._seen or not isinstance(reference, IndirectObject | list | dict):
                continue
            if number is not None:
                self._seen.add(number)
            with self._isolating(f"{place}object-{number or 0}"):
                stack += reversed(self._visit(reference, place))
            if len(self.members) > MAX_MEMBERS:
                raise too_many_members()

    def _visit(self, reference: Any, place: str) -> list[Any]:
        """Note what an object holds, and return those that it leads to."""
        value = reference.get_object() if isinstance(reference, IndirectObject) else reference
        if isinstance(value, list):
            return value
        if isinstance(value, StreamObject) and entry(value, "/Subtype") == "/Image":
            self._add_image(f"{place}image-{getattr(reference, 'idnum', 0)}", reference)
            self._forget(reference)
        elif isinstance(value, DictionaryObject) and entry(value, "/Type") not in ("/Page", "/Pages"):
            with self._isolating(f"{place}object-{getattr(reference, 'idnum', 0)}"):
                self._search_dictionary(value, place)
            return [item for key, item in value.items() if key not in _NOT_FOLLOWED]
        return []

    @contextmanager
    def _isolating(self, name: str) -> Iterator[None]:
        """A part that cannot be searched may hold pictures, so it gets a record. It hides no others."""
        try:
            yield
        except (MemoryError, FileNotDecryptedError, DependencyError):
            raise
        except Exception as error:
            self.members.append(Member(name, 0, partial(_raise, _fault(error))))

    def _search_dictionary(self, value: DictionaryObject, place: str) -> None:
        if isinstance(value, StreamObject) and (entry(value, "/Subtype") == "/Form" or "/PaintType" in value):
            self._search_content(value, entry(value, "/Resources"), place)
        files = entry(value, "/EF")
        attached = files and (dict(files).get("/UF") or dict(files).get("/F"))
        if isinstance(attached, IndirectObject) and attached.idnum not in self._attached:
            self._attached.add(attached.idnum)
            name = entry(value, "/UF") or entry(value, "/F") or attached.idnum
            unpack = partial(self._unpack_file, attached)
            with self._isolating(f"attachments/{name}"):
                data = unpack()
                head = partial(bytes, data[:HEAD_BYTES])
                self.members.append(Member(f"attachments/{name}", len(data), unpack, head))

    def _search_content(self, content: StreamObject, resources: Any, place: str) -> None:
        if not _INLINE_IMAGE.search(content.get_data()):
            return
        for operands, operator in ContentStream(content, self._reader).operations:
            if operator == b"INLINE IMAGE":
                image = StreamObject()
                image.update(
                    {_spelt_out(key): _spelt_out(value) for key, value in operands["settings"].items()}
                )
                image.set_data(operands["data"])
                colours = entry(image, "/ColorSpace")
                if isinstance(colours, str) and (named := entry(entry(resources, "/ColorSpace"), colours)):
                    image[NameObject("/ColorSpace")] = named
                self._add_image(f"{place}inline-image", image)

    def _add_image(self, name: str, reference: Any) -> None:
        image = reference.get_object()
        # A stencil is a shape, such as a letter of a bitmap font.
        if getattr(entry(image, "/ImageMask"), "value", False):
            return
        unpack = partial(self._unpack_image, reference)
        decode = None if is_jpeg(image) else partial(self._decode, reference)
        self.members.append(Member(name, unpacked_size(image), unpack, decode=decode))

    def _unpack_file(self, reference: Any) -> bytes:
        with self._using(reference, _MAX_OTHER_BYTES) as stream:
            return decode_stream_data(stream)

    def _unpack_image(self, reference: Any) -> bytes:
        with self._using(reference, MAX_MEMBER_BYTES) as image:
            return stored_data(image)

    def _decode(self, reference: Any, stored: bytes, header: Header, max_pixels: int) -> Observation:
        with self._using(reference, MAX_MEMBER_BYTES) as image:
            return read_samples(image, stored, header, max_pixels)

    @contextmanager
    def _using(self, reference: Any, limit: int) -> Iterator[Any]:
        with _reporting(limit):
            try:
                yield reference.get_object()
            finally:
                self._forget(reference)

    def _forget(self, reference: Any) -> None:
        """pypdf would keep every picture of the file in memory."""
        if isinstance(reference, IndirectObject):
            self._reader.resolved_objects.pop((reference.generation, reference.idnum), None)


def _spelt_out(value: Any) -> Any:
    if isinstance(value, list):
        return ArrayObject(map(_spelt_out, value))
    return NameObject(_ABBREVIATIONS.get(value, value)) if isinstance(value, NameObject) else value


@contextmanager
def _reporting(limit: int) -> Iterator[None]:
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
        raise _fault(error) from None


def _fault(error: Exception) -> ImageError:
    if isinstance(error, ImageError):
        return error
    if isinstance(error, FileNotDecryptedError):
        return encrypted("The PDF")
    if isinstance(error, DependencyError) and "AES" in str(error):
        return UnreadableError(
            "encrypted",
            "The PDF is encrypted with AES. If it opens with no password, install the `cryptography` package "
            "and scan it with --force; if not, scan a copy that was saved with no password.",
        )
    if isinstance(error, LimitReachedError):
        return over_limit(f'pypdf reports "{str(error).rstrip(".")}"')
    return damaged(f'pypdf reports "{error}"')


def _raise(fault: ImageError) -> bytes:
    raise fault
