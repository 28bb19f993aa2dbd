"""The luma tables of an image's compressions, and the grid that they lie on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.errors import UntestableError
from gpucompat.history import refusals
from gpucompat.history.grid import luma_windows, rank_offsets
from gpucompat.history.lattice import Lattice
from gpucompat.history.requantisation import requantised_at
from gpucompat.history.sample import FIRST_LOOK, LIGHT_CLIPPING, SECOND_LOOK, Sample, draw, whole_blocks
from gpucompat.history.spectrum import Spectrum
from gpucompat.history.steps import (
    MOST_BLOCKS,
    TIE,
    TableFit,
    confirm_table,
    find_standard,
    find_table,
    has_trace,
)
from gpucompat.history.variants import shows_ifast
from gpucompat.jpeg.tables import standard_luma
from gpucompat.observation import JpegObservation, Observation, PixelObservation

# Rounding leaves a decoded block about 2.3 from its lattice with libjpeg, and up to 3.5 with other decoders.
_ONE_ROUNDING = 2.55
_NEAR_LATTICE = 4.0
_LEAST_BLOCKS = 4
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


class Look:
    """The telling blocks of one sample on one grid."""

    def __init__(self, observation: Observation, grid: tuple[int, int], count: int) -> None:
        self.observation, self.grid = observation, grid
        self.sample = draw(observation, grid, count).telling()
        self.is_closest = count >= min(int(np.prod(whole_blocks(observation, grid))), SECOND_LOOK)

    @cached_property
    def spectrum(self) -> Spectrum:
        if isinstance(self.observation, JpegObservation):
            return Spectrum(self.sample.coefficients, self.observation.compression.tables[0].ravel())
        return Spectrum(self.sample.coefficients)

    def before(self, last: Ints) -> Spectrum:
        coefficients = self.sample.coefficients
        if self.decoded_by_ifast(last):
            lattice = Lattice(last.reshape(8, 8))
            points = lattice.nearest(lattice.blocks(coefficients), ("ifast",))
            coefficients = (points.reshape(-1, 64) * last).astype(np.float32)
        return Spectrum.before(coefficients, last)

    def near(self, table: Ints) -> Flags:
        return self.spectrum.distances(table) < _NEAR_LATTICE

    def decoded_by_ifast(self, table: Ints) -> bool:
        astray = 2 * (self.spectrum.distances(table) > _ONE_ROUNDING).sum() > len(self.sample)
        return bool(astray) and shows_ifast(self.sample.coefficients, table, None)

    @property
    def is_promising(self) -> bool:
        """Whether a larger sample might show what this one does not."""
        steps = self.spectrum.lenient_evidence[1:].max(axis=1).sum()
        return len(self.sample) < FIRST_LOOK // 4 or steps > 2 * TIE or has_trace(self.spectrum, TIE / 4)

    @cached_property
    def closer(self) -> "Look":
        return self if self.is_closest else Look(self.observation, self.grid, SECOND_LOOK)

    def history(self, first: TableFit | None, last: TableFit | None = None) -> LumaHistory | None:
        return LumaHistory(self.sample, self.grid, first, last) if first else None

    def refusal(self, otherwise: UntestableError) -> UntestableError:
        if len(self.sample) < 3 * _LEAST_BLOCKS:
            return refusals.flat()
        return (
            refusals.clipped() if (self.sample.clipped <= LIGHT_CLIPPING).sum() < _LEAST_BLOCKS else otherwise
        )


def stored_history(look: Look, given: Ints | None) -> LumaHistory:
    """The compression before a JPEG's own. `given` is its luma table, if the user gave one."""
    last = look.spectrum.last
    assert last is not None
    found = table_of(look.spectrum, given)
    if not look.is_closest and (not found.settled if found else look.is_promising):
        look = look.closer
        found = table_of(look.spectrum, given)
    if found:
        return LumaHistory(look.sample, look.grid, found)
    if given is not None and (other := find_table(look.spectrum)):
        raise refusals.misfit(1, given, other.table)
    if given is not None and (given <= last).all():
        raise refusals.no_power(given, last)
    raise look.refusal(refusals.compressed_once(last, given))


def decoded_history(
    observation: PixelObservation, grid: tuple[int, int] | None, first: Ints | None, last: Ints | None
) -> LumaHistory:
    """The one or two compressions behind a lossless file. `first` and `last` are the luma tables given."""
    look, blind = _locate(observation, grid)
    if (
        (found := _reconcile(look, blind, first, last))
        and found.settled
        and not _hints_at_more(look, found, first)
    ):
        return found
    if not look.is_closest and (blind or look.is_promising):
        look = look.closer
        blind = _blind_history(look)
        found = _reconcile(look, blind, first, last)
    if found:
        return found
    raise look.refusal(refusals.never_compressed()) if blind is None else _misfit(look, blind, first, last)


def _hints_at_more(look: Look, found: LumaHistory, given: Ints | None) -> bool:
    """Whether a larger sample might show a compression before the only one that was found."""
    return given is None and found.last is None and has_trace(look.before(found.first.table))


def table_of(spectrum: Spectrum, given: Ints | None) -> TableFit | None:
    if given is None:
        return find_table(spectrum)
    fit = confirm_table(spectrum, given) or confirm_table(spectrum, given.reshape(8, 8).T.ravel())
    return TableFit(fit) if fit else None


