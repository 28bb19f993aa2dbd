"""The SOAP optimiser: Adam in the eigenbasis of Shampoo's preconditioner.

The network is narrow and has no normalisation, so each layer's inputs are strongly correlated. Adam alone
crawls along the directions in which they vary little.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor, nn

_MOMENTUM, _MEMORY = 0.95, 0.99
_WEIGHT_DECAY = 0.05
_STEPS_PER_BASIS = 30
# Of a layer's mean gradient size. It keeps rounding noise from moving the directions that get no gradient.
_DAMPING = 0.01


@dataclass
class _Moments:
    """Running means for one layer, whose gradient is a matrix (outputs, inputs + 1) with the biases last."""

    gradient: Tensor
    # Of the gradient in the eigenbases.
    square: Tensor
    # The gradient's Gram matrices over rows and over columns, and their eigenvectors.
    grams: list[Tensor]
    bases: list[Tensor]


class Soap:
    def __init__(self, layers: Iterable[nn.Module]) -> None:
        self._layers = [(each.get_parameter("weight"), each.get_parameter("bias")) for each in layers]
        self._steps, self._moments = 0, list[_Moments]()
        for weight, _ in self._layers:
            shape = len(weight), weight[0].numel() + 1
            grams = [torch.zeros(side, side) for side in shape]
            self._moments.append(_Moments(torch.zeros(shape), torch.zeros(shape), grams, []))

    @torch.no_grad()
    def step(self, learning_rate: float) -> None:
        self._steps += 1
        unbiased = (1 - _MEMORY**self._steps) ** 0.5 / (1 - _MOMENTUM**self._steps)
        for (weight, bias), moments in zip(self._layers, self._moments, strict=True):
            assert weight.grad is not None and bias.grad is not None
            change = self._direction(torch.cat([weight.grad.flatten(1), bias.grad[:, None]], dim=1), moments)
            change *= learning_rate * unbiased
            weight.mul_(1 - learning_rate * _WEIGHT_DECAY).sub_(change[:, :-1].reshape(weight.shape))
            bias.sub_(change[:, -1])

    def _direction(self, gradient: Tensor, moments: _Moments) -> Tensor:
        for gram, side in zip(moments.grams, (gradient, gradient.T), strict=True):
            gram.addmm_(side, side.T, beta=_MEMORY, alpha=1 - _MEMORY)
        if self._steps < _STEPS_PER_BASIS or self._steps % _STEPS_PER_BASIS == 0:
            moments.bases = [torch.linalg.eigh(gram.double())[1].float() for gram in moments.grams]
        left, right = moments.bases
        moments.gradient.lerp_(gradient, 1 - _MOMENTUM)
        moments.square.lerp_((left.T @ gradient @ right).square_(), 1 - _MEMORY)
        size = moments.square.sqrt()
        size += _DAMPING * size.mean() + 1e-12
        return left @ (left.T @ moments.gradient @ right / size) @ right.T

    def state(self) -> tuple[int, list[dict[str, object]]]:
        return self._steps, [vars(each) for each in self._moments]

    def restore(self, state: tuple[int, list[dict[str, object]]]) -> None:
        self._steps, stored = state
        for moments, values in zip(self._moments, stored, strict=True):
            vars(moments).update(values)
