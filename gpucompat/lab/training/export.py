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
    """To train further. What the file lacks starts at 0, so the network computes what the file's did.

    That may be a trait, such as a new history, a layer whose output is added to another's, or the last units
    of a layer.
    """
    try:
        with np.load(path) as stored:
            traits, layers = stored["traits"].tolist(), stored_layers(stored)
    except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
        raise UsageError(f"Cannot read the weights in {path}: {error}") from error
    network = Network(examples, traits)
    arrays = {
        name: (np.zeros_like(each[0]), np.zeros_like(each[1])) for name, each in network.arrays().items()
    }
    # The old and new widths of the layers that have grown. Only their readers may have fewer inputs.
    grown = {(len(old[0]), len(arrays[name][0])) for name, old in layers.items() if name in arrays}
    grown.add((len(traits), len(network.traits)))
    for name, (weights, biases, shift) in layers.items():
        if name not in arrays or not _can_be_padded(weights.shape, arrays[name][0].shape, grown):
            raise UsageError(f"The weights in {path} are of other features or layers. Train without them.")
        arrays[name][0][: len(weights), ..., : weights.shape[-1]] = weights / 2**shift
        arrays[name][1][: len(biases)] = biases / ACTIVATION_UNIT / 2**shift
    network.start_from(arrays)
    return network


def _can_be_padded(old: tuple[int, ...], new: tuple[int, ...], grown: set[tuple[int, int]]) -> bool:
    """A new feature may stand anywhere among a layer's inputs, and would shift the others."""
    inputs_agree = old[-1] == new[-1] or (old[-1] < new[-1] and (old[-1], new[-1]) in grown)
    return inputs_agree and old[0] <= new[0] and old[1:-1] == new[1:-1]


def _shift(weights: Floats) -> int:
    """The most fractional bits for these weights at which every sum of the layer is exact in float32."""
    return next(
        bits
        for bits in range(_MOST_BITS, -1, -1)
        if CAP * np.abs(np.rint(np.ldexp(weights, bits))).sum(axis=(1, 2, 3)).max() < LARGEST_SUM
    )
