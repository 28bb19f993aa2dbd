"""Compiles the kernels as CuPy would. NVRTC needs no device."""

import ctypes
import re
from pathlib import Path
from typing import NamedTuple

from gpucompat.kernels import cuda_source

from gpucompat.backends.cuda import COMPILER_OPTIONS

# CuPy appends these to ours.
OPTIONS = (*COMPILER_OPTIONS, "-ftz=true", "--device-as-default-execution-space")


class Usage(NamedTuple):
    registers: int
    stack: int
    # Bytes stored or loaded by the kernel and the functions that it calls.
    spilled: int
    shared: int


class Compiled(NamedTuple):
    ptx: str
    # Empty for a virtual architecture, such as compute_80.
    usage: dict[str, Usage]


def compile_kernels(architecture: str, library: Path | None = None) -> Compiled:
    """With the NVRTC that CuPy would find, unless another `library` is named."""
    nvrtc, program = _load(library), ctypes.c_void_p()
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), cuda_source().encode(), b"gpucompat.cu", 0, None, None)
    options = [each.encode() for each in (*OPTIONS, f"-arch={architecture}", "--ptxas-options=-v")]
    failed = nvrtc.nvrtcCompileProgram(program, len(options), (ctypes.c_char_p * len(options))(*options))

    def text(kind: str) -> str:
        size = ctypes.c_size_t()
        getattr(nvrtc, f"nvrtcGet{kind}Size")(program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        getattr(nvrtc, f"nvrtcGet{kind}")(program, buffer)
        return buffer.value.decode()

    if failed:
        raise RuntimeError(text("ProgramLog"))
    return Compiled(text("PTX"), usage_by_kernel(text("ProgramLog")))


def usage_by_kernel(log: str) -> dict[str, Usage]:
    """From what `ptxas -v` prints."""
    usage = {}
    for name, text in re.findall(r"entry function 'run_(\w+)'(.*?)(?=Compiling entry|\Z)", log, re.DOTALL):
        registers, stack, spills, shared = (
            [int(number) for number in re.findall(rf"(\d+) (?:{what})", text)]
            for what in ("registers", "bytes stack frame|bytes cumulative stack", "bytes spill", "bytes smem")
        )
        usage[name] = Usage(registers[0], max(stack), sum(spills), sum(shared))
    return usage


def _load(library: Path | None) -> ctypes.CDLL:
    if library is None:
        from cuda.pathfinder import load_nvidia_dynamic_lib

        return ctypes.CDLL(load_nvidia_dynamic_lib("nvrtc").abs_path)
    for builtins in library.parent.glob("libnvrtc-builtins.so*"):
        ctypes.CDLL(str(builtins))
    return ctypes.CDLL(str(library))
