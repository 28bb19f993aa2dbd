"""Whether this machine's NVIDIA driver, GPU and CuPy can work together."""

import ctypes
import os
import sys
from functools import cache

from gpucompat.errors import BackendUnavailableError

# Compute capabilities. CUDA 13 compiles for Turing and later; Pascal and Volta need CUDA 12.
OLDEST_SUPPORTED, OLDEST_FOR_CUDA_13 = 60, 75


@cache
def driver_version() -> int | None:
    """The newest CUDA that the driver runs, as 12040 for 12.4, or None with no driver. This starts no GPU."""
    version = ctypes.c_int()
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1").cuDriverGetVersion(
            ctypes.byref(version)
        )
    except (OSError, AttributeError):
        return None
    return version.value


def has_driver() -> bool:
    """Asking CuPy would cost each worker its slow import on machines with no GPU."""
    return driver_version() is not None


def gpus_are_hidden() -> bool:
    return os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")


def installed_cuda() -> int | None:
    """The major version of CUDA that the installed CuPy wheel is for, without importing it."""
    from importlib import metadata

    for major in (13, 12):
        if any(metadata.distributions(name=f"cupy-cuda{major}x")):
            return major
    return None


def old_driver_message() -> str | None:
    """What to tell a person whose driver is too old for their CuPy."""
    version = driver_version()
    needed = installed_cuda() if version else None
    if not version or not needed or version // 1000 >= needed:
        return None
    other = ", or install the cuda12 extra in place of cuda13" if version // 1000 == 12 else ""
    return (
        f"The NVIDIA driver runs CUDA {version // 1000}.{version % 1000 // 10} at most, and the "
        f"installed CuPy needs CUDA {needed}: update the driver{other}."
    )


def require_supported(name: str, capability: int, cuda_major: int) -> None:
    """Raises BackendUnavailableError for a GPU that the kernels cannot be compiled for."""
    gpu = f"The GPU ({name}, sm_{capability})"
    if capability < OLDEST_SUPPORTED:
        raise BackendUnavailableError(
            f"{gpu} is too old: the oldest supported is Pascal, sm_{OLDEST_SUPPORTED}."
        )
    if capability < OLDEST_FOR_CUDA_13 and cuda_major >= 13:
        raise BackendUnavailableError(
            f"{gpu} is one that CUDA 13 has dropped: install the cuda12 extra in place of cuda13, whatever "
            "version nvidia-smi prints."
        )
