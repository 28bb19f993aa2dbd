"""The ways in which a compression may have stored chroma."""

from dataclasses import dataclass
from itertools import product

from gpucompat.names import SAMPLING_FACTORS, Subsampling, Upsampling

Pair = tuple[int, int]
# stb_image's differs from fancy only in rounding, so it is told by its inverse DCT.
_LIBJPEGS: tuple[Upsampling, ...] = ("fancy", "plain")


@dataclass(frozen=True)
class Layout:
    """How one compression stored chroma. `origin` is the corner of its first whole MCU."""

    subsampling: Subsampling
    upsampling: Upsampling
    origin: Pair

    @property
    def factors(self) -> Pair:
        return SAMPLING_FACTORS[self.subsampling]


def possible_layouts(
    grid: Pair,
    subsampling: Subsampling | None,
    upsampling: Upsampling | None,
    last: Layout | None,
    cropped: bool,
) -> list[Layout]:
    """Every layout that the flags and a later compression allow, the most usual first."""
    usual: list[Subsampling] = [*([last.subsampling] if last else []), "4:4:4", "4:2:0", *SAMPLING_FACTORS]
    found = []
    for name in [subsampling] if subsampling else dict.fromkeys(usual):
        factors = SAMPLING_FACTORS[name]
        methods = (upsampling,) if upsampling else _LIBJPEGS[: 2 if 2 in factors else 1]
        tops, lefts = (_origins(grid[axis], factors[axis], last, axis, cropped) for axis in (0, 1))
        found += [Layout(name, method, (top, left)) for method, top, left in product(methods, tops, lefts)]
    return found


def _origins(start: int, factor: int, last: Layout | None, axis: int, cropped: bool) -> list[int]:
    """Where whole units may start on one axis. Two compressions share their units."""
    period = 8 * (last.factors[axis] if last else 1)
    known = last.origin[axis] if last else start
    return list(range(known, max(period, 8 * factor), period)) if cropped else [known]
