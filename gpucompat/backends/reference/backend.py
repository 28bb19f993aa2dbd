"""The back end that needs only NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpucompat.backends.plan import Problem
from gpucompat.backends.protocol import Argument, Output, Updated, Workspace, Written
from gpucompat.backends.reference import (
    chroma,
    declip,
    descend,
    expand,
    features,
    network,
    refine,
    repeats,
    rows,
    screen,
    survey,
    sweep,
)
from gpucompat.backends.resident import Rows

# Each takes its kernel's arguments, with a problem as plan, observed and side, and does all items at once.
_KERNELS: dict[str, Callable[..., None]] = {
    kernel.__name__: kernel
    for kernel in (
        *(screen.screen, survey.survey, descend.descend, sweep.sweep, declip.declip, expand.expand),
        *(chroma.decode_chroma, chroma.encode_chroma, chroma.upsample, chroma.shrink),
        *(refine.guess_chroma, refine.refine_chroma, refine.repaint_chroma),
        *(rows.copy_rows, rows.join_rows, rows.scale_rows, rows.count_detail),
        *(repeats.hash_blocks, repeats.compare_blocks),
        features.describe_blocks,
        *(network.convolve, network.halve, network.interleave, network.sum_groups),
    )
}
KERNEL_NAMES = tuple(_KERNELS)
# Each argument of these has a fixed number of entries per item, so slices bound their temporaries.
_SLICED = {"screen", "survey", "descend", "sweep", "upsample", "shrink", "decode_chroma", "encode_chroma"}
_ITEMS_AT_ONCE = 4096


class NumpyBackend:
    name = "numpy"
    detail = f"NumPy {np.__version__}"

    def launch(self, kernel: str, count: int, *arguments: Argument) -> None:
        step = _ITEMS_AT_ONCE if kernel in _SLICED else max(count, 1)
        for first in range(0, count, step):
            items = range(first, min(first + step, count))
            _run(kernel, [each if step >= count else _part(each, items, count) for each in arguments])


def _part(argument: Argument, items: range, count: int) -> Argument:
    """Tables and planes have fewer entries than a launch that is cut has items, and stay whole."""
    if isinstance(argument, Output):
        return Output(argument.array[items.start : items.stop])
    if isinstance(argument, Written):
        part = _part(argument.rows, items, count)
        assert isinstance(part, Rows)
        return Written(part)
    if not isinstance(argument, Problem | Rows | np.ndarray) or len(argument) < count:
        return argument
    each = len(argument) // count
    chosen = np.arange(each * items.start, each * items.stop)
    return argument[chosen] if isinstance(argument, np.ndarray) else argument.take(chosen)


def _run(kernel: str, arguments: list[Argument]) -> None:
    values: list[Any] = []
    gathered = []
    for argument in arguments:
        if isinstance(argument, Problem):
            values += argument.plan, argument.observed, argument.side
        elif isinstance(argument, Output | Updated):
            values.append(argument.array)
        elif isinstance(argument, Written):
            argument.rows.storage.for_writing()
            values.append(argument.rows.array())
            if (numbers := argument.rows.numbers) is not None:
                if len(np.unique(numbers)) < len(numbers):
                    raise ValueError(f"Two items of {kernel} would race for one row.")
                gathered.append((argument.rows, values[-1]))
        elif not isinstance(argument, Workspace):
            values.append(argument.array() if isinstance(argument, Rows) else argument)
    _KERNELS[kernel](*values)
    for target, array in gathered:
        target.assign(Rows.of(array, array.dtype))
