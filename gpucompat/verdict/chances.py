"""The chances of what is seen of a block if it was edited and if it was not, and the log of their ratio.

A table is (CLASSES, OUTCOMES, FITS), and sums to 1 in each class. scripts/fit_chances.py fits them.
"""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Floats
from gpucompat.verdict.readings import CLASSES, FITS, OUTCOMES, Readings

TABLES = Path(__file__).with_name("chances.json")
# The file holds minus the log of each chance, in these parts of a nat.
PER_NAT = 10
SHAPE = (CLASSES, OUTCOMES, FITS)
# The simulation counts as this many blocks of each class beside the picture's own.
_PRIOR_BLOCKS = 20
# And it keeps this share, since one corner of a picture may be harder than all the rest.
_PRIOR_SHARE, _PRIOR_SHARE_IF_RELIABLE = 0.5, 0.05
_ROUNDS = 3


class Chances(NamedTuple):
    edited: Floats
    untouched: Floats

    def evidence(self, readings: Readings) -> Floats:
        """In nats, for an edit."""
        edited, untouched = (_joint(table, readings) @ np.ones(FITS, np.float32) for table in self)
        return np.log(edited / untouched)

    def adapted(self, background: Readings) -> "Chances":
        """With the chances of untouched blocks estimated again on these."""
        share = np.where(background.reliable_classes, _PRIOR_SHARE_IF_RELIABLE, _PRIOR_SHARE)
        return self._replace(untouched=_estimated(self.untouched, background, share[:, None, None]))

    def with_edits(self, edited: Readings) -> "Chances":
        """The same for edited blocks. The simulation keeps its share for the edits that leave more."""
        return self._replace(edited=_estimated(self.edited, edited, _PRIOR_SHARE))


def _estimated(prior: Floats, readings: Readings, share: Floats | float) -> Floats:
    own = prior
    for _ in range(_ROUNDS):
        counts = expected_counts(own, readings) + _PRIOR_BLOCKS * prior
        own = (counts / counts.sum(axis=(1, 2), keepdims=True)).astype(np.float32)
    return (share * prior + (1 - share) * own).astype(np.float32)


@cache
def simulated(kind: str) -> Chances:
    tables = np.exp(-np.reshape(_stored()[kind], (2, *SHAPE)).astype(np.float32) / PER_NAT)
    return Chances(*tables / tables.sum(axis=(2, 3), keepdims=True))


def expected_counts(table: Floats, readings: Readings) -> Floats:
    """A block's fit is not seen, so it is shared out by likelihood: one step of expectation-maximisation."""
    shares = _joint(table, readings)
    shares /= (shares @ np.ones(FITS, np.float32))[:, None]
    cells = readings.cells
    counts = [np.bincount(cells, share, CLASSES * OUTCOMES) for share in shares.T]
    return np.stack(counts, axis=1).reshape(SHAPE).astype(np.float64)


def _joint(table: Floats, readings: Readings) -> Floats:
    return table.reshape(-1, FITS).take(readings.cells, axis=0) * readings.ratios


@cache
def _stored() -> dict[str, list[list[int]]]:
    return json.loads(TABLES.read_text(encoding="ascii"))
