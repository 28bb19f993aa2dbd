"""Arrays that stay in the back end between kernels, and are copied only when the other side needs them."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from gpucompat.arrays import Array, Ints


class Device(Protocol):
    def download(self, storage: "Storage") -> None:
        """Fill the storage's array from its buffer."""

    def finish(self) -> None:
        """Run the calls that are queued."""

    def copy_rows(self, source: "Rows", target: "Rows") -> None: ...


class Storage:
    """An array, and its copy on a device. Each is up to date or not; before the first write, neither is."""

    __slots__ = ("array", "buffer", "device", "is_on_host")

    def __init__(self, array: Array, is_on_host: bool) -> None:
        self.array, self.is_on_host = array, is_on_host
        # Set while the device's `buffer` is up to date.
        self.device: Device | None = None
        self.buffer: Any = None

    @property
    def is_away(self) -> bool:
        return self.device is not None and not self.is_on_host

    def for_reading(self) -> Array:
        if self.device is not None and not self.is_on_host:
            self.device.download(self)
            self.is_on_host = True
        return self.array

    def for_writing(self) -> Array:
        array = self.for_reading()
        if self.device is not None:
            # The array may still be waiting for its upload.
            self.device.finish()
        self.is_on_host, self.device, self.buffer = True, None, None
        return array


class Rows:
    """Chosen rows of a stored array, or all of them. Choosing copies nothing, so writes reach the array."""

    __slots__ = ("numbers", "storage")

    def __init__(self, storage: Storage, numbers: Ints | None = None) -> None:
        self.storage, self.numbers = storage, numbers

    @classmethod
    def of(cls, array: Array, dtype: DTypeLike) -> "Rows":
        """The array itself if it has that type, and the caller must not change it afterwards."""
        return cls(Storage(np.ascontiguousarray(array, dtype), is_on_host=True))

    @classmethod
    def empty(cls, shape: tuple[int, ...], dtype: DTypeLike) -> "Rows":
        return cls(Storage(np.empty(shape, dtype), is_on_host=False))

    def __len__(self) -> int:
        return len(self.storage.array if self.numbers is None else self.numbers)

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), *self.storage.array.shape[1:]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.storage.array.dtype

    def take(self, rows: Ints) -> "Rows":
        if self.numbers is None:
            return Rows(self.storage, checked_numbers(rows, len(self)))
        return Rows(self.storage, self.numbers.take(rows))

    def array(self) -> Array:
        """The rows on the host, for reading only. Just these rows leave a device."""
        if self.numbers is None:
            return self.storage.for_reading()
        if self.storage.is_away:
            return self.copy().array()
        return self.storage.array.take(self.numbers, axis=0)

    def copy(self) -> "Rows":
        if not self.storage.is_away:
            return Rows.of(self.array().copy() if self.numbers is None else self.array(), self.dtype)
        copy = Rows.empty(self.shape, self.dtype)
        copy.assign(self)
        return copy

    def assign(self, source: "Rows") -> None:
        """Works where these rows are. The source must not overlap them."""
        if (source.shape, source.dtype) != (self.shape, self.dtype):
            raise ValueError(f"{source.dtype} {source.shape} does not fit {self.dtype} {self.shape}.")
        if not len(self):
            return
        device = self.storage.device
        if device is None and not self.storage.is_on_host and source.storage.is_away:
            device = source.storage.device
        if device is not None:
            device.copy_rows(source, self)
        else:
            self.storage.for_writing()[slice(None) if self.numbers is None else self.numbers] = source.array()


class Planar:
    """(n, channels, 64) coefficients whose channels stay in the (n, 1, 64) arrays they were read into."""

    def __init__(self, channels: Sequence[Rows]) -> None:
        self.channels = tuple(channels)

    @classmethod
    def of(cls, planes: Sequence[Ints]) -> "Planar":
        return cls([Rows.of(plane.reshape(-1, 1, 64), np.int16) for plane in planes])

    def __len__(self) -> int:
        return len(self.channels[0])

    def __getitem__(self, numbers: Ints) -> Ints:
        return self.take(numbers.ravel()).array().reshape(*numbers.shape, *self.shape[1:])

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), len(self.channels), 64

    def take(self, rows: Ints) -> "Planar":
        numbers = self.channels[0].take(rows).numbers
        return Planar([Rows(channel.storage, numbers) for channel in self.channels])

    def array(self) -> Ints:
        return np.concatenate([channel.array() for channel in self.channels], axis=1)


def checked_numbers(numbers: Ints, limit: int) -> Ints:
    """As int32. Kernels trust them."""
    numbers = np.ascontiguousarray(numbers, np.int32)
    if len(numbers) and numbers.view(np.uint32).max() >= limit:
        raise ValueError(f"Block numbers must lie below {limit}.")
    return numbers


def require_rows(rows: Rows, dtype: DTypeLike, shape: tuple[int, ...]) -> Rows:
    if rows.shape != shape or rows.dtype != dtype:
        raise ValueError(f"A kernel needs {np.dtype(dtype)} of shape {shape}, not {rows.dtype} {rows.shape}.")
    return rows


def shaped(array: Array, dtype: DTypeLike, shape: tuple[int, ...]) -> Array:
    if array.shape != shape:
        raise ValueError(f"A kernel needs the shape {shape}, not {array.shape}.")
    return np.ascontiguousarray(array, dtype)
