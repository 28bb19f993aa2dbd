"""Hard example mining: the next round simulates variants of the pictures that the network found hardest.

A false alarm is too rare for random pictures to teach much about it. A variant keeps a hard picture's steps
and part of its random numbers, so it is often hard too, and yet new.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from gpucompat.arrays import Floats
from gpucompat.lab.simulation.pictures import Editing, Scenario, Seeds
from gpucompat.lab.training.calibration import sigmoid
from gpucompat.lab.training.examples import Case, Request

# The share of variants that are of untouched pictures. The others are of edits that were nearly found.
_OF_UNTOUCHED = 0.7
# In log-odds: the network is in doubt between these two.
_SUSPECTED, _BEYOND_DOUBT = 0.0, 8.0

Steps = dict[str, str]
# For `faint_evidence`: each kind's share, its edit, and the steps that make it.
_FAINT: tuple[tuple[float, Editing, Steps], ...] = (
    (0.3, "large", {"origin": "camera"}),
    (0.4, "large", {"origin": "one JPEG", "processing": "none", "saves": "coarser"}),
    (0.3, "random", {"origin": "one JPEG", "processing": "none", "host": "document"}),
)


def variants(
    cases: Sequence[Case], strengths: Floats, weights: Floats, count: int, rng: np.random.Generator
) -> list[Request]:
    """Draws `count` cases in proportion to their weight times their hardness, and requests a variant of each.

    An untouched case is hard if its strength is high, and an edited one if its strength is in the doubtful
    range. `strengths` are those that the network gave the cases before it was fitted to them.
    """
    untouched = np.array([case.editing == "none" for case in cases])
    hardness = (
        weights * sigmoid(strengths - _SUSPECTED) * np.where(untouched, 1, sigmoid(_BEYOND_DOUBT - strengths))
    )
    chances = sum(
        share * hardness * kind / (hardness @ kind + 1e-9)
        for share, kind in ((_OF_UNTOUCHED, untouched), (1 - _OF_UNTOUCHED, ~untouched))
    ) + np.full(len(cases), 1e-12)
    requests = []
    for index in rng.choice(len(cases), count, p=chances / chances.sum()):
        # Edited copies keep the network from distrusting a whole kind of picture.
        editing: Editing = "none" if untouched[index] and rng.random() < 0.4 else "random"
        requests.append(Request(cases[index].seeds.varied(rng), editing))
    return requests


def subtle_edits(rng: np.random.Generator, count: int) -> list[Request]:
    """Edits that show only in chroma, in the scenarios that let it be tested.

    They are rare among random pictures. A network that has not learnt them scores them too low to be mined.
    """
    return [Request(seeds, "subtle") for seeds in _matching(_shows_chroma, count, rng)]


def old_paint(rng: np.random.Generator, count: int) -> list[Request]:
    """Untouched pictures whose content looks edited. They teach that such content alone is no evidence."""
    return [Request(seeds, "none") for seeds in _matching(lambda each: each.has_old_paint, count, rng)]


def faint_evidence(rng: np.random.Generator, count: int) -> list[Request]:
    """Scenarios in which an edit leaves little, and which are too rare among random ones to be learnt."""
    return [
        Request(seeds, editing)
        for share, editing, steps in _FAINT
        for seeds in _matching(partial(_includes, steps), round(share * count), rng)
    ]


def _matching(suits: Callable[[Scenario], bool], count: int, rng: np.random.Generator) -> Iterator[Seeds]:
    """Rejection sampling."""
    drawn = (Seeds.draw(rng) for _ in itertools.count())
    return itertools.islice((seeds for seeds in drawn if suits(Scenario([], seeds))), count)


def _includes(steps: Steps, scenario: Scenario) -> bool:
    return steps.items() <= scenario.steps.items()


def _shows_chroma(scenario: Scenario) -> bool:
    plain = {"origin": "one JPEG", "processing": "none", "decoder": "libjpeg"}
    return _includes(plain, scenario) and scenario.steps["saves"] in ("lossless", "finer", "finer, decoded")
