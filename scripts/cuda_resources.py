"""Compile the CUDA kernels with NVRTC, which needs no device, and print what each uses. Fails on a spill."""

import argparse
import re
from typing import NamedTuple

from gpucompat.kernels import cuda_source

from gpucompat.backends.cuda import COMPILER_OPTIONS, KERNEL_NAMES, THREADS_PER_BLOCK

# Per multiprocessor, from NVIDIA's table of compute capabilities: the most resident warps and blocks.
LIMITS = {"sm_75": (32, 16), "sm_80": (64, 32), "sm_90": (64, 32)}
REGISTERS_PER_QUARTER = 16384


class Usage(NamedTuple):
    registers: int
    stack: int
    # Bytes stored or loaded by the kernel and the functions that it calls.
    spilled: int


def compile_log(arch: str) -> str:
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(cuda_source(), "gpucompat.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*COMPILER_OPTIONS, f"-arch={arch}", "--ptxas-options=-v"])
    except nvrtc.NVRTCError:
        raise SystemExit(nvrtc.getProgramLog(program)) from None
    return nvrtc.getProgramLog(program)


def usage_by_kernel(log: str) -> dict[str, Usage]:
    usage = {}
    for name, text in re.findall(r"entry function 'run_(\w+)'(.*?)(?=Compiling entry|\Z)", log, re.DOTALL):
        registers, stack, spills = (
            [int(number) for number in re.findall(rf"(\d+) {what}", text)]
            for what in ("registers", "bytes stack frame", "bytes spill")
        )
        usage[name] = Usage(registers[0], max(stack), sum(spills))
    return usage


def occupancy(arch: str, registers: int) -> float:
    """Resident warps over the most there can be. Threads get registers in eights."""
    most_warps, most_blocks = LIMITS[arch]
    per_block = THREADS_PER_BLOCK // 32
    fitting = 4 * (REGISTERS_PER_QUARTER // (32 * 8 * -(-registers // 8)))
    return min(fitting // per_block, most_blocks, most_warps // per_block) * per_block / most_warps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arch", choices=LIMITS, action="append", help="default: all")
    print(
        "| arch | kernel | registers | stack bytes | spilled bytes | occupancy |\n|---|---|---|---|---|---|"
    )
    spilling = []
    for arch in parser.parse_args().arch or LIMITS:
        usage = usage_by_kernel(compile_log(arch))
        for name in KERNEL_NAMES:
            registers, stack, spilled = usage[name]
            print(
                f"| {arch} | {name} | {registers} | {stack} | {spilled} | {occupancy(arch, registers):.0%} |"
            )
            if spilled:
                spilling.append(f"{name} on {arch}")
    if spilling:
        raise SystemExit(f"Registers spill in {', '.join(spilling)}.")


if __name__ == "__main__":
    main()
