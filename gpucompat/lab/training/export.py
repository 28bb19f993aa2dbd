"""Rounds the trained weights to whole numbers, and writes them as verdict/inference.py reads them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpucompat.arrays import Floats
from gpucompat.lab.training.examples import Example
from gpucompat.lab.training.tensors import Network
from gpucompat.verdict.inference import ACTIVATION_UNIT, CAP, stored_layers

# float32 holds every whole number up to this, and the NumPy reference adds in float32.
LARGEST_SUM = 2**24
# Finer weights change nothing, and would only make the file larger.
_MOST_BITS = 10


def write_model(network: Network, decision: tuple[float, float, float, float], path: Path) -> None:
    """`decision` is the calibration's slope and offset, and the thresholds of review and of a finding."""
    layers = network.arrays()
    weights, biases = zip(*layers.values(), strict=True)
    shifts = [_shift(each) for each in weights]
    with path.open("wb") as file:
        np.savez_compressed(
            file,
            names=list(layers),
            shapes=[each.shape for each in weights],
            shifts=shifts,
            weights=np.rint(np.concatenate(list(map(np.ldexp, map(np.ravel, weights), shifts)))).astype(
                np.int16
            ),
            biases=np.rint(ACTIVATION_UNIT * np.concatenate(list(map(np.ldexp, biases, shifts)))).astype(
                np.int32
            ),
            traits=network.traits,
            decision=decision,
        )


def read_network(path: Path, examples: Sequence[Example]) -> Network:
    """To train further. The examples give the sizes of the layers, which must be those of the file."""
    with np.load(path) as stored:
        network = Network(examples, stored["traits"].tolist())
        network.start_from(
            {
                name: (weights / 2**shift, biases / ACTIVATION_UNIT / 2**shift)
                for name, (weights, biases, shift) in stored_layers(stored).items()
            }
        )
    return network


def _shift(weights: Floats) -> int:
    """The most bits after the point at which no sum of this layer can be rounded."""
    return next(
        bits
        for bits in range(_MOST_BITS, -1, -1)
        if CAP * np.abs(np.rint(np.ldexp(weights, bits))).sum(axis=(1, 2, 3)).max() < LARGEST_SUM
    )
