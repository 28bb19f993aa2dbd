"""From the network's outputs to regions and a verdict. docs/method.md lists the reasons."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from gpucompat.arrays import Flags, Floats, count
from gpucompat.backends.protocol import Backend
from gpucompat.history.block_fit import Column
from gpucompat.names import COMPATIBLE, UNSOLVED
from gpucompat.neighbourhood import dilate, label
from gpucompat.verdict.block_test import BlockTest
from gpucompat.verdict.features import features_of
from gpucompat.verdict.inference import Model
from gpucompat.verdict.network import Outputs

# To confirm a history: the least number of confirming blocks, and their least share of the textured blocks.
LEAST_BLOCKS, _LEAST_SUPPORT = 16, 0.1
# `consistent` promises that an edit would have shown on this share of the picture.
LEAST_POWER = 0.5

Kind = Literal["tampered", "review", "consistent", "untested"]


class Outcome(NamedTuple):
    kind: Kind
    reason: str


@dataclass(frozen=True, eq=False)
class Decision:
    """The properties are maps of the frame's blocks, or sums over them."""

    test: BlockTest
    model: Model
    backend: Backend

    @cached_property
    def outputs(self) -> Outputs[Floats]:
        return self.model.run(self.backend, features_of(self.backend, self.test))

    @cached_property
    def strength(self) -> float:
        """The calibrated log-odds of an edit: the maximum of the `finding` map over the tested blocks."""
        return round(float(self._highest_finding), 2)

    @cached_property
    def _highest_finding(self) -> np.floating:
        return self.outputs.finding[self.test.tested].max(initial=-99)

    @cached_property
    def region_strengths(self) -> Floats:
        """For each block that the network marks as edited, the highest `finding` in or beside its region.

        Regions are connected components that bridge gaps of up to two blocks. Other blocks get -inf.
        """
        tested, finding = self.test.tested, self.outputs.finding
        strengths = np.full(tested.shape, -np.inf, np.float32)
        if self.strength > self.model.review_threshold:
            marked = tested & ((self.outputs.mask > 0) | (finding == self._highest_finding))
            near = dilate(marked)
            labels, parts = label(near)
            best = np.full(parts + 1, -np.inf, np.float32)
            np.maximum.at(best, labels[near & tested], finding[near & tested])
            strengths[marked] = best[labels[marked]]
        return strengths

    @cached_property
    def suspect(self) -> Flags:
        """The regions that need review or are findings. In a `tampered` picture they are the mask."""
        return self.region_strengths > self.model.review_threshold

    @property
    def findings(self) -> Flags:
        return self.region_strengths > self.model.finding_threshold

    @cached_property
    def detection_probability(self) -> Floats:
        """Of an edit planted at each block."""
        return _sigmoid(self.outputs.sight) * self.test.tested

    @cached_property
    def power(self) -> float:
        """The mean detection probability. Untested content around the picture counts as 0 unless blank."""
        test, inset = self.test, self.test.inset
        seen = test.tested if inset is None else test.tested | test.has_detail
        return round(
            float(self.detection_probability.sum(dtype=np.float64)) / max(count(seen) / test.frame.share, 1),
            3,
        )

    @cached_property
    def is_patch(self) -> bool:
        """Whether it is the suspect blocks that follow the history, and the others that do not."""
        fits, others = self.test.sums(Column.MUCH_DISTURBED), self.test.tested & ~self.suspect
        return bool(fits[self.suspect].sum() > 0 > fits[others].sum())

    @cached_property
    def outcome(self) -> Outcome:
        test, suspect, proved = self.test, self.suspect, self.test.refuted
        detailed, confirming = count(test.has_detail & test.tested), count(test.confirming)
        if detailed < LEAST_BLOCKS:
            return Outcome("untested", "flat")
        # Double-quantisation evidence is weak per block, so it counts for `tampered`, not for `consistent`.
        supporting = count(test.confirming | test.tested & (test.double_quantisation > 0))
        if supporting >= LEAST_BLOCKS and self.strength > self.model.finding_threshold:
            return Outcome("tampered", self._tampered_reason(bool((proved & suspect).any())))
        if confirming < max(_LEAST_SUPPORT * detailed, LEAST_BLOCKS) and not (supporting and suspect.any()):
            is_contradicted = proved.any() or self.power >= LEAST_POWER
            return Outcome("untested", "history_mismatch" if is_contradicted else "low_power")
        if test.nearly_exact:
            return Outcome("review", "other_codec")
        if proved.any() or suspect.any():
            return Outcome("review", self._review_reason(proved))
        if self.power >= LEAST_POWER:
            return Outcome("consistent", "history_confirmed")
        unsolved = count(test.has_detail & (test.status == UNSOLVED))
        return Outcome(
            "untested", "many_unsolved" if test.history.exact and 2 * unsolved > detailed else "low_power"
        )

    def _tampered_reason(self, has_proof: bool) -> str:
        if self.is_patch:
            return "pasted_patch"
        if not self.test.history.exact:
            return "blocks_off_lattice"
        if has_proof:
            return "incompatible_blocks"
        return "chroma_mismatch" if self._is_of_colour() else "suspected_blocks"

    def _review_reason(self, proved: Flags) -> str:
        labels, parts = label(proved if proved.any() else self.suspect)
        if parts > LEAST_BLOCKS and 2 * np.bincount(labels[labels > 0]).max() < count(labels > 0):
            return "scattered_failures"
        if proved.any():
            return "isolated_blocks"
        if not self.test.history.exact:
            return "weak_evidence"
        return "chroma_unexplained" if self._is_of_colour() else "unsolved_cluster"

    def _is_of_colour(self) -> bool:
        """Whether more suspect blocks miss in chroma alone than fail in luma."""
        failing = self.test.status[self.suspect] != COMPATIBLE
        return bool((~failing & (self.test.colour_scores[self.suspect] > 0)).sum() > failing.sum())


def _sigmoid(log_odds: Floats) -> Floats:
    """With e ** x as (1 + x / 256) ** 256, since np.exp may differ between machines."""
    odds = 1 + log_odds.clip(-16, 16) / 256
    for _ in range(8):
        odds *= odds
    return np.divide(odds, 1 + odds, out=odds)