def _locate(observation: PixelObservation, grid: tuple[int, int] | None) -> tuple[Look, LumaHistory | None]:
    """The grid that explains the most blocks, and its history."""
    unshifted = Look(observation, grid or (0, 0), FIRST_LOOK)
    found = _blind_history(unshifted)
    if grid or (found and found.first.quality and _share(found) >= MOST_BLOCKS):
        return unshifted, found
    best: tuple[Look, LumaHistory | None] = unshifted, None
    for rank, offset in enumerate(dict.fromkeys([*_likely_grids(unshifted), (0, 0)])):
        look = Look(observation, offset, FIRST_LOOK) if any(offset) else unshifted
        history = _blind_history(look) if any(offset) else found
        # Off the grid, the steps between flat blocks form lattices too, though never a standard one.
        if history and (history.first.quality or rank == 0) and _share(history) > _share(best[1]):
            best = look, history
        if _share(best[1]) >= MOST_BLOCKS:
            break
    return best


def _likely_grids(look: Look) -> list[tuple[int, int]]:
    corners, size = look.sample.corners, (look.observation.height, look.observation.width)
    corners = corners[(corners + 16 <= size).all(axis=1)][:_GRID_WINDOWS]
    return rank_offsets(luma_windows(look.observation, corners))[:_GRIDS_TRIED] if len(corners) else []


def _share(history: LumaHistory | None) -> float:
    return (history.last or history.first).fit.share if history else 0.0


def _blind_history(look: Look) -> LumaHistory | None:
    direct = find_table(look.spectrum)
    if direct is None:
        return None
    # After two compressions, the table that the pixels seem to follow may be the first, or a blend of both.
    if (last := _finer_table(look, direct)) and (first := find_table(look.before(last.table))):
        return look.history(first, last)
    if direct.undetermined is not None:
        return _unblended(look, direct) or look.history(direct)
    return look.history(find_table(look.before(direct.table)), direct) or look.history(direct)


def _finer_table(look: Look, direct: TableFit) -> TableFit | None:
    """A table that explains the blocks that `direct` explains, and others too or the same ones better."""
    near = look.near(direct.table)
    if look.decoded_by_ifast(direct.table):
        return None
    finer = (
        find_standard(Spectrum(look.sample.coefficients[~near])) if (~near).sum() >= _LEAST_BLOCKS else None
    )
    # Steps of 1 fit every block, so a pasted region would pass for a later compression at quality 100.
    if (
        finer
        and finer.quality != 100
        and _covers(look, finer.table, near)
        and _covers(look, finer.table, ~near, 0.5)
    ):
        return replace(finer, fit=look.spectrum.fit(finer.table))
    quality = requantised_at(look.sample.coefficients[near], direct.table)
    return TableFit(look.spectrum.fit(standard_luma()[quality - 1]), quality) if quality else None


def _unblended(look: Look, blend: TableFit) -> LumaHistory | None:
    """Two compressions whose tables account for a table that was found entry by entry."""
    near = look.near(blend.table)
    standard = find_standard(look.spectrum)
    if standard and not _covers(look, standard.table, near):
        standard = _finer_table(look, standard)
    for last in filter(None, [standard, blend]):
        first = find_table(look.before(last.table))
        if first and _is_coarser(first, last) and not _covers(look, first.table, near):
            return look.history(first, last)
    return None


def _is_coarser(first: TableFit, last: TableFit) -> bool:
    """If not, the evidence for `first` is only the gaps that the undetermined steps of `last` leave."""
    known = np.ones(64, np.bool_)
    for unknown in (first.undetermined, last.undetermined):
        known &= True if unknown is None else ~unknown
    return bool((first.table > last.table)[known].sum() > known.sum() / 2)


def _covers(look: Look, table: Ints, blocks: Flags, share: float = 0.95) -> bool:
    return bool(look.near(table)[blocks].sum() >= share * blocks.sum())


def _reconcile(
    look: Look, blind: LumaHistory | None, first: Ints | None, last: Ints | None
) -> LumaHistory | None:
    """The history that has the given tables, if the image bears them out."""
    if first is None and last is None:
        return blind
    if last is not None:
        final = _given_last(look, blind, last)
        return look.history(table_of(look.before(last), first), final) if final else None
    assert first is not None
    if blind is None or blind.last is None:
        return look.history(table_of(look.spectrum, first))
    if alone := _given_last(look, blind, first):
        return look.history(alone)
    return look.history(table_of(look.before(blind.last.table), first), blind.last)


def _given_last(look: Look, blind: LumaHistory | None, table: Ints) -> TableFit | None:
    """The fit of a given last table. It may be finer than the pixels show if they lie on its lattice."""
    if blind is None:
        return table_of(look.spectrum, table)
    shown = blind.last or blind.first
    fit = look.spectrum.fit(table)
    if look.decoded_by_ifast(table):
        return TableFit(fit)
    near = look.near(shown.table)
    if (blind.last is not None or near.mean() < 0.5) and fit.evidence < shown.fit.evidence - 2 * TIE:
        return None
    return TableFit(fit) if _covers(look, table, near) else None


def _misfit(look: Look, blind: LumaHistory, first: Ints | None, last: Ints | None) -> UntestableError:
    if last is not None and _given_last(look, blind, last):
        if first is not None and (first <= last).all():
            return refusals.no_power(first, last)
        if first is not None and (other := find_table(look.before(last))):
            return refusals.misfit(1, first, other.table)
        return refusals.compressed_once(last, first)
    number, given = (1, first) if last is None else (2, last)
    assert given is not None
    if blind.last is None:
        return refusals.misfit(number, given, blind.first.table)
    return refusals.misfit(number, given, blind.last.table, blind.first.table)
