"""Choosing a back end, and leaving a device that fails."""

import os
import threading
import warnings
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, TypeVar, get_args

from gpucompat.backends.protocol import Backend
from gpucompat.errors import BackendUnavailableError, BackendWarning, DeviceError
from gpucompat.names import BackendName

if TYPE_CHECKING:
    from gpucompat.backends.speed import DeviceRecord

T = TypeVar("T")

CHOICES: tuple[BackendName, ...] = tuple(name for name in get_args(BackendName) if name != "auto")
# `auto` gives a GPU one job for each time that it is this much quicker than a core. Timings vary.
GAIN_PER_JOB = 1.5

# The threads of one process must end up with one CUDA back end, to share its launches.
_LOCK = threading.RLock()


def select_backend(name: BackendName = "auto") -> Backend:
    """`auto` is the fastest that works. It warns if a GPU does not work, or if it has only NumPy left."""
    with _LOCK:
        return _select(name)


def run_with_fallback(name: BackendName, work: Callable[[Backend], T]) -> T:
    """If a GPU fails in the `work`, the CPU does it again, with the same result."""
    backend = select_backend(name)
    if not getattr(backend, "is_lost", False):
        try:
            return work(backend)
        except DeviceError as error:
            _warn_once(f"{error} The CPU takes over.")
    with _LOCK:
        backend = _cpu()
    return work(backend)


def forget() -> None:
    """Drop the back ends that were chosen, so that the next choice looks at the machine again."""
    for remembered in (_select, _gain, _warn_once):
        remembered.cache_clear()


def device_count() -> int:
    from gpucompat.backends import cuda

    try:
        return cuda.device_count()
    except BackendUnavailableError:
        return 0


def jobs_per_device() -> int:
    """For how many files at once the first GPU beats as many cores. Raises BackendUnavailableError."""
    with _LOCK:
        return int(_gain() / GAIN_PER_JOB)


def compilation_notice() -> str | None:
    """What to tell a person before the first use of a GPU, which is slow."""
    try:
        if not _may_have_gpu() or _record().exists():
            return None
    except BackendUnavailableError:
        return None
    return "Compiling the CUDA kernels for this GPU. It takes up to a minute, and is done once."


def has_driver() -> bool:
    """Asking CuPy would cost each worker its slow import on machines with no GPU."""
    import ctypes
    import sys

    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def _may_have_gpu() -> bool:
    return os.environ.get("CUDA_VISIBLE_DEVICES") not in ("", "-1") and has_driver() and device_count() > 0


@cache
def _select(name: BackendName) -> Backend:
    if name == "cuda":
        return _checked_cuda()
    if name == "native":
        from gpucompat.backends.native import NativeBackend

        return NativeBackend()
    if name == "numpy":
        from gpucompat.backends.reference.backend import NumpyBackend

        return NumpyBackend()
    return _fastest()


def _fastest() -> Backend:
    if _may_have_gpu():
        try:
            if jobs_per_device():
                return _select("cuda")
        except BackendUnavailableError as error:
            _warn_once(f"Not using the GPU. {error}")
    return _cpu()


def _cpu(quietly: bool = False) -> Backend:
    try:
        return _select("native")
    except BackendUnavailableError as error:
        if not quietly:
            _warn_once(f"Using the much slower NumPy back end. {error}")
    return _select("numpy")


@cache
def _warn_once(message: str) -> None:
    warnings.warn(message, BackendWarning, stacklevel=1)


def _record() -> "DeviceRecord":
    from gpucompat.backends.cuda import describe_device
    from gpucompat.backends.speed import DeviceRecord

    return DeviceRecord(describe_device(), _cpu(quietly=True))


@cache
def _gain() -> float:
    from gpucompat.backends import speed

    record = _record()
    if (gain := record.gain) is None:
        try:
            gain = speed.measure_gain(_select("cuda"), _cpu(quietly=True))
        except DeviceError as error:
            raise BackendUnavailableError(str(error)) from error
        record.keep(gain)
    return gain


def _checked_cuda() -> Backend:
    from gpucompat.backends.comparison import first_difference, self_check_plans
    from gpucompat.backends.cuda import CudaBackend

    backend = CudaBackend()
    if not (record := _record()).exists():
        record.keep(None)
    try:
        kernel = first_difference(backend, self_check_plans())
    except DeviceError as error:
        raise BackendUnavailableError(str(error)) from error
    if kernel is not None:
        raise BackendUnavailableError(f"The CUDA kernel {kernel} differs from NumPy on {backend.detail}.")
    # Only now, or the check would have run on the CPU. NumPy is slower than any launch.
    host = _cpu(quietly=True)
    backend.host = host if host.name == "native" else None
    return backend
