"""Count what a GPU would do in the scan of each picture, by running NVRTC's PTX on the CPU.

The warps of each launch run in random order until `--sample` warp instructions are spent, and the counts
are scaled up to the launch.
"""

import argparse
import tempfile
from pathlib import Path

from emulator.accounts import Accounts
from emulator.device import Device
from emulator.machine import Machine
from emulator.nvrtc import compile_kernels

from gpucompat.backends.cuda import CudaBackend
from gpucompat.backends.native import NativeBackend
from gpucompat.io.readers import read_image
from gpucompat.options import Options
from gpucompat.verdict.analysis import analyse


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, nargs="+")
    parser.add_argument("--qf1", type=int)
    parser.add_argument("--thorough", action="store_true")
    parser.add_argument("--arch", default="compute_80")
    parser.add_argument("--sample", type=float, default=2e7)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        machine = Machine(compile_kernels(args.arch).ptx, Path(folder))
    for path in args.pictures:
        accounts = Accounts(machine, int(args.sample))
        with Device(accounts.sample).installed():
            backend = CudaBackend(NativeBackend())
            finding = analyse(read_image(path), Options(qf1=args.qf1, thorough=args.thorough), backend)
        print(f"\n{path.name}: {finding.verdict}, {backend.traffic.bytes_moved / 1e6:.1f} MB moved\n")
        print(
            "| kernel | launches | million warp instructions | counted | lanes busy | longest thread | ",
            end="",
        )
        print("global MB | shared MB | stack MB |\n" + "|---" * 9 + "|")
        for kernel, total in accounts.totals().items():
            print(
                f"| {kernel} | {total.launches} | {total.warp_instructions / 1e6:.1f} | "
                f"{total.counted / total.warp_instructions:.0%} | {total.busy_share:.1%} | "
                f"{total.longest_thread:,} | {total.global_bytes / 1e6:.0f} | "
                f"{total.shared_bytes / 1e6:.0f} | {total.stack_bytes / 1e6:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
