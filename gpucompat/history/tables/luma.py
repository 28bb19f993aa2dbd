"""The luma tables of a picture's compressions, and the grid that they lie on.

A JPEG file states its last table, so only the one before is sought. A lossless file states nothing: its grid
comes first, then the last table, and then the table that may lie behind that one.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.errors import UntestableError
from gpucompat.history import refusals
from gpucompat.history.alignment.grid import rank_offsets
from gpucompat.history.codec.lattice import Lattice
from gpucompat.history.codec.variants import shows_ifast
from gpucompat.history.decoding import luma_windows
from gpucompat.history.sample import LARGE_SAMPLE, LIGHT_CLIPPING, SMALL_SAMPLE, Sample, draw, whole_blocks
from gpucompat.history.tables.clipped import quality_behind_clipping
from gpucompat.history.tables.estimation import (
    MAJORITY,
    TIE,
    TableFit,
    confirm_table,
    find_standard,
    find_table,
    has_trace,
)
from gpucompat.history.tables.histograms import DctHistograms
from gpucompat.history.tables.requantisation import requantised_at
from gpucompat.jpeg.tables import standard_luma
from gpucompat.observation import JpegObservation, Observation, PixelObservation

# Rounding leaves a decoded block about 2.3 from its lattice with libjpeg, and up to 3.5 with other decoders.
_ONE_ROUNDING = 2.55
_NEAR_LATTICE = 4.0
_LEAST_INFORMATIVE_BLOCKS = 4
_GRID_WINDOWS = 128
_GRIDS_TRIED = 3


@dataclass(frozen=True, eq=False)
class LumaHistory:
    """`last` is the later of a lossless file's two compressions. Fits have a row per block of `sample`."""

    sample: Sample
    grid: tuple[int, int]
    first: TableFit
    last: TableFit | None = None

    @property
    def settled(self) -> bool:
        return self.first.settled and (self.last is None or self.last.settled)


class GridSample:
    """A seeded sample of up to `count` blocks on one grid, less those that cannot confirm a history."""

    def __init__(self, observation: Observation, grid: tuple[int, int], count: int) -> None:
        self.observation, self.grid = observation, grid
        self.sample = draw(observation, grid, count).informative()
        self.is_largest = count >= min(int(np.prod(whole_blocks(observation, grid))), LARGE_SAMPLE)

    @cached_property
    def histograms(self) -> DctHistograms:
        if isinstance(self.observation, JpegObservation):
            return DctHistograms(self.sample.coefficients, self.observation.compression.tables[0].ravel())
        return DctHistograms(self.sample.coefficients)

    def before(self, last: Ints) -> DctHistograms:
        """The histograms of what a JPEG with the table `last` held before it was decoded to these pixels."""
        coefficients = self.sample.coefficients
        if self.decoded_by_ifast(last):
            lattice = Lattice(last.reshape(8, 8))
            points = lattice.nearest(lattice.blocks(coefficients), ("ifast",))
            coefficients = (points.reshape(-1, 64) * last).astype(np.float32)
        return DctHistograms.before(coefficients, last)

    def near(self, table: Ints) -> Flags:
        return self.histograms.distances(table) < _NEAR_LATTICE

    def decoded_by_ifast(self, table: Ints) -> bool:
        astray = 2 * (self.histograms.distances(table) > _ONE_ROUNDING).sum() > len(self.sample)
        return bool(astray) and shows_ifast(self.sample.coefficients, table, None)

    @property
    def is_promising(self) -> bool:
        """Whether a larger sample might show what this one does not."""
        steps = self.histograms.lenient_evidence[1:].max(axis=1).sum()
        return len(self.sample) < SMALL_SAMPLE // 4 or steps > 2 * TIE or has_trace(self.histograms, TIE / 4)

    @cached_property
    def larger(self) -> "GridSample":
        return self if self.is_largest else GridSample(self.observation, self.grid, LARGE_SAMPLE)

    def history(self, first: TableFit | None, last: TableFit | None = None) -> LumaHistory | None:
        return LumaHistory(self.sample, self.grid, first, last) if first else None

    def behind_clipping(self, given: Ints | None) -> LumaHistory | None:
        """For a sample whose histograms show no standard table, since its blocks clip."""
        if not self.sample.is_mostly_clipped:
            return None
        quality = quality_behind_clipping(self.sample, self.histograms.last)
        if quality is None or (given is not None and (given != standard_luma()[quality - 1]).any()):
            return None
        return self.history(TableFit(self.histograms.fit(standard_luma()[quality - 1]), quality))

    def refusal(self, otherwise: UntestableError) -> UntestableError:
        if len(self.sample) < 3 * _LEAST_INFORMATIVE_BLOCKS:
            return refusals.flat()
        return (
            refusals.clipped()
            if (self.sample.clipped <= LIGHT_CLIPPING).sum() < _LEAST_INFORMATIVE_BLOCKS
            else otherwise
        )


