"""How well each block's luma coefficients keep to the lattice of the first compression.

The lattice is the set of blocks whose coefficients are all multiples of their steps. Each coefficient's
measures are tabulated by frequency and magnitude, and the `survey` kernel sums them over each block. Only AC
coefficients that are not zero count, since a smooth edit is as full of zeros as a smooth photograph.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, lru_cache

import numpy as np

from gpucompat.arrays import Floats, Ints
from gpucompat.backends.feature_calls import PER_NAT
from gpucompat.history.model import History
from gpucompat.history.tables.histograms import ROUNDING_NOISE
from gpucompat.history.tables.likelihood import normal_below

# Three noise models, each as (standard deviation added to the rounding noise, share of outlier coefficients).
# They model rounding alone, another codec or light clipping, and heavy clipping or a faint edit.
DISTURBANCES = ((0.0, 0.01), (0.6, 0.03), (1.5, 0.1))
# Magnitudes are binned. Those beyond the last bin are rare, and say nothing.
BINS = 256
# A log ratio so high is no accident.
CLEAR_FIT = 3 * PER_NAT
# In grey levels. A later compression moves a clipped sample up to about this far from 0 or 255, and a colour
# that clipped has a grey value this near them, unless it was vivid.
_CLIPPING_MARGIN, _CLIPPING_MARGIN_IF_GREY = 3, 24
_PIXEL_BIN = 0.5
# In deviations: rounding leaves a coefficient of decoded pixels this near zero.
_STILL_ZERO = 3.75
# Zeros outnumber the other coefficients by about this much, so their noise can pass for detail.
_ZEROS_PER_VALUE = 10
# A prior over the non-zero bins, in proportion to 1 / magnitude ** 2.
_USUAL = np.arange(1.0, BINS) ** -2 / (np.arange(1.0, BINS) ** -2).sum()
# What detail counts for even where the lattice is too fine to show, in nats.
_LEAST_INFORMATION = 0.1
# The frequencies that a filter or a resizing harms first.
_IS_HIGH_FREQUENCY = np.maximum(*np.divmod(np.arange(64), 8)) >= 5
_KINDS_KEPT = 2048


class Column(IntEnum):
    """What a table holds for a coefficient. Each is summed over a block, in units of 1 / PER_NAT.

    Whole numbers make the sums the same on every machine.
    """

    # The log likelihood ratio of the lattice against none, under each of the DISTURBANCES.
    UNDISTURBED = 0
    DISTURBED = 1
    MUCH_DISTURBED = 2
    # The most that the first of these could be.
    INFORMATION = 3
    # The cosine of its place between two lattice points, weighted by how much of that survives the noise,
    # and the square of that weight. Unlike a likelihood, this still shows after a large disturbance.
    PERIODICITY = 4
    PERIODICITY_WEIGHT = 5
    # The log of its magnitude, for the lower and for the highest frequencies.
    COARSE_DETAIL = 6
    FINE_DETAIL = 7


@dataclass(frozen=True, eq=False)
class LatticeTest:
    """The 64 `steps` of a compression, seen in pixels or through the quantiser `later`.

    `noise` is the standard deviation of the noise added to each coefficient since that compression. `stretch`
    is that of a further, multiplicative error, as a share of the coefficient's magnitude.
    """

    steps: Ints
    later: Ints | None = None
    noise: Floats | float = ROUNDING_NOISE
    stretch: float = 0
    # By how much the picture was enlarged, before it was restored for this test.
    scale: float = 1

    @property
    def bin_widths(self) -> Floats:
        widths = np.maximum(self.noise, _PIXEL_BIN) if self.later is None else self.later
        return np.broadcast_to(widths, 64).astype(np.float32)

    @cached_property
    def table(self) -> Ints:
        """(BINS, 64, columns) int16, by binned magnitude and frequency."""
        noise = np.broadcast_to(self.noise, 64).tolist()
        kinds = list(zip(self.steps.tolist(), self.bin_widths.tolist(), noise, strict=True))
        known = _known_columns(self.stretch, self.later is not None)
        if new := list(set(kinds).difference(known)):
            known.update(zip(new, _columns(np.array(new), self.stretch, self.later is not None), strict=True))
        rows = np.array([known[kind] for kind in kinds])
        if len(known) > _KINDS_KEPT:
            _known_columns.cache_clear()
        rows[_IS_HIGH_FREQUENCY, :, Column.FINE_DETAIL] = rows[_IS_HIGH_FREQUENCY, :, Column.COARSE_DETAIL]
        rows[_IS_HIGH_FREQUENCY, :, Column.COARSE_DETAIL] = rows[0] = 0
        # With its columns as one element, the transposition is quick.
        return np.ascontiguousarray(rows.view(np.complex128)[..., 0].T)[..., None].view(np.int16)


def clipping_margin(history: History) -> int:
    """A sample this near 0 or 255 may have clipped when the first compression was decoded."""
    if history.compressions[0].channels == 1:
        return _CLIPPING_MARGIN_IF_GREY
    return _CLIPPING_MARGIN * (len(history.compressions) > 1 or history.resizing is not None)


@lru_cache(maxsize=8)
def _known_columns(stretch: float, quantised: bool) -> dict[tuple[float, float, float], Ints]:
    """The results of `_columns` by kind. An archive has few kinds."""
    return {}


def _columns(kinds: Floats, stretch: float, quantised: bool) -> Ints:
    """(n, BINS, columns) for (n, 3) kinds of frequency: a step, the width of a bin, and the noise.

    The likelihood ratio is of Gaussian noise around the multiples of the step, mixed with outliers, against a
    locally flat density. `quantised` marks bins that are a later JPEG's steps. All detail counts as coarse.
    """
    # The axes are kind, disturbance and bin.
    step, width, noise = kinds.T[..., None, None].astype(np.float32)
    centres = width * np.arange(BINS, dtype=np.float32)
    extra, outliers = np.array(DISTURBANCES, np.float32).T[:, :, None]
    deviations = np.hypot(np.hypot(noise, extra), stretch * centres if stretch else 0)
    half_bins = width / 2 / deviations

    def reaching(points: Floats | float) -> Floats:
        offsets = (centres - points) / deviations
        return normal_below(offsets + half_bins) - normal_below(offsets - half_bins)

    nearest = np.rint(centres / step)
    reached = sum((nearest + shift > 0) * reaching((nearest + shift) * step) for shift in range(-3, 4))
    # Each lattice point collects the values of a whole step, which the bins around it then share.
    ratios = np.maximum(step / width * reached, np.minimum(_ZEROS_PER_VALUE * 2 * reaching(0), 1))
    if quantised:
        # Small magnitudes are so common that to find them on the lattice says less than its density does.
        ratios /= np.maximum(ratios[..., 1:] @ _USUAL, 1)[..., None]
    logs = np.log(outliers + (1 - outliers) * ratios) * (step > width)
    weights = np.sinc(np.minimum(kinds[:, 1] / kinds[:, 0], 1))[:, None] * (
        np.exp(-2 * (np.pi * deviations / step)[:, 0] ** 2) * (centres > step / 2)[:, 0]
    )
    entries = np.zeros((len(Column), len(kinds), BINS))
    entries[: len(DISTURBANCES)] = logs.swapaxes(0, 1)
    entries[Column.INFORMATION] = np.maximum(logs[:, 0].max(axis=1, keepdims=True), _LEAST_INFORMATION)
    entries[Column.PERIODICITY] = weights * np.cos(2 * np.pi * centres / step)[:, 0]
    entries[Column.PERIODICITY_WEIGHT] = weights**2
    entries[: Column.INFORMATION, :, -1] = entries[Column.PERIODICITY :, :, -1] = 0
    entries[Column.COARSE_DETAIL] = np.log1p(centres[:, 0])
    entries *= PER_NAT * (centres >= (width if quantised else _STILL_ZERO * noise))[:, 0]
    return np.rint(entries).astype(np.int16).transpose(1, 2, 0).copy()
