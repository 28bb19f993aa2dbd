"""Builds the emulator for one PTX module, and runs its kernels."""

import ctypes
import subprocess
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emulator.translator import Program


class KernelFaultError(Exception):
    """A kernel did what a device would not allow, or would not do the same way twice."""


class Counts(NamedTuple):
    """Of one launch in lockstep. Instructions are PTX's. A lane is busy if active and not predicated off."""

    warps: int
    warp_instructions: int
    busy_lanes: int
    longest_thread: int
    global_bytes: int
    shared_bytes: int
    stack_bytes: int


class _Launch(ctypes.Structure):
    _fields_ = (("pointers", ctypes.c_void_p * 10), ("numbers", ctypes.c_uint64 * 7))


class Machine:
    def __init__(self, ptx: str, folder: Path) -> None:
        self._program, self._lock = Program(ptx), threading.Lock()
        source, library = folder / "operations.cpp", folder / "operations.so"
        source.write_text(self._program.cpp, encoding="utf-8")
        flags = ["-std=c++17", "-O2", "-march=native", "-ffp-contract=off", "-fno-strict-aliasing", "-fwrapv"]
        flags += ["-shared", "-fPIC", "-fno-semantic-interposition", f"-I{Path(__file__).parent}"]
        subprocess.run(["g++", *flags, source, "-o", library], check=True)
        self._run_warps = ctypes.CDLL(str(library)).run_warps
        self._run_warps.restype = ctypes.c_char_p
        self._rng = np.random.default_rng(0)

    def run(
        self,
        entry: str,
        grid: tuple[int, int, int],
        parameter: int,
        shared_bytes: int,
        regions: Iterable[tuple[int, int]],
        order: Sequence[int] | None = None,
        most_instructions: int = 1 << 62,
    ) -> Counts:
        """Warps run in random order, until they end or have issued `most_instructions`.

        `grid` is the thread blocks in x and y, and the warps in each.
        `regions` are the (address, size) of all that may be touched in global memory. Without an `order` the
        threads run in lockstep; with one, each runs ahead as far as it can. Other memory starts as garbage.
        """
        program, function = self._program, self._program.functions[entry]
        tables = [(table.ctypes.data, table.nbytes) for table in program.tables]
        bounds = np.array(sorted((start, start + size) for start, size in {*regions, *tables}), np.uint64)
        is_shared = np.frombuffer(program.shared.is_valid + b"\1" * shared_bytes, np.uint8)
        is_local = np.frombuffer(program.local.is_valid, np.uint8)
        counts, line = np.zeros(len(Counts._fields), np.uint64), ctypes.c_int()
        with self._lock:
            garbage = self._rng.integers(0, 256)
            shared, local = (
                np.full(len(is_shared), garbage, np.uint8),
                np.full((32, len(is_local)), garbage, np.uint8),
            )
            local[:, function.slots[0] :][:, :8] = np.array([parameter], np.uint64).view(np.uint8)
            warps = self._rng.permutation(np.indices(grid, np.int32).reshape(3, -1).T).copy()
            turns = None if order is None else np.array(order, np.int32)
            arrays = (
                program.code,
                program.registers,
                shared,
                local,
                is_shared,
                is_local,
                bounds,
                turns,
                warps,
                counts,
            )
            sizes = len(shared), len(is_local), len(bounds), len(warps)
            launch = _Launch(
                tuple(None if each is None else each.ctypes.data for each in arrays),
                (*sizes, function.start, function.end, most_instructions),
            )
            if fault := self._run_warps(ctypes.byref(launch), ctypes.byref(line)):
                raise KernelFaultError(f"{entry} made {fault.decode()}, on line {line.value} of the PTX.")
        return Counts(*counts.tolist())
