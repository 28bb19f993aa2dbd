"""The whole training: simulate, fit the detection, calibrate, and fit the sight."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import torch

from gpucompat.errors import UsageError
from gpucompat.lab.training.calibration import calibrate, strongest
from gpucompat.lab.training.examples import Case, Example, simulate, split_photos
from gpucompat.lab.training.export import write_model
from gpucompat.lab.training.fitting import DETECTION, SIGHT, fit
from gpucompat.lab.training.tensors import Network
from gpucompat.verdict.inference import Model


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
    # An edit that is older than the history, or touches no tested block, says nothing either way.
    examples = [
        each
        for case in cases
        for each in case.examples
        if case.editing == "none" or (each.truth.any() and each.precedes_the_edit)
    ]
    if not examples or not all(
        any(case.examples for case in unseen if case.editing == each) for each in ("none", "random")
    ):
        raise UsageError("Too few of the simulated pictures show a history. Ask for more of them.")
    torch.manual_seed(plan.seed)
    # The layers are too small to gain from more, and the weights then do not depend on the number of cores.
    torch.set_num_threads(1)
    network = Network(examples)
    fit(network, DETECTION, examples, [0] * len(examples), plan.epochs, plan.seed, work)
    write_model(network, (1, 0, 0, 0), draft := work / "draft.npz")
    write_model(network, decision := calibrate(Model.load(draft), unseen), draft)
    places, shown = planted_edits(Model.load(draft), [*cases, *unseen])
    fit(network, SIGHT, places, shown, plan.epochs // 4 + 1, plan.seed, work)
    write_model(network, decision, out)
    return Model.load(out)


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
