"""Compile the CUDA kernels, which needs no device, and print what each uses. Fails if one uses too much."""

import argparse
import subprocess
import tempfile
from pathlib import Path

from emulator.nvrtc import Usage, compile_kernels, usage_by_kernel
from gpucompat.kernels import FOLDER

from gpucompat.backends.cuda import THREADS_PER_ITEM

ARCHITECTURES = ("sm_75", "sm_80", "sm_86", "sm_89", "sm_90", "sm_100", "sm_120")
MOST_REGISTERS, MOST_STACK = 128, 512


def usage_with_nvcc(architecture: str) -> dict[str, Usage]:
    with tempfile.TemporaryDirectory() as folder:
        command = ["nvcc", "-std=c++17", f"-arch={architecture}", "-cubin", "-Xptxas=-v"]
        command += [str(FOLDER / "cuda_entry.cu"), "-o", str(Path(folder, "kernels.cubin"))]
        return usage_by_kernel(subprocess.run(command, check=True, capture_output=True, text=True).stderr)


def excessive(usage: dict[str, Usage]) -> list[str]:
    return [
        name
        for name in THREADS_PER_ITEM
        if usage[name].registers > MOST_REGISTERS or usage[name].stack > MOST_STACK or usage[name].spilled
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arch", choices=ARCHITECTURES, action="append", help="default: all")
    parser.add_argument("--nvrtc", type=Path, metavar="LIBRARY", help="default: the one that CuPy would use")
    parser.add_argument("--nvcc", action="store_true", help="use the nvcc on the path instead")
    args = parser.parse_args()
    print("| arch | kernel | registers | stack bytes | spilled bytes | shared bytes |\n" + "|---" * 6 + "|")
    faults = []
    for arch in args.arch or ARCHITECTURES:
        usage = usage_with_nvcc(arch) if args.nvcc else compile_kernels(arch, args.nvrtc).usage
        for name in THREADS_PER_ITEM:
            print(f"| {arch} | {name} | {' | '.join(map(str, usage[name]))} |", flush=True)
        faults += [f"{name} on {arch}" for name in excessive(usage)]
    if faults:
        raise SystemExit(f"Too many registers, too much stack or a spill: {', '.join(faults)}.")


if __name__ == "__main__":
    main()
