"""Scan simulated pictures that training did not see, with no flags, and count the verdicts."""

import argparse
import os
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from experiment import positive, print_header, print_row, run
from PIL import Image

from gpucompat.history.description import changes_of
from gpucompat.lab.dataset import find_photos
from gpucompat.lab.simulation.pictures import Editing, Picture
from gpucompat.lab.training.examples import precedes_the_edit, scenario_of, split_photos, worker_pool
from gpucompat.options import Options
from gpucompat.verdict.analysis import analyse

_OUTCOMES = ("consistent", "not testable", "review", "tampered")
# The steps of the simulation that make each stated change true.
_CAUSES = {
    "turned": {"turned"},
    "mirrored": {"mirrored"},
    "cropped": {"cropped", "surrounded", "turned", "mirrored"},
    "resized": {"resized", "stretched", "screenshot"},
}


class Result(NamedTuple):
    number: int
    editing: Editing
    steps: dict[str, str]
    outcome: str
    power: float | None
    # Whether the oldest compression that was tested came before the edit.
    precedes_the_edit: bool
    changes: tuple[str, ...]


def scan(photos: tuple[Path, ...], args: argparse.Namespace, number: int) -> list[Result]:
    scenario, results = scenario_of(photos, "test", args.seed, number), []
    editings: tuple[Editing, ...] = ("none", "random", "planted") if number < args.edited else ("none",)
    for editing in editings:
        picture = scenario.picture(editing)
        finding = analyse(picture.observe(), Options())
        outcome = finding.verdict if finding.verdict != "inconclusive" else _OUTCOMES[1 + finding.review]
        precedes = finding.history is not None and precedes_the_edit(finding.history, picture)
        changes = changes_of(finding.history) if finding.history else ()
        results.append(Result(number, editing, picture.steps, outcome, finding.power, precedes, changes))
        if args.keep and (number < args.edited or outcome == "tampered"):
            keep(picture, args.keep / editing / str(number))
    return results


def keep(picture: Picture, stem: Path) -> None:
    stem.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(picture.content, bytes):
        stem.with_suffix(".jpg").write_bytes(picture.content)
    else:
        Image.fromarray(picture.content).save(stem.with_suffix(".png"), compress_level=1)


def print_verdicts(results: list[Result], stage: str) -> None:
    counts: dict[str, dict[Editing, Counter[str]]] = defaultdict(lambda: defaultdict(Counter))
    for result in results:
        for group in {"all", *result.steps[stage].split(", " if stage == "processing" else "|")}:
            counts[group][result.editing][result.outcome] += 1
    print_header(stage, *(f"{kind}: {outcome}" for kind in ("untouched", "edited") for outcome in _OUTCOMES))
    for group, row in sorted(counts.items()):
        print_row(group, *(row[editing][outcome] for editing in ("none", "random") for outcome in _OUTCOMES))
    print()


def print_power(results: list[Result]) -> None:
    """The power of untouched pictures, against how often an edit planted in their copies was noticed."""
    noticed = {each.number: each.outcome in _OUTCOMES[2:] for each in results if each.editing == "planted"}
    tested = [
        each
        for each in results
        if each.editing == "none" and each.precedes_the_edit and each.number in noticed
    ]
    powers, hits = (
        np.array([each.power for each in tested], float),
        np.array([noticed[each.number] for each in tested]),
    )
    print_header("power", "pictures", "mean power", "planted edits noticed")
    for low, high in ((0, 0.5), (0.5, 0.9), (0.9, 1), (0, 1)):
        if (chosen := (powers >= low) & (powers <= high)).any():
            print_row(
                f"{low} to {high}", chosen.sum(), f"{powers[chosen].mean():.1%}", f"{hits[chosen].mean():.1%}"
            )
    print()


def print_changes(results: list[Result]) -> None:
    print_header("change", "stated", "true")
    for change, causes in _CAUSES.items():
        # What was done to a picture before its first compression is not recorded.
        stated = [each for each in results if change in each.changes and each.editing == "none"]
        stated = [each for each in stated if each.steps["origin"] != "processed JPEG"]
        print_row(
            change,
            len(stated),
            sum(not causes.isdisjoint(each.steps["processing"].split(", ")) for each in stated),
        )
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "photos", type=Path, help="the folder of the training; only its held-out ones are used"
    )
    parser.add_argument("--pictures", type=positive, default=20_000, help="untouched ones")
    parser.add_argument("--edited", type=int, default=2_000, help="how many of them are also edited")
    parser.add_argument(
        "--by",
        nargs="+",
        default=["processing"],
        choices=("host", "origin", "processing", "saves", "decoder"),
    )
    parser.add_argument(
        "--keep",
        type=Path,
        help="write the edited pictures, their untouched copies and all accused ones here",
    )
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    photos, results = split_photos(find_photos([args.photos]))[1], list[Result]()
    with worker_pool(os.cpu_count() or 1) as pool:
        for found in pool.imap(partial(scan, photos, args), range(args.pictures), 10):
            results += found
            if found[0].outcome == "tampered":
                print(f"Untouched picture {found[0].number} was accused: {found[0].steps}", flush=True)
    for stage in args.by:
        print_verdicts(results, stage)
    print_power(results)
    print_changes(results)
    accused = sum(each.editing == "none" and each.outcome == "tampered" for each in results)
    print(f"{accused} of {args.pictures:,} untouched pictures were accused.")


if __name__ == "__main__":
    run(main)
