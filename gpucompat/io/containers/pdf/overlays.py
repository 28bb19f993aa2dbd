"""What a page draws over each of its pictures.

A mark counts if it is painted after the picture and its area, within its clips, reaches into the part of the
picture that shows. Upright rectangles are compared by their bounds. Other areas are tested on sample points:
a grid over the bounds that they share, and points beside every outline, so that thin strokes are met too.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pypdf
from pypdf.generic import IndirectObject

from gpucompat.arrays import Floats
from gpucompat.io.containers.member import over_limit
from gpucompat.io.containers.pdf.annotations import paint_annotation
from gpucompat.io.containers.pdf.geometry import Area, Bounds, Matrix, beside_crossings
from gpucompat.io.containers.pdf.objects import PictureKey, entry, items_of, numbers_of
from gpucompat.io.containers.pdf.painting import Mark, Painter
from gpucompat.io.header import OverlayKind

# A frame, or the tails of a line of text, reach this far into a picture and cover nothing of it.
# It is a share of the page's longer side: about 4 points on A4. Small pictures get down to a quarter of it.
_RIM, _RIM_OF_PICTURE = 0.005, 0.1
_A4_POINTS = 842
_GRID, _POINTS_PER_EDGE, _MAX_EDGES = 24, 8, 256
_DIAGONAL_STEPS = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)], float)
_AROUND = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), *_DIAGONAL_STEPS / math.sqrt(2)])
# After so many sampled marks over one picture, further ones are taken by their bounds alone.
_SAMPLED_MARKS = 50
# For one page, in comparisons of a mark's bounds with a picture's; and what sampling costs in those.
_MAX_WORK, _SAMPLING_COST = 500_000, 50
_MAX_BOXES = 50


class Cover(NamedTuple):
    """`box` is in the picture's unit square, where y runs upwards."""

    kind: OverlayKind
    box: Bounds


@dataclass
class Placement:
    """One drawing of a picture on a page."""

    mark: Mark
    covers: list[Cover] = field(default_factory=list)
    # The image of a soft mask in the graphics state, if it lies exactly on the picture.
    mask: IndirectObject | None = None
    marks_over_it: int = 0


def placements_on(reader: pypdf.PdfReader, page: pypdf.PageObject) -> dict[PictureKey, list[Placement]]:
    """Raises ImageError, or pypdf's exceptions, if the page cannot be followed."""
    box = numbers_of(entry(page, "/CropBox") or entry(page, "/MediaBox"))
    sheet = Bounds.around([box[:2], box[2:]]) if len(box) == 4 else Bounds(0, 0, 0, 0)
    canvas = _Canvas(_RIM * (max(sheet.right - sheet.left, sheet.top - sheet.bottom) or _A4_POINTS))
    painter = Painter(reader, canvas.paint)
    state = painter.initial_state(Matrix(), () if sheet.is_empty else (Area([sheet.corners(Matrix())]),))
    if (content := page.get_contents()) is not None:
        painter.run(content, entry(page, "/Resources"), state)
    painter.paint = lambda mark: canvas.paint(replace(mark, kind="annotation"))
    for annotation in items_of(entry(page, "/Annots")):
        paint_annotation(painter, annotation, state)
    found = defaultdict(list)
    for placement in canvas.placements:
        assert placement.mark.picture is not None
        placement.mask = _mask_image(painter, placement.mark)
        found[placement.mark.picture].append(placement)
    return found


def _mask_image(painter: Painter, picture: Mark) -> Any:
    if picture.state.soft_mask is None:
        return None
    (group, matrix), marks = picture.state.soft_mask, list[Mark]()
    painter.paint = marks.append
    painter.run_form(group, None, painter.initial_state(matrix))
    if marks and isinstance(marks[-1].picture, int) and _coincides(marks[-1], picture):
        return IndirectObject(marks[-1].picture, 0, painter.reader)
    return None


def _coincides(one: Mark, other: Mark) -> bool:
    return all(abs(a - b) < 0.1 for a, b in zip(one.state.matrix, other.state.matrix, strict=True))


