"""Runs the network on whole numbers, so that every machine and back end gives the same bits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import product
from pathlib import Path

import numpy as np

from gpucompat.arrays import Array, Flags, Floats, Ints, exact_log2
from gpucompat.backends.convolution import Convolution
from gpucompat.neighbourhood import subsample
from gpucompat.verdict.features import FEATURE_UNIT, Features
from gpucompat.verdict.network import LEVELS, Inputs, Outputs, evaluate

WEIGHTS = Path(__file__).with_name("model.npz")
# An activation of 1, and the highest after a ReLU. A linear layer may give eight times as much.
UNIT = 128
CAP = 8 * UNIT - 1
# A mean reads a sample of so many blocks.
SAMPLED = 8192
# In blocks: a larger map is read in tiles of this side, each with a margin, so memory does not grow with it.
_TILE, _MARGIN = 512, 3 * 2**LEVELS


@dataclass(frozen=True, eq=False)
class Model:
    layers: dict[str, Convolution]
    # The picture's features that it reads, in order.
    traits: tuple[str, ...]
    # `strength` is the first times the highest finding output, plus the second.
    calibration: tuple[float, float]
    # The strengths above which a picture needs review, and is a finding.
    review: float
    finding: float

    @classmethod
    def load(cls, path: Path) -> "Model":
        """Reads what lab/training/export.py writes."""
        with np.load(path) as stored:
            layers = {name: Convolution(*layer) for name, layer in stored_layers(stored).items()}
            slope, offset, review, finding = stored["decision"].tolist()
            return cls(layers, tuple(stored["traits"].tolist()), (slope, offset), review, finding)

    def run(self, features: Features) -> Outputs[Floats]:
        """Each output as a (rows, columns) map, with `finding` calibrated."""
        rows, columns = features.blocks.shape[1:]
        picture = np.array([[[features.picture.get(name, 0) for name in self.traits]]], np.int16)
        results = np.empty((len(Outputs._fields), rows, columns), np.float32)
        for top, left in product(range(0, rows, _TILE), range(0, columns, _TILE)):
            down, across = min(top, _MARGIN), min(left, _MARGIN)
            window = np.s_[:, top - down : top + _TILE + _MARGIN, left - across : left + _TILE + _MARGIN]
            blocks, evidence, groups = (each[window] for each in features[:3])
            tile = results[:, top : top + _TILE, left : left + _TILE]
            for target, output in zip(tile, self._on_tile(blocks, evidence, groups, picture), strict=True):
                target[...] = output[
                    down : down + len(target), across : across + target.shape[1], 0
                ] / np.float32(UNIT)
        outputs = Outputs(*results)
        return outputs._replace(finding=outputs.finding * self.calibration[0] + self.calibration[1])

    def _on_tile(self, blocks: Ints, evidence: Ints, groups: Ints, picture: Ints) -> Outputs[Ints]:
        shape, scale = [side + -side % 2**LEVELS for side in blocks.shape[1:]], np.int16(UNIT // FEATURE_UNIT)

        def padded(maps: Ints) -> Ints:
            result = np.zeros((len(maps), *shape), maps.dtype)
            result[:, : maps.shape[1], : maps.shape[2]] = maps
            return result

        blocks, evidence = (
            np.multiply(np.moveaxis(padded(each), 0, 2), scale, order="C") for each in (blocks, evidence)
        )
        net = _WholeNumbers(self.layers, blocks[..., 0] > 0)
        outputs = evaluate(net, Inputs(blocks, evidence, list(padded(groups)), picture * scale))
        return outputs._replace(sight=net.double(outputs.sight))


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


class _WholeNumbers:
    """The `Operations` of network.py, on int16 (rows, columns, channels)."""

    def __init__(self, layers: dict[str, Convolution], tested: Flags) -> None:
        self._layers, self._sample = layers, subsample(np.flatnonzero(tested), SAMPLED)

    def layer(
        self,
        name: str,
        width: int,
        *parts: Ints,
        size: int = 1,
        plus: Sequence[Ints] = (),
        linear: bool = False,
    ) -> Ints:
        low, high = (-8 * CAP, 8 * CAP) if linear else (0, CAP)
        return self._layers[name](parts, reduce(np.add, plus) if plus else None, low, high)

    def halve(self, values: Ints, divisor: int = 4) -> Ints:
        pairs = values[::2] + values[1::2]
        halved = (pairs[:, ::2] + pairs[:, 1::2] + divisor // 2) // divisor
        return halved if divisor == 4 else halved.clip(-CAP, CAP)

    def double(self, values: Ints) -> Ints:
        return values.repeat(2, axis=1).repeat(2, axis=0)

    def means(self, values: Ints, groups: Ints | None = None, count: int = 1) -> Ints:
        numbers = np.zeros(len(self._sample), np.uint8) if groups is None else groups.take(self._sample)
        members = (numbers == np.arange(count, dtype=np.uint8)[:, None]).astype(np.float32)
        # SAMPLED times CAP is under 2 ** 24, so this product is exact.
        sums = members @ values.reshape(-1, values.shape[2]).take(self._sample, axis=0).astype(np.float32)
        sizes = 1 + np.bincount(numbers, minlength=count)[:, None]
        return np.hstack([np.rint(sums / sizes), UNIT // 4 * exact_log2(sizes)]).astype(np.int16)[None]

    def lookup(self, table: Ints, groups: Ints) -> Ints:
        return table[0].take(groups, axis=0)

    def positive(self, values: Ints) -> Ints:
        return (values[..., 0] > 0).view(np.uint8)

    def channel(self, values: Ints, index: int) -> Ints:
        return values[..., index : index + 1]
