"""Finds the pictures and attached files of one revision of a PDF, and the pages that use each."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pypdf
from pypdf.errors import DependencyError, FileNotDecryptedError
from pypdf.generic import (
    ArrayObject,
    ContentStream,
    DictionaryObject,
    IndirectObject,
    NameObject,
    StreamObject,
)

from gpucompat.io.containers.member import (
    MAX_MEMBER_BYTES,
    MAX_MEMBERS,
    Member,
    faulty_member,
    known_format,
    too_many_members,
)
from gpucompat.io.containers.pdf.image import stored_data, unpacked_size
from gpucompat.io.containers.pdf.objects import (
    MAX_OTHER_BYTES,
    PictureKey,
    entry,
    fault_of,
    forget,
    is_stencil,
    reference_to,
    using,
)
from gpucompat.io.formats import HEAD_BYTES, format_of

# Entries that lead back up, or to what is no picture of its own.
_NOT_FOLLOWED = {"/Parent", "/Thumb", "/Font", "/StructTreeRoot", "/Outlines", "/Dests", "/EF"}
_DRAWN = re.compile(rb"(/[^\s/%]+)(?:\s|%[^\r\n]*+)++Do\b")
_ESCAPE = re.compile(rb"#([0-9a-fA-F]{2})")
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


@dataclass(eq=False)
class Picture:
    """An image, or an attached file. `member` can unpack it, and knows nothing of the page around it."""

    member: Member
    key: PictureKey
    reference: Any
    # References to its masks.
    masks: list[Any] = field(default_factory=list)
    # Those that may draw it, from 1.
    pages: list[int] = field(default_factory=list)


def find_contents(reader: pypdf.PdfReader) -> list[Picture | Member]:
    """A plain Member stands for a part that could not be searched."""
    finder = _Finder(reader)
    for number, page in enumerate(reader.pages, 1):
        finder.search_page(page, number)
    # What no page draws by name: spare resources, form fields and attachments.
    finder.search_rest([*(entry(page, "/Resources") for page in reader.pages), reader.root_object])
    return finder.found


class _Finder:
    """Walks the graph of objects. A picture that is used several times is found once."""

    def __init__(self, reader: pypdf.PdfReader) -> None:
        self._reader = reader
        self._page: int | None = None
        # By object number: what has been met on this page, and on any.
        self._on_page: set[int] = set()
        self._seen: dict[int, list[Picture]] = {}
        self._images: set[int] = set()
        self._attached: set[int] = set()
        self.found: list[Picture | Member] = []

    def search_page(self, page: pypdf.PageObject, number: int) -> None:
        self._page, self._on_page = number, set()
        resources, place = entry(page, "/Resources"), f"page-{number}/"
        with self._isolating(f"{place}content"):
            if (content := page.get_contents()) is not None:
                # Pages may share one list of resources, so only the names that this one uses count.
                names = map(_unescaped, dict.fromkeys(_DRAWN.findall(content.get_data())))
                self._search([reference_to(entry(resources, "/XObject"), name) for name in names], place)
                self._search_content(content, resources, place)
        self._search([entry(resources, "/Pattern"), entry(page, "/Annots")], place)

    def search_rest(self, starts: list[Any]) -> None:
        self._page, self._on_page = None, set(self._seen)
        self._search(starts, "")

    def _search(self, start: Any, place: str) -> None:
        stack = [start]
        while stack:
            reference = stack.pop()
            number = getattr(reference, "idnum", None)
            if number in self._on_page or not isinstance(reference, IndirectObject | list | dict):
                continue
            if number is not None:
                self._on_page.add(number)
            if number in self._seen:
                stack += reversed(self._revisit(reference))
                continue
            before = len(self.found)
            with self._isolating(f"{place}object-{number or 0}"):
                stack += reversed(self._visit(reference, place))
            if number is not None:
                self._seen[number] = [each for each in self.found[before:] if isinstance(each, Picture)]
            if len(self.found) > MAX_MEMBERS:
                raise too_many_members()

    def _revisit(self, reference: Any) -> list[Any]:
        """An earlier page uses this object too."""
        assert self._page is not None
        for picture in self._seen[reference.idnum]:
            picture.pages.append(self._page)
        try:
            return [] if reference.idnum in self._images else _children(reference.get_object())
        except Exception:  # It got its record on the first visit.
            return []

    def _visit(self, reference: Any, place: str) -> list[Any]:
        """Note what an object holds, and return those that it leads to."""
        value = reference.get_object() if isinstance(reference, IndirectObject) else reference
        number = getattr(reference, "idnum", 0)
        if isinstance(value, StreamObject) and entry(value, "/Subtype") == "/Image":
            self._images.add(number)
            self._add_image(f"{place}image-{number}", number, reference)
            forget(reference)
            return []
        if isinstance(value, DictionaryObject) and entry(value, "/Type") not in ("/Page", "/Pages"):
            with self._isolating(f"{place}object-{number}"):
                self._search_dictionary(value, place)
        return _children(value)

    @contextmanager
    def _isolating(self, name: str) -> Iterator[None]:
        """A part that cannot be searched may hold pictures, so it gets a record. It hides no others."""
        try:
            yield
        except (MemoryError, FileNotDecryptedError, DependencyError):
            raise
        except Exception as error:
            self.found.append(faulty_member(name, fault_of(error)))

    def _search_dictionary(self, value: DictionaryObject, place: str) -> None:
        if isinstance(value, StreamObject) and (entry(value, "/Subtype") == "/Form" or "/PaintType" in value):
            self._search_content(value, entry(value, "/Resources"), place)
        files = entry(value, "/EF")
        attached = files and (dict(files).get("/UF") or dict(files).get("/F"))
        if isinstance(attached, IndirectObject) and attached.idnum not in self._attached:
            self._attached.add(attached.idnum)
            name = entry(value, "/UF") or entry(value, "/F") or attached.idnum
            unpack = partial(_unpack_file, attached)
            with self._isolating(f"attachments/{name}"):
                data = unpack()
                member = Member(
                    f"attachments/{name}", len(data), unpack, known_format(format_of(data[:HEAD_BYTES]))
                )
                self.found.append(Picture(member, attached.idnum, attached))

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
                self._add_image(f"{place}inline-image", hashlib.sha256(operands["data"]).digest(), image)

    def _add_image(self, name: str, key: PictureKey, reference: Any) -> None:
        image = reference.get_object()
        # A stencil is a shape, such as a letter of a bitmap font.
        if is_stencil(image):
            return
        member = Member(name, unpacked_size(image), partial(_unpack_image, reference))
        masks = [reference_to(image, each) for each in ("/SMask", "/Mask") if each in image]
        self.found.append(Picture(member, key, reference, masks, [self._page] if self._page else []))


def _children(value: Any) -> list[Any]:
    if isinstance(value, DictionaryObject) and entry(value, "/Type") not in ("/Page", "/Pages"):
        return [item for key, item in value.items() if key not in _NOT_FOLLOWED]
    return value if isinstance(value, list) else []


def _unescaped(name: bytes) -> str:
    return _ESCAPE.sub(lambda match: bytes.fromhex(match[1].decode()), name).decode(errors="replace")


def _unpack_file(reference: Any) -> bytes:
    with using(reference, MAX_OTHER_BYTES) as stream:
        return stream.get_data()


def _unpack_image(reference: Any) -> bytes:
    with using(reference, MAX_MEMBER_BYTES) as image:
        return stored_data(image)


def _spelt_out(value: Any) -> Any:
    if isinstance(value, list):
        return ArrayObject(map(_spelt_out, value))
    return NameObject(_ABBREVIATIONS.get(value, value)) if isinstance(value, NameObject) else value
