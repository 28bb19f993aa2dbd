"""How well each block's luma coefficients keep to the first lattice, as likelihood ratios against none.

Only AC coefficients that are not zero count, since a smooth edit is as full of zeros as a smooth photograph.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gpucompat.arrays import Floats, Ints
from gpucompat.history.tables.histograms import ROUNDING_NOISE
from gpucompat.history.tables.likelihood import normal_below

# What may have disturbed a block: deviations added to rounding, each with a share of stray coefficients.
# They stand for nothing, for another codec or light clipping, and for heavy clipping or a faint edit.
DISTURBANCES = ((0.0, 0.01), (0.6, 0.03), (1.5, 0.1))
# Magnitudes are binned. Those beyond the last bin are rare, and say nothing.
BINS = 256
# Log ratios are whole numbers of this part of a nat, so that their sums are the same on every machine.
PER_NAT = 32
_PIXEL_BIN = 0.5
# In deviations: rounding leaves a coefficient of decoded pixels this near zero.
_STILL_ZERO = 3.75
# Zeros outnumber the other coefficients by about this much, so their noise can pass for detail.
_ZEROS_PER_VALUE = 10
_USUAL = np.arange(1.0, BINS) ** -2 / (np.arange(1.0, BINS) ** -2).sum()
# What detail counts for even where the lattice is too fine to show, in nats.
_LEAST_INFORMATION = 0.1
# A channel that clips throughout takes its share of luma's detail with it.
LUMA_LEFT = (1 - 0.114, 1 - 0.299)


@dataclass(frozen=True, eq=False)
class LatticeTest:
    """The 64 `steps` of a compression, seen in pixels or through the quantiser `later`.

    `noise` is the deviation that each coefficient gained in between, and `stretch` one relative to its size.
    """

    steps: Ints
    later: Ints | None = None
    noise: Floats | float = ROUNDING_NOISE
    stretch: float = 0

    @property
    def bin_widths(self) -> Floats:
        widths = np.maximum(self.noise, _PIXEL_BIN) if self.later is None else self.later
        return np.broadcast_to(widths, 64).astype(np.float32)

    @cached_property
    def table(self) -> Ints:
        """(64, BINS, 4) int16: a bin's log ratio under each disturbance, then the most that it could be."""
        return self._table(1)

    @cached_property
    def shrunk(self) -> Ints:
        """As `table`, for a grey picture in which blue or red had clipped: each with either disturbance."""
        return np.concatenate([self._table(share)[..., 1:-1] for share in LUMA_LEFT], axis=-1)

    def _table(self, scale: float) -> Ints:
        noise = np.broadcast_to(self.noise, 64).tolist()
        kinds = zip((scale * self.steps).tolist(), self.bin_widths.tolist(), noise, strict=True)
        table = np.stack([_bin_ratios(*kind, self.stretch, self.later is not None) for kind in kinds])
        table[0] = 0
        return table


@lru_cache(maxsize=4096)
def _bin_ratios(step: float, width: float, noise: float, stretch: float, quantised: bool) -> Ints:
    centres = width * np.arange(BINS, dtype=np.float32)
    extra, strays = np.array(DISTURBANCES, np.float32).T[:, :, None]
    deviations = np.hypot(np.hypot(noise, extra), stretch * centres)

    def reaching(points: Floats) -> Floats:
        """(points, disturbances, bins)"""
        offsets = (centres - points)[:, None] / deviations
        return normal_below(offsets + width / 2 / deviations) - normal_below(offsets - width / 2 / deviations)

    ratios: Floats = np.ones((len(DISTURBANCES), BINS))
    if step > width:
        multiples = np.rint(centres / step) + np.arange(-3, 4, dtype=np.float32)[:, None]
        # Each lattice point collects the values of a whole step, which the bins around it then share.
        ratios = step / width * ((multiples > 0)[:, None] * reaching(multiples * step)).sum(axis=0)
        zeros = reaching(np.zeros((1, 1), np.float32))[0]
        ratios = np.maximum(ratios, np.minimum(_ZEROS_PER_VALUE * 2 * zeros, 1))
        if quantised:
            # Small magnitudes are so common that to find them on the lattice says less than its density does.
            ratios /= np.maximum(ratios[:, 1:] @ _USUAL, 1)[:, None]
    logs = np.log(strays + (1 - strays) * ratios)
    entries = np.vstack([logs, np.full(BINS, max(logs[0].max(), _LEAST_INFORMATION))]).T
    entries[centres < (width if quantised else _STILL_ZERO * noise)] = 0
    entries[-1, :-1] = 0
    return np.rint(PER_NAT * entries).astype(np.int16)
