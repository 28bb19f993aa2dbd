"""The closed vocabularies of options and records. Free of heavy imports, for the command line's sake."""

from enum import IntEnum
from typing import Literal

Dct = Literal["islow", "ifast", "float", "exact"]
# libjpeg's usual arithmetic, as it appears once the decoded picture is turned by a quarter or mirrored.
Oriented = Literal["turned", "mirrored", "turned-mirrored"]
# Of the other codecs, only the decoders are modelled.
Idct = Literal[Dct, "stb", "go", "ffmpeg", Oriented]
Colour = Literal["libjpeg", "libjpeg9", "stb", "go", "ffmpeg", "ffmpeg-simd"]
Upsampling = Literal["fancy", "plain", "stb", Oriented]
Subsampling = Literal["4:4:4", "4:2:2", "4:2:0", "4:4:0", "4:1:1"]
BackendName = Literal["auto", "cuda", "native", "numpy"]
SearchName = Literal["cascade", "paper"]
Verdict = Literal["tampered", "consistent", "inconclusive", "error"]
Evidence = Literal["exact", "tolerant"]

# Luma samples per chroma sample, as (vertical, horizontal).
SAMPLING_FACTORS: dict[Subsampling, tuple[int, int]] = {
    "4:4:4": (1, 1),
    "4:2:2": (1, 2),
    "4:2:0": (2, 2),
    "4:4:0": (2, 1),
    "4:1:1": (1, 4),
}


class Status(IntEnum):
    """What is known of one block."""

    COMPATIBLE = 0
    INCOMPATIBLE = 1
    UNSOLVED = 2
    UNCHECKED = 3


# For arrays. NumPy takes an enum for an int64, which makes a comparison with bytes ten times slower.
COMPATIBLE, INCOMPATIBLE, UNSOLVED, UNCHECKED = map(int, Status)
