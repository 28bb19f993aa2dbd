"""Where an edited region came from, as far as its own JPEG traces tell."""

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.history import basis
from gpucompat.history.alignment.grid import rank_offsets
from gpucompat.history.codec.lattice import Lattice
from gpucompat.history.decoding import luma_windows
from gpucompat.history.model import History, Origin
from gpucompat.history.sample import blocks_at, whole_blocks
from gpucompat.history.tables.estimation import TIE, blurred_by_ifast, find_standard, find_table
from gpucompat.history.tables.histograms import ROUNDING_NOISE, DctHistograms, Fit
from gpucompat.history.tables.naming import name_of
from gpucompat.jpeg.tables import quality_of
from gpucompat.observation import Observation

_REGION_SAMPLE = 192
_REGION_WINDOWS_RANKED = 64
_LEAST_REGION_BLOCKS = 8
_REGION_GRIDS_TRIED = 3
# The share of a region's blocks that must lie within rounding of the image's lattice, and how near that is.
_ALMOST_ALL = 0.85
_NEAR_THE_HOSTS_LATTICE = 3.5


def explain_region(observation: Observation, history: History, blocks: Flags) -> Origin | None:
    """Name the mismatch of the region that `blocks` marks, or None if too little of it can be read.

    `blocks` is shaped like `BlockMaps.status`.
    """
    if "patch" in history.changes:
        table = history.compressions[0].tables[0]
        message = f"The region was compressed with {name_of(table)}, and the image around it was not."
        return Origin("grid", message, quality_of(table), history.grid)
    if not history.is_searched:
        return None
    sample = blocks_at(observation, _corners(observation, history, blocks, 1)).informative()
    if len(sample) < _LEAST_REGION_BLOCKS:
        return None
    # In a longer chain the edit could lie at any stage, and the later ones would pass for its origin.
    if len(history.compressions) > 2:
        return None
    last = history.compressions[1].tables[0].ravel() if len(history.compressions) == 2 else None
    histograms = (
        DctHistograms.before(sample.coefficients, last)
        if last is not None
        else DctHistograms(sample.coefficients)
    )
    table = history.compressions[0].tables[0].ravel()
    lattice = Lattice(table.reshape(8, 8), None if last is None else last.reshape(8, 8))
    own, host = find_table(histograms), histograms.fit(table)
    if own and (own.fit.evidence <= host.evidence + 2 * TIE or blurred_by_ifast(histograms, host)):
        return _same_tables(histograms, lattice, history, host)
    if own:
        message = f"The region lies on the image's grid, but was compressed with {name_of(own.table)}."
        return Origin("quantisation", message, own.quality, history.grid)
    windows = _corners(observation, history, blocks, 2)
    if len(windows) < _LEAST_REGION_BLOCKS:
        return None
    return _shifted(luma_windows(observation, windows), history, last) or Origin(
        "grid",
        "The region shows no JPEG history of its own: it was never compressed, was resampled or retouched, "
        "or its traces are too faint to read.",
    )


def _corners(observation: Observation, history: History, blocks: Flags, size: int) -> Ints:
    """A sample of the squares of `size` by `size` whole blocks that lie in the region."""
    if size == 2:
        blocks = blocks[:-1, :-1] & blocks[1:, :-1] & blocks[:-1, 1:] & blocks[1:, 1:]
    # A grid that is shifted starts with a cut block.
    (top, left), (row, column) = history.grid, np.sign(history.grid)
    rows, columns = (max(side - size + 1, 0) for side in whole_blocks(observation, history.grid))
    blocks = blocks[row : row + rows, column : column + columns]
    numbers = np.flatnonzero(blocks)
    chosen = np.random.default_rng(0).choice(numbers, min(len(numbers), _REGION_SAMPLE), replace=False)
    return 8 * np.stack(np.divmod(chosen, max(blocks.shape[1], 1)), axis=1) + (top, left)


def _same_tables(histograms: DctHistograms, lattice: Lattice, history: History, host: Fit) -> Origin | None:
    """A pipeline mismatch, if luma is within rounding of the image's lattice and yet not reproduced."""
    first, *later = history.compressions
    variant = (first.idct, *(compression.fdct for compression in later))
    if not history.exact or lattice.reproduces(lattice.blocks(histograms.coefficients), variant).mean() > 0.5:
        return None
    # A mild retouch leaves some blocks near the lattice, but not all.
    if (
        histograms.distances(host.table) < _NEAR_THE_HOSTS_LATTICE
    ).mean() < _ALMOST_ALL and not blurred_by_ifast(histograms, host):
        return None
    message = (
        "The region has the image's grid and tables, but other rounding: it passed through another codec, "
        "or an edit barely changed its brightness."
    )
    return Origin("pipeline", message, quality_of(lattice.table), history.grid)


def _shifted(windows: Floats, history: History, last: Ints | None) -> Origin | None:
    """A grid mismatch, if the 16x16 `windows` show a standard quality off the image's grid."""
    # Off its own grid, a later quantisation is noise: a twelfth of its mean square step, mostly less.
    noise = ROUNDING_NOISE if last is None else round(2 * float(np.hypot(0.4, np.median(last) / 8))) / 2
    ranked = rank_offsets(windows[:_REGION_WINDOWS_RANKED], zero=2 * noise if last is None else noise)
    for top, left in [offset for offset in ranked if any(offset)][:_REGION_GRIDS_TRIED]:
        coefficients = basis.forward(windows[:, top : top + 8, left : left + 8])
        found = find_standard(
            DctHistograms(coefficients[(np.abs(coefficients[:, 1:]) > 3 * noise).any(axis=1)], noise=noise)
        )
        if found and not found.ties:
            grid = (history.grid[0] + top) % 8, (history.grid[1] + left) % 8
            message = (
                f"The region was compressed with {name_of(found.table)} on a grid {top} rows and {left} "
                "columns off the image's."
            )
            return Origin("grid", message, found.quality, grid)
    return None
