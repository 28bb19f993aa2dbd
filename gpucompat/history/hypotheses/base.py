"""The interface of a hypothesis about what was done to the whole picture after a compression."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.backends.host_calls import TILE, BlockingArtefacts, sum_blocking
from gpucompat.history.alignment.former_size import likely_sizes
from gpucompat.history.block_fit import LatticeTest
from gpucompat.history.model import History
from gpucompat.history.sample import SMALL_SAMPLE
from gpucompat.history.tables.luma import GridSample, LumaHistory
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.tables import quality_of, standard_tables
from gpucompat.observation import JpegObservation, Observation

Pair = tuple[int, int]
# In nats: a trace of some standard table that justifies the cost of a full estimate.
WORTH_A_TEST = 20.0
_NOTHING_SHOWS = ("compressed_once", "never_compressed", "second_not_finer")


@dataclass(eq=False)
class Estimation:
    """What hypotheses share. Each measurement is made once, when the first of them asks for it."""

    observation: Observation
    # The first luma table (64,) and the grid, if the user gave them.
    table: Ints | None
    grid: Pair | None
    # Runs the whole estimate, every hypothesis included, on a picture with one change undone.
    # Raises UntestableError.
    estimate: Callable[[Observation], History]
    # Whether this belongs to such a nested call. Check it before calling `estimate`, to end recursion.
    is_nested: bool = False
    # The plain history, with nothing done to the picture, and its luma tables; or why it has none.
    plain: History | None = None
    luma: LumaHistory | None = None
    refusal: str | None = None

    @property
    def nothing_shows(self) -> bool:
        """Whether the picture has usable texture, and yet no plain history."""
        return self.refusal in _NOTHING_SHOWS

    @cached_property
    def sampled(self) -> GridSample:
        """On the file's own grid if it is a JPEG."""
        if isinstance(self.observation, JpegObservation):
            return GridSample(self.observation, (0, 0), SMALL_SAMPLE)
        return GridSample(
            self.observation, self.luma.grid if self.luma else self.grid or (0, 0), SMALL_SAMPLE
        )

    @cached_property
    def blocking(self) -> BlockingArtefacts | None:
        """None if the picture is too small for them, or a grid other than the given one may not be sought."""
        small = min(self.observation.height, self.observation.width) < 4 * TILE
        return None if small or self.grid is not None else sum_blocking(self.observation)

    @cached_property
    def former_sizes(self) -> list[Pair]:
        return likely_sizes(self.observation, self.blocking) if self.blocking else []


class Restored(NamedTuple):
    """A picture with a change undone."""

    observation: Observation
    # Needed if the size changed: for each pixel row and each pixel column of the changed picture, its index
    # in `observation`, or -1 if it has none.
    places: tuple[Ints, Ints] | None = None
    # The share that it keeps of what the changed picture shows, blank margins apart.
    share: float = 1.0


class Hypothesis:
    """Override what applies. CONTRIBUTING.md has the recipe."""

    # As `history.changes` lists it.
    name: ClassVar[str]
    # Whether blocks may still have antecedents. If not, only their fit to the lattice is tested.
    allows_search: ClassVar[bool] = False

    def find(self, estimation: Estimation) -> History | None:
        """The history to test in place of the plain one. It starts with a cheap test on a sample."""
        return None

    def find_older(self, estimation: Estimation) -> History | None:
        """A history to test besides the plain one, with a further compression older than all of its own."""
        return None

    def undo(self, observation: Observation, history: History) -> Restored:
        return Restored(observation)

    def noise_model(self, observation: Observation, history: History) -> LatticeTest | None:
        """How untouched blocks lie around the lattice once the change is undone. None is rounding alone."""
        return None

    def sentence(self, history: History) -> str:
        raise NotImplementedError


def statistical_history(
    observation: Observation, table: Ints, undetermined: Flags | None, grid: Pair, change: str
) -> History:
    """A history for the tolerant test, with one `change`, in which only the first luma `table` is known.

    If the file is a JPEG, its own compression follows. `undetermined` marks the unknown entries of `table`.
    """
    if isinstance(observation, JpegObservation):
        stored, channels = [observation.compression], observation.compression.channels
    else:
        stored, channels = [], observation.pixels.shape[2]
    return History(
        (from_luma(table, channels), *stored),
        decoded=not stored,
        grid=grid,
        unit_grid=grid,
        exact=False,
        undetermined=undetermined_beside(undetermined, channels),
        changes=(change,),
        is_searched=False,
    )


def from_luma(table: Ints, channels: int) -> Compression:
    """The chroma is not seen, and is given as the usual one."""
    tables = standard_tables(quality_of(table) or 100, channels)
    tables[0] = table.reshape(8, 8)
    return Compression(tables, "4:2:0" if channels == 3 else "4:4:4")


def undetermined_beside(luma: Flags | None, channels: int) -> Flags | None:
    """(channels, 8, 8): these entries of the luma table, and all of chroma's."""
    undetermined = np.ones((channels, 8, 8), np.bool_)
    undetermined[0] = False if luma is None else luma.reshape(8, 8)
    return undetermined if undetermined.any() else None
