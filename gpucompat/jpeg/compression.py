"""The parameters of one JPEG compression and of the decoding that followed it."""

from dataclasses import dataclass

from gpucompat.arrays import Ints
from gpucompat.names import SAMPLING_FACTORS, Colour, Dct, Idct, Subsampling, Upsampling


@dataclass(frozen=True, eq=False)
class Compression:
    """`tables` is (channels, 8, 8) in natural order, with one channel (grey) or three (Y, Cb, Cr)."""

    tables: Ints
    subsampling: Subsampling = "4:4:4"
    fdct: Dct = "islow"
    idct: Idct = "islow"
    colour: Colour = "libjpeg"
    upsampling: Upsampling = "fancy"

    @property
    def channels(self) -> int:
        return len(self.tables)

    @property
    def factors(self) -> tuple[int, int]:
        """Luma samples per chroma sample, as (vertical, horizontal)."""
        return SAMPLING_FACTORS[self.subsampling]
