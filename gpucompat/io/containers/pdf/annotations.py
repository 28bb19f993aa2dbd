"""What a page's annotations paint: comments, stamps, ink and form fields (ISO 32000-1, section 12.5)."""

from typing import Any

from pypdf.generic import StreamObject

from gpucompat.io.containers.pdf.geometry import Area, Bounds, Matrix
from gpucompat.io.containers.pdf.objects import entry, numbers_of, reference_to
from gpucompat.io.containers.pdf.painting import Mark, Painter, State

_HIDDEN, _PRINT, _NO_VIEW = 2, 4, 32
_MAX_FIELD_DEPTH = 32


def paint_annotation(painter: Painter, annotation: Any, state: State) -> None:
    corners = numbers_of(entry(annotation, "/Rect"))
    if (
        len(corners) != 4
        or not _shows(annotation)
        or not painter.layers.shows(reference_to(annotation, "/OC"))
    ):
        return
    place = Bounds.around([corners[:2], corners[2:]])
    appearance = _appearance(annotation)
    if appearance is not None and len(box := numbers_of(entry(appearance, "/BBox"))) == 4:
        # The appearance's box is scaled to fit the annotation's.
        own = Bounds.around(Bounds(*box).corners(Matrix(*numbers_of(entry(appearance, "/Matrix")))))
        if not own.is_empty:
            fit = _from_unit_square(own).inverse().then(_from_unit_square(place))
            painter.run_form(appearance, None, painter.initial_state(fit, state.clips))
        if not _has_typed_value(annotation):
            return
    if _is_drawn_by_viewers(annotation):
        painter.paint(Mark("annotation", Area([place.corners(Matrix())]), state))


def _shows(annotation: Any) -> bool:
    """On the screen or in print."""
    flags = int(entry(annotation, "/F") or 0)
    is_hidden = flags & _HIDDEN or flags & (_NO_VIEW | _PRINT) == _NO_VIEW
    return not is_hidden and entry(annotation, "/Subtype") != "/Popup"


def _appearance(annotation: Any) -> StreamObject | None:
    normal = entry(entry(annotation, "/AP"), "/N")
    chosen = normal if isinstance(normal, StreamObject) else entry(normal, entry(annotation, "/AS") or "")
    return chosen if isinstance(chosen, StreamObject) else None


def _is_drawn_by_viewers(annotation: Any) -> bool:
    """Whether it shows without an appearance of its own."""
    kind = entry(annotation, "/Subtype")
    if kind == "/Widget":
        return _has_typed_value(annotation) or bool(entry(entry(annotation, "/MK"), "/BG"))
    return kind != "/Link"


def _has_typed_value(widget: Any) -> bool:
    """A viewer may draw a field's value anew, whatever its appearance holds."""
    value = _inherited(widget, "/V")
    is_blank = not value or (isinstance(value, str) and value.isspace())
    return _inherited(widget, "/FT") in ("/Tx", "/Ch") and not is_blank


def _inherited(field: Any, key: str) -> Any:
    for _ in range(_MAX_FIELD_DEPTH):
        if field is None or entry(field, key) is not None:
            break
        field = entry(field, "/Parent")
    return entry(field, key)


def _from_unit_square(box: Bounds) -> Matrix:
    return Matrix(box.right - box.left, 0, 0, box.top - box.bottom, box.left, box.bottom)
