"""Print the most that any GPU could gain over one core. This is a bound, and no measurement of a GPU.

The real CUDA back end drives a stand-in for CuPy, and the time of its kernels and copies is taken out.
Without pictures, it scans edited ones that it makes itself, at qualities 90 and 95.
"""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from emulator.bound import measure_bound

from gpucompat.batch.process import WorkerProcess
from gpucompat.lab.benchmark import forged_case
from gpucompat.options import Options

# To take minutes and not hours, the long searches get a small picture, and the paper's a tenth of its pops.
SEARCHES = {
    "default": Options(),
    "thorough": Options(thorough=True),
    "paper": Options(search="paper", max_iter=500),
}
# In megapixels.
SIZES = {"default": (0.4, 12), "thorough": (0.4,), "paper": (0.4,)}
RUNS = {"default": 5, "thorough": 3, "paper": 3}


def made_up_scans(searches: list[str], folder: Path) -> Iterator[tuple[Path, str]]:
    for search in searches:
        for megapixels in SIZES[search]:
            for subsampling in ("4:2:0", "4:4:4"):
                path = folder / f"{megapixels}-MP-{subsampling.replace(':', '')}.jpg"
                if not path.exists():
                    path.write_bytes(forged_case(megapixels, subsampling).jpeg)
                yield path, search


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, nargs="*")
    parser.add_argument("--search", choices=SEARCHES, action="append", help="default: all")
    parser.add_argument("--qf1", type=int, help="default: 90 for pictures made here, else estimated")
    parser.add_argument("--runs", type=int, help="default: 5, and 3 of the long searches")
    parser.add_argument("--max-iter", type=int, help="of the long searches. Default: 500")
    args = parser.parse_args()
    searches, qf1 = args.search or list(SEARCHES), args.qf1 or (None if args.pictures else 90)
    print("A bound, not a measurement: the device takes no time.\n")
    print("| picture | search | native, s | host alone, s | of it reading, s | gain at most | ", end="")
    print("launches | round trips | MB moved |\n" + "|---" * 9 + "|")
    # A scan's own kind of worker, whose allocator is tuned for large arrays.
    worker = WorkerProcess()
    with tempfile.TemporaryDirectory() as folder:
        given = [(path, search) for search in searches for path in args.pictures]
        for path, search in given or made_up_scans(searches, Path(folder)):
            options, runs = replace(SEARCHES[search], qf1=qf1), args.runs or RUNS[search]
            if args.max_iter and search != "default":
                options = replace(options, max_iter=args.max_iter)
            bound = worker.call(partial(measure_bound, path, options, runs))
            print(
                f"| {path.stem} | {search} | {bound.native_seconds:.3f} | {bound.host_seconds:.3f} | "
                f"{bound.read_seconds:.3f} | {bound.gain:.1f} | {bound.launches} | {bound.round_trips} | "
                f"{bound.bytes_moved / 1e6:.1f} |",
                flush=True,
            )
    worker.stop()


if __name__ == "__main__":
    main()
