"""Measure how `gpucompat scan` scales, on inputs made here. Prints one JSON line per measurement.

    python scripts/measure_scale.py                 # everything
    python scripts/measure_scale.py memory --megapixels 1 4

Needs Linux, for /proc, and scikit-image, for its photographs. Keep the machine otherwise idle.
"""

import argparse
import io
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from skimage import data

from gpucompat.arrays import Bytes
from gpucompat.results.store import read_records

Figures = dict[str, Any]
FIRST_QUALITY, SECOND_QUALITY = 90, 95
POLL_SECONDS = 0.01


def jpeg(pixels: Bytes, quality: int) -> bytes:
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "JPEG", quality=quality, subsampling="4:4:4")
    return buffer.getvalue()


def forgery(megapixels: float) -> Bytes:
    """A 4:3 mosaic of photographs, compressed once, with 4% of it moved off the grid."""
    height = round((megapixels * 1e6 * 3 / 4) ** 0.5)
    width = height * 4 // 3
    # Sides that are no multiple of 8 keep the tiles' blocks from repeating.
    tile = np.hstack([photo()[:299, :433] for photo in (data.astronaut, data.coffee, data.chelsea)])
    mosaic = np.tile(tile, (height // tile.shape[0] + 1, width // tile.shape[1] + 1, 1))[:height, :width]
    Image.MAX_IMAGE_PIXELS = None
    pixels = np.array(Image.open(io.BytesIO(jpeg(mosaic, FIRST_QUALITY))))
    rows, columns = height // 40 * 8, width // 40 * 8
    pixels[2 * rows : 3 * rows, 2 * columns : 3 * columns] = pixels[3 : 3 + rows, 5 : 5 + columns]
    return pixels


def write_copies(folder: Path, content: bytes, count: int) -> None:
    for number in range(count):
        path = folder / f"{number // 1000}" / f"{number}.jpg"
        path.parent.mkdir(parents=True, exist_ok=True)
        # A trailing number gives each file a hash of its own.
        path.write_bytes(content + str(number).encode())


def peak_megabytes(process: int) -> float:
    """The kernel's high-water mark of resident memory; 0 once the process is gone."""
    with suppress(OSError):
        for line in Path(f"/proc/{process}/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024 / 1e6
    return 0


def children(process: int) -> list[int]:
    with suppress(OSError):
        return [
            int(word)
            for path in Path(f"/proc/{process}/task").glob("*/children")
            for word in path.read_text().split()
        ]
    return []


def scan(folder: Path, jobs: int, flags: list[str]) -> Figures:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-c", "from gpucompat.cli.main import main; main()", "scan", str(folder)]
        peaks: dict[int, float] = {}
        start = time.perf_counter()
        with subprocess.Popen(
            [*command, "--out", out, "--jobs", str(jobs), *flags], stdout=subprocess.DEVNULL
        ) as run:
            while run.poll() is None:
                for process in (run.pid, *children(run.pid)):
                    peaks[process] = max(peaks.get(process, 0), peak_megabytes(process))
                time.sleep(POLL_SECONDS)
        seconds = time.perf_counter() - start
        if run.returncode:
            sys.exit(f"The scan ended with status {run.returncode}.")
        return {
            "seconds": round(seconds, 2),
            "main_mb": round(peaks.pop(run.pid), 1),
            "worker_mb": round(max(peaks.values()), 1),
            "verdicts": Counter(record["verdict"] for record in read_records(out)),
        }


def memory(folder: Path, args: argparse.Namespace, flags: list[str]) -> Iterator[Figures]:
    """Peak memory against image size, for a JPEG and a PNG. Two files each, so that leftovers would show."""
    for megapixels in args.megapixels:
        pixels, png = forgery(megapixels), io.BytesIO()
        Image.fromarray(pixels).save(png, "PNG", compress_level=1)
        for name, content in (("JPEG", jpeg(pixels, SECOND_QUALITY)), ("PNG", png.getvalue())):
            write_copies(folder, content, 2)
            yield {"megapixels": megapixels, "format": name, **scan(folder, 1, flags)}


def files(folder: Path, args: argparse.Namespace, flags: list[str]) -> Iterator[Figures]:
    """Time and memory against the number of small files."""
    content = jpeg(forgery(0.03), SECOND_QUALITY)
    for count in sorted(args.counts):
        write_copies(folder, content, count)
        figures = scan(folder, 1, flags)
        yield {"files": count, "ms_per_file": round(1000 * figures["seconds"] / count, 2), **figures}


def jobs(folder: Path, args: argparse.Namespace, flags: list[str]) -> Iterator[Figures]:
    """Two jobs against one, each the best of three alternating runs."""
    write_copies(folder, jpeg(forgery(3), SECOND_QUALITY), args.job_files)
    runs = [[scan(folder, count, flags)["seconds"] for count in (1, 2)] for _ in range(3)]
    one, two = map(min, zip(*runs, strict=True))
    yield {"files": args.job_files, "seconds_1": one, "seconds_2": two, "speed_up": round(one / two, 2)}


def main() -> None:
    studies = {study.__name__: study for study in (memory, files, jobs)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", nargs="?", choices=studies, help="default: all")
    parser.add_argument("--megapixels", type=float, nargs="+", default=[12, 120])
    parser.add_argument("--counts", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--job-files", type=int, default=60, help="3-megapixel files in the study of jobs")
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--blind", action="store_true", help="do not tell the scan the first quality")
    args = parser.parse_args()
    flags = ["--backend", args.backend, *([] if args.blind else ["--qf1", str(FIRST_QUALITY)])]
    for name in [args.study] if args.study else studies:
        with tempfile.TemporaryDirectory() as folder:
            for figures in studies[name](Path(folder), args, flags):
                print(json.dumps({"study": name, **figures}), flush=True)


if __name__ == "__main__":
    main()
