"""The whole training: rounds of simulation and fitting, then the calibration, and last the `sight` layers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch

from gpucompat.arrays import Floats
from gpucompat.backends.feature_calls import FEATURE_UNIT
from gpucompat.errors import UsageError
from gpucompat.lab.simulation.pictures import Editing
from gpucompat.lab.training.calibration import calibrate, strongest
from gpucompat.lab.training.examples import (
    Case,
    Example,
    Request,
    Stream,
    seeds_of,
    simulate,
    split_photos,
    stored_cases,
    worker_pool,
)
from gpucompat.lab.training.export import read_network, write_model
from gpucompat.lab.training.fitting import DETECTION, REFINEMENT, SIGHT, assess, fit, revive
from gpucompat.lab.training.mining import rare_kinds, variants
from gpucompat.lab.training.tensors import Network
from gpucompat.neighbourhood import dilate
from gpucompat.verdict.inference import Model

# For `_augmented`: the probability that each flag is set, and the most that may be edited.
_SHARE_MOVED, _LARGEST_MOVED_EDIT = 0.15, 0.5
# In later rounds: the shares of pictures that are drawn at random, and of RARE_KINDS. The rest are variants.
_FRESH, _RARE = 0.06, 0.6
# A subtle edit is fitted so many times an epoch, since the network is slow to learn its faint evidence.
_SUBTLE_REPEATS = 2
# A variant is varied again less often, or a few kinds would crowd out the rest.
_WEIGHT_OF_A_VARIANT = 0.3
# The pictures of a stream get these edits in turn. Most of those that set the thresholds need none.
_EDITINGS: dict[Stream, tuple[Editing, ...]] = {
    "training": ("planted", "random", "random", "random", "random"),
    "calibration": ("planted", "random", *("none",) * 14),
}
# Trained weights that are fitted for longer learn the false alarms by heart, and make more on new pictures.
_EPOCHS_AFRESH, _EPOCHS_TO_REFINE, _SIGHT_EPOCHS = 8, 2, 5
# Refined weights are averaged with those they began from, which brings back some of what they forgot.
_SHARE_OF_THE_START = 0.25
_UNCALIBRATED = (1, 0, 0, 0)


@dataclass(frozen=True)
class Plan:
    """`pictures` are shared among the `rounds`. Each has so many `epochs`, or else the usual number."""

    seed: int = 0
    pictures: int = 32_000
    calibration: int = 20_000
    epochs: int | None = None
    jobs: int = 2
    rounds: int = 4
    # Weights to continue from. Without them, the network starts at random.
    start: Path | None = None
    # The work folders of earlier runs with the same seed and features. Their pictures are the first round.
    earlier: tuple[Path, ...] = ()


def train(photos: Sequence[Path], plan: Plan, work: Path, out: Path) -> Model:
    """`work` keeps the simulated pictures and the checkpoints, so a run that was stopped goes on."""
    if plan.start and (not plan.start.is_file() or (out.exists() and out.samefile(plan.start))):
        raise UsageError(f"{plan.start} must hold the first weights, and the run must not overwrite it.")
    torch.manual_seed(plan.seed)
    # The layers are too small to gain from more, and the weights then do not depend on the number of cores.
    torch.set_num_threads(1)
    network, cases, unseen = _fit_in_rounds(photos, plan, work)
    if plan.start:
        start = read_network(plan.start, [each for case in cases for each in case.examples])
        network.move_towards(start, _SHARE_OF_THE_START)
    write_model(network, _UNCALIBRATED, draft := work / "draft.npz")
    write_model(network, decision := calibrate(Model.load(draft), unseen), draft)
    places, shown = planted_edits(Model.load(draft), [*cases, *unseen])
    fit(network, SIGHT, places, shown, np.zeros(len(places)), _SIGHT_EPOCHS, plan.seed, work / "sight")
    write_model(network, decision, out)
    return Model.load(out)


def _fit_in_rounds(photos: Sequence[Path], plan: Plan, work: Path) -> tuple[Network, list[Case], list[Case]]:
    """The network, the cases that it saw, and held-out ones. One round is fitted as the next is made."""
    (seen, held_out), rng = split_photos(photos), np.random.default_rng(plan.seed)
    size, network = -(-plan.pictures // plan.rounds), None
    earlier, unseen = _earlier_cases(plan)
    # The training stream goes on after the numbers that an earlier run can have used.
    first = len(earlier)
    fresh = _requests("training", plan.seed, range(0 if earlier else size))
    cases: list[Case] = []
    examples: list[Example] = []
    # Each example's latest strength. Each case's strength before it was fitted, and its weight in the mining.
    latest: Floats = np.empty(0, np.float32)
    strengths, weights = list[float](), list[float]()
    task = REFINEMENT if plan.start else DETECTION
    epochs = plan.epochs or (_EPOCHS_TO_REFINE if plan.start else _EPOCHS_AFRESH)
    with worker_pool(plan.jobs) as pool:
        coming: Iterable[Case] = earlier or simulate(pool, seen, fresh, work)
        for number in range(1, plan.rounds + 1):
            new = list(coming)
            usable = [_to_fit(case, rng) for case in new]
            added = [each for of_case in usable for each in of_case]
            if network is None:
                _require(bool(added))
                network = read_network(plan.start, added) if plan.start else Network(added)
            found = assess(network, added)
            ends, random = np.cumsum([len(each) for each in usable]), {request.seeds for request in fresh}
            strengths += [each.max(initial=-99) for each in np.split(found, ends[:-1])]
            weights += [1 if number == 1 or case.seeds in random else _WEIGHT_OF_A_VARIANT for case in new]
            cases, examples, latest = cases + new, examples + added, np.concatenate([latest, found])
            if number == plan.rounds:
                sources, made = held_out, {case.seeds for case in unseen}
                wanted = _requests("calibration", plan.seed, range(plan.calibration))
                requests = [request for request in wanted if request.seeds not in made]
            else:
                start = first + number * size
                fresh = _requests("training", plan.seed, range(start, round(start + _FRESH * size)))
                rare = rare_kinds(int(_RARE * size), rng)
                count = size - len(fresh) - len(rare)
                varied = variants(cases, np.array(strengths), np.array(weights), count, rng)
                sources, requests = seen, fresh + rare + varied
            coming = simulate(pool, sources, requests, work)
            revive(network, examples)
            labels, checkpoint = [0] * len(examples), work / f"round-{number}"
            latest = fit(network, task, examples, labels, latest, epochs, plan.seed, checkpoint)
        unseen += coming
    _require({"none", "random"} <= {case.editing for case in unseen if case.examples})
    assert network is not None
    return network, cases, unseen


def _earlier_cases(plan: Plan) -> tuple[list[Case], list[Case]]:
    """Those that earlier runs made for training, and those that they held out."""
    stored = [case for folder in plan.earlier for case in stored_cases(folder)]
    numbers = range(max(len(stored), plan.calibration)) if stored else range(0)
    held_out = {request.seeds for request in _requests("calibration", plan.seed, numbers)}
    seen, unseen = ([case for case in stored if (case.seeds in held_out) == each] for each in (False, True))
    if plan.earlier and not (seen and unseen):
        # With another seed, its held-out pictures would not be known, and would be trained on.
        raise UsageError(f"{plan.earlier[0]} does not hold the pictures of a run with seed {plan.seed}.")
    return seen, unseen


def _requests(stream: Stream, seed: int, numbers: range) -> list[Request]:
    editings = _EDITINGS[stream]
    return [Request(seeds_of(stream, seed, number), editings[number % len(editings)]) for number in numbers]


def _require(enough: bool) -> None:
    if not enough:
        raise UsageError("Too few of the simulated pictures show a history. Ask for more of them.")


def _to_fit(case: Case, rng: np.random.Generator) -> list[Example]:
    """An edit that is older than the history, or touches no tested block, says nothing either way."""
    return [
        smaller_part_as_the_edit(_augmented(each, case, rng))
        for each in case.examples * (_SUBTLE_REPEATS if case.editing == "subtle" else 1)
        if case.editing == "none" or (each.truth.any() and each.precedes_the_edit)
    ]


def smaller_part_as_the_edit(example: Example) -> Example:
    """On a grid that is not the file's own, the smaller of the two parts is labelled as the edit.

    A large pasted JPEG and a cropped one with a small edit look the same there. With both labels, the
    network would learn to mark everything.
    """
    tested = example.features.blocks[0] > 0
    rest = tested & ~example.truth
    if not example.features.picture["grid moved"] or not 0 < rest.sum() < example.truth.sum():
        return example
    # The blocks on the boundary hold both parts.
    return example._replace(truth=tested & dilate(rest))


def _augmented(example: Example, case: Case, rng: np.random.Generator) -> Example:
    """Data augmentation: replaces the picture features "grid moved" and "inset" by random values.

    They matter only for telling a pasted JPEG patch from its surroundings. So pictures that were never
    compressed, or are mostly edited, keep their true values.
    """
    if case.steps["origin"] == "never compressed" or example.truth.mean() > _LARGEST_MOVED_EDIT:
        return example
    traits = {name: FEATURE_UNIT * (rng.random() < _SHARE_MOVED) for name in ("grid moved", "inset")}
    return example._replace(
        features=example.features._replace(picture={**example.features.picture, **traits})
    )


def planted_edits(model: Model, cases: Sequence[Case]) -> tuple[list[Example], list[bool]]:
    """Untouched pictures, each marked where its copy got an edit, and whether a scan noticed that."""
    places, shown = [], []
    for untouched, edited in pairwise(cases):
        if edited.editing == "planted" and untouched.examples:
            noticed = strongest(model, edited) > model.review_threshold or any(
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
