"""Where a page's text lands: the text state and the text matrix (ISO 32000-1, sections 9.3 and 9.4)."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from gpucompat.io.containers.pdf.fonts import Font
from gpucompat.io.containers.pdf.geometry import Bounds, Matrix

# In ems. A glyph leaves ink even if its font gives it no width; and closer glyphs share a box.
_LEAST_WIDTH, _WORD_GAP = 0.2, 0.2


@dataclass(frozen=True)
class TextStyle:
    font: Font
    size: float = 0
    character_spacing: float = 0
    word_spacing: float = 0
    # In per cent.
    horizontal_scale: float = 100
    leading: float = 0
    rise: float = 0
    mode: float = 0

    @property
    def fills(self) -> bool:
        return self.mode not in (1, 3, 5, 7)

    @property
    def strokes(self) -> bool:
        return self.mode in (1, 2, 5, 6)


class TextCursor:
    def __init__(self) -> None:
        self.start_line(Matrix())

    def start_line(self, matrix: Matrix) -> None:
        self._line = self._matrix = matrix

    def next_line(self, x: float, y: float) -> None:
        self.start_line(Matrix(e=x, f=y).then(self._line))

    def show(self, items: Iterable[Any], style: TextStyle) -> tuple[list[Bounds], Matrix]:
        """Advance over strings and kerning numbers. Gives each word's box, and the matrix to user space."""
        font, size = style.font, style.size
        words: list[list[float]] = []
        position = 0.0
        for item in items:
            if not isinstance(item, bytes):
                position -= float(item) / 1000 * size
                continue
            for glyph in font.glyphs(item):
                advance = -size if font.is_vertical else glyph.width * size
                if not glyph.is_blank:
                    start, end = sorted((position, position + (advance or _LEAST_WIDTH * size)))
                    if words and words[-1][0] <= start <= words[-1][1] + _WORD_GAP * abs(size):
                        words[-1][1] = max(words[-1][1], end)
                    else:
                        words.append([start, end])
                position += advance + style.character_spacing + style.word_spacing * glyph.takes_word_spacing
        scale = style.horizontal_scale / 100
        matrix = Matrix(a=scale, f=style.rise).then(self._matrix)
        self._matrix = (Matrix(f=position) if font.is_vertical else Matrix(e=position * scale)).then(
            self._matrix
        )
        if font.is_vertical:
            return [Bounds(-size / 2, start, size / 2, end) for start, end in words], matrix
        return [Bounds(start, font.descent * size, end, font.ascent * size) for start, end in words], matrix
