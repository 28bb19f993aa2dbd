"""What a file shows: coefficients or pixels, in the order they are stored."""

from dataclasses import dataclass

from gpucompat.arrays import Bytes, Flags, Ints
from gpucompat.jpeg.compression import Compression


@dataclass(frozen=True, eq=False)
class JpegObservation:
    """`planes` holds one (block rows, block columns, 8, 8) int16 array per channel, in natural order.

    `transparent` is (height, width), true in the MCUs that a document's mask hides, or else None.
    """

    planes: tuple[Ints, ...]
    compression: Compression
    height: int
    width: int
    format: str = "JPEG"
    orientation: int = 1
    transparent: Flags | None = None


@dataclass(frozen=True, eq=False)
class PixelObservation:
    """`pixels` is (height, width, 1 or 3); `transparent` is (height, width), or None if all is opaque."""

    pixels: Bytes
    transparent: Flags | None = None
    format: str = "array"
    orientation: int = 1

    @property
    def height(self) -> int:
        return self.pixels.shape[0]

    @property
    def width(self) -> int:
        return self.pixels.shape[1]


Observation = JpegObservation | PixelObservation