class _Canvas:
    """The pictures that have been painted so far."""

    def __init__(self, rim: float) -> None:
        self._rim, self._work_left = rim, _MAX_WORK
        self.placements: list[Placement] = []
        # Of the part of each picture that shows. It has room for more than there are.
        self._bounds = np.zeros((16, 4))

    def paint(self, mark: Mark) -> None:
        count = len(self.placements)
        if not count and mark.picture is None:
            return
        bounds = Bounds.shared_by((mark.area, *mark.state.clips))
        if bounds.is_empty:
            return
        earlier = self._bounds[:count]
        for index in np.flatnonzero(
            ((earlier[:, :2] < bounds[2:]) & (earlier[:, 2:] > bounds[:2])).all(axis=1)
        ):
            self._cover(self.placements[index], Bounds(*earlier[index].tolist()), mark)
        if mark.picture is not None:
            if count == len(self._bounds):
                self._bounds = np.tile(self._bounds, (2, 1))
            self._bounds[count] = bounds
            self.placements.append(Placement(mark))

    def _spend(self, cost: int) -> None:
        self._work_left -= cost
        if self._work_left < 0:
            raise over_limit("the page draws too much to follow")

    def _cover(self, placement: Placement, shown: Bounds, mark: Mark) -> None:
        picture = placement.mark
        self._spend(1)
        if mark.picture == picture.picture and _coincides(mark, picture):
            return
        shorter = min(shown.right - shown.left, shown.top - shown.bottom)
        rim = min(self._rim, max(self._rim / 4, _RIM_OF_PICTURE * shorter))
        inner = Bounds(shown.left + rim, shown.bottom + rim, shown.right - rim, shown.top - rim)
        painted, visible = (mark.area, *mark.state.clips), (picture.area, *picture.state.clips)
        inside = Area([inner.corners(Matrix())])
        if inner.is_empty or Bounds.shared_by((*painted, inside)).is_empty:
            return
        window = Bounds.shared_by(painted + visible)
        is_plain = all(area.fills_its_bounds for area in (*mark.state.clips, *visible)) and (
            mark.area.fills_its_bounds or Bounds.shared_by((mark.area, inside)) == mark.area.bounds
        )
        if is_plain or placement.marks_over_it >= _SAMPLED_MARKS:
            points = np.array(window.corners(Matrix()))
        else:
            self._spend(_SAMPLING_COST)
            points = _within(_samples(window, painted, visible, rim / 1000), painted + visible)
            if not _reaches_inside(points, visible, rim):
                return
        placement.marks_over_it += not is_plain
        points = picture.state.matrix.inverse().points(points).clip(0, 1)
        _add(placement.covers, Cover(mark.kind, Bounds(*points.min(0).tolist(), *points.max(0).tolist())))


def _samples(window: Bounds, painted: tuple[Area, ...], visible: tuple[Area, ...], nudge: float) -> Floats:
    """(n, 2) points: a grid over the window, and points just beside the outlines and their crossings."""
    low, high = np.array(window[:2]), np.array(window[2:])
    steps = np.linspace(1e-4, 1 - 1e-4, _GRID)
    grid = low + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) * (high - low)

    def edges_in_window(areas: tuple[Area, ...]) -> Floats:
        edges = np.concatenate([area.edges for area in areas])
        edges = edges[((edges.max(axis=1) >= low) & (edges.min(axis=1) <= high)).all(axis=1)]
        return edges[:: len(edges) // _MAX_EDGES + 1]

    edges, borders = edges_in_window(painted), edges_in_window(painted + visible)
    shares = np.linspace(0, 1, _POINTS_PER_EDGE, endpoint=False)[:, None]
    outline = (edges[:, :1] * (1 - shares) + edges[:, 1:] * shares).reshape(-1, 1, 2)
    beside = (outline.clip(low, high) + nudge * _DIAGONAL_STEPS).reshape(-1, 2)
    return np.concatenate([grid, beside, beside_crossings(edges, borders, nudge)])


def _within(points: Floats, areas: tuple[Area, ...]) -> Floats:
    for area in areas:
        points = points[area.contains(points)]
    return points


def _reaches_inside(points: Floats, areas: tuple[Area, ...], rim: float) -> bool:
    """Whether a point lies in all the areas with `rim` to spare on every side."""
    for area in areas:
        around = (points[:, None] + rim * _AROUND).reshape(-1, 2)
        points = points[area.contains(around).reshape(-1, len(_AROUND)).all(axis=1)]
    return bool(len(points))


def _add(covers: list[Cover], new: Cover) -> None:
    """Boxes of one kind that touch or follow one another on a line become one, as do too many."""
    is_full = len(covers) >= _MAX_BOXES
    while near := [old for old in covers if old.kind == new.kind and (is_full or _adjoin(old.box, new.box))]:
        covers[:] = [old for old in covers if old not in near]
        corners = (corner for cover in (new, *near) for corner in (cover.box[:2], cover.box[2:]))
        new = Cover(new.kind, Bounds.around(corners))
    covers.append(new)


def _adjoin(one: Bounds, other: Bounds) -> bool:
    gap = min(one.top - one.bottom, other.top - other.bottom, 0.03)
    across = max(one.left, other.left) - min(one.right, other.right)
    down = max(one.bottom, other.bottom) - min(one.top, other.top)
    return across <= gap and down <= gap / 4
