"""Compile the CUDA kernels, which needs no device, and print what each uses. Fails if one uses too much."""

import argparse
import math
import subprocess
import tempfile
from pathlib import Path

from emulator.nvrtc import Usage, compile_kernels, usage_by_kernel
from gpucompat.kernels import FOLDER

from gpucompat.backends.calls import declipping_workspace
from gpucompat.backends.cuda import GEOMETRIES
from gpucompat.search.budget import Budget

ARCHITECTURES = ("sm_75", "sm_80", "sm_86", "sm_89", "sm_90", "sm_100", "sm_120")
# These need an NVRTC of CUDA 12.
OLDER_ARCHITECTURES = ("sm_60", "sm_61", "sm_70")
MOST_REGISTERS, MOST_STACK = 128, 512
# One multiprocessor of a T4, which holds least of the GPUs that CUDA 13 supports.
T4_THREAD_BLOCKS, T4_WARPS, T4_REGISTERS, T4_SHARED_BYTES = 16, 32, 1 << 16, 64 << 10


def usage_with_nvcc(architecture: str) -> dict[str, Usage]:
    with tempfile.TemporaryDirectory() as folder:
        command = ["nvcc", "-std=c++17", f"-arch={architecture}", "-cubin", "-Xptxas=-v"]
        command += [str(FOLDER / "cuda_entry.cu"), "-o", str(Path(folder, "kernels.cubin"))]
        return usage_by_kernel(subprocess.run(command, check=True, capture_output=True, text=True).stderr)


def warps_on_a_t4(name: str, usage: Usage) -> int:
    """The kernel's occupancy. Registers and shared bytes are given out in multiples of 256."""
    warps = GEOMETRIES[name].warps_per_block
    # For the pass that most clipped blocks get.
    lent_bytes = declipping_workspace(1, Budget().declipping[0].effort.active).shared * (name == "declip")
    registers, shared = (
        256 * math.ceil(each / 256) for each in (32 * usage.registers, usage.shared + lent_bytes)
    )
    # Each of four schedulers has a quarter of the registers.
    by_registers = T4_REGISTERS // 4 // registers * 4
    return warps * min(
        T4_THREAD_BLOCKS, min(T4_WARPS, by_registers) // warps, T4_SHARED_BYTES // max(shared, 1)
    )


def excessive(usage: dict[str, Usage]) -> list[str]:
    return [
        name
        for name in GEOMETRIES
        if usage[name].registers > MOST_REGISTERS or usage[name].stack > MOST_STACK or usage[name].spilled
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--arch", choices=OLDER_ARCHITECTURES + ARCHITECTURES, action="append", help="default: from sm_75"
    )
    parser.add_argument("--nvrtc", type=Path, metavar="LIBRARY", help="default: the one that CuPy would use")
    parser.add_argument("--nvcc", action="store_true", help="use the nvcc on the path instead")
    args = parser.parse_args()
    print("| arch | kernel | registers | stack bytes | spilled bytes | shared bytes | warps on a T4 |")
    print("|---" * 7 + "|")
    faults = []
    for arch in args.arch or ARCHITECTURES:
        usage = usage_with_nvcc(arch) if args.nvcc else compile_kernels(arch, args.nvrtc).usage
        for name in GEOMETRIES:
            warps = warps_on_a_t4(name, usage[name]) if arch == "sm_75" else ""
            print(f"| {arch} | {name} | {' | '.join(map(str, usage[name]))} | {warps} |", flush=True)
        faults += [f"{name} on {arch}" for name in excessive(usage)]
    if faults:
        raise SystemExit(f"Too many registers, too much stack or a spill: {', '.join(faults)}.")


if __name__ == "__main__":
    main()
