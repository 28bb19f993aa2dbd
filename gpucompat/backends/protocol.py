"""What a back end is: something that runs the kernels, by name, over numbered items."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from gpucompat.arrays import Array
from gpucompat.backends.layout import Layout
from gpucompat.backends.plan import Plan


class Output(NamedTuple):
    """An array that the kernel fills."""

    array: Array


class Updated(NamedTuple):
    """An array that the kernel reads, then changes."""

    array: Array


class Scratch:
    """An int32 array that one kernel writes and the next reads. It never leaves the device."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._array: Any = None

    def array(self, allocate: Callable[[tuple[int, ...], Any], Any]) -> Any:
        if self._array is None:
            self._array = allocate(self.shape, "int32")
        return self._array


class Workspace(NamedTuple):
    """Scratch memory, of this many bytes, that the back end lends to each running item."""

    size: int


# Arrays are C-contiguous and have the element type of the kernel's parameter. None is a null pointer.
Argument = int | Array | Output | Updated | Scratch | Workspace | Plan | Layout | None


class Backend(Protocol):
    """Every back end gives the same results, bit for bit."""

    @property
    def name(self) -> str: ...

    @property
    def detail(self) -> str:
        """The instruction set or device."""

    @property
    def batch(self) -> int:
        """How many blocks to pass between kernels at a time: what fits a cache, or fills a device."""

    def launch(self, kernel: str, count: int, *arguments: Argument) -> None:
        """Run `kernel` on items 0 to `count` - 1 and wait for its outputs."""
