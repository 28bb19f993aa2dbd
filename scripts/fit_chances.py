"""Fit the tables of chances to simulated pictures, and write gpucompat/verdict/chances.json."""

import argparse
import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np
from experiment import positive, run
from simulation import (
    bundled_photos,
    decode,
    encode,
    grey,
    observed,
    random_edit,
    random_picture,
    random_tables,
)

from gpucompat.arrays import Flags, Floats
from gpucompat.backends.selection import select_backend
from gpucompat.errors import UntestableError
from gpucompat.jpeg.blocks import split
from gpucompat.neighbourhood import grown
from gpucompat.options import Options
from gpucompat.verdict import chances
from gpucompat.verdict.analysis import first_trial
from gpucompat.verdict.readings import CLASSES, FITS, Readings
from gpucompat.verdict.trial import Trial, run_trial

_SHAPE = (256, 320)
# No picture gives a class more blocks than this, so that the tables are means over pictures.
_MOST_OF_A_CLASS = 150
# A class with few blocks leans on the others that clip alike, which count as this many.
_POOLED_BLOCKS = 30
# No chance is less: the history may be wrong, and the simulation is not the world.
_LEAST_CHANCE = 2e-6
_CLIPPING_CLASSES = 4


class Example(NamedTuple):
    edited: bool
    readings: Readings


def simulate(seed: int) -> list[Example]:
    rng, photos = np.random.default_rng(seed), bundled_photos()
    picture, quality = random_picture(photos, _SHAPE, rng), int(rng.integers(50, 97))
    subsampling = str(rng.choice(["4:2:0", "4:2:0", "4:2:0", "4:4:4", "4:4:4", "4:2:2"]))
    tables, tone = random_tables(quality, rng), rng.random()
    decoder = str(rng.choice(["libjpeg", "9f", "unknown"], p=[0.7, 0.1, 0.2]))
    host = decode(encode(grey(picture) if tone < 0.03 else picture, tables, subsampling), decoder, rng)
    edited = random_edit(host, random_picture(photos, _SHAPE, rng), rng)
    changed = split((edited != host).reshape(*_SHAPE, -1).any(axis=2)).any(axis=(2, 3))
    content = grey(edited) if tone < 0.18 else edited
    if (case := rng.random()) > 0.3:
        later = random_tables(int(rng.integers(quality + 2, min(quality + 25, 100) + 1)), rng)
        subsampling = subsampling if rng.random() < 0.8 else str(rng.choice(["4:2:0", "4:4:4"]))
        encoder = str(rng.choice(["libjpeg", "9f", "mozjpeg403"], p=[0.85, 0.05, 0.1]))
        saved = encode(content, later, subsampling, encoder)
        observation = observed(decode(saved, decoder, rng) if case > 0.8 else saved)
    else:
        observation = observed(content)
    backend = select_backend()
    try:
        trial = first_trial(backend, observation, Options())
    except UntestableError:
        return []
    history = trial.history
    compressions = 1 + (case > 0.3)
    if (
        any(history.unit_grid)
        or len(history.compressions) != compressions
        or (tables[0] % history.compressions[0].tables[0]).any()
    ):
        return []
    trials = [trial]
    if history.exact and (decoder != "libjpeg" or rng.random() < 0.2):
        trials.append(run_trial(backend, observation, replace(history, exact=False), Options()))
    return [example for each in trials for example in _examples(each, changed, rng)]


def _examples(trial: Trial, changed: Flags, rng: np.random.Generator) -> Iterator[Example]:
    fields = [(trial.luma, changed, ~changed)]
    if trial.solved.chroma and (chroma := trial.chroma(np.zeros_like(changed))):
        units = trial.solved.chroma.layout.units_holding(changed).reshape(chroma.testable.shape)
        fields.append((chroma, units, ~grown(units)))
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
        pooled = counts.reshape(-1, _CLIPPING_CLASSES, *counts.shape[1:]).sum(axis=0)
        counts += _POOLED_BLOCKS * np.tile(_normalised(pooled), (CLASSES // _CLIPPING_CLASSES, 1, 1))
        table = np.maximum(_normalised(counts), _LEAST_CHANCE).astype(np.float32)
    return table


def _normalised(counts: Floats) -> Floats:
    return counts / counts.sum(axis=(1, 2), keepdims=True)


def write(examples: list[Example]) -> None:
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
    chances.TABLES.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="ascii")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pictures", type=positive, default=3000)
    with Pool() as pool:
        write(
            [each for part in pool.imap(simulate, range(parser.parse_args().pictures), 20) for each in part]
        )


if __name__ == "__main__":
    run(main)
