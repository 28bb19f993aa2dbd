"""Hard example mining: the next round simulates variants of the pictures that the network found hardest.

A false alarm is too rare for random pictures to teach much about it. A variant keeps a hard picture's steps
and part of its random numbers, so it is often hard too, and yet new. Kinds that are known to be hard are also
made in larger numbers than chance would give.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Floats
from gpucompat.jpeg.tables import quality_of
from gpucompat.lab.simulation.pictures import Editing, Scenario, Seeds
from gpucompat.lab.training.calibration import sigmoid
from gpucompat.lab.training.examples import Case, Request

# The share of variants that are of untouched pictures. The others are of edits that were nearly found.
_OF_UNTOUCHED = 0.8
# In log-odds: the network is in doubt between these two.
_SUSPECTED, _BEYOND_DOUBT = 2.0, 9.0

# The share of hard untouched pictures whose variant is edited too, lest a whole kind be distrusted.
_ALSO_EDITED = 0.35
# In pixels: a web picture has at least so many.
_WEB_SIZE = 180_000


class Kind(NamedTuple):
    """A kind of picture that is too rare among random ones to be learnt."""

    # How many to make, relative to the other kinds.
    weight: float
    # Those that suit are given these edits in turn.
    editings: tuple[Editing, ...]
    suits: Callable[[Scenario], bool]


def _has(scenario: Scenario, **allowed: tuple[str, ...]) -> bool:
    return all(scenario.steps[stage] in names for stage, names in allowed.items())


def _is_testable(scenario: Scenario) -> bool:
    return not _has(scenario, saves=("same", "coarser", "exported")) and not _has(
        scenario, origin=("never compressed",)
    )


def _is_painted(scenario: Scenario, **allowed: tuple[str, ...]) -> bool:
    """With content that looks edited, although it is older than every compression."""
    return _has(scenario, **allowed) and _is_testable(scenario) and scenario.has_old_paint


def _is_plain_document(scenario: Scenario) -> bool:
    plain = _has(scenario, processing=("none",), decoder=("libjpeg",), saves=("lossless", "finer"))
    return plain and _has(scenario, host=("document",)) and _is_testable(scenario)


def _is_from_an_editor(scenario: Scenario) -> bool:
    """As forgeries on the web are: larger, and opened and saved by a program with a codec of its own."""
    if not _has(scenario, decoder=("unknown", "9f"), processing=("none",)) or not _is_testable(scenario):
        return False
    own_tables = all(quality_of(save.tables) is None for save in scenario.saves)
    return own_tables and math.prod(scenario.shape) > _WEB_SIZE


_COLOUR_CHANGES, _ONCE = ("colour_profile", "colour_balance"), ("one JPEG",)
_DULL_HOSTS, _SHARP_HOSTS = ("document", "black_and_white", "product"), ("document", "graphic")
_MOSTLY_UNTOUCHED: tuple[Editing, ...] = ("random", "none", "none", "none", "none")
RARE_KINDS = {
    # Untouched, and yet one part fails: where the grid slips, where colours are vivid, or where they clip.
    "stretched": Kind(
        0.05, _MOSTLY_UNTOUCHED, lambda s: _has(s, processing=("stretched",)) and _is_testable(s)
    ),
    "colours changed": Kind(
        0.07, _MOSTLY_UNTOUCHED, lambda s: _has(s, processing=_COLOUR_CHANGES) and _is_testable(s)
    ),
    "colours of one part changed": Kind(
        0.1, _MOSTLY_UNTOUCHED, partial(_is_painted, processing=_COLOUR_CHANGES, host=_DULL_HOSTS)
    ),
    "paint made grey": Kind(0.04, _MOSTLY_UNTOUCHED, partial(_is_painted, processing=("made_grey",))),
    "paint beside text": Kind(0.08, _MOSTLY_UNTOUCHED, partial(_is_painted, host=_SHARP_HOSTS)),
    "paint": Kind(0.1, _MOSTLY_UNTOUCHED, _is_painted),
    # The edits that those resemble, which the network would otherwise learn to pass over.
    "mostly replaced": Kind(0.1, ("most",), lambda s: _has(s, processing=("none",)) and _is_testable(s)),
    "stamped": Kind(0.07, ("stamp",), lambda s: _has(s, decoder=("unknown", "9f")) and _is_testable(s)),
    "retyped": Kind(0.1, ("retyped",), _is_plain_document),
    "resized": Kind(0.015, ("large",), lambda s: _has(s, processing=("resized",)) and _is_testable(s)),
    # Edited, with faint evidence.
    "camera": Kind(0.012, ("large",), partial(_has, origin=("camera",))),
    "coarser": Kind(0.025, ("large",), partial(_has, origin=_ONCE, processing=("none",), saves=("coarser",))),
    "document": Kind(
        0.035, ("random",), partial(_has, origin=_ONCE, processing=("none",), host=("document",))
    ),
    "chroma": Kind(
        0.04,
        ("subtle",),
        partial(
            _has,
            origin=_ONCE,
            processing=("none",),
            decoder=("libjpeg",),
            saves=("lossless", "finer", "finer, decoded"),
        ),
    ),
    "editor": Kind(0.05, ("random", "random", "large"), _is_from_an_editor),
}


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
        editing: Editing = "none" if untouched[index] and rng.random() > _ALSO_EDITED else "random"
        requests.append(Request(cases[index].seeds.varied(rng), editing))
    return requests


def rare_kinds(count: int, rng: np.random.Generator) -> list[Request]:
    """So many, shared out by weight. Scenarios are drawn until enough suit (rejection sampling).

    A network that has not learnt a kind scores its edits too low for them to be mined.
    """
    ends = np.cumsum([0, *(kind.weight for kind in RARE_KINDS.values())])
    wanted = dict(
        zip(RARE_KINDS, np.diff(np.rint(count * ends / ends[-1])).astype(int).tolist(), strict=True)
    )
    requests: list[Request] = []
    while any(wanted.values()):
        scenario = Scenario([], seeds := Seeds.draw(rng))
        if name := next((each for each in wanted if wanted[each] and RARE_KINDS[each].suits(scenario)), None):
            wanted[name] -= 1
            editings = RARE_KINDS[name].editings
            requests.append(Request(seeds, editings[wanted[name] % len(editings)]))
    return requests
