"""How a test forgery is made. Free of heavy imports, for the command line's sake."""

from dataclasses import dataclass
from typing import Literal, get_args

from gpucompat.errors import UsageError
from gpucompat.names import Subsampling

Edit = Literal["none", "inpainting", "copy-move", "splicing"]
LibjpegDct = Literal["islow", "ifast", "float"]


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Without `qf2` the result is the paper's D; with it E, or F if `lossless`."""

    qf1: int
    qf2: int | None = None
    lossless: bool = False
    subsampling: Subsampling = "4:4:4"
    # Of the second compression; None repeats the first's.
    subsampling2: Subsampling | None = None
    dct: LibjpegDct = "islow"
    # Whether the edit replaces whole MCUs and, if it copies, keeps the grid.
    aligned: bool = False
    # Quality at which a spliced piece was once compressed.
    donor_qf: int = 83
    # Share of the picture that is edited.
    area: float = 0.06

    def __post_init__(self) -> None:
        for name in ("qf1", "qf2", "donor_qf"):
            quality = getattr(self, name)
            if quality is not None and not 1 <= quality <= 100:
                raise UsageError(f"{name} must be a quality from 1 to 100, not {quality}.")
        for name, kind in (("subsampling", Subsampling), ("subsampling2", Subsampling), ("dct", LibjpegDct)):
            if getattr(self, name) not in (*get_args(kind), None):
                raise UsageError(
                    f"{name} must be one of {', '.join(get_args(kind))}, not {getattr(self, name)!r}."
                )
        if self.subsampling2 and self.qf2 is None:
            raise UsageError("subsampling2 needs a second compression: give qf2.")
        if not 0 < self.area < 1:
            raise UsageError(f"area must be a share between 0 and 1, not {self.area}.")

    @property
    def ends_as_jpeg(self) -> bool:
        return self.qf2 is not None and not self.lossless
