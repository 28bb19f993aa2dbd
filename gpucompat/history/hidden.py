"""Histories that something done after the edit has hidden. A cheap look decides which are worth a test."""

from dataclasses import replace

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.backends.host_calls import TILE, Seams, sum_seams
from gpucompat.errors import UntestableError
from gpucompat.history import coarser
from gpucompat.history.cropping import (
    Pair,
    carried_noise,
    likely_offsets,
    own_errors,
    quantisation_errors,
    shifted_spectrum,
)
from gpucompat.history.former_size import find_resizing, likely_sizes
from gpucompat.history.luma import Look, decoded_history, table_of
from gpucompat.history.model import Change, History
from gpucompat.history.patches import likeliest_patch
from gpucompat.history.sample import blocks_at
from gpucompat.history.spectrum import ADJUSTMENT_NOISE, FINE_STEP, Spectrum
from gpucompat.history.steps import (
    MOST_BLOCKS,
    TableFit,
    find_standard,
    find_table,
    has_trace,
)
from gpucompat.history.tone import inverse_curves, without_curve
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.tables import quality_of, standard_luma, standard_tables
from gpucompat.observation import JpegObservation, Observation, PixelObservation

# In nats: for a ripple under a whole table, and under one step alone. So many steps make a table.
_CONVINCING_RIPPLE, _CONVINCING_STEP, _LEAST_STEPS = 40.0, 10.0, 6
_WORTH_A_TEST = 20.0
# A change of size, as a share.
_SLIGHT = 0.02


def cropped(look: Look, given: Ints | None, pinned: Pair | None) -> History | None:
    return _off_grid(look, own_errors(look.observation), given, pinned)


def cropped_before(history: History, look: Look) -> History | None:
    """A compression behind all those of `history`, off their grid."""
    sizes = np.abs(look.sample.coefficients)
    tables = [each.tables[0] for each in history.compressions]
    errors = np.sum([quantisation_errors(table, 2 * sizes > table.ravel()) for table in tables], axis=0)
    found = _off_grid(look, errors, None, None)
    # Free steps may only be those between the flat blocks of the later compressions.
    if found is None or quality_of(found.compressions[0].tables[0]) is None:
        return None
    return replace(found, compressions=(found.compressions[0], *history.compressions))


def _off_grid(look: Look, errors: Floats | None, given: Ints | None, pinned: Pair | None) -> History | None:
    observation = look.observation
    for offset in [pinned] if pinned else likely_offsets(observation, look.sample.corners, errors):
        noise = carried_noise(errors, offset)
        spectrum = shifted_spectrum(observation, look.sample.corners, offset, noise)
        if not has_trace(spectrum, _WORTH_A_TEST):
            continue
        found = table_of(spectrum, given) or table_of(
            shifted_spectrum(observation, look.closer.sample.corners, offset, noise), given
        )
        if found:
            grid = (look.grid[0] + offset[0]) % 8, (look.grid[1] + offset[1]) % 8
            history = _history(observation, found.table, found.undetermined, grid, "cropped")
            return replace(history, noise=noise)
    return None


def under_coarser(look: Look, given: Ints | None) -> History | None:
    observation = look.observation
    assert isinstance(observation, JpegObservation)
    later = observation.compression.tables[0].ravel()
    evidence = coarser.step_evidence(np.rint(look.sample.coefficients / later).astype(np.int32), later)
    # Where the tables cross, the first one's coarser steps leave gaps as well.
    gaps = (np.arange(256) > later[:, None]) & (np.arange(64) > 0)[:, None]
    evidence = np.where(gaps, look.spectrum.lenient_evidence, evidence)
    tables = standard_luma() if given is None else given[None]
    totals = evidence[np.arange(64), np.minimum(tables, 255)].sum(axis=1)
    best = evidence.max(axis=1)
    clear = best > _CONVINCING_STEP
    if not look.is_closest and (clear.sum() > 1 or totals.max() > _WORTH_A_TEST):
        return under_coarser(look.closer, given)
    # Where other steps explain much more, the table is not this one.
    if totals.max() > max(_CONVINCING_RIPPLE, 0.7 * best[clear].sum()):
        return _history(observation, tables[totals.argmax()], None, (0, 0), "coarser")
    return None


def under_curve(observation: PixelObservation, given: Ints | None, grid: Pair | None) -> History | None:
    if (curves := inverse_curves(observation)) is None:
        return None
    try:
        luma = decoded_history(without_curve(observation, curves), grid, given, None)
    except UntestableError:
        return None
    found = luma.last or luma.first
    as_stored = Spectrum(blocks_at(observation, luma.sample.corners).coefficients).fit(found.table)
    if as_stored.evidence >= Spectrum(luma.sample.coefficients).fit(found.table).evidence:
        return None
    return _history(observation, found.table, found.undetermined, luma.grid, "tone")


