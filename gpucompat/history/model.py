"""The chain of compressions that an image is tested against."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from gpucompat.arrays import Flags, Floats
from gpucompat.jpeg.compression import Compression

Filter = Literal["bicubic", "sharp bicubic", "lanczos", "bilinear"]


class Box(NamedTuple):
    """In stored pixels."""

    x: int
    y: int
    width: int
    height: int


@dataclass(frozen=True)
class Origin:
    """How an edited region differs from the rest, and its own JPEG history where it has one."""

    mismatch: Literal["grid", "quantisation", "pipeline"]
    message: str
    quality: int | None = None
    grid: tuple[int, int] | None = None


class Resizing(NamedTuple):
    """The size at the first compression, and the filter that changed it."""

    height: float
    width: float
    filter: Filter
    # The deviation of restored coefficients that the later compression does not account for.
    misfit: float
    # The weight of smoothness when the filter is undone: the less noise, the less is needed.
    smoothness: float = 0.01

    @property
    def size(self) -> tuple[int, int]:
        return round(self.height), round(self.width)


@dataclass(frozen=True, eq=False)
class History:
    """`compressions` runs oldest first; for a JPEG file the last is the file's own."""

    compressions: tuple[Compression, ...]
    # Whether the last compression was decoded and stored losslessly.
    decoded: bool
    # (row, column) of the first whole block's corner in the stored image, each 0 to 7.
    grid: tuple[int, int] = (0, 0)
    # The same for the first whole MCU of subsampled chroma; equal to `grid` modulo 8.
    unit_grid: tuple[int, int] = (0, 0)
    # False when the tables fit but no modelled codec reproduces the blocks bit for bit.
    exact: bool = True
    # Entries of the first tables that the picture does not determine: (channels, 8, 8), or None.
    undetermined: Flags | None = None
    given: tuple[str, ...] = ()
    estimated: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    # What was done to the whole picture, in order, by the names of the hypotheses.
    changes: tuple[str, ...] = ()
    # Other histories that show, with more or fewer compressions. Each is tested too.
    others: tuple["History", ...] = ()
    resizing: Resizing | None = None
    # If it was `adjusted` or `cropped`: the deviation that each coefficient gained.
    noise: Floats | float = 0
    # If it was `converted`: between which colour spaces.
    conversion: str | None = None
    # If it lies on a `page`: where.
    picture: Box | None = None
    # Whether the later compressions lie on another grid than the first.
    is_off_grid: bool = False
    # If not, too much has happened since for a search, and only the fit to the lattice counts.
    is_searched: bool = True
    # Whether the steps that the picture shows are those of a transposed standard table.
    shows_turn: bool = False

    @property
    def case(self) -> Literal["D", "E", "F", "chain"]:
        if len(self.compressions) > 2:
            return "chain"
        if len(self.compressions) == 1:
            return "D"
        return "F" if self.decoded else "E"
