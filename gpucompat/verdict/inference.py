"""Runs the network in fixed-point integers, so that every machine and back end gives the same bits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from gpucompat.arrays import Array, Flags, Floats, Ints, exact_log2
from gpucompat.backends.feature_calls import FEATURE_UNIT, FeaturePlanes
from gpucompat.backends.network_calls import Convolution, FeatureMap, halve, interleave, sum_groups
from gpucompat.backends.protocol import Backend
from gpucompat.neighbourhood import subsample
from gpucompat.verdict.features import Features
from gpucompat.verdict.network import LEVELS, Inputs, Outputs, evaluate

WEIGHTS = Path(__file__).with_name("model.npz")
# The integer that stands for 1.0, and the cap of the ReLU. A linear layer is clamped to +-8 * CAP.
ACTIVATION_UNIT = 128
CAP = 8 * ACTIVATION_UNIT - 1
_FINER_BITS = (ACTIVATION_UNIT // FEATURE_UNIT).bit_length() - 1
# A mean reads a sample of so many blocks.
SAMPLED = 8192
# In blocks: a larger map is read in tiles of this side, which overlap, so memory does not grow with it.
_TILE_SIDE, _TILE_OVERLAP = 512, 3 * 2**LEVELS


@dataclass(frozen=True, eq=False)
class Model:
    layers: dict[str, Convolution]
    # The picture's features that it reads, in order.
    traits: tuple[str, ...]
    # The slope and offset of the Platt scaling that turns the `finding` output into log-odds.
    calibration: tuple[float, float]
    # The strengths above which a picture needs review, and is a finding.
    review_threshold: float
    finding_threshold: float

    @classmethod
    def load(cls, path: Path) -> "Model":
        """Reads what lab/training/export.py writes."""
        with np.load(path) as stored:
            layers = {name: Convolution(*layer) for name, layer in stored_layers(stored).items()}
            slope, offset, review, finding = stored["decision"].tolist()
            return cls(layers, tuple(stored["traits"].tolist()), (slope, offset), review, finding)

    def run(self, backend: Backend, features: Features[FeaturePlanes] | Features[Ints]) -> Outputs[Floats]:
        """Each output as a (rows, columns) map, with `finding` calibrated."""
        blocks = features.blocks
        blocks = blocks if isinstance(blocks, FeaturePlanes) else FeaturePlanes.of(blocks, blocks[0] > 0)
        evidence, (rows, columns) = FeaturePlanes.of(features.evidence, blocks.tested), blocks.tested.shape
        traits = [features.picture.get(name, 0) for name in self.traits]
        picture = FeatureMap.of(np.array([[traits]]) << _FINER_BITS)
        results = np.empty((len(Outputs._fields), rows, columns), np.float32)
        for top, left in product(range(0, rows, _TILE_SIDE), range(0, columns, _TILE_SIDE)):
            down, across = min(top, _TILE_OVERLAP), min(left, _TILE_OVERLAP)
            bottom, right = top + _TILE_SIDE + _TILE_OVERLAP, left + _TILE_SIDE + _TILE_OVERLAP
            window = np.s_[:, top - down : bottom, left - across : right]
            (tested,), groups = _padded(blocks.tested[None][window]), _padded(features.groups[window])
            corner = top - down, left - across
            inputs = Inputs(
                interleave(backend, blocks.rows, corner, tested.shape, _FINER_BITS),
                interleave(backend, evidence.rows, corner, tested.shape, _FINER_BITS),
                list(groups),
                picture,
            )
            outputs = evaluate(_FixedPoint(backend, self.layers, tested), inputs)
            *maps, sight = (each.array()[..., 0] for each in outputs)
            tile = results[:, top : top + _TILE_SIDE, left : left + _TILE_SIDE]
            for target, output in zip(tile, (*maps, sight.repeat(2, axis=1).repeat(2, axis=0)), strict=True):
                target[...] = output[down : down + len(target), across : across + target.shape[1]]
        whole = Outputs(*np.divide(results, ACTIVATION_UNIT, out=results))
        return whole._replace(finding=whole.finding * self.calibration[0] + self.calibration[1])


def stored_layers(stored: Mapping[str, Array]) -> dict[str, tuple[Ints, Ints, int]]:
    """By name: the weights, the biases, and the number of their bits that follow the point."""
    shapes = stored["shapes"]
    weights = map(np.reshape, np.split(stored["weights"], np.cumsum(shapes.prod(axis=1))[:-1]), shapes)
    biases = np.split(stored["biases"], np.cumsum(shapes[:-1, 0]))
    layers = zip(weights, biases, stored["shifts"].tolist(), strict=True)
    return dict(zip(stored["names"].tolist(), layers, strict=True))


@cache
def shipped_model() -> Model:
    return Model.load(WEIGHTS)


def _padded(maps: Array) -> Array:
    result = np.zeros((len(maps), *(side + -side % 2**LEVELS for side in maps.shape[1:])), maps.dtype)
    result[:, : maps.shape[1], : maps.shape[2]] = maps
    return result


class _FixedPoint:
    """The `Operations` of network.py, on int16 maps. Groups are (rows, columns) numbers on the host."""

    def __init__(self, backend: Backend, layers: dict[str, Convolution], tested: Flags) -> None:
        self._backend, self._layers = backend, layers
        self._sample = subsample(np.flatnonzero(tested), SAMPLED)

    def layer(
        self,
        name: str,
        width: int,
        *parts: FeatureMap,
        size: int = 1,
        plus: Sequence[FeatureMap] = (),
        linear: bool = False,
    ) -> FeatureMap:
        low, high = (-8 * CAP, 8 * CAP) if linear else (0, CAP)
        shape = parts[0].shape
        terms = [each if each.shape == shape else each.take(np.zeros(shape, np.int32)) for each in plus]
        return self._layers[name](self._backend, parts, terms, low, high)

    def halve(self, values: FeatureMap, divisor: int = 4) -> FeatureMap:
        return halve(self._backend, values, divisor.bit_length() - 1, CAP)

    def double(self, values: FeatureMap) -> FeatureMap:
        rows, columns = (np.arange(2 * side, dtype=np.int32) // 2 for side in values.shape)
        return values.take(rows[:, None] * values.shape[1] + columns)

    def means(self, values: FeatureMap, groups: Ints | None = None, count: int = 1) -> FeatureMap:
        numbers = None if groups is None else groups.take(self._sample)
        sums, sizes = sum_groups(self._backend, values.cells.take(self._sample), numbers, count)
        means = np.rint(sums[:, : values.channels] / (1 + sizes))
        return FeatureMap.of(means[None], ACTIVATION_UNIT // 4 * exact_log2(1 + sizes)[None])

    def lookup(self, table: FeatureMap, groups: Ints) -> FeatureMap:
        return table.take(groups)

    def positive(self, values: FeatureMap) -> Ints:
        return (values.array()[..., 0] > 0).view(np.uint8)

    def channel(self, values: FeatureMap, index: int) -> FeatureMap:
        return FeatureMap.of(values.array()[..., index : index + 1]) if index else replace(values, channels=1)
