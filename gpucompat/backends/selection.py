"""Choosing a back end."""

import threading
import warnings
from functools import cache
from typing import get_args

from gpucompat.backends.protocol import Backend
from gpucompat.errors import BackendUnavailableError
from gpucompat.names import BackendName

CHOICES: tuple[BackendName, ...] = tuple(name for name in get_args(BackendName) if name != "auto")

# The threads of one process must end up with one CUDA back end, to share its launches.
_LOCK = threading.Lock()


def select_backend(name: BackendName = "auto") -> Backend:
    """`auto` is the fastest that works. It warns if it passes over a GPU, or has only NumPy left."""
    with _LOCK:
        return _select(name)


def device_count() -> int:
    from gpucompat.backends import cuda

    try:
        return cuda.device_count()
    except BackendUnavailableError:
        return 0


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
    if _has_driver() and device_count():
        try:
            return _select("cuda")
        except BackendUnavailableError as error:
            warnings.warn(f"Not using the GPU. {error}", RuntimeWarning, stacklevel=1)
    try:
        return _select("native")
    except BackendUnavailableError as error:
        warnings.warn(f"Using the much slower NumPy back end. {error}", RuntimeWarning, stacklevel=1)
    return _select("numpy")


def _has_driver() -> bool:
    """Asking CuPy would cost each worker its slow import on machines with no GPU."""
    import ctypes
    import sys

    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def _checked_cuda() -> Backend:
    from gpucompat.backends.comparison import first_difference, self_check_plans
    from gpucompat.backends.cuda import CudaBackend

    backend = CudaBackend()
    try:
        kernel = first_difference(backend, self_check_plans())
    except Exception as error:
        raise BackendUnavailableError(f"The CUDA kernels fail on {backend.detail}: {error}") from error
    if kernel is not None:
        raise BackendUnavailableError(f"The CUDA kernel {kernel} differs from NumPy on {backend.detail}.")
    return backend