def stored_history(sampled: GridSample, given: Ints | None) -> LumaHistory:
    """The compression before a JPEG's own. `given` is its luma table, if the user gave one."""
    last = sampled.histograms.last
    assert last is not None
    found = table_of(sampled.histograms, given)
    if not sampled.is_largest and (not found.settled if found else sampled.is_promising):
        sampled = sampled.larger
        found = table_of(sampled.histograms, given)
    if not found and (clipped := sampled.behind_clipping(given)):
        return clipped
    if found:
        return LumaHistory(sampled.sample, sampled.grid, found)
    if given is not None and (other := find_table(sampled.histograms)):
        raise refusals.misfit(1, given, other.table)
    if given is not None and (given <= last).all():
        raise refusals.second_not_finer(given, last)
    raise sampled.refusal(refusals.compressed_once(last, given))


def decoded_history(
    observation: PixelObservation, grid: tuple[int, int] | None, first: Ints | None, last: Ints | None
) -> LumaHistory:
    """The one or two compressions behind a lossless file. `first` and `last` are the luma tables given."""
    sampled, blind = _locate(observation, grid)
    if (
        (found := _reconcile(sampled, blind, first, last))
        and found.settled
        and not _hints_at_more(sampled, found, first)
    ):
        return found
    if not sampled.is_largest and (blind or sampled.is_promising):
        sampled = sampled.larger
        blind = _blind_history(sampled)
        found = _reconcile(sampled, blind, first, last)
    standard = found and ((found.last or found.first).quality or first is not None)
    if not standard and last is None and (clipped := sampled.behind_clipping(first)):
        return clipped
    if found:
        return found
    raise (
        sampled.refusal(refusals.never_compressed())
        if blind is None
        else _misfit(sampled, blind, first, last)
    )


def _hints_at_more(sampled: GridSample, found: LumaHistory, given: Ints | None) -> bool:
    """Whether a larger sample might show a compression before the only one that was found."""
    return given is None and found.last is None and has_trace(sampled.before(found.first.table))


def table_of(histograms: DctHistograms, given: Ints | None) -> TableFit | None:
    if given is None:
        return find_table(histograms)
    fit = confirm_table(histograms, given) or confirm_table(histograms, given.reshape(8, 8).T.ravel())
    return TableFit(fit) if fit else None


def _locate(
    observation: PixelObservation, grid: tuple[int, int] | None
) -> tuple[GridSample, LumaHistory | None]:
    """The grid that explains the most blocks, and its history."""
    unshifted = GridSample(observation, grid or (0, 0), SMALL_SAMPLE)
    found = _blind_history(unshifted)
    if grid or (found and found.first.quality and _share(found) >= MAJORITY):
        return unshifted, found
    best: tuple[GridSample, LumaHistory | None] = unshifted, None
    for rank, offset in enumerate(dict.fromkeys([*_likely_grids(unshifted), (0, 0)])):
        sampled = GridSample(observation, offset, SMALL_SAMPLE) if any(offset) else unshifted
        history = _blind_history(sampled) if any(offset) else found
        # Off the grid, the steps between flat blocks form lattices too, though never a standard one.
        if history and (history.first.quality or rank == 0) and _share(history) > _share(best[1]):
            best = sampled, history
        if _share(best[1]) >= MAJORITY:
            break
    return best


def _likely_grids(sampled: GridSample) -> list[tuple[int, int]]:
    corners, size = sampled.sample.corners, (sampled.observation.height, sampled.observation.width)
    corners = corners[(corners + 16 <= size).all(axis=1)][:_GRID_WINDOWS]
    return rank_offsets(luma_windows(sampled.observation, corners))[:_GRIDS_TRIED] if len(corners) else []


def _share(history: LumaHistory | None) -> float:
    return (history.last or history.first).fit.share if history else 0.0


def _blind_history(sampled: GridSample) -> LumaHistory | None:
    """The one or two luma tables behind decoded pixels, estimated without the tables that the user gave."""
    direct = find_table(sampled.histograms)
    if direct is None:
        return None
    # After two compressions, the table that the pixels seem to follow may be the first, or a blend of both.
    if (last := _finer_table(sampled, direct)) and (first := find_table(sampled.before(last.table))):
        return sampled.history(first, last)
    if direct.undetermined is not None:
        return _unblended(sampled, direct) or sampled.history(direct)
    return sampled.history(find_table(sampled.before(direct.table)), direct) or sampled.history(direct)


