"""The lattice point nearest to a block, and what a pipeline of DCTs makes of it."""

from dataclasses import dataclass
from functools import cache
from typing import cast

import numpy as np

from gpucompat.arrays import Array, Flags, Floats, Ints
from gpucompat.backends.host_calls import transcode
from gpucompat.history import basis
from gpucompat.jpeg import dct
from gpucompat.names import Dct, Idct

# The DCTs of a pipeline in the order they run: the decoder's, then that of a later encoder, if any.
Variant = tuple[Idct, ...]

_LARGEST_NOISY_ZERO = 1.5


@dataclass(frozen=True, eq=False)
class Lattice:
    """An (8, 8) luma table. Blocks are its decoded samples, or their coefficients under the table `last`."""

    table: Ints
    last: Ints | None = None
    undetermined: Flags | None = None

    def blocks(self, coefficients: Floats) -> Ints:
        """(n, 8, 8) blocks from their (n, 64) dequantised coefficients."""
        exact = (
            basis.inverse(coefficients) + 128
            if self.last is None
            else coefficients.reshape(-1, 8, 8) / self.last
        )
        return np.rint(exact).astype(np.int32)

    def nearest(self, blocks: Array, variant: Variant) -> Ints:
        coefficients: Array
        if self.last is None:
            coefficients = basis.forward(blocks).reshape(-1, 8, 8)
        else:
            coefficients = blocks * _encoding_steps(self.last, encoder_of(variant))
        steps: Ints | Floats = self.table
        if variant[0] == "ifast":
            coefficients = coefficients - _ifast_bias()
            steps = 2 * dct.inverse_multipliers(self.table, "ifast") / dct.forward_gains("ifast")
        if self.undetermined is not None:
            # A step of 1 that stands in for an unknown one must not turn rounding noise into coefficients.
            small = np.abs(coefficients) < _LARGEST_NOISY_ZERO
            silent = self.undetermined & ((~small).sum(axis=0) <= len(blocks) / 20)
            coefficients = np.where(silent & small, 0, coefficients)
        return np.rint(coefficients / np.maximum(steps, 0.5)).astype(np.int32)

    def run(self, points: Ints, variant: Variant) -> Ints:
        encoding = None if self.last is None else (self.last, encoder_of(variant))
        return transcode(points, (self.table, variant[0]), encoding)

    def reproduces(self, blocks: Ints, variant: Variant) -> Flags:
        """Whether each block's nearest point gives it back bit for bit."""
        return np.asarray((self.run(self.nearest(blocks, variant), variant) == blocks).all(axis=(1, 2)))


def encoder_of(variant: Variant) -> Dct:
    return cast(Dct, variant[1])


def _encoding_steps(table: Ints, name: Dct) -> Ints | Floats:
    """ifast folds its scale factors into the table and rounds the products, which changes the steps."""
    return dct.forward_divisors(table, name) / dct.forward_gains(name) if name == "ifast" else table


@cache
def _ifast_bias() -> Floats:
    """(8, 8): the mean error of ifast's decoder, which truncates where the others round."""
    points = np.random.default_rng(0).integers(-2, 3, (128, 8, 8))
    points, table = np.concatenate([points, -points]), np.full((8, 8), 4)
    return basis.forward(dct.decode(points, table, "ifast")).mean(axis=0).reshape(8, 8)
