"""Matrices and areas on a PDF page (ISO 32000-1, sections 8.3 and 8.5)."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Flags, Floats

Point = tuple[float, float]
_PAIRS_AT_ONCE = 1 << 20


class Matrix(NamedTuple):
    """Maps (x, y) to (a x + c y + e, b x + d y + f)."""

    a: float = 1
    b: float = 0
    c: float = 0
    d: float = 1
    e: float = 0
    f: float = 0

    def then(self, other: "Matrix") -> "Matrix":
        (a, b, c, d, e, f), (g, h, i, j, k, m) = self, other
        return Matrix(
            a * g + b * i, a * h + b * j, c * g + d * i, c * h + d * j, e * g + f * i + k, e * h + f * j + m
        )

    def point(self, x: float, y: float) -> Point:
        return self.a * x + self.c * y + self.e, self.b * x + self.d * y + self.f

    def points(self, points: Floats) -> Floats:
        """For an (..., 2) array."""
        return points @ np.array(self[:4]).reshape(2, 2) + self[4:]

    @property
    def determinant(self) -> float:
        return self.a * self.d - self.b * self.c

    def inverse(self) -> "Matrix":
        """Raises ZeroDivisionError if the matrix flattens the plane."""
        a, b, c, d, e, f = self
        return Matrix(*(value / self.determinant for value in (d, -b, -c, a, c * f - d * e, b * e - a * f)))


class Bounds(NamedTuple):
    left: float
    bottom: float
    right: float
    top: float

    @classmethod
    def around(cls, points: Iterable[Sequence[float]]) -> "Bounds":
        xs, ys = zip(*points, strict=True)
        return cls(min(xs), min(ys), max(xs), max(ys))

    @classmethod
    def shared_by(cls, areas: "Iterable[Area]") -> "Bounds":
        lefts, bottoms, rights, tops = zip(*(area.bounds for area in areas), strict=True)
        return cls(max(lefts), max(bottoms), min(rights), min(tops))

    @property
    def is_empty(self) -> bool:
        return not (self.left < self.right and self.bottom < self.top)

    def corners(self, matrix: Matrix) -> list[Point]:
        left, bottom, right, top = self
        return [matrix.point(x, y) for x, y in ((left, bottom), (right, bottom), (right, top), (left, top))]


UNIT_SQUARE = Bounds(0, 0, 1, 1)


class Area:
    """The inside of closed polygons, by the non-zero winding rule or by the even-odd rule."""

    def __init__(self, polygons: Sequence[Sequence[Point]], even_odd: bool = False) -> None:
        self._polygons, self._even_odd = polygons, even_odd

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds.around(point for polygon in self._polygons for point in polygon)

    @cached_property
    def fills_its_bounds(self) -> bool:
        """Whether it is one upright rectangle, as most pictures and clips are."""
        corners = list(self._polygons[0])
        if len(self._polygons) > 1 or corners[4:] not in ([], corners[:1]):
            return False
        is_upright = all(p[0] == q[0] or p[1] == q[1] for p, q in pairwise(corners))
        return is_upright and set(corners) == set(self.bounds.corners(Matrix()))

    @cached_property
    def edges(self) -> Floats:
        """(n, 2, 2): the start and the end of each."""
        return np.array(
            [(each[at - 1], each[at]) for each in self._polygons for at in range(len(each))], float
        )

    def contains(self, points: Floats) -> Flags:
        """For (n, 2) points, by the winding number: the signed count of edges that cross a ray from each."""
        x, y = points.T
        winding = np.zeros(len(points), int)
        step = _PAIRS_AT_ONCE // max(len(points), 1) + 1
        for first in range(0, len(self.edges), step):
            x0, y0, x1, y1 = self.edges[first : first + step].reshape(-1, 4).T[..., None]
            side = (x1 - x0) * (y - y0) - (y1 - y0) * (x - x0)
            winding += ((y0 <= y) & (y < y1) & (side > 0)).sum(0) - ((y1 <= y) & (y < y0) & (side < 0)).sum(0)
        return (winding % 2 if self._even_odd else winding) != 0


def beside_crossings(edges: Floats, others: Floats, distance: float) -> Floats:
    """(n, 2) points: one in each of the four corners wherever one of `edges` crosses one of `others`."""
    (p, p_end), (q, q_end) = ((each[..., 0] + 1j * each[..., 1]).T for each in (edges, others))
    u, v, gap = (p_end - p)[:, None], (q_end - q)[None], q[None] - p[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        s, t = ((gap.conj() * each).imag / (u.conj() * v).imag for each in (v, u))
    rows, columns = np.nonzero((s >= 0) & (s <= 1) & (t >= 0) & (t <= 1))
    u, v = u[rows, 0], v[0, columns]
    crossings, u, v = p[rows] + s[rows, columns] * u, u / abs(u), v / abs(v)
    points = (crossings + distance * np.stack([u + v, u - v, v - u, -u - v])).ravel()
    return np.stack([points.real, points.imag], axis=1)


def flattened(curve: Sequence[Point], steps: int = 16) -> list[Point]:
    """Points along a cubic Bezier curve, after its first."""
    (x0, y0), (x1, y1), (x2, y2), (x3, y3) = curve
    shares = (step / steps for step in range(1, steps + 1))
    weights = (((1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t * t * (1 - t), t**3) for t in shares)
    return [(a * x0 + b * x1 + c * x2 + d * x3, a * y0 + b * y1 + c * y2 + d * y3) for a, b, c, d in weights]


def stroked(lines: Sequence[Sequence[Point]], width: float, matrix: Matrix) -> Area:
    """What a square pen covers along lines on the page. `width` is in the space that `matrix` maps from."""
    to_pen, boxes = matrix.inverse(), []
    for line in lines:
        points = [complex(*to_pen.point(*point)) for point in line]
        for start, end in pairwise(points):
            along = width / 2 * ((end - start) / abs(end - start) if end != start else 1)
            corners = (
                start - along * (1 + 1j),
                end + along * (1 - 1j),
                end + along * (1 + 1j),
                start - along * (1 - 1j),
            )
            boxes.append([matrix.point(corner.real, corner.imag) for corner in corners])
    return Area(boxes)
