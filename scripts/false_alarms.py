"""Scan untouched pictures with random pasts and no flags, and count the verdicts."""

import argparse
from collections import Counter, defaultdict
from functools import cache, partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from experiment import positive, print_header, print_row, run
from simulation import Past, bundled_photos, random_past

from gpucompat.arrays import Bytes
from gpucompat.lab.dataset import find_photos, load_photo
from gpucompat.options import Options
from gpucompat.verdict.analysis import analyse
from gpucompat.verdict.decision import FALSE_ALARM_RATE

_SHAPE = (256, 384)
_COLUMNS = ("consistent", "not testable", "needs review", "tampered")


@cache
def _photos(folder: Path | None) -> list[Bytes]:
    if folder is None:
        return bundled_photos()
    return [np.broadcast_to(each, (*each.shape[:2], 3)) for each in map(load_photo, find_photos([folder]))]


def untouched(folder: Path | None, seed: int, number: int) -> Past:
    # The tables of chances are fitted on stream 0.
    return random_past(_photos(folder), _SHAPE, None, np.random.default_rng([1 + seed, number]))


def scan(folder: Path | None, seed: int, number: int) -> tuple[tuple[str, ...], str]:
    past = untouched(folder, seed, number)
    finding = analyse(past.observation, Options())
    groups = f"change: {past.change}", f"saves: {past.saves}", f"decoder: {past.decoder}"
    if finding.verdict == "tampered":
        print(
            f"Picture {number} ({', '.join(groups)}): {finding.reason}, strength {finding.strength}",
            flush=True,
        )
    return groups, finding.verdict if finding.verdict != "inconclusive" else _COLUMNS[1 + finding.review]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "photos", type=Path, nargs="?", help="never-compressed photographs; default: scikit-image's"
    )
    parser.add_argument("--pictures", type=positive, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    with Pool() as pool:
        for groups, outcome in pool.imap(partial(scan, args.photos, args.seed), range(args.pictures), 10):
            for group in ("all", *groups):
                counts[group][outcome] += 1
    print_header("pictures", *_COLUMNS)
    for group, row in sorted(counts.items()):
        print_row(group, *(row[name] for name in _COLUMNS))
    accused = counts["all"]["tampered"]
    print(f"{accused} of {args.pictures:,} were accused; the stated rate is {FALSE_ALARM_RATE:g}.")


if __name__ == "__main__":
    run(main)
