"""What a page paints, where, and in which order: an interpreter of content streams that renders nothing.

It follows ISO 32000-1, sections 8 and 9, as far as they decide whether ink lands on a place.
Colour is ignored: a white box over a white receipt hides as much as any other.
"""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Any

import pypdf
from pypdf.generic import ContentStream, DictionaryObject, StreamObject

from gpucompat.io.containers.member import over_limit
from gpucompat.io.containers.pdf.fonts import Font
from gpucompat.io.containers.pdf.geometry import UNIT_SQUARE, Area, Bounds, Matrix, Point, flattened, stroked
from gpucompat.io.containers.pdf.layers import Layers
from gpucompat.io.containers.pdf.objects import (
    PictureKey,
    entry,
    forget,
    is_stencil,
    items_of,
    numbers_of,
    reference_to,
)
from gpucompat.io.containers.pdf.text import TextCursor, TextStyle
from gpucompat.io.header import OverlayKind

# For one page, with all the forms that it draws.
_MAX_OPERATIONS, _MAX_NESTING = 1_000_000, 40
_MAX_TILES = 16
# In points on the page: a line of no width still shows.
_HAIRLINE = 0.2
_EVERYWHERE = Area([Bounds(-1e9, -1e9, 1e9, 1e9).corners(Matrix())])
_TEXT_SETTINGS = {
    **{b"Tc": "character_spacing", b"Tw": "word_spacing", b"Tz": "horizontal_scale"},
    **{b"TL": "leading", b"Ts": "rise", b"Tr": "mode"},
}
_PATH_OPERANDS = {b"m": 2, b"l": 2, b"c": 6, b"v": 4, b"y": 4, b"re": 4, b"h": 0}
_FILLS, _STROKES = {b"f", b"F", b"f*", b"B", b"B*", b"b", b"b*"}, {b"S", b"s", b"B", b"B*", b"b", b"b*"}


@dataclass(frozen=True)
class State:
    """The part of the graphics state that matters here."""

    text: TextStyle
    matrix: Matrix = Matrix()  # noqa: RUF009 (it is a tuple)
    clips: tuple[Area, ...] = ()
    line_width: float = 1
    fill_alpha: float = 1
    stroke_alpha: float = 1
    fill_pattern: Any = None
    # The group of a soft mask, and the matrix when it was set.
    soft_mask: tuple[Any, Matrix] | None = None


@dataclass(frozen=True)
class Mark:
    """One thing that is painted. It covers `area` as far as the state's clips let it."""

    kind: OverlayKind
    area: Area
    state: State
    # For a picture, which fills the unit square of the state's matrix.
    picture: PictureKey | None = None


class Painter:
    """Calls `paint` with each mark. Raises ImageError, or pypdf's exceptions, for a broken stream."""

    def __init__(self, reader: pypdf.PdfReader, paint: Callable[[Mark], None]) -> None:
        self.reader, self.paint, self.layers = reader, paint, Layers(reader)
        self.operations_left = _MAX_OPERATIONS
        self._fonts: dict[int, tuple[Any, Font]] = {}
        self._parsed: dict[int, tuple[Any, list[Any]]] = {}
        self._open: list[int] = []

    def initial_state(self, matrix: Matrix, clips: tuple[Area, ...] = ()) -> State:
        return State(TextStyle(self.font(None)), matrix, clips)

    def font(self, font: Any) -> Font:
        if id(font) not in self._fonts:
            self._fonts[id(font)] = font, Font(font)
        return self._fonts[id(font)][1]

    def run_form(self, form: Any, resources: Any, state: State) -> None:
        """`resources` serve if the form has none of its own."""
        if not self.layers.shows(reference_to(form, "/OC")) or ("/Group" in form and state.fill_alpha <= 0):
            return
        matrix = Matrix(*numbers_of(entry(form, "/Matrix"))).then(state.matrix)
        box = numbers_of(entry(form, "/BBox"))
        clips = (*state.clips, Area([Bounds(*box).corners(matrix)])) if len(box) == 4 else state.clips
        self.run(form, entry(form, "/Resources") or resources, replace(state, matrix=matrix, clips=clips))

    def run(self, content: StreamObject, resources: Any, state: State) -> None:
        # Viewers pass over a form that draws itself.
        if id(content) in self._open:
            return
        operations = self._operations(content)
        self.operations_left -= len(operations) + 1
        if self.operations_left < 0 or len(self._open) == _MAX_NESTING:
            raise over_limit("the page draws too much to follow")
        self._open.append(id(content))
        stream = _Stream(self, resources, state)
        for operands, operator in operations:
            # Viewers also pass over an operator with wrong operands.
            with suppress(_WrongOperandsError):
                stream.execute(operator, operands)
        self._open.pop()

    def _operations(self, content: StreamObject) -> list[Any]:
        if id(content) not in self._parsed:
            data = content.get_data()
            # pypdf builds an object for each word before any can be counted.
            if data.count(b" ") + data.count(b"\n") > 4 * _MAX_OPERATIONS:
                raise over_limit("the page draws too much to follow")
            self._parsed[id(content)] = content, ContentStream(content, self.reader, "bytes").operations
        return self._parsed[id(content)][1]


