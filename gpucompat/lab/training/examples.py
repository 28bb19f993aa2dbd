"""Simulated pictures as the network sees them, with their true masks. They are made in resumable shards."""

import os
import pickle
import zlib
from collections.abc import Iterator, Sequence
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from gpucompat.arrays import Bytes, Flags
from gpucompat.backends.selection import select_backend
from gpucompat.batch.process import WORKER_ENVIRONMENT
from gpucompat.errors import UntestableError, UsageError
from gpucompat.history.model import History
from gpucompat.lab.dataset import load_photo
from gpucompat.lab.simulation.pictures import Editing, Life, Picture
from gpucompat.options import Options
from gpucompat.verdict.block_test import BlockTest
from gpucompat.verdict.confirmation import block_tests
from gpucompat.verdict.features import Features, features_of

# Each has random numbers of its own.
Stream = Literal["training", "rare", "subtle", "calibration", "test"]
_LIVES_PER_SHARD = 250
# The `rare` stream keeps a picture by the chance of its rarest step.
_RARE_STEPS = {"surrounded": 1, "never compressed": 1, "softened": 0.6, "cropped": 0.5, "coarser": 0.4}
_COMMON = 0.05


class Example(NamedTuple):
    """One history of one picture."""

    features: Features
    # The blocks that an edit changed.
    truth: Flags
    # Of an untouched picture: the blocks at which its copy has a planted edit.
    planted: Flags
    # Whether a scan sends it to review whatever the network says.
    is_flagged: bool
    # If not, an edit is older than the history, and cannot show in it.
    precedes_the_edit: bool


class Case(NamedTuple):
    """One picture, with an example for each history that shows. An untestable picture has none."""

    number: int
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


def life_of(paths: tuple[Path, ...], stream: Stream, seed: int, number: int) -> Life:
    """Two streams hold more of the kinds that the others have too few of, by rejection sampling."""
    key = seed, zlib.crc32(stream.encode()), number
    life, rng = Life(rgb_photos(paths), key), np.random.default_rng([*key, 3])
    while rng.random() > _chance_to_keep(life.steps, stream):
        life = Life(rgb_photos(paths), (*key, int(rng.integers(4, 2**31))))
    return life


def _chance_to_keep(steps: dict[str, str], stream: Stream) -> float:
    if stream == "subtle":
        # Chroma is tested only where the codec is reproduced exactly.
        plain = {"origin": "one JPEG", "processing": "none", "decoder": "libjpeg"}
        return plain.items() <= steps.items() and steps["saves"] in ("lossless", "finer", "finer, decoded")
    return max(_RARE_STEPS.get(step, _COMMON) for step in steps.values()) if stream == "rare" else 1


def simulate(
    paths: tuple[Path, ...], stream: Stream, seed: int, lives: int, folder: Path, jobs: int
) -> list[Case]:
    """Shards that `folder` already holds are read, not made again."""
    folder.mkdir(parents=True, exist_ok=True)
    parts = [
        range(start, min(start + _LIVES_PER_SHARD, lives)) for start in range(0, lives, _LIVES_PER_SHARD)
    ]
    os.environ.update(WORKER_ENVIRONMENT | dict(os.environ))
    with get_context("spawn").Pool(jobs) as pool:
        shards = pool.imap(partial(_shard, paths, stream, seed, folder), parts)
        return [case for shard in shards for case in pickle.loads(zlib.decompress(shard.read_bytes()))]


def _shard(paths: tuple[Path, ...], stream: Stream, seed: int, folder: Path, numbers: range) -> Path:
    path = folder / f"{stream}-{seed}-{numbers.start:06}-{numbers.stop:06}.shard"
    if not path.exists():
        cases = [
            case
            for number in numbers
            for case in _cases(life_of(paths, stream, seed, number), number, stream)
        ]
        path.with_suffix(".part").write_bytes(zlib.compress(pickle.dumps(cases), 1))
        path.with_suffix(".part").replace(path)
    return path


def _cases(life: Life, number: int, stream: Stream) -> Iterator[Case]:
    """Most pictures come untouched and then edited. Most of those that set the thresholds need no edit."""
    if stream == "subtle":
        subtle = life.picture("subtle")
        yield Case(number, "subtle", subtle.steps, _examples(subtle, np.zeros_like(subtle.changed)))
        return
    editing: Editing = "planted" if number % 4 == 0 else "random"
    edited = life.picture(editing) if stream != "calibration" or number % 8 < 2 else None
    untouched = life.picture()
    planted = edited.changed if edited and editing == "planted" else untouched.changed
    yield Case(number, "none", untouched.steps, examples := _examples(untouched, planted))
    # Only a patch of a JPEG brings a history of its own.
    if edited and (examples or life.steps["origin"] == "never compressed"):
        yield Case(number, editing, edited.steps, _examples(edited, untouched.changed))


def _examples(picture: Picture, planted: Flags) -> list[Example]:
    truth = partial(true_blocks, picture.changed)
    try:
        return [
            Example(
                features_of(test),
                truth(test),
                true_blocks(planted, test),
                test.nearly_exact or bool(test.refuted.any()),
                precedes_the_edit(test.history, picture),
            )
            for test in block_tests(select_backend("native"), picture.observe(), Options(), truth)
        ]
    except UntestableError:
        return []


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
