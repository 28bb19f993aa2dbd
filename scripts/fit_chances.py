"""Fit the tables of chances to simulated pictures, and write gpucompat/verdict/chances.json."""

import argparse
import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

import numpy as np
from experiment import positive, run
from simulation import bundled_photos, random_past

from gpucompat.arrays import Flags, Floats
from gpucompat.backends.selection import select_backend
from gpucompat.errors import UntestableError
from gpucompat.jpeg.blocks import split
from gpucompat.neighbourhood import grown
from gpucompat.options import Options
from gpucompat.verdict import chances
from gpucompat.verdict.analysis import first_trial
from gpucompat.verdict.readings import CLASSES, CLIPPINGS, FITS, Readings
from gpucompat.verdict.trial import Trial, run_trial

_SHAPE = (256, 320)
# No picture gives a class more blocks than this, so that the tables are means over pictures.
_MOST_OF_A_CLASS = 150
# A class with few blocks leans on the others that clip alike, which count as this many.
_POOLED_BLOCKS = 30
# No chance is less: the history may be wrong, and the simulation is not the world.
_LEAST_CHANCE = 2e-6


class Example(NamedTuple):
    edited: bool
    readings: Readings


def simulate(seed: int) -> list[Example]:
    """From the trials of an edited picture, if its history is found."""
    rng, backend = np.random.default_rng([0, seed]), select_backend()
    recoloured = seed % 3 == 2
    past = random_past(bundled_photos(), _SHAPE, "colour" if recoloured else "content", rng)
    if (
        past.table is None
        or past.change in ("surrounded", "resized")
        or (recoloured and past.change != "none")
    ):
        return []
    try:
        trial = first_trial(backend, past.observation, Options())
    except UntestableError:
        return []
    history, trials = trial.history, [trial]
    if recoloured and not (history.exact and trial.solved.chroma):
        return []
    if (
        not recoloured
        and history.exact
        and (past.decoder != "libjpeg" or past.change == "made grey" or rng.random() < 0.1)
    ):
        trials.append(run_trial(backend, past.observation, replace(history, exact=False), Options()))
    if history.older and not recoloured:
        trials.append(run_trial(backend, past.observation, history.older, Options()))
    grid = tuple(np.subtract(past.changed.shape, _SHAPE) % 8) if past.change == "cropped" else (0, 0)
    padding = np.subtract((trial.frame.picture.height, trial.frame.picture.width), past.changed.shape)
    changed = split(np.pad(past.changed, [(each, 0) for each in padding])).any(axis=(2, 3))
    return [
        example
        for each in trials
        if each.history.grid == grid and not (past.table % each.history.compressions[0].tables[0]).any()
        for example in _examples(each, np.asarray(changed), recoloured, rng)
    ]


def _examples(trial: Trial, changed: Flags, recoloured: bool, rng: np.random.Generator) -> Iterator[Example]:
    """Edits of content teach the tables of luma, and edits of colour alone those of chroma."""
    fields = [] if recoloured else [(trial.luma, changed, ~changed)]
    if trial.solved.chroma and (chroma := trial.chroma(np.zeros_like(changed))):
        units = trial.solved.chroma.layout.units_holding(changed).reshape(chroma.testable.shape)
        fields.append((chroma, units & recoloured, ~grown(units)))
    for field, *labels in fields:
        for edited, blocks in zip((True, False), labels, strict=True):
            numbers = rng.permutation(np.flatnonzero(blocks & field.counted))
            classes = field.readings.classes[numbers]
            chosen = np.concatenate([numbers[classes == each][:_MOST_OF_A_CLASS] for each in range(CLASSES)])
            yield Example(edited, field.readings[chosen])


def fit(parts: list[Readings]) -> Floats:
    columns = (
        np.concatenate([getattr(each, name) for each in parts]) for name in ("classes", "outcomes", "ratios")
    )
    readings = Readings("", *columns)
    table = np.full(chances.SHAPE, 1 / FITS, np.float32)
    for _ in range(25):
        counts = chances.expected_counts(table, readings) + _LEAST_CHANCE
        pooled = counts.reshape(-1, CLIPPINGS, *counts.shape[1:]).sum(axis=0)
        counts += _POOLED_BLOCKS * np.tile(_normalised(pooled), (CLASSES // CLIPPINGS, 1, 1))
        table = np.maximum(_normalised(counts), _LEAST_CHANCE).astype(np.float32)
    return table


def _normalised(counts: Floats) -> Floats:
    return counts / counts.sum(axis=(1, 2), keepdims=True)


def write(examples: list[Example], out: Path) -> None:
    groups: dict[str, dict[bool, list[Readings]]] = defaultdict(lambda: defaultdict(list))
    for edited, readings in examples:
        groups[readings.kind][edited].append(readings)
    lines = []
    for kind, group in sorted(groups.items()):
        tables = [
            np.rint(-chances.PER_NAT * np.log(fit(group[edited]))).astype(int).ravel().tolist()
            for edited in (True, False)
        ]
        lines.append(f'"{kind}":{json.dumps(tables, separators=(",", ":"))}')
        print(f"{kind}: {len(group[True])} pictures")
    out.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="ascii")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pictures", type=positive, default=6000)
    parser.add_argument("--out", type=Path, default=chances.TABLES)
    args = parser.parse_args()
    with Pool() as pool:
        write([each for part in pool.imap(simulate, range(args.pictures), 20) for each in part], args.out)


if __name__ == "__main__":
    run(main)
