"""Getting a back end by name, and leaving a device that fails."""

import threading
import warnings
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar, get_args

from gpucompat.backends import driver
from gpucompat.backends.protocol import Backend
from gpucompat.errors import BackendUnavailableError, BackendWarning, DeviceError
from gpucompat.names import BackendName

if TYPE_CHECKING:
    from gpucompat.backends.cuda import CudaBackend
    from gpucompat.backends.device_record import DeviceRecord

T = TypeVar("T")

CHOICES: tuple[BackendName, ...] = tuple(name for name in get_args(BackendName) if name != "auto")

# The threads of one process must end up with one CUDA back end, to share its launches.
_LOCK = threading.RLock()
# What callers have learnt of this machine's GPU, until `forget`.
remembered: dict[str, Any] = {}


def select_backend(name: BackendName = "auto") -> Backend:
    """Here `auto` is the fastest on the CPU: batch/gpu_choice.py asks for `cuda` where that gains."""
    with _LOCK:
        return cpu_backend() if name == "auto" else _select(name)


def run_with_fallback(name: BackendName, work: Callable[[Backend], T]) -> T:
    """If a GPU fails in the `work`, the CPU does it again, with the same result."""
    backend = select_backend(name)
    if not getattr(backend, "is_lost", False):
        try:
            return work(backend)
        except DeviceError as error:
            warn_once(f"{error} The CPU takes over.")
    return work(select_backend("auto"))


def cpu_backend(quietly: bool = False) -> Backend:
    """`native`, or with a warning `numpy`."""
    try:
        return _select("native")
    except BackendUnavailableError as error:
        if not quietly:
            warn_once(f"Using the much slower NumPy back end. {error}")
    return _select("numpy")


def checked_cuda() -> "CudaBackend":
    """The process's one CUDA back end, whose kernels have equalled NumPy. Raises BackendUnavailableError."""
    with _LOCK:
        return _start_cuda()


@cache
def gpu_works() -> bool:
    """Warns if it does not."""
    try:
        checked_cuda()
    except BackendUnavailableError as error:
        warn_once(f"Not using the GPU. {error}")
        return False
    return True


@cache
def may_have_gpu() -> bool:
    """Warns if there is a driver and CuPy, but they do not work together."""
    if driver.gpus_are_hidden() or not driver.has_driver():
        return False
    from gpucompat.backends import cuda

    try:
        return cuda.device_count() > 0
    except cuda.NoGpuError:
        return False
    except BackendUnavailableError as error:
        warn_once(f"Not using the GPU. {error}")
        return False


def device_count() -> int:
    from gpucompat.backends import cuda

    try:
        return cuda.device_count()
    except BackendUnavailableError:
        return 0


def device_record() -> "DeviceRecord":
    """Raises BackendUnavailableError."""
    from gpucompat.backends.cuda import supported_device
    from gpucompat.backends.device_record import DeviceRecord

    return DeviceRecord(supported_device(), cpu_backend(quietly=True).detail)


def compilation_notice() -> str | None:
    """What to tell a person before the kernels are first compiled, which is slow."""
    if driver.gpus_are_hidden() or not driver.has_driver():
        return None
    try:
        if device_record().exists():
            return None
    except BackendUnavailableError:
        return None
    return "Compiling the CUDA kernels for this GPU. It takes up to a minute, and is done once."


@cache
def warn_once(message: str) -> None:
    warnings.warn(message, BackendWarning, stacklevel=1)


def forget() -> None:
    """Drop the back ends that were chosen, so that the next choice looks at the machine again."""
    for function in (_select, _start_cuda, gpu_works, may_have_gpu, warn_once):
        function.cache_clear()
    remembered.clear()


@cache
def _select(name: BackendName) -> Backend:
    if name == "cuda":
        return checked_cuda()
    if name == "native":
        from gpucompat.backends.native import NativeBackend

        return NativeBackend()
    from gpucompat.backends.reference.backend import NumpyBackend

    return NumpyBackend()


@cache
def _start_cuda() -> "CudaBackend":
    from gpucompat.backends.comparison import first_difference, self_check_plans
    from gpucompat.backends.cuda import CudaBackend

    backend = CudaBackend()
    if not (record := device_record()).exists():
        record.keep()
    try:
        kernel = first_difference(backend, self_check_plans())
    except DeviceError as error:
        raise BackendUnavailableError(str(error)) from error
    if kernel is not None:
        raise BackendUnavailableError(f"The CUDA kernel {kernel} differs from NumPy on {backend.detail}.")
    # Only now, or the check would have run on the CPU. NumPy is slower than any launch.
    host = cpu_backend(quietly=True)
    backend.host = host if host.name == "native" else None
    return backend
