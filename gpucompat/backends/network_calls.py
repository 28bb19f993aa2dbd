"""One typed call per kernel of the decision's network. Its maps of whole numbers stay in the back end."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpucompat.arrays import Array, Ints
from gpucompat.backends.protocol import Backend, Output, Written
from gpucompat.backends.resident import Rows, require_rows

# These mirror kernels/network.h.
_CELLS_PER_ITEM, _MOST_WINDOW_CHANNELS, _MOST_PARTS, _MOST_TERMS = 16, 64, 2, 3
CELLS_PER_SUM = 128


@dataclass(frozen=True, eq=False)
class FeatureMap:
    """`cells` has an int16 row for each cell of the `shape`: its `channels`, padded to a multiple of 8."""

    cells: Rows
    shape: tuple[int, int]
    channels: int

    @classmethod
    def of(cls, *parts: Array) -> "FeatureMap":
        """From (rows, columns, channels) whole numbers, whose channels are joined. They broadcast."""
        shape, channels = max(part.shape[:2] for part in parts), sum(part.shape[2] for part in parts)
        joined, first = np.zeros((*shape, channels + -channels % 8), np.int16), 0
        for part in parts:
            joined[..., first : (first := first + part.shape[2])] = part
        return cls(Rows.of(joined.reshape(-1, joined.shape[2]), np.int16), (shape[0], shape[1]), channels)

    def array(self) -> Ints:
        """(rows, columns, channels), on the host."""
        return self.cells.array().reshape(*self.shape, -1)[..., : self.channels]

    def take(self, numbers: Ints) -> "FeatureMap":
        """The cells with these (rows, columns) numbers. Nothing is copied."""
        return FeatureMap(self.cells.take(numbers.ravel()), (len(numbers), numbers.shape[1]), self.channels)


class Convolution:
    """Of (outputs, size, size, channels) `weights` and a bias for each output, in units of 2 ** -`shift`."""

    def __init__(self, weights: Ints, biases: Ints, shift: int) -> None:
        self._outputs, self._size, _, self._inputs = weights.shape
        if self._size > 1 and self._inputs > _MOST_WINDOW_CHANNELS:
            raise ValueError(f"A window takes at most {_MOST_WINDOW_CHANNELS} channels.")
        # The kernel takes eight outputs and two channels at a time: (eights, pairs, 8, 2).
        width = self._outputs + -self._outputs % 8
        padded = np.zeros((width, self._size, self._size, self._inputs + self._inputs % 2), np.int16)
        padded[: self._outputs, ..., : self._inputs] = weights
        self._weights = np.ascontiguousarray(padded.reshape(width // 8, 8, -1, 2).swapaxes(1, 2))
        # Half a unit makes the shift round to the nearest.
        self._biases = np.full(width, 1 << shift >> 1, np.int32)
        self._biases[: self._outputs] += biases
        self._shift = shift

    def __call__(
        self, backend: Backend, parts: Sequence[FeatureMap], added: Sequence[FeatureMap], low: int, high: int
    ) -> FeatureMap:
        """Over the channels of all `parts`, with zeros around them, plus the `added`, within the limits."""
        if sum(part.channels for part in parts) != self._inputs:
            raise ValueError(f"This layer takes {self._inputs} channels.")
        if not _suit_the_kernel(parts):
            parts = [FeatureMap.of(*(part.array() for part in parts))]
        (rows, columns), width = parts[0].shape, len(self._biases)
        result = Rows.empty((rows * columns, width), np.int16)
        terms = [require_rows(term.cells, np.int16, result.shape) for term in added]
        if len(terms) > _MOST_TERMS:
            raise ValueError(f"A layer adds at most {_MOST_TERMS} maps.")
        missing = _MOST_PARTS - len(parts)
        layer = (
            *(rows, columns, self._size, width, self._shift, low, high),
            *[part.channels + part.channels % 2 for part in parts] + [0] * missing,
            *[part.cells.shape[1] for part in parts] + [0] * missing,
        )
        backend.launch(
            "convolve", rows * -(-columns // _CELLS_PER_ITEM), np.array(layer, np.int32), self._weights,
            self._biases, *(part.cells for part in parts), *[None] * missing,
            *terms, *[None] * (_MOST_TERMS - len(terms)), Written(result),
        )  # fmt: skip
        return FeatureMap(result, (rows, columns), self._outputs)


def interleave(
    backend: Backend, planes: Rows, corner: tuple[int, int], shape: tuple[int, int], shift: int
) -> FeatureMap:
    """A window of (channels, rows, columns) int8 planes, times 2 ** `shift`. Beyond them it is 0."""
    if planes.shape[2] % 8 or corner[1] % 8 or shape[1] % 8 or min(corner) < 0 or planes.numbers is not None:
        raise ValueError("The kernel takes eight cells of whole planes at a time.")
    channels = len(require_rows(planes, np.int8, planes.shape))
    result = Rows.empty((shape[0] * shape[1], channels + -channels % 8), np.int16)
    window = np.array([*planes.shape, *corner, shape[1], result.shape[1], shift], np.int32)
    backend.launch("interleave", len(result) // 8, window, planes, Written(result))
    return FeatureMap(result, shape, channels)


def halve(backend: Backend, source: FeatureMap, shift: int, limit: int) -> FeatureMap:
    """The sum of each 2 by 2 cells, over 2 ** `shift`, rounded and held within plus and minus `limit`."""
    if source.cells.numbers is not None or source.shape[0] % 2 or source.shape[1] % 2:
        raise ValueError("Only a stored map with even sides can be halved.")
    rows, columns, width = source.shape[0] // 2, source.shape[1] // 2, source.cells.shape[1]
    result = Rows.empty((rows * columns, width), np.int16)
    backend.launch("halve", len(result), columns, width, shift, limit, source.cells, Written(result))
    return FeatureMap(result, (rows, columns), source.channels)


def sum_groups(backend: Backend, cells: Rows, groups: Ints | None, count: int) -> tuple[Ints, Ints]:
    """For each of `count` groups, the (count, width) sums of its cells and the (count, 1) number of them."""
    size, width = cells.shape
    if groups is not None and (len(groups) != size or groups.max(initial=0) >= count):
        raise ValueError(f"Each cell needs a group below {count}.")
    parts = np.empty((-(-size // CELLS_PER_SUM), count, width + 8), np.int32)
    members = None if groups is None else Rows.of(groups, np.uint8)
    backend.launch("sum_groups", len(parts), size, width, count, cells, members, Output(parts))
    sums = parts.sum(axis=0, dtype=np.int32)
    return sums[:, :width], sums[:, -1:]


def _suit_the_kernel(parts: Sequence[FeatureMap]) -> bool:
    """Other parts are joined on the host. In the network those are only its small tables."""
    return (
        len(parts) <= _MOST_PARTS
        and all(part.shape == parts[0].shape and part.cells.numbers is None for part in parts)
        and not any(part.channels % 2 for part in parts[:-1])
    )
