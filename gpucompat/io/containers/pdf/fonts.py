"""How much room a font's glyphs take, and which of them are blank (ISO 32000-1, sections 9.6 to 9.10)."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from pypdf.generic import StreamObject

from gpucompat.io.containers.pdf.objects import entry, items_of, numbers_of

# In ems. Letters reach about so far below and above the baseline; a font's own figures are far wider.
_DESCENT, _ASCENT = -0.2, 0.75
_USUAL_WIDTH = 0.55
_SPACE = 32
_SECTION = re.compile(rb"beginbf(char|range)(.*?)endbf", re.DOTALL)
_HEX = rb"\s*<([0-9a-fA-F]{1,64})>"
_CHARACTER, _RANGE = re.compile(_HEX * 2), re.compile(_HEX * 2 + rb"(?:%b|\s*\[([^\]]*)\])" % _HEX)
_BLANKS = (0x09, 0x20, 0xA0, 0x200B, 0x202F, 0x3000)


class Glyph(NamedTuple):
    # In ems.
    width: float
    is_blank: bool
    # Word spacing applies to a single byte of 32, whatever it shows.
    takes_word_spacing: bool


class Font:
    def __init__(self, font: Any) -> None:
        self.descent, self.ascent = _DESCENT, _ASCENT
        self.is_vertical = False
        self._widths: dict[int, float] = {}
        self._default_width, self._code_bytes = _USUAL_WIDTH, 1
        self._blanks: set[int] = set()
        # A viewer shows text in a broken font too, in one of its own.
        with suppress(TypeError, ValueError, IndexError, AttributeError):
            if entry(font, "/Subtype") == "/Type0":
                self._read_composite(font)
            else:
                self._read_simple(font)
            if isinstance(cmap := entry(font, "/ToUnicode"), StreamObject):
                self._read_blanks(cmap.get_data())

    def glyphs(self, text: bytes) -> Iterator[Glyph]:
        step = self._code_bytes
        for start in range(0, len(text), step):
            code = int.from_bytes(text[start : start + step])
            width = self._widths.get(code, self._default_width)
            yield Glyph(width, code in self._blanks, step == 1 and code == _SPACE)

    def _read_simple(self, font: Any) -> None:
        unit = 0.001
        if entry(font, "/Subtype") == "/Type3":
            matrix, box = numbers_of(entry(font, "/FontMatrix")), numbers_of(entry(font, "/FontBBox"))
            unit, (low, high) = matrix[0], sorted((box[1] * matrix[3], box[3] * matrix[3]))
            # Bitmap fonts count in pixels, and have no em.
            if high > low and not 0.5 < high - low < 3:
                self.descent, self.ascent = low, high
        if widths := numbers_of(entry(font, "/Widths")):
            first = int(entry(font, "/FirstChar") or 0)
            self._widths = {code: unit * width for code, width in enumerate(widths, first)}
        else:
            self._widths = _standard_widths(str(entry(font, "/BaseFont"))[1:])
        names, code = {_SPACE: "/space"}, 0
        for item in items_of(entry(entry(font, "/Encoding"), "/Differences")):
            if isinstance(item, str):
                names[code] = item
            code = code + 1 if isinstance(item, str) else int(item)
        self._blanks = {code for code, name in names.items() if name == "/space"}

    def _read_composite(self, font: Any) -> None:
        encoding = entry(font, "/Encoding")
        name = encoding if isinstance(encoding, str) else str(entry(encoding, "/CMapName"))
        self._code_bytes, self.is_vertical = 2, name.endswith("-V") or entry(encoding, "/WMode") == 1
        glyphs = items_of(entry(font, "/DescendantFonts"))[0]
        self._default_width = (numbers_of(entry(glyphs, "/DW")) or [1000])[0] / 1000
        if "Identity" not in name:
            # Widths go by glyph, which only the character map would tell. Latin letters take half an em.
            self._widths, self._blanks = dict.fromkeys(range(256), 0.5), {_SPACE}
            return
        items = iter(items_of(entry(glyphs, "/W")))
        for first in items:
            following: Any = next(items, [])
            if isinstance(following, list):
                self._widths |= {
                    code: width / 1000 for code, width in enumerate(numbers_of(following), first)
                }
            else:
                self._widths |= dict.fromkeys(
                    range(max(first, 0), min(following, 0xFFFF) + 1), next(items, 0) / 1000
                )

    def _read_blanks(self, cmap: bytes) -> None:
        """One code for each blank character, so that a map which calls every glyph a space hides no text."""
        by_character: dict[int, int] = {}
        for first, last, character in _mapped_ranges(cmap):
            self._blanks -= {code for code in self._blanks if first <= code <= last}
            for blank in _BLANKS:
                if 0 <= blank - character <= last - first:
                    by_character.setdefault(blank, first + blank - character)
        self._blanks.update(by_character.values())


def _mapped_ranges(cmap: bytes) -> Iterator[tuple[int, int, int]]:
    """Of a ToUnicode map: each range's first and last code, and the character of the first."""
    for kind, section in _SECTION.findall(cmap):
        if kind == b"char":
            for code, character in _CHARACTER.findall(section):
                yield int(code, 16), int(code, 16), int(character, 16)
            continue
        for first, last, character, characters in _RANGE.findall(section):
            if character:
                yield int(first, 16), int(last, 16), int(character, 16)
            for code, each in enumerate(re.findall(_HEX, characters), int(first, 16)):
                yield code, code, int(each, 16)


def _standard_widths(name: str) -> dict[int, float]:
    """A file may leave out the widths of the 14 standard fonts. pypdf has them, in a private module."""
    with suppress(ImportError, KeyError, AttributeError):
        from pypdf._codecs.core_font_metrics import CORE_FONT_METRICS

        widths = CORE_FONT_METRICS[name].character_widths
        characters = bytes(range(256)).decode("cp1252", "replace")
        return {code: widths[each] / 1000 for code, each in enumerate(characters) if each in widths}
    return {}
