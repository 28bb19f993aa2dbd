"""A stand-in for the part of CuPy that the CUDA back end uses. Its device is the CPU, under sanitizers.

Device memory starts as garbage, and the gaps between a launch's arrays are poisoned while it runs.
"""

import ctypes
import os
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from gpucompat.kernels import cuda_source

from gpucompat.backends import cuda, parcel, selection

SUPPORT = Path(__file__).parent
# The (kernel, calls) of each launch.
launches = []
_layouts = {}
_current = threading.local()


def build(folder):
    (folder / "pasted.cu").write_text(cuda_source())
    library = folder / "emulator.so"
    flags = ["-std=c++17", "-Og", "-shared", "-fPIC", "-ffp-contract=off", "-Wno-psabi", f"-I{folder}"]
    flags += ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    flags += [option for option in cuda.COMPILER_OPTIONS if option.startswith("-D")]
    subprocess.run(["g++", *flags, SUPPORT / "emulator.cpp", "-o", library], check=True)
    return library


def run_python(library, code):
    """In a new process, because AddressSanitizer must be loaded first."""
    runtime = subprocess.check_output(["g++", "-print-file-name=libasan.so"], text=True).strip()
    settings = {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0", "PYTHONPATH": str(SUPPORT.parent)}
    start = f"from support import emulated_cupy; emulated_cupy.install({str(library)!r})\n"
    command = [sys.executable, "-c", start + code]
    return subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)


class Stream:
    def __init__(self, non_blocking):
        self.queued = []

    def __enter__(self):
        _current.stream = self

    def __exit__(self, *_):
        del _current.stream

    def synchronize(self):
        """Nothing happens before this, so a missing wait shows."""
        while self.queued:
            self.queued.pop(0)()


class DeviceArray:
    def __init__(self, memory):
        self._memory, self.data = memory, SimpleNamespace(ptr=memory.ctypes.data)

    def __getitem__(self, part):
        return DeviceArray(self._memory[part])

    def set(self, arr, stream):
        assert (arr.shape, arr.dtype) == (self._memory.shape, self._memory.dtype)
        stream.queued.append(lambda: np.copyto(self._memory, arr))

    def get(self, stream, out):
        assert (out.shape, out.dtype) == (self._memory.shape, self._memory.dtype)
        stream.queued.append(lambda: np.copyto(out, self._memory))


def empty(shape, dtype):
    return DeviceArray(np.full(shape, 0x5B, dtype))


class RawModule:
    library = None

    def __init__(self, code, options):
        assert code == cuda_source()

    def get_function(self, name):
        kernel = getattr(self.library, name)

        def launch(grid, block, args):
            assert block == (cuda.THREADS_PER_BLOCK,) and min(grid) > 0 and grid[1] < 65536
            launches.append((name, grid[1]))
            _current.stream.queued.append(lambda: self._run(kernel, grid, block, int(*args)))

        return launch

    def _run(self, kernel, grid, block, address):
        layout = _layouts[address]
        _mark("poison", address, layout.size)
        _mark("unpoison", address, 8 * parcel.CALL_WORDS * len(layout.calls))
        for span in (*layout.inputs, *layout.updated, *layout.outputs):
            _mark("unpoison", address + span.start, span.array.nbytes)
        self.library.emulate(kernel, *grid, *block, ctypes.c_void_p(address))
        _mark("unpoison", address, layout.size)


def _mark(how, address, size):
    getattr(ctypes.CDLL(None), f"__asan_{how}_memory_region")(ctypes.c_void_p(address), ctypes.c_size_t(size))


class _WatchedParcel(parcel.Parcel):
    def pack(self, host, address, lend):
        _layouts[address] = self
        super().pack(host, address, lend)


def install(library):
    RawModule.library = ctypes.CDLL(library)
    runtime = SimpleNamespace(getDeviceCount=lambda: 1, getDeviceProperties=lambda _: {"name": b"Emulator"})
    device = SimpleNamespace(Stream=Stream, runtime=runtime)
    sys.modules["cupy"] = SimpleNamespace(empty=empty, RawModule=RawModule, cuda=device)
    sys.modules["cupyx"] = SimpleNamespace(empty_pinned=np.empty)
    cuda.Parcel = _WatchedParcel
    selection._has_driver = lambda: True
