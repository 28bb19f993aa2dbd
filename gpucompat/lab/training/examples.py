"""Simulated pictures as the network sees them, with their true masks. They are made in resumable shards."""

import hashlib
import os
import pickle
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from multiprocessing import get_context
from multiprocessing.pool import Pool
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from gpucompat.arrays import Bytes, Flags, Ints
from gpucompat.backends.selection import select_backend
from gpucompat.batch.process import WORKER_ENVIRONMENT
from gpucompat.errors import UntestableError, UsageError
from gpucompat.history.model import History
from gpucompat.lab.dataset import load_photo
from gpucompat.lab.simulation.pictures import Editing, Picture, Scenario, Seeds
from gpucompat.options import Options
from gpucompat.verdict.block_test import BlockTest
from gpucompat.verdict.confirmation import block_tests
from gpucompat.verdict.features import Features, as_arrays, features_of

# Each has random numbers of its own.
Stream = Literal["training", "calibration", "test"]
_SCENARIOS_PER_SHARD = 125
# These edits balance kinds of untouched picture that are made in numbers anyway.
_WITHOUT_A_COPY = ("subtle", "stamp", "most", "retyped")


class Request(NamedTuple):
    """To simulate one picture from its seeds: with this kind of edit, and mostly without it too."""

    seeds: Seeds
    editing: Editing


class Example(NamedTuple):
    """One history of one picture."""

    features: Features[Ints]
    # The blocks that an edit changed.
    truth: Flags
    # Of an untouched picture: the blocks at which its copy has a planted edit.
    planted: Flags
    # Whether a scan sends it to review whatever the network says.
    is_flagged: bool
    # Whether the history's first compression came before the edit. If not, the test cannot detect the edit.
    precedes_the_edit: bool


class Case(NamedTuple):
    """One picture, with an example for each history that shows. An untestable picture has none."""

    seeds: Seeds
    editing: Editing
    steps: dict[str, str]
    examples: list[Example]


@cache
def rgb_photos(paths: tuple[Path, ...]) -> list[Bytes]:
    return [
        np.ascontiguousarray(np.broadcast_to(each, (*each.shape[:2], 3))) for each in map(load_photo, paths)
    ]


def split_photos(paths: Sequence[Path]) -> tuple[tuple[Path, ...], tuple[Path, ...]]:
    """Those to train on, and every eighth, which only calibration and tests see."""
    if len(paths) < 2:
        raise UsageError("Training needs at least two photographs, since one is held out.")
    return tuple(path for index, path in enumerate(paths) if index % 8), tuple(paths[::8])


def seeds_of(stream: Stream, seed: int, number: int) -> Seeds:
    return Seeds.draw(np.random.default_rng([seed, zlib.crc32(stream.encode()), number]))


def scenario_of(paths: tuple[Path, ...], stream: Stream, seed: int, number: int) -> Scenario:
    return Scenario(rgb_photos(paths), seeds_of(stream, seed, number))


def worker_pool(jobs: int) -> Pool:
    os.environ.update(WORKER_ENVIRONMENT | dict(os.environ))
    return get_context("spawn").Pool(jobs)


def simulate(
    pool: Pool, paths: tuple[Path, ...], requests: Sequence[Request], folder: Path
) -> Iterator[Case]:
    """The pool starts at once, and reading the result waits for it. Shards in `folder` are not made again."""
    folder.mkdir(parents=True, exist_ok=True)
    parts = [
        requests[start : start + _SCENARIOS_PER_SHARD]
        for start in range(0, len(requests), _SCENARIOS_PER_SHARD)
    ]
    shards = pool.imap(partial(_shard, paths, folder), parts)
    return (case for shard in shards for case in _read(shard))


def stored_cases(folder: Path) -> list[Case]:
    """Of every shard there. The order depends on their content, not on their names."""
    shards = sorted(map(_read, folder.glob("*.shard")), key=lambda cases: cases[0].seeds)
    return [case for shard in shards for case in shard]


def _read(shard: Path) -> list[Case]:
    return pickle.loads(zlib.decompress(shard.read_bytes()))


def _shard(paths: tuple[Path, ...], folder: Path, requests: Sequence[Request]) -> Path:
    path = folder / f"{hashlib.sha256(repr(requests).encode()).hexdigest()[:16]}.shard"
    if not path.exists():
        cases = [
            case
            for request in requests
            for case in _cases(Scenario(rgb_photos(paths), request.seeds), request)
        ]
        path.with_suffix(".part").write_bytes(zlib.compress(pickle.dumps(cases), 1))
        path.with_suffix(".part").replace(path)
    return path


def _cases(scenario: Scenario, request: Request) -> Iterator[Case]:
    if request.editing in _WITHOUT_A_COPY:
        alone = scenario.picture(request.editing)
        examples = _examples(alone, np.zeros_like(alone.changed))
        yield Case(request.seeds, request.editing, alone.steps, examples)
        return
    untouched = scenario.picture()
    edited = scenario.picture("planted") if request.editing == "planted" else None
    examples = _examples(untouched, (edited or untouched).changed)
    yield Case(request.seeds, "none", untouched.steps, examples)
    # Only a patch of a JPEG brings a history of its own.
    if request.editing != "none" and (examples or scenario.steps["origin"] == "never compressed"):
        edited = edited or scenario.picture(request.editing)
        yield Case(request.seeds, request.editing, edited.steps, _examples(edited, untouched.changed))


def _examples(picture: Picture, planted: Flags) -> list[Example]:
    """One for each test that a scan would show to the network, an exact one that it then rejects included."""
    tests: dict[BlockTest, None] = {}

    def locate(test: BlockTest) -> Flags:
        tests[test] = None
        return true_blocks(picture.changed, test)

    backend = select_backend("native")
    with suppress(UntestableError):
        for test in block_tests(backend, picture.observe(), Options(), locate):
            tests[test] = None
    return [
        Example(
            as_arrays(features_of(backend, test)),
            true_blocks(picture.changed, test),
            true_blocks(planted, test),
            test.nearly_exact or bool(test.refuted.any()),
            precedes_the_edit(test.history, picture),
        )
        for test in tests
    ]


def precedes_the_edit(history: History, picture: Picture) -> bool:
    """Whether the history's first compression is not one of the saves that came after the edit."""
    steps = history.compressions[0].tables[0].ravel()
    known = np.ones(64, np.bool_) if history.undetermined is None else ~history.undetermined[0].ravel()
    later = picture.saves[: max(len(picture.saves) + 1 - len(history.compressions), 0)]
    return not any((save.tables[0].ravel() == steps)[known].sum() > 0.7 * known.sum() for save in later)


def true_blocks(changed: Flags, test: BlockTest) -> Flags:
    """The tested blocks that hold any of the file's `changed` pixels."""
    truth = np.zeros_like(test.tested)
    if changed.any():
        starts = (
            np.maximum(np.arange(-(-offset % 8), size, 8), 0)
            for offset, size in zip(test.history.grid, changed.shape, strict=True)
        )
        for axis, each in enumerate(starts):
            changed = np.logical_or.reduceat(changed, each, axis=axis)
        (rows, columns), (own_rows, own_columns) = np.nonzero(changed), test.frame.places
        inside = (own_rows[rows] >= 0) & (own_columns[columns] >= 0)
        truth[own_rows[rows[inside]], own_columns[columns[inside]]] = True
    return truth & test.tested
