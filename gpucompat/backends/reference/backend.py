"""The back end that needs only NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpucompat.backends.protocol import Argument, Output, Scratch, Updated, Workspace
from gpucompat.backends.reference import chroma, declip, descend, expand, screen, survey, sweep

# Each takes its kernel's arguments, and does all the items at once.
_KERNELS: dict[str, Callable[..., None]] = {
    "screen": screen.screen,
    "sweep": sweep.sweep,
    "descend": descend.descend,
    "declip": declip.declip,
    "cost_moves": expand.cost_moves,
    "keep_best": expand.keep_best,
    "decode_chroma": chroma.decode_chroma,
    "upsample": chroma.upsample,
    "shrink": chroma.shrink,
    "refine_chroma": chroma.refine_chroma,
    "survey": survey.survey,
}
KERNEL_NAMES = tuple(_KERNELS)
# These have one entry of each array per item, so slices of the arrays bound their temporaries.
_SLICED = ("screen", "sweep", "descend", "decode_chroma")
_ITEMS_AT_ONCE = 4096


class NumpyBackend:
    name = "numpy"
    detail = f"NumPy {np.__version__}"
    batch = _ITEMS_AT_ONCE

    def launch(self, kernel: str, count: int, *arguments: Argument) -> None:
        values = [_value(argument) for argument in arguments if not isinstance(argument, Workspace)]
        if kernel in _SLICED:
            for first in range(0, count, _ITEMS_AT_ONCE):
                part = slice(first, first + _ITEMS_AT_ONCE)
                _KERNELS[kernel](*(each[part] if isinstance(each, np.ndarray) else each for each in values))
        elif count:
            _KERNELS[kernel](*values)


def _value(argument: Argument) -> Any:
    if isinstance(argument, Output | Updated):
        return argument.array
    return argument.array(np.empty) if isinstance(argument, Scratch) else argument
