"""The orthonormal DCT as float32 matrices: all the precision that statistics need, at a product's cost."""

from functools import cache

import numpy as np

from gpucompat.arrays import Array, Floats


@cache
def line_dct(blocks: int = 1) -> Floats:
    """The transform of a line of `blocks` blocks, one after the other."""
    frequency, position = np.ogrid[:8, :8]
    basis = np.cos((2 * position + 1) * frequency * np.pi / 16) / 2
    basis[0] /= np.sqrt(2)
    return np.kron(np.eye(blocks), basis).astype(np.float32)


_BLOCK_DCT = np.kron(line_dct(), line_dct())


def forward(samples: Array) -> Floats:
    """(n, 8, 8) samples from 0 to 255 to (n, 64) coefficients."""
    return forward_centred(samples.reshape(-1, 64).astype(np.float32) - 128)


def forward_centred(samples: Floats) -> Floats:
    """(n, 64) samples less 128 to (n, 64) coefficients."""
    return samples @ _BLOCK_DCT.T


def inverse(coefficients: Array) -> Floats:
    """(n, 64) coefficients to (n, 8, 8) samples less 128."""
    return (coefficients.reshape(-1, 64).astype(np.float32, copy=False) @ _BLOCK_DCT).reshape(-1, 8, 8)
