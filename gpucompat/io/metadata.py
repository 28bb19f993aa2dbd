"""What a file says of its own making: camera, software and dates, from Exif and XMP.

Anyone can write or remove these, so they inform and never decide. Location is not read.
"""

import html
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

ORIENTATION_TAG, EXIF_DIRECTORY_TAG, XMP_TAG, C2PA_TAG = 274, 34665, 700, 52545
_MAKE, _MODEL, _SOFTWARE, _MODIFIED = 271, 272, 305, 306
_TAKEN, _DIGITISED, _MODIFIED_ZONE, _TAKEN_ZONE = 36867, 36868, 36880, 36881
_EXIF_DATE = re.compile(r"(\d{4}):(\d\d):(\d\d) (\d\d:\d\d:\d\d)")
_LONGEST_TEXT, _MOST_PROGRAMS = 200, 8
MAX_XMP_BYTES = 1 << 20


@dataclass(frozen=True)
class Metadata:
    """Text as the file gives it. Dates are rewritten as ISO 8601 where they are well formed."""

    camera: str | None = None
    # Every program that is named, separated by semicolons.
    software: str | None = None
    created: str | None = None
    modified: str | None = None
    # Whether a C2PA manifest is present or linked. Its signature is not checked.
    content_credentials: bool = False
    # Of the PDF that holds the picture.
    document_software: str | None = None
    document_created: str | None = None
    document_modified: str | None = None


class MetadataCollector:
    """Gathers a file's metadata from its blocks. A block that is broken says nothing against the picture."""

    def __init__(self) -> None:
        self._fields: dict[str, Any] = {}
        self._programs: list[str] = []

    def result(self) -> Metadata:
        return Metadata(**self._fields, software="; ".join(self._programs) or None)

    def add(self, name: str, value: object) -> None:
        """The first value of a field is kept."""
        if not (text := _text(value)):
            return
        if name != "software":
            self._fields.setdefault(name, text)
        elif text not in self._programs and len(self._programs) < _MOST_PROGRAMS:
            self._programs.append(text)

    def add_content_credentials(self) -> None:
        self._fields["content_credentials"] = True

    def add_exif(self, block: bytes) -> object:
        """Returns the value of the orientation tag."""
        from PIL import Image

        orientation = None
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            tags = Image.Exif()
            tags.load(block)
            orientation = tags.get(ORIENTATION_TAG)
            details: Mapping[int, Any] = {}
            with suppress(Exception):
                details = tags.get_ifd(EXIF_DIRECTORY_TAG)
            self.add_tags(tags, details)
        return orientation

    def add_tags(self, tags: Mapping[int, Any], details: Mapping[int, Any]) -> None:
        """The main directory of a TIFF or an Exif block, and the Exif directory that it points to."""
        self._add_camera(_text(tags.get(_MAKE)), _text(tags.get(_MODEL)))
        self.add("software", tags.get(_SOFTWARE))
        self.add("created", _exif_date(details.get(_TAKEN), details.get(_TAKEN_ZONE)))
        self.add("created", _exif_date(details.get(_DIGITISED), None))
        self.add("modified", _exif_date(tags.get(_MODIFIED), details.get(_MODIFIED_ZONE)))

    def add_xmp(self, packet: bytes) -> None:
        """Properties are sought by their usual prefixes. An XML parser would refuse a packet that is cut."""
        text = packet[:MAX_XMP_BYTES].decode(errors="replace")

        def values(name: str) -> list[str]:
            found = re.findall(rf"""{name}(?:\s*=\s*(?:"([^"<]*)"|'([^'<]*)')|>([^<]*)</)""", text)
            return [html.unescape("".join(each)[: 8 * _LONGEST_TEXT]) for each in found]

        make, model = ("".join(values(name)[:1]) for name in ("tiff:Make", "tiff:Model"))
        self._add_camera(_text(make), _text(model))
        for field, names in (
            ("software", ("x[am]p:CreatorTool", "stEvt:softwareAgent", "tiff:Software")),
            ("created", ("exif:DateTimeOriginal", "x[am]p:CreateDate", "photoshop:DateCreated")),
            ("modified", ("x[am]p:ModifyDate",)),
        ):
            for name in names:
                for value in values(name):
                    self.add(field, value)
        if any("c2pa" in link or "manifest" in link for link in values("dcterms:provenance")):
            self.add_content_credentials()

    def _add_camera(self, make: str, model: str) -> None:
        # Many models repeat the maker's name.
        is_repeated = make and model.lower().startswith(make.split()[0].lower())
        self.add("camera", model if is_repeated else f"{make} {model}")


def _exif_date(date: object, zone: object) -> str:
    text = _text(date)
    if not text.strip("0: "):
        # A camera whose clock was never set writes zeros or blanks.
        return ""
    match = _EXIF_DATE.fullmatch(text)
    return match.expand(r"\1-\2-\3T\4") + _text(zone).strip(": ") if match else text


def _text(value: object) -> str:
    if isinstance(value, bytes):
        value = value.decode("latin-1")
    if not isinstance(value, str):
        return ""
    # Exif is ASCII by its standard and often UTF-8 in practice, which Pillow reads as Latin-1.
    with suppress(UnicodeError):
        value = value.encode("latin-1").decode()
    text = " ".join(value.partition("\0")[0].encode(errors="replace").decode().split())
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 3]}..."
