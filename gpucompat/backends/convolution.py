"""A convolution on whole numbers. Maps are int16 (rows, columns, channels)."""

from collections.abc import Sequence

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.backends import host


class Convolution:
    """Of (outputs, size, size, channels) `weights` and a bias for each output, in units of 2 ** -`shift`."""

    def __init__(self, weights: Ints, biases: Ints, shift: int) -> None:
        self.width, self._size, _, self._inputs = weights.shape
        # The kernel takes eight outputs and two channels at a time: (eights, pairs, 8, 2).
        weights = np.pad(weights, ((0, -self.width % 8), (0, 0), (0, 0), (0, self._inputs % 2)))
        self._weights = (
            weights.reshape(len(weights) // 8, 8, -1, 2).swapaxes(1, 2).astype(np.int16, order="C")
        )
        # Half a unit makes the shift round to the nearest.
        self._biases = (np.pad(biases, (0, -self.width % 8)) + (1 << shift >> 1)).astype(np.int32)
        self._shift = shift

    def __call__(self, parts: Sequence[Ints], added: Ints | None, low: int, high: int) -> Ints:
        """Over the channels of all `parts`, with zeros around them. Results are held between the limits."""
        (rows, columns), reach = max(part.shape[:2] for part in parts), self._size // 2
        if sum(part.shape[2] for part in parts) != self._inputs:
            raise ValueError(f"This layer takes {self._inputs} channels.")
        channels, width, source = self._inputs + self._inputs % 2, len(self._biases), parts[0]
        if reach or source.shape[2] != channels or source.dtype != np.int16 or not source.flags.c_contiguous:
            source, first = np.zeros((rows + 2 * reach, columns + 2 * reach, channels), np.int16), 0
            for part in parts:
                source[reach : reach + rows, reach : reach + columns, first : first + part.shape[2]] = part
                first += part.shape[2]
        result = np.empty((rows, columns, width), np.int16)
        if added is not None:
            added = np.ascontiguousarray(
                added if added.shape == result.shape else np.broadcast_to(added, result.shape), np.int16
            )
        host.fastest()(
            "convolve", rows, source, columns, channels, self._size, self._weights, self._biases, width,
            self._shift, added, low, high, result,
        )  # fmt: skip
        return result[..., : self.width]
