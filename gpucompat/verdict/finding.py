"""The outcome of analysing one image."""

from dataclasses import dataclass
from typing import Literal

from gpucompat.arrays import Bytes, Flags, Floats, Ints
from gpucompat.history.model import Box as Box
from gpucompat.history.model import History
from gpucompat.history.model import Origin as Origin
from gpucompat.names import Evidence, Verdict

SignKind = Literal["proof", "no_antecedent", "off_lattice", "colour", "on_lattice"]
# The `sight` at which an edit is as likely to show as not.
EVEN_SIGHT = 1.5


@dataclass(frozen=True)
class Sign:
    """A kind of evidence, and the shares of blocks that show it in a region and outside all regions."""

    kind: SignKind
    inside: float
    outside: float


@dataclass(frozen=True)
class Region:
    """A connected part of the mask: its box in stored pixels, and its blocks by strength of evidence."""

    x: int
    y: int
    width: int
    height: int
    proved: int
    suspected: int
    origin: Origin | None = None
    # The calibrated log-odds that it is an edit.
    strength: float = 0.0
    # The kinds of evidence that set it apart, the clearest first.
    signs: tuple[Sign, ...] = ()


@dataclass(frozen=True, eq=False)
class BlockMaps:
    """Per-block results, each (block rows, block columns), blocks cut by an edge included.

    With a grid offset, row 0 or column 0 is the cut block before the first whole one.
    """

    status: Bytes
    # Distance in grey levels to the output of the best candidate that the search tried.
    score: Floats
    flagged: Flags
    # Coefficients of the first compression, one (rows, columns, 8, 8) plane per channel, when asked for.
    # They are antecedents where `status` is compatible. Luma has the shape of `status`; subsampled chroma
    # has one block per MCU, starting with the unit that holds block (0, 0).
    antecedents: tuple[Ints, ...] | None = None
    # EVEN_SIGHT plus the log-odds that an edit planted at the block would show, and at least 0.
    sight: Floats | None = None
    # The model's log-odds that the block was edited.
    suspicion: Floats | None = None


@dataclass(frozen=True, eq=False)
class Finding:
    """`history` and `maps` are None if no history was tested."""

    verdict: Verdict
    reason: str
    message: str
    height: int
    width: int
    history: History | None = None
    maps: BlockMaps | None = None
    regions: tuple[Region, ...] = ()
    evidence: Evidence | None = None
    # Channels that were tested, and those that a compatible block's antecedent reproduces bit for bit.
    channels: tuple[str, ...] = ()
    exact_channels: tuple[str, ...] = ()
    # The share of the whole picture in which a planted edit would be found or sent to review.
    power: float | None = None
    backend: str | None = None
    notes: tuple[str, ...] = ()
    # The calibrated log-odds of an edit in the strongest region, be it a finding or not.
    strength: float | None = None
    # Whether an inconclusive image failed somewhere, and so deserves a look.
    review: bool = False
    # The part that was tested, if graphics lie around it.
    picture: Box | None = None

    @property
    def mask(self) -> Flags | None:
        """(height, width), true where edited; None unless the verdict is `tampered`."""
        if self.verdict != "tampered" or self.maps is None or self.history is None:
            return None
        top, left = (-offset % 8 for offset in self.history.grid)
        pixels = self.maps.flagged.repeat(8, 1)[:, left : left + self.width].repeat(8, 0)
        return pixels[top : top + self.height]
