"""The public `Finding`: the outcome of the analysis, with what is known of the picture's file."""

from dataclasses import dataclass, field, fields
from typing import Self

from gpucompat.io.header import Header, Overlay
from gpucompat.io.metadata import Metadata
from gpucompat.options import Options
from gpucompat.results.record import Record, record_of
from gpucompat.verdict import finding as analysis


@dataclass(frozen=True)
class Provenance:
    """What was scanned, and how. The paths are empty for an image that was in memory."""

    path: str = ""
    source: str = ""
    options: Options = field(default_factory=Options)
    header: Header | None = None
    # Further fields of its record: its hash, its size and its container.
    facts: Record = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Finding(analysis.Finding):
    """What was found in one picture. `history` and `maps` are None if no history was tested."""

    _provenance: Provenance = field(default_factory=Provenance, kw_only=True, repr=False)

    @classmethod
    def of(cls, finding: analysis.Finding, provenance: Provenance) -> Self:
        values = {each.name: getattr(finding, each.name) for each in fields(analysis.Finding)}
        return cls(**values, _provenance=provenance)

    @property
    def member(self) -> str | None:
        """The picture's path inside its file, if that is a container."""
        return self._provenance.facts.get("member")

    @property
    def metadata(self) -> Metadata:
        return (self._provenance.header or Header()).metadata.result()

    @property
    def overlays(self) -> tuple[Overlay, ...]:
        """What a PDF draws over the picture."""
        return tuple((self._provenance.header or Header()).overlays)

    def to_record(self) -> Record:
        """As a line of `results.jsonl` would hold it, but naming no maps."""
        known = self._provenance
        return record_of(self, known.path, known.source, known.options, known.header) | known.facts
