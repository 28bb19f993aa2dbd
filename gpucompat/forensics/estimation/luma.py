"""The luma tables of an image's compressions, and the grid that they lie on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpucompat.arrays import Floats, Ints
from gpucompat.errors import UntestableError
from gpucompat.forensics.estimation import refusals
from gpucompat.forensics.estimation.grid import luma_windows, rank_offsets
from gpucompat.forensics.estimation.sample import FIRST_LOOK, SECOND_LOOK, Sample, draw, whole_blocks
from gpucompat.forensics.estimation.spectrum import ROUNDING_NOISE, Spectrum
from gpucompat.forensics.estimation.steps import TableFit, confirm_table, find_standard, find_table
from gpucompat.observation import JpegObservation, Observation, PixelObservation

# Rounding leaves a decoded block about 2.3 from its lattice with libjpeg, and up to 3.5 with other decoders.
NEAR_LATTICE = 4.0
_LEAST_BLOCKS = 4
_CLEAR_SHARE = 0.6
_GRID_WINDOWS = 128
_GRIDS_TRIED = 3


@dataclass(frozen=True, eq=False)
class LumaHistory:
    """`last` is the later of two compressions behind a lossless file. Fits have a row per block of `sample`."""

    sample: Sample
    grid: tuple[int, int]
    first: TableFit
    last: TableFit | None = None

    @property
    def settled(self) -> bool:
        return self.first.settled and (self.last is None or self.last.settled)


class _Look:
    """The telling blocks of one sample on one grid."""

    def __init__(self, observation: Observation, grid: tuple[int, int], count: int) -> None:
        self.observation, self.grid = observation, grid
        self.sample = draw(observation, grid, count).telling()
        self.complete = count >= np.prod(whole_blocks(observation, grid))

    @cached_property
    def spectrum(self) -> Spectrum:
        stored = isinstance(self.observation, JpegObservation)
        last = self.observation.compression.tables[0].ravel() if stored else None  # type: ignore[union-attr]
        return Spectrum(self.sample.coefficients, last)

    def before(self, last: Ints) -> Spectrum:
        """The spectrum that a JPEG with the table `last` held, before it was decoded to these pixels."""
        steps = last.astype(np.float32)
        # Steps of 1 are not recovered reliably, which adds a second rounding error.
        noise = np.where(last == 1, 1.5 * ROUNDING_NOISE, ROUNDING_NOISE)
        return Spectrum(np.rint(self.sample.coefficients / steps) * steps, last, noise)

    def closer(self) -> "_Look":
        return self if self.complete else _Look(self.observation, self.grid, SECOND_LOOK)

    def history(self, first: TableFit | None, last: TableFit | None = None) -> LumaHistory | None:
        return first and LumaHistory(self.sample, self.grid, first, last)

    def refusal(self, otherwise: UntestableError) -> UntestableError:
        if len(self.sample) < _LEAST_BLOCKS:
            return refusals.flat()
        return refusals.clipped() if np.median(self.sample.clipped) > 0 else otherwise


def stored_history(observation: JpegObservation, given: Ints | None) -> LumaHistory:
    """The compression before a JPEG's own. `given` is its luma table, if the user gave one."""
    last = observation.compression.tables[0].ravel()
    look = _Look(observation, (0, 0), FIRST_LOOK)
    found = _table(look.spectrum, given)
    if not (found and found.settled) and not look.complete:
        look = look.closer()
        found = _table(look.spectrum, given)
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
    if (found := _reconcile(look, blind, first, last)) and found.settled:
        return found
    if not look.complete:
        look = look.closer()
        blind = _blind_history(look)
        found = _reconcile(look, blind, first, last)
    if found:
        return found
    raise look.refusal(refusals.never_compressed()) if blind is None else _misfit(look, blind, first, last)


def _table(spectrum: Spectrum, given: Ints | None) -> TableFit | None:
    if given is None:
        return find_table(spectrum)
    fit = confirm_table(spectrum, given)
    return fit and TableFit(fit)


