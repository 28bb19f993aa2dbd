"""The standard quality behind blocks that all clip, such as black text on white.

Clipping smears the lattice, so the histograms show nothing. Instead each quality is tried by alternating
projections: round the block to the lattice, let its clipped pixels overshoot as the rounded block does, and
repeat. The right quality leaves a far smaller residual than its neighbours (a JPEG ghost).
"""

import numpy as np

from gpucompat.arrays import Floats, Ints
from gpucompat.history import basis
from gpucompat.history.sample import Sample
from gpucompat.jpeg.tables import standard_luma

_QUALITIES = np.arange(30, 100)
_CLIPPED_SAMPLE, _ROUNDS = 40, 6
# The steps of each quality are in proportion to these.
_QUALITY_SCALES = np.where(_QUALITIES < 50, 5000 / _QUALITIES, 200 - 2 * _QUALITIES)
# A ghost is measured against the qualities whose steps are a quarter coarser and finer.
_SIDES = [
    np.abs(_QUALITY_SCALES[:, None] * each + np.sign(each - 1) - _QUALITY_SCALES).argmin(axis=1)
    for each in (1.25, 0.8)
]
# A ghost's residual is under this share of the geometric mean of theirs. In a lossless file the coarsest
# ghost wins, among those whose residual is at most the smallest one divided by this.
_DEPTH = 0.8
# In grey levels: the most that the right table leaves of decoded pixels, if they clip only slightly.
_LARGEST_RESIDUAL = 4


def quality_behind_clipping(sample: Sample, later: Ints | None) -> int | None:
    """`later` is the luma table of a JPEG file, which must be clearly finer than the one sought."""
    if len(sample) < _CLIPPED_SAMPLE // 2:
        return None
    tables = standard_luma()[_QUALITIES - 1]
    # A later compression moves a clipped pixel by a part of its mean quantisation error.
    margin = 0.5 if later is None else 0.5 + float(np.sqrt(np.square(later).mean() / 12)) / 2
    residuals = _residuals(sample.coefficients[:_CLIPPED_SAMPLE], tables.astype(np.float32), margin)
    depths = residuals / np.sqrt(residuals[_SIDES[0]] * residuals[_SIDES[1]])
    if later is not None:
        depths[(tables > 1.2 * later).mean(axis=1) < 0.5] = 1
    else:
        depths[
            residuals > _LARGEST_RESIDUAL * np.sqrt(1 + 63 * sample.clipped[:_CLIPPED_SAMPLE].mean() ** 2)
        ] = 1
    around = np.pad(depths, 1)
    ghosts = np.flatnonzero((depths < _DEPTH) & (depths <= np.minimum(around[:-2], around[2:])))
    if not len(ghosts):
        return None
    if later is not None:
        return int(_QUALITIES[ghosts[depths[ghosts].argmin()]])
    # Half the steps fit as well as the steps, whereas those of an older compression fit worse.
    return int(_QUALITIES[ghosts[_DEPTH * residuals[ghosts] <= residuals[ghosts].min()][0]])


def _residuals(coefficients: Floats, tables: Floats, margin: float) -> Floats:
    """Per table, in grey levels: the geometric mean over the blocks of their distance from its lattice."""
    seen = basis.inverse(coefficients).reshape(-1, 64)
    high, low = seen > 127 - margin, seen < margin - 128
    floor, ceiling = np.where(low, -np.inf, seen), np.where(high, np.inf, seen)
    samples, steps = np.broadcast_to(seen, (len(tables), *seen.shape)), tables[:, None]
    for _ in range(_ROUNDS):
        points = np.rint(basis.forward(samples + 128).reshape(samples.shape) / steps) * steps
        decoded = basis.inverse(points).reshape(samples.shape)
        samples = np.minimum(np.maximum(decoded, floor), ceiling)
    return np.exp(np.log(1 + np.square(decoded - samples).sum(axis=2)).mean(axis=1) / 2)
