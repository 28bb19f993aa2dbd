"""Rounds the trained weights to whole numbers, and writes them as verdict/inference.py reads them."""

from collections.abc import Sequence
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from gpucompat.arrays import Floats
from gpucompat.errors import UsageError
from gpucompat.lab.training.examples import Example
from gpucompat.lab.training.tensors import Network
from gpucompat.verdict.inference import ACTIVATION_UNIT, CAP, stored_layers
from gpucompat.verdict.network import TRAITS_LAYER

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
    """To train further. A trait of the examples that the file lacks, such as a new history, starts at 0."""
    try:
        with np.load(path) as stored:
            traits, layers = stored["traits"].tolist(), stored_layers(stored)
    except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
        raise UsageError(f"Cannot read the weights in {path}: {error}") from error
    network = Network(examples, traits)
    arrays = {
        name: (weights / 2**shift, biases / ACTIVATION_UNIT / 2**shift)
        for name, (weights, biases, shift) in layers.items()
    }
    weights, biases = arrays[TRAITS_LAYER]
    arrays[TRAITS_LAYER] = np.pad(weights, [(0, 0)] * 3 + [(0, len(network.traits) - len(traits))]), biases
    if _shapes(arrays) != _shapes(network.arrays()):
        raise UsageError(f"The weights in {path} are of other features or layers. Train without them.")
    network.start_from(arrays)
    return network


def _shapes(arrays: dict[str, tuple[Floats, Floats]]) -> dict[str, tuple[int, ...]]:
    return {name: weights.shape for name, (weights, _) in arrays.items()}


def _shift(weights: Floats) -> int:
    """The most fractional bits for these weights at which every sum of the layer is exact in float32."""
    return next(
        bits
        for bits in range(_MOST_BITS, -1, -1)
        if CAP * np.abs(np.rint(np.ldexp(weights, bits))).sum(axis=(1, 2, 3)).max() < LARGEST_SUM
    )