def _finer_table(sampled: GridSample, direct: TableFit) -> TableFit | None:
    """A table that explains the blocks that `direct` explains, and others too or the same ones better."""
    near = sampled.near(direct.table)
    if sampled.decoded_by_ifast(direct.table):
        return None
    finer = (
        find_standard(DctHistograms(sampled.sample.coefficients[~near]))
        if (~near).sum() >= _LEAST_INFORMATIVE_BLOCKS
        else None
    )
    # Steps of 1 fit every block, so a pasted region would pass for a later compression at quality 100.
    if (
        finer
        and finer.quality != 100
        and _covers(sampled, finer.table, near)
        and _covers(sampled, finer.table, ~near, 0.5)
    ):
        return replace(finer, fit=sampled.histograms.fit(finer.table))
    quality = requantised_at(sampled.sample.coefficients[near], direct.table)
    return TableFit(sampled.histograms.fit(standard_luma()[quality - 1]), quality) if quality else None


def _unblended(sampled: GridSample, blend: TableFit) -> LumaHistory | None:
    """Two compressions that explain a table which was estimated step by step, if there are such.

    Pixels that went through two compressions follow the first table at some frequencies and the second at
    others, which looks like one table that is not standard.
    """
    near = sampled.near(blend.table)
    standard = find_standard(sampled.histograms)
    if standard and not _covers(sampled, standard.table, near):
        standard = _finer_table(sampled, standard)
    for last in filter(None, [standard, blend]):
        first = find_table(sampled.before(last.table))
        if first and _is_coarser(first, last) and not _covers(sampled, first.table, near):
            return sampled.history(first, last)
    return None


def _is_coarser(first: TableFit, last: TableFit) -> bool:
    """Whether `first` has the larger step at most of the frequencies that both tables determine.

    If not, the evidence for `first` is only the gaps that the undetermined steps of `last` leave.
    """
    known = np.ones(64, np.bool_)
    for unknown in (first.undetermined, last.undetermined):
        known &= True if unknown is None else ~unknown
    return bool((first.table > last.table)[known].sum() > known.sum() / 2)


def _covers(sampled: GridSample, table: Ints, blocks: Flags, share: float = 0.95) -> bool:
    return bool(sampled.near(table)[blocks].sum() >= share * blocks.sum())


def _reconcile(
    sampled: GridSample, blind: LumaHistory | None, first: Ints | None, last: Ints | None
) -> LumaHistory | None:
    """The history that has the given tables, if the image bears them out."""
    if first is None and last is None:
        return blind
    if last is not None:
        final = _given_last(sampled, blind, last)
        return sampled.history(table_of(sampled.before(last), first), final) if final else None
    assert first is not None
    if blind is None or blind.last is None:
        return sampled.history(table_of(sampled.histograms, first))
    if alone := _given_last(sampled, blind, first):
        return sampled.history(alone)
    return sampled.history(table_of(sampled.before(blind.last.table), first), blind.last)


def _given_last(sampled: GridSample, blind: LumaHistory | None, table: Ints) -> TableFit | None:
    """The fit of a given last table. It may be finer than the pixels show if they lie on its lattice."""
    if blind is None:
        return table_of(sampled.histograms, table)
    shown = blind.last or blind.first
    fit = sampled.histograms.fit(table)
    if sampled.decoded_by_ifast(table):
        return TableFit(fit)
    near = sampled.near(shown.table)
    if (blind.last is not None or near.mean() < 0.5) and fit.evidence < shown.fit.evidence - 2 * TIE:
        return None
    return TableFit(fit) if _covers(sampled, table, near) else None


def _misfit(
    sampled: GridSample, blind: LumaHistory, first: Ints | None, last: Ints | None
) -> UntestableError:
    if last is not None and _given_last(sampled, blind, last):
        if first is not None and (first <= last).all():
            return refusals.second_not_finer(first, last)
        if first is not None and (other := find_table(sampled.before(last))):
            return refusals.misfit(1, first, other.table)
        return refusals.compressed_once(last, first)
    number, given = (1, first) if last is None else (2, last)
    assert given is not None
    if blind.last is None:
        return refusals.misfit(number, given, blind.first.table)
    return refusals.misfit(number, given, blind.last.table, blind.first.table)
