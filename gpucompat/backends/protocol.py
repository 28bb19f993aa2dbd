"""What a back end is: something that runs the kernels, by name, over numbered items."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from gpucompat.arrays import Array
from gpucompat.backends.layout import Layout
from gpucompat.backends.plan import Plan, Problem
from gpucompat.backends.resident import Rows


class Output(NamedTuple):
    """A host array that the kernel fills."""

    array: Array


class Updated(NamedTuple):
    """A host array that the kernel reads, then changes."""

    array: Array


class Written(NamedTuple):
    """Rows that the kernel may read and change. They stay where it ran. No row may come twice."""

    rows: Rows


class Workspace(NamedTuple):
    """Scratch memory that the back end lends to each running item: bytes of global and of shared memory."""

    size: int
    shared: int


# Arrays are C-contiguous and have the element type of the kernel's parameter. None stands for no Rows.
Argument = int | Array | Output | Updated | Rows | Written | Workspace | Problem | Plan | Layout | None


class Backend(Protocol):
    """Every back end gives the same results, bit for bit."""

    @property
    def name(self) -> str: ...

    @property
    def detail(self) -> str:
        """The instruction set or device."""

    def launch(self, kernel: str, count: int, *arguments: Argument) -> None:
        """Run `kernel` on items 0 to `count` - 1 and wait for its outputs.

        A call with no Output or Updated may wait until its rows are read, so its arrays must not change.
        """


def flattened(arguments: Iterable[Argument]) -> list[Argument]:
    """As compiled kernels take them: a problem in its parts, and plans and layouts as their structs."""
    flat: list[Argument] = []
    for argument in arguments:
        if isinstance(argument, Problem):
            flat += argument.plan.packed, *argument.parts
        else:
            flat.append(argument.packed if isinstance(argument, (Plan, Layout)) else argument)
    return flat
