"""The public `Finding`: the outcome of the analysis, and the record that it would be stored as."""

from dataclasses import dataclass

from gpucompat.results.record import Record, record_of
from gpucompat.verdict import finding as analysis


@dataclass(frozen=True, eq=False)
class Finding(analysis.Finding):
    """What was found in one picture. `history` and `maps` are None if no history was tested."""

    def to_record(self) -> Record:
        """As a line of `results.jsonl` would hold it, but naming no maps."""
        return record_of(self)