def adjusted(look: Look, given: Ints | None) -> History | None:
    """A lattice that a slight change to the whole picture has blurred, read where the last steps are fine."""
    last = look.spectrum.last
    fine = np.ones(64, np.bool_) if last is None else last <= FINE_STEP
    spectrum = Spectrum(look.sample.coefficients * fine, last, ADJUSTMENT_NOISE)
    if not has_trace(spectrum, _WORTH_A_TEST):
        return None
    if not look.is_closest:
        return adjusted(look.closer, given)
    found = table_of(spectrum, given)
    if found is None:
        return None
    history = _history(look.observation, found.table, found.undetermined, look.grid, "adjusted")
    # Coarse steps show the noise itself. Too low an estimate would make detail of it.
    errors = Spectrum(spectrum.coefficients).errors(found.table)[found.fit.weights > 0.5]
    errors = errors[:, fine & (found.table >= 2 * FINE_STEP)]
    measured = np.sqrt(np.square(errors).sum() / max(errors.size, 1))
    return replace(history, noise=max(float(np.ceil(4 * measured) / 4), ADJUSTMENT_NOISE))


def by_seams(observation: Observation, given: Ints | None) -> History | None:
    """The histories that show in where blocks meet."""
    if min(observation.height, observation.width) < 4 * TILE:
        return None
    seams = sum_seams(observation)
    sizes = likely_sizes(observation, seams)
    if sizes and (found := find_resizing(observation, sizes, given)):
        resizing, luma = found
        return replace(
            _history(observation, luma.table, luma.undetermined, (0, 0), "resized"), resizing=resizing
        )
    # The slightest resizing leaves whole areas on one grid, which would pass for a patch.
    if given is not None or any(abs(width / observation.width - 1) < _SLIGHT for _, width in sizes):
        return None
    return _of_patch(observation, seams)


def _of_patch(observation: Observation, seams: Seams) -> History | None:
    if (corners := likeliest_patch(observation, seams)) is None:
        return None
    errors = own_errors(observation)
    for grid in likely_offsets(observation, corners, errors):
        spectrum = shifted_spectrum(observation, corners, grid, carried_noise(errors, grid))
        if has_trace(spectrum, _WORTH_A_TEST) and (found := find_standard(spectrum)):
            return _history(observation, found.table, None, grid, "patch")
    return None


def older_than(history: History, luma: TableFit, coefficients: Floats) -> History | None:
    """The oldest compression that shows behind the first of two or more. `luma` is the first's fit."""
    compressions, coefficients = history.compressions, coefficients[luma.fit.weights > 0.5]
    while True:
        oldest, next_oldest = (each.tables[0].ravel() for each in compressions[:2])
        # Only where the later step is clearly the finer can its rounding be undone.
        readable = oldest > next_oldest + 1
        spectrum = Spectrum.before(coefficients * readable, oldest)
        found = find_table(spectrum) if has_trace(spectrum) else None
        if found is None or found.fit.share < MOST_BLOCKS or (found.table > oldest).sum() < _LEAST_STEPS:
            break
        unknown = ~readable if found.undetermined is None else ~readable | found.undetermined
        older = _compression(found.table, compressions[0].channels)
        compressions, coefficients = (older, *compressions), spectrum.coefficients
    if compressions is history.compressions:
        return None
    undetermined = _undetermined(unknown, compressions[0].channels)
    return replace(
        history,
        compressions=compressions,
        exact=False,
        undetermined=undetermined,
        changes=("resaved",),
        notes=(),
    )


def _history(
    observation: Observation, table: Ints, undetermined: Flags | None, grid: Pair, change: Change
) -> History:
    if isinstance(observation, JpegObservation):
        stored, channels = [observation.compression], observation.compression.channels
    else:
        stored, channels = [], observation.pixels.shape[2]
    compressions = (_compression(table, channels), *stored)
    return History(
        compressions, not stored, grid, grid, False, _undetermined(undetermined, channels), changes=(change,)
    )


def _compression(luma: Ints, channels: int) -> Compression:
    """Its chroma is not seen, and is given as the usual one."""
    tables = standard_tables(quality_of(luma) or 100, channels)
    tables[0] = luma.reshape(8, 8)
    return Compression(tables, "4:2:0" if channels == 3 else "4:4:4")


def _undetermined(luma: Flags | None, channels: int) -> Flags | None:
    undetermined = np.ones((channels, 8, 8), np.bool_)
    undetermined[0] = False if luma is None else luma.reshape(8, 8)
    return undetermined if undetermined.any() else None
