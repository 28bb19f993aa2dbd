"""The closed vocabularies of options and records. Free of heavy imports, for the command line's sake."""

from enum import IntEnum
from typing import Literal

Dct = Literal["islow", "ifast", "float", "exact"]
# Of the other codecs, only the decoders are modelled. "turned" is islow in a picture turned by a quarter.
Idct = Literal[Dct, "stb", "go", "ffmpeg", "turned"]
Colour = Literal["libjpeg", "libjpeg9", "stb", "go", "ffmpeg", "ffmpeg-simd"]
# The last three are "fancy" as it appears once the picture is mirrored or turned.
Upsampling = Literal["fancy", "plain", "stb", "mirrored", "turned", "turned-mirrored"]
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
