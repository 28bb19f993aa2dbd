"""The network of verdict/network.py on PyTorch's tensors, which are (pictures, channels, rows, columns)."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from gpucompat.arrays import Floats
from gpucompat.backends.feature_calls import FEATURE_UNIT
from gpucompat.lab.training.examples import Example
from gpucompat.verdict.inference import ACTIVATION_UNIT, CAP, SAMPLED
from gpucompat.verdict.network import LEVELS, Inputs, Outputs, evaluate

# Exact traits would identify a picture, and let the network learn a false alarm by heart.
_TRAIT_NOISE = 0.08 * FEATURE_UNIT


class Batch(NamedTuple):
    inputs: Inputs[Tensor, Tensor]
    tested: Tensor
    truth: Tensor


def padded_shape(example: Example) -> tuple[int, int]:
    """The shorter side first."""
    rows, columns = sorted(side + -side % 2**LEVELS for side in example.truth.shape)
    return rows, columns


def batch_of(
    examples: Sequence[Example], traits: Sequence[str], rng: np.random.Generator | None = None
) -> Batch:
    """Of examples with one padded shape. With `rng`, each is mirrored and moved, and its traits get noise."""
    (rows, columns), counts = padded_shape(examples[0]), [len(each) for each in examples[0].features[:3]]
    stacked = np.zeros((len(examples), rows, columns, sum(counts) + 1), np.int8)
    for target, example in zip(stacked, examples, strict=True):
        maps = np.concatenate(
            [*example.features[:3], example.truth[None]], dtype=np.int8, casting="unsafe"
        ).transpose(1, 2, 0)
        if maps.shape[0] > maps.shape[1] or (rng and rows == columns and rng.random() < 0.5):
            maps = maps.swapaxes(0, 1)
        top = left = 0
        if rng:
            maps = maps[:: rng.choice([1, -1]), :: rng.choice([1, -1])]
            top, left = rng.integers(0, (rows + 1 - maps.shape[0], columns + 1 - maps.shape[1])) * (
                rng.random() < 0.5
            )
        target[top : top + maps.shape[0], left : left + maps.shape[1]] = maps
    blocks, evidence, groups, truth = torch.from_numpy(stacked).permute(0, 3, 1, 2).split([*counts, 1], dim=1)
    picture = torch.tensor([[each.features.picture.get(name, 0) for name in traits] for each in examples])
    if rng:
        picture = picture + torch.from_numpy(rng.normal(0, _TRAIT_NOISE, picture.shape).astype(np.float32))
    blocks, evidence, picture = (
        (each / FEATURE_UNIT).contiguous(memory_format=torch.channels_last)
        for each in (blocks, evidence, picture[..., None, None])
    )
    return Batch(
        Inputs(blocks, evidence, groups.long().split(1, dim=1), picture), blocks[:, :1] > 0, truth > 0
    )


class Network(nn.Module):
    """Its layers are made in the first pass, when their sizes are known."""

    def __init__(self, examples: Sequence[Example], traits: Sequence[str] = ()) -> None:
        super().__init__()
        self.layers = nn.ModuleDict()
        # If not None, each pass adds to it, by layer, in how many pictures each ReLU was active.
        self.activations: dict[str, Tensor] | None = None
        seen = {name for example in examples for name in example.features.picture}
        self.traits = [*traits, *sorted(seen - set(traits))]
        self(batch_of(examples[:1], self.traits))
        # Nearly all blocks are untouched.
        for name in ("draft", "results"):
            self.get_parameter(f"layers.{name}.bias").data.fill_(-4)

    def arrays(self) -> dict[str, tuple[Floats, Floats]]:
        """By layer: its (outputs, size, size, channels) weights, and its biases."""
        found = {name: each.detach().numpy() for name, each in self.layers.named_parameters()}
        return {
            name: (np.moveaxis(found[f"{name}.weight"], 1, -1), found[f"{name}.bias"]) for name in self.layers
        }

    def start_from(self, arrays: Mapping[str, tuple[Floats, Floats]]) -> None:
        """The inverse of `arrays`."""
        state = {}
        for name, (weights, biases) in arrays.items():
            state[f"{name}.weight"] = torch.tensor(np.moveaxis(weights, -1, 1))
            state[f"{name}.bias"] = torch.tensor(biases)
        self.layers.load_state_dict(state)

    @torch.no_grad()
    def move_towards(self, other: "Network", share: float) -> None:
        """Interpolates the weights linearly."""
        for own, its in zip(self.parameters(), other.parameters(), strict=True):
            own.lerp_(its, share)

    def forward(self, batch: Batch) -> Outputs[Tensor]:
        outputs = evaluate(_Tensors(self.layers, batch.tested, self.activations), batch.inputs)
        return Outputs(*(each.float() for each in outputs))


class _Tensors:
    """The `Operations` of network.py."""

    def __init__(self, layers: nn.ModuleDict, tested: Tensor, activations: dict[str, Tensor] | None) -> None:
        self._layers, self._tested, self._activations = layers, tested.flatten(1), activations

    def layer(
        self,
        name: str,
        width: int,
        *parts: Tensor,
        size: int = 1,
        plus: Sequence[Tensor] = (),
        linear: bool = False,
    ) -> Tensor:
        shape = max(part.shape[2:] for part in parts)
        values = torch.cat([part.expand(-1, -1, *shape) for part in parts], dim=1) if parts[1:] else parts[0]
        if name not in self._layers:
            self._layers[name] = made = nn.Conv2d(values.shape[1], width, size, padding=size // 2)
            nn.init.normal_(made.weight, std=(0.3 if linear else 1.2) * made.weight[0].numel() ** -0.5)
            made.weight.data = made.weight.data.contiguous(memory_format=torch.channels_last)
        convolution = self._layers[name]
        assert isinstance(convolution, nn.Conv2d)
        if size == 1:
            # Several times faster than a convolution of so few channels.
            sums = functional.linear(
                values.permute(0, 2, 3, 1), convolution.weight.flatten(1), convolution.bias
            ).permute(0, 3, 1, 2)
        else:
            sums = convolution(values)
        for each in plus:
            sums = sums + each
        if self._activations is not None and not linear:
            self._activations[name] = (sums.amax(dim=(2, 3)) > 0).sum(dim=0) + self._activations.get(name, 0)
        return sums if linear else functional.hardtanh(sums, 0, CAP / ACTIVATION_UNIT)

    def halve(self, values: Tensor, divisor: int = 4) -> Tensor:
        pooled = functional.avg_pool2d(values, 2, divisor_override=divisor)
        return pooled if divisor == 4 else pooled.clamp(-CAP / ACTIVATION_UNIT, CAP / ACTIVATION_UNIT)

    def double(self, values: Tensor) -> Tensor:
        return functional.interpolate(values, scale_factor=2)

    def means(self, values: Tensor, groups: Tensor | None = None, count: int = 1) -> Tensor:
        pictures, channels = values.shape[:2]
        # Blocks that were not tested go to a spare group.
        numbers = torch.where(self._tested, 0 if groups is None else groups.flatten(1), count)
        numbers = (numbers + (count + 1) * torch.arange(pictures)[:, None]).flatten()
        sums = _GroupSums.apply(values.permute(0, 2, 3, 1).flatten(0, 2), numbers, pictures * (count + 1))
        sizes = 1 + numbers.bincount(minlength=len(sums))[:, None]
        # As exact_log2, and of no more blocks than a scan's sample has.
        sampled = (SAMPLED / self._tested.sum(dim=1)).clamp(max=1).repeat_interleave(count + 1)[:, None]
        mantissas, exponents = torch.frexp(1 + (sizes - 1) * sampled)
        table = torch.cat([sums / sizes, (exponents + 2 * mantissas - 2) / 4], dim=1)
        return table.view(pictures, 1, count + 1, channels + 1)[:, :, :count].permute(0, 3, 1, 2)

    def lookup(self, table: Tensor, groups: Tensor) -> Tensor:
        numbers = groups.flatten(1) + table.shape[3] * torch.arange(len(table))[:, None]
        entries = _Entries.apply(table.permute(0, 2, 3, 1).flatten(0, 2), numbers.flatten())
        return entries.view(len(table), *groups.shape[2:], -1).permute(0, 3, 1, 2)

    def positive(self, values: Tensor) -> Tensor:
        return (values > 0).long()

    def channel(self, values: Tensor, index: int) -> Tensor:
        return values[:, index : index + 1]


def _group_sums(rows: Tensor, numbers: Tensor, count: int) -> Tensor:
    order = torch.from_numpy(np.argsort(numbers.numpy().astype(np.uint16), kind="stable"))
    sizes = numbers.bincount(minlength=count)
    return functional.embedding_bag(order, rows.detach().contiguous(), sizes.cumsum(0) - sizes, mode="sum")


class _GroupSums(torch.autograd.Function):
    """Sums rows by group (scatter-add). Its backward pass is the gather of `_Entries`, and the reverse.

    PyTorch's own index_add is many times slower.
    """

    @staticmethod
    def forward(context: Any, rows: Tensor, numbers: Tensor, count: int) -> Tensor:
        context.numbers = numbers
        return _group_sums(rows, numbers, count)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return gradient.contiguous().index_select(0, context.numbers), None, None


class _Entries(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, table: Tensor, numbers: Tensor) -> Tensor:
        context.numbers, context.count = numbers, len(table)
        return table.contiguous().index_select(0, numbers)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return _group_sums(gradient, context.numbers, context.count), None