class _WrongOperandsError(Exception):
    pass


def _last(operands: Sequence[Any], *kinds: Any) -> list[Any]:
    """The last operands, which must be of these types."""
    values = list(operands[-len(kinds) :]) if kinds else []
    if len(values) < len(kinds) or not all(map(isinstance, values, kinds)):
        raise _WrongOperandsError
    return values


def _numbers(operands: Sequence[Any], count: int) -> list[float]:
    return [float(value) for value in _last(operands, *[int | float] * count)]


class _Stream:
    """The state of one content stream while it runs."""

    def __init__(self, painter: Painter, resources: Any, state: State) -> None:
        self._painter, self._resources, self._state = painter, resources, state
        self._pattern_space = state.matrix
        self._saved: list[State] = []
        self._cursor = TextCursor()
        # In page space.
        self._path: list[list[Point]] = []
        self._clip_rule: bytes | None = None
        # For each marked section that is open, whether its layer shows.
        self._sections: list[bool] = []

    def execute(self, operator: bytes, operands: Any) -> None:
        if operator in _PATH_OPERANDS:
            self._extend_path(operator, _numbers(operands, _PATH_OPERANDS[operator]))
        elif operator in _FILLS or operator in _STROKES or operator == b"n":
            self._end_path(operator)
        elif operator in (b"W", b"W*"):
            self._clip_rule = operator
        elif operator.startswith(b"T") or operator in (b"BT", b"'", b'"'):
            self._execute_text(operator, operands)
        elif operator == b"Do":
            self._draw_object(*_last(operands, str))
        elif operator == b"INLINE IMAGE":
            self._draw_picture(hashlib.sha256(operands["data"]).digest())
        elif operator == b"sh" and self._state.fill_alpha > 0:
            box = numbers_of(entry(self._resource("/Shading", *_last(operands, str)), "/BBox"))
            self._mark("shape", Area([Bounds(*box).corners(self._state.matrix)]) if box else _EVERYWHERE)
        elif operator in (b"BMC", b"BDC"):
            is_layer = operands[:1] == ["/OC"] and isinstance(operands[-1], str)
            layer = reference_to(entry(self._resources, "/Properties"), operands[-1]) if is_layer else None
            self._sections.append(self._painter.layers.shows(layer))
        elif operator == b"EMC":
            del self._sections[-1:]
        else:
            self._change_state(operator, operands)

    def _resource(self, kind: str, name: str) -> Any:
        return entry(entry(self._resources, kind), name)

    def _set(self, **changes: Any) -> None:
        self._state = replace(self._state, **changes)

    def _set_text(self, **changes: Any) -> None:
        self._set(text=replace(self._state.text, **changes))

    def _mark(self, kind: OverlayKind, area: Area, picture: PictureKey | None = None) -> None:
        if all(self._sections):
            self._painter.paint(Mark(kind, area, self._state, picture))

    def _change_state(self, operator: bytes, operands: Any) -> None:
        if operator == b"q":
            self._saved.append(self._state)
        elif operator == b"Q" and self._saved:
            self._state = self._saved.pop()
        elif operator == b"cm":
            self._set(matrix=Matrix(*_numbers(operands, 6)).then(self._state.matrix))
        elif operator == b"w":
            self._set(line_width=_numbers(operands, 1)[0])
        elif operator == b"gs":
            self._apply(self._resource("/ExtGState", *_last(operands, str)))
        elif operator == b"scn" and operands and isinstance(operands[-1], str):
            self._set(fill_pattern=self._resource("/Pattern", operands[-1]))
        elif operator in (b"g", b"rg", b"k", b"cs", b"sc", b"scn") and self._state.fill_pattern is not None:
            self._set(fill_pattern=None)

    def _apply(self, settings: Any) -> None:
        for key, name in (("/LW", "line_width"), ("/ca", "fill_alpha"), ("/CA", "stroke_alpha")):
            if isinstance(value := entry(settings, key), int | float):
                self._set(**{name: float(value)})
        if font := items_of(entry(settings, "/Font")):
            self._set_text(font=self._painter.font(font[0]), size=_numbers(font, 1)[0])
        if (mask := entry(settings, "/SMask")) is not None:
            group = entry(mask, "/G")
            self._set(soft_mask=None if group is None else (group, self._state.matrix))

    def _extend_path(self, operator: bytes, numbers: list[float]) -> None:
        matrix, path = self._state.matrix, self._path
        points = list(map(matrix.point, numbers[::2], numbers[1::2]))
        if operator == b"re":
            x, y, width, height = numbers
            corners = Bounds(x, y, x + width, y + height).corners(matrix)
            path += [[*corners, corners[0]], corners[:1]]
        elif operator == b"m" or not path:
            path += [points[-1:]] if points else []
        elif operator == b"h":
            if len(path[-1]) > 1:
                path[-1].append(path[-1][0])
                path.append(path[-1][:1])
        elif operator == b"l":
            path[-1] += points
        else:
            # The two short forms repeat an end point as a control point.
            first, last = path[-1][-1:], points[-1:]
            path[-1] += flattened(first * (1 + (operator == b"v")) + points + last * (operator == b"y"))

    def _end_path(self, operator: bytes) -> None:
        if operator in (b"s", b"b", b"b*"):
            self._extend_path(b"h", [])
        state, path, rule = self._state, [line for line in self._path if len(line) > 1], self._clip_rule
        self._path, self._clip_rule = [], None
        if not path:
            return
        if operator in _FILLS and state.fill_alpha > 0:
            self._mark("shape", area := Area(path, operator.endswith(b"*")))
            if isinstance(state.fill_pattern, StreamObject) and all(self._sections):
                self._draw_tiles(state.fill_pattern, area)
        if operator in _STROKES and state.stroke_alpha > 0 and state.matrix.determinant:
            width = max(abs(state.line_width), _HAIRLINE / math.sqrt(abs(state.matrix.determinant)))
            self._mark("shape", stroked(path, width, state.matrix))
        if rule:
            self._set(clips=(*state.clips, Area(path, rule == b"W*")))

    def _draw_tiles(self, pattern: StreamObject, area: Area) -> None:
        """Some writers draw a picture by filling its place with a pattern that holds it."""
        resources = entry(pattern, "/Resources")
        matrix = Matrix(*numbers_of(entry(pattern, "/Matrix"))).then(self._pattern_space)
        clips = (*self._state.clips, area)
        filled = Bounds.shared_by(clips)
        if not entry(resources, "/XObject") or not matrix.determinant or filled.is_empty:
            return
        wanted = Bounds.around(filled.corners(matrix.inverse()))
        for x, y in islice(_tile_offsets(pattern, wanted), _MAX_TILES):
            # A pattern has a matrix and a box, as a form has.
            shift = matrix.inverse().then(Matrix(e=x, f=y)).then(matrix)
            state = self._painter.initial_state(self._pattern_space.then(shift), clips)
            self._painter.run_form(pattern, resources, state)

    def _execute_text(self, operator: bytes, operands: Any) -> None:
        if operator in _TEXT_SETTINGS:
            self._set_text(**{_TEXT_SETTINGS[operator]: _numbers(operands, 1)[0]})
        elif operator == b"Tf":
            name, size = _last(operands, str, int | float)
            self._set_text(font=self._painter.font(self._resource("/Font", name)), size=float(size))
        elif operator in (b"BT", b"Tm"):
            self._cursor.start_line(Matrix(*_numbers(operands, 6 if operator == b"Tm" else 0)))
        elif operator in (b"Td", b"TD"):
            x, y = _numbers(operands, 2)
            self._cursor.next_line(x, y)
            if operator == b"TD":
                self._set_text(leading=-y)
        elif operator == b'"':
            word, character = _numbers(operands[:-1], 2)
            self._set_text(word_spacing=word, character_spacing=character)
        if operator in (b"T*", b"'", b'"'):
            self._cursor.next_line(0, -self._state.text.leading)
        if operator in (b"Tj", b"'", b'"', b"TJ"):
            [shown] = _last(operands, list | bytes)
            self._show(shown if isinstance(shown, list) else [shown])

    def _show(self, items: list[Any]) -> None:
        state, style = self._state, self._state.text
        words, matrix = self._cursor.show(
            (each for each in items if isinstance(each, bytes | int | float)), style
        )
        # An OCR layer is text that neither fills nor strokes.
        if words and ((style.fills and state.fill_alpha > 0) or (style.strokes and state.stroke_alpha > 0)):
            matrix = matrix.then(state.matrix)
            self._mark("text", Area([word.corners(matrix) for word in words]))

    def _draw_object(self, name: str) -> None:
        reference = reference_to(entry(self._resources, "/XObject"), name)
        drawn = reference and reference.get_object()
        if not isinstance(drawn, DictionaryObject) or not all(self._sections):
            return
        if entry(drawn, "/Subtype") == "/Form":
            self._painter.run_form(drawn, self._resources, self._state)
        elif entry(drawn, "/Subtype") == "/Image":
            forget(reference)
            if self._painter.layers.shows(reference_to(drawn, "/OC")):
                self._draw_picture(None if is_stencil(drawn) else getattr(reference, "idnum", 0))

    def _draw_picture(self, key: PictureKey | None) -> None:
        if self._state.fill_alpha > 0 and self._state.matrix.determinant:
            self._mark("picture", Area([UNIT_SQUARE.corners(self._state.matrix)]), key)


def _tile_offsets(pattern: StreamObject, wanted: Bounds) -> Iterator[tuple[float, ...]]:
    """How far each tile that reaches into `wanted` lies from the first, in the pattern's own space."""
    box = numbers_of(entry(pattern, "/BBox"))
    offsets = []
    for axis, key in enumerate(("/XStep", "/YStep")):
        (low, high), step = sorted(box[axis::2]), abs(float(entry(pattern, key) or 0)) or 1e9
        numbers = range(
            math.floor((wanted[axis] - high) / step) + 1, math.ceil((wanted[axis + 2] - low) / step)
        )
        offsets.append([number * step for number in numbers[:_MAX_TILES]])
    return product(*offsets)
