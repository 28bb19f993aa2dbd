"""What the user tells the analysis of one image."""

from dataclasses import dataclass

from gpucompat.names import BackendName, Colour, SearchName, Subsampling, Upsampling

# One to three tables (Y, Cb, Cr; the last one given repeats) of 64 steps in natural order.
Tables = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, kw_only=True)
class Options:
    """A part of the history that is None is estimated.

    `qf1` or `qtables1` is the first compression, `qf2` or `qtables2` the last, and `between` those in
    between, each a quality or tables. `dct` is one name for every stage, or a list such as
    "idct1=ifast,fdct2=float" whose numbers count compressions from the first.
    """

    qf1: int | None = None
    qf2: int | None = None
    qtables1: Tables | None = None
    qtables2: Tables | None = None
    between: tuple[int | Tables, ...] = ()
    subsampling1: Subsampling | None = None
    grid: tuple[int, int] | None = None
    dct: str | None = None
    colour: Colour | None = None
    upsampling: Upsampling | None = None
    backend: BackendName = "auto"
    search: SearchName = "cascade"
    max_iter: int | None = None
    thorough: bool = False
    certificates: bool = False
    max_pixels: int = 250_000_000