def _locate(observation: PixelObservation, grid: tuple[int, int] | None) -> tuple[_Look, LumaHistory | None]:
    """The grid that explains the most blocks, and its history."""
    look = _Look(observation, grid or (0, 0), FIRST_LOOK)
    found = _blind_history(look)
    if grid or _share(found) >= _CLEAR_SHARE:
        return look, found
    corners = look.sample.corners
    corners = corners[(corners + 16 <= (observation.height, observation.width)).all(axis=1)][:_GRID_WINDOWS]
    offsets = rank_offsets(luma_windows(observation, corners))[:_GRIDS_TRIED] if len(corners) else []
    for offset in offsets:
        if offset != (0, 0):
            shifted = _Look(observation, offset, FIRST_LOOK)
            if _share(other := _blind_history(shifted)) > _share(found):
                look, found = shifted, other
        if _share(found) >= _CLEAR_SHARE:
            break
    return look, found


def _share(history: LumaHistory | None) -> float:
    return (history.last or history.first).fit.share if history else 0.0


def _blind_history(look: _Look) -> LumaHistory | None:
    direct = find_table(look.spectrum)
    if direct is None:
        return None
    # After two compressions, the table that the pixels seem to follow may be the first, or a blend of both.
    if (last := _finer_table(look, direct)) and (first := find_table(look.before(last.table))):
        return look.history(first, last)
    if earlier := find_table(look.before(direct.table)) if direct.undetermined is None else None:
        return look.history(earlier, direct)
    if direct.undetermined is not None:
        return _unblended(look, direct) or look.history(direct)
    return look.history(direct)


def _finer_table(look: _Look, direct: TableFit) -> TableFit | None:
    """A table that explains both the blocks that `direct` explains and those that it does not."""
    near = look.spectrum.distances(direct.table) < NEAR_LATTICE
    if (~near).sum() < _LEAST_BLOCKS:
        return None
    finer = find_standard(Spectrum(look.sample.coefficients[~near]))
    if finer is None or not _covers(look, finer.table, near) or not _covers(look, finer.table, ~near, 0.5):
        return None
    return replace(finer, fit=look.spectrum.fit(finer.table))


def _unblended(look: _Look, blend: TableFit) -> LumaHistory | None:
    """Two compressions whose tables account for a table that was found entry by entry."""
    near = look.spectrum.distances(blend.table) < NEAR_LATTICE
    standard = find_standard(look.spectrum)
    lasts = [standard] if standard and _covers(look, standard.table, near) else []
    for last in [*lasts, blend]:
        first = find_table(look.before(last.table))
        if first and not _covers(look, first.table, near):
            return look.history(first, last)
    return None


def _covers(look: _Look, table: Ints, blocks: Floats, share: float = 0.95) -> bool:
    return bool((look.spectrum.distances(table)[blocks] < NEAR_LATTICE).sum() >= share * blocks.sum())


def _reconcile(
    look: _Look, blind: LumaHistory | None, first: Ints | None, last: Ints | None
) -> LumaHistory | None:
    """The history that has the given tables, if the image bears them out."""
    if first is None and last is None:
        return blind
    if last is not None:
        final = _given_last(look, blind, last)
        return final and look.history(_table(look.before(last), first), final)
    assert first is not None
    if blind is None or blind.last is None:
        return look.history(_table(look.spectrum, first))
    if alone := _given_last(look, blind, first):
        return look.history(alone)
    return look.history(_table(look.before(blind.last.table), first), blind.last)


def _given_last(look: _Look, blind: LumaHistory | None, table: Ints) -> TableFit | None:
    """The fit of a given last table. It may be finer than the pixels show if they lie on its lattice."""
    if blind is None:
        return _table(look.spectrum, table)
    shown = blind.last or blind.first
    fit = look.spectrum.fit(table)
    near = look.spectrum.distances(shown.table) < NEAR_LATTICE
    if blind.last is not None and fit.evidence < shown.fit.evidence - 12:
        return None
    return TableFit(fit) if _covers(look, table, near) else None


def _misfit(look: _Look, blind: LumaHistory, first: Ints | None, last: Ints | None) -> UntestableError:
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
