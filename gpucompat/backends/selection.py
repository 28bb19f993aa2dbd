"""Choosing a back end."""

import warnings
from functools import cache

from gpucompat.backends.protocol import Backend
from gpucompat.errors import BackendUnavailableError
from gpucompat.names import BackendName


def device_count() -> int:
    return 0


@cache
def select_backend(name: BackendName = "auto") -> Backend:
    from gpucompat.backends.native import NativeBackend

    return NativeBackend()
