"""What was seen of each block, sorted into the cells of the tables of chances."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpucompat.arrays import Array, Flags, Floats, Ints
from gpucompat.backends.calls import Survey
from gpucompat.history.block_fit import DISTURBANCES, PER_NAT
from gpucompat.history.model import History
from gpucompat.jpeg import colour
from gpucompat.names import Status
from gpucompat.search.solution import Solution

# A block's class: how much its coefficients could say, in nats, and how much of its luma clips.
_INFORMATION = (0, 3, 10, 30)
_CLIPPING = (0, 0.13, 0.35)
_FINE_STEP = 2
# Its outcome: compatible, skipped, refuted within rounding or beyond it, or unsolved by score.
_COMPATIBLE, _SKIPPED, _REFUTED, _UNSOLVED = 0, 1, 2, 4
_WITHIN_ROUNDING = 4.5
_SCORES = (0.4, 1, 2, 3, 4.5, 7, 12)
CLIPPINGS = len(_CLIPPING) + 1
CLASSES = (len(_INFORMATION) + 1) * CLIPPINGS
OUTCOMES = _UNSOLVED + len(_SCORES) + 1
# Each disturbance, and no lattice at all.
FITS = len(DISTURBANCES) + 1
# Beyond this many nats the tables' own floor decides, and float32 would overflow.
_SURE = 40


@dataclass(frozen=True, eq=False)
class Readings:
    """One entry per block, or per coding unit of chroma. `kind` names the tables that apply."""

    kind: str
    classes: Ints
    outcomes: Ints
    # (n, FITS): the likelihood of the coefficients under each fit, over that under no lattice.
    ratios: Floats

    def __getitem__(self, chosen: Array) -> "Readings":
        chosen = np.flatnonzero(chosen) if chosen.dtype == np.bool_ else chosen
        return Readings(
            self.kind, self.classes[chosen], self.outcomes[chosen], self.ratios.take(chosen, axis=0)
        )

    @cached_property
    def cells(self) -> Ints:
        return self.classes.astype(np.intp) * OUTCOMES + self.outcomes

    @cached_property
    def has_detail(self) -> Flags:
        return self.classes >= CLIPPINGS

    @cached_property
    def on_lattice(self) -> Flags:
        """Whether the coefficients keep to the lattice, and are enough for that to be no accident."""
        return self.ratios[:, 0] > np.exp(_INFORMATION[1])

    @property
    def has_strays(self) -> Flags:
        """Whether the block keeps to the lattice worse than rounding alone leaves it."""
        return self.ratios[:, 0] < np.exp(-_INFORMATION[1]) * np.maximum(self.ratios[:, 1], 1)

    @property
    def off_lattice(self) -> Flags:
        return self.ratios[:, :-1].max(axis=1) < np.exp(-1)

    @cached_property
    def clipping(self) -> Ints:
        return self.classes - self.classes // CLIPPINGS * CLIPPINGS

    @cached_property
    def unclipped(self) -> Flags:
        return self.clipping == 0

    @property
    def is_grey(self) -> bool:
        """Then any block may have clipped while it still had colour."""
        return "grey" in self.kind

    @property
    def is_known(self) -> bool:
        """Whether the search has the whole codec, colours included."""
        return self.kind in ("exact pixels", "exact coefficients")

    @property
    def reliable_classes(self) -> Flags:
        """Where the blocks of one part of a picture speak for all others: unclipped, or ink and paper."""
        clipping, exact_grey = np.arange(CLASSES) % CLIPPINGS, self.kind.startswith("grey")
        known = self.is_known or "chroma" in self.kind
        return (clipping == 0) & known | (clipping == CLIPPINGS - 1) & (self.is_known or exact_grey)

    def clipping_as(self, other: "Readings") -> "Readings":
        """These readings, in the classes of blocks that clip as the others do."""
        return replace(self, classes=self.classes - self.clipping + other.clipping)


def kind_of(history: History) -> str:
    """Scores mean different things in pixels, in coefficients and in a chain, and with a guessed codec."""
    if not history.is_searched:
        return "lattice"
    seen = {"D": "pixels", "E": "coefficients"}.get(history.case, "chain")
    first, *later = history.compressions
    if first.channels == 1:
        known = history.exact and history.undetermined is None
        return f"{'grey' if known else 'made grey'} {'pixels' if seen == 'pixels' else 'coefficients'}"
    guessed = history.undetermined is not None or any(each.factors != first.factors for each in later)
    # Colours that drift tie luma to chroma, which the search then only estimates.
    guessed |= bool(later) and any(colour.drift(each.colour) for each in history.compressions)
    return f"{'tolerant' if not history.exact else 'guessed' if guessed else 'exact'} {seen}"


def read_luma(history: History, survey: Survey, solution: Solution) -> Readings:
    information = _passed(survey.sums[:, -1].copy(), (PER_NAT * each for each in _INFORMATION))
    clipping = _passed(survey.clipping, (int(64 * (256 * each) ** 2) for each in _CLIPPING))
    score = solution.score
    outcomes = _UNSOLVED + _passed(score, _SCORES)
    outcomes[solution.skipped & (solution.status == Status.UNSOLVED) | (not history.is_searched)] = _SKIPPED
    if history.exact:
        outcomes[solution.status == Status.COMPATIBLE] = _COMPATIBLE
        refuted = solution.status == Status.INCOMPATIBLE
        outcomes[refuted] = _REFUTED + (score[refuted] > _WITHIN_ROUNDING)
    logs = survey.sums.clip(-_SURE * PER_NAT, _SURE * PER_NAT) * np.float32(1 / PER_NAT)
    logs[:, -1] = 0
    return Readings(kind_of(history), information * CLIPPINGS + clipping, outcomes, np.exp(logs, out=logs))


def _passed(values: Array, edges: Iterable[float]) -> Ints:
    """How many of a few edges each value lies above."""
    counts = np.zeros(len(values), np.uint8)
    for edge in edges:
        counts += values > edge
    return counts


def read_chroma(history: History, score: Floats, clipped: Flags, detail: Ints) -> Readings:
    """Units of subsampled chroma, whose `score` is NaN if not looked at. `detail` counts coefficients."""
    first, *later = history.compressions
    classes = np.searchsorted(_INFORMATION, detail) * CLIPPINGS + clipped
    outcomes = np.where(np.isnan(score), _SKIPPED, _UNSOLVED + np.searchsorted(_SCORES, score))
    outcomes[score == 0] = _COMPATIBLE
    direct = len(later) == 1 and not history.decoded and later[0].factors == first.factors
    kind = "chroma coefficients" if direct else "chroma chain" if later else "chroma pixels"
    if first.tables[1:].min() <= _FINE_STEP:
        # Rounding then leads the estimate astray.
        kind = "fine chroma"
    return Readings(kind, classes, outcomes, np.ones((len(score), FITS), np.float32))
