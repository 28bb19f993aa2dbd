"""Time `gpucompat scan --jobs 1` against Pillow's decoding of the same files. Other flags go to the scan."""

import argparse
import tempfile
import time
from pathlib import Path
from statistics import median

from experiment import positive, print_header, print_row, run, scan_folder
from PIL import Image

from gpucompat.errors import UsageError


def seconds_to_decode(paths: list[Path]) -> float:
    start = time.perf_counter()
    for path in paths:
        try:
            with Image.open(path) as image:
                image.load()
        except OSError as error:
            raise UsageError(f"Pillow cannot decode {path}: {error}") from error
    return time.perf_counter() - start


def seconds_to_scan(folder: Path, flags: list[str]) -> float:
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        scan_folder(folder, Path(out), "--jobs", "1", *flags)
        return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("folder", type=Path, help="of pictures only")
    parser.add_argument("--runs", type=positive, default=5, help="the table gives their medians")
    args, flags = parser.parse_known_args()
    if not (paths := [path for path in args.folder.rglob("*") if path.is_file()]):
        raise UsageError(f"{args.folder} is no folder with files.")
    # By turns, so that a changing load on the machine affects both alike.
    runs = [(seconds_to_decode(paths), seconds_to_scan(args.folder, flags)) for _ in range(args.runs)]
    seconds, ratio = median(scan for _, scan in runs), median(scan / decoding for decoding, scan in runs)
    print_header("files", "seconds", "files a second", "times the decoding")
    print_row(len(paths), f"{seconds:.2f}", f"{len(paths) / seconds:.1f}", f"{ratio:.1f}")


if __name__ == "__main__":
    run(main)
