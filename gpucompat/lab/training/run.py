"""The whole training: simulate, fit the detection, refine it on rare kinds, calibrate, and fit the sight."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch

from gpucompat.errors import UsageError
from gpucompat.lab.training.calibration import calibrate, strongest
from gpucompat.lab.training.examples import Case, Example, simulate, split_photos
from gpucompat.lab.training.export import write_model
from gpucompat.lab.training.fitting import DETECTION, REFINEMENT, SIGHT, fit
from gpucompat.lab.training.tensors import Network
from gpucompat.verdict.features import FEATURE_UNIT
from gpucompat.verdict.inference import Model

# Shares: of the examples that are augmented, and of the picture that an edit in them may cover.
_MOVED, _LARGEST_MOVED_EDIT = 0.3, 0.5


@dataclass(frozen=True)
class Plan:
    """`pictures` are each simulated untouched and edited. Those for `calibration` are mostly untouched."""

    seed: int = 0
    pictures: int = 20_000
    calibration: int = 12_000
    epochs: int = 18
    jobs: int = 2


def train(photos: Sequence[Path], plan: Plan, work: Path, out: Path) -> Model:
    """`work` keeps the simulated pictures and the checkpoints, so a run that was stopped goes on."""
    seen, held_out = split_photos(photos)
    cases = simulate(seen, "training", plan.seed, plan.pictures, work, plan.jobs)
    unseen = simulate(held_out, "calibration", plan.seed, plan.calibration, work, plan.jobs)
    rare = simulate(seen, "rare", plan.seed, -(-plan.pictures // 4), work, plan.jobs)
    rare += simulate(seen, "subtle", plan.seed, -(-plan.pictures // 8), work, plan.jobs)
    examples = [each for case in cases for each in _usable(case)]
    if not examples or not all(
        any(case.examples for case in unseen if case.editing == each) for each in ("none", "random")
    ):
        raise UsageError("Too few of the simulated pictures show a history. Ask for more of them.")
    torch.manual_seed(plan.seed)
    # The layers are too small to gain from more, and the weights then do not depend on the number of cores.
    torch.set_num_threads(1)
    network = Network(examples)
    fit(network, DETECTION, examples, [0] * len(examples), plan.epochs, plan.seed, work)
    rng = np.random.default_rng(plan.seed)
    examples = [_moved(each, case, rng) for case in (*cases, *rare) for each in _usable(case)]
    fit(network, REFINEMENT, examples, [0] * len(examples), -(-plan.epochs // 3), plan.seed, work)
    write_model(network, (1, 0, 0, 0), draft := work / "draft.npz")
    write_model(network, decision := calibrate(Model.load(draft), unseen), draft)
    places, shown = planted_edits(Model.load(draft), [*cases, *rare, *unseen])
    fit(network, SIGHT, places, shown, plan.epochs // 4 + 1, plan.seed, work)
    write_model(network, decision, out)
    return Model.load(out)


def _usable(case: Case) -> list[Example]:
    """An edit that is older than the history, or touches no tested block, says nothing either way."""
    return [
        each
        for each in case.examples
        if case.editing == "none" or (each.truth.any() and each.precedes_the_edit)
    ]


def _moved(example: Example, case: Case, rng: np.random.Generator) -> Example:
    """Augmentation: as if it had been cropped or put on a page, which only a patch's mask depends on."""
    if case.steps["origin"] == "never compressed" or example.truth.mean() > _LARGEST_MOVED_EDIT:
        return example
    traits = {name: FEATURE_UNIT * (rng.random() < _MOVED) for name in ("grid moved", "inset")}
    return example._replace(
        features=example.features._replace(picture={**example.features.picture, **traits})
    )


def planted_edits(model: Model, cases: Sequence[Case]) -> tuple[list[Example], list[bool]]:
    """Untouched pictures, each marked where its copy got an edit, and whether a scan noticed that."""
    places, shown = [], []
    for untouched, edited in pairwise(cases):
        if edited.editing == "planted" and untouched.examples:
            noticed = strongest(model, edited) > model.review or any(
                each.is_flagged for each in edited.examples
            )
            marked = [
                each._replace(truth=each.planted)
                for each in untouched.examples
                if each.planted.any() and each.precedes_the_edit
            ]
            places += marked
            shown += [noticed] * len(marked)
    return places, shown
