"""The dual search on a random sample of a JPEG's blocks."""

from dataclasses import dataclass

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.errors import UsageError
from gpucompat.jpeg.tables import quality_of
from gpucompat.names import Dct
from gpucompat.observation import JpegObservation, Observation
from gpucompat.search.dual import DEFAULT_MAX_ITER, find_pixels


@dataclass(frozen=True)
class ChannelCount:
    """How the sampled blocks of one channel came out. `without_antecedent` is a share of the sample."""

    channel: str
    blocks: int
    sampled: int
    compatible: int
    incompatible: int
    unsolved: int
    without_antecedent: float


@dataclass(frozen=True)
class Survey:
    """`quality` is that of the luma table, or None if it is no standard one."""

    quality: int | None
    channels: tuple[ChannelCount, ...]
    message: str


def survey(
    observation: Observation, *, sample: int, seed: int, dct: Dct = "islow", max_iter: int = DEFAULT_MAX_ITER
) -> Survey:
    """Run `find_pixels` on `sample` blocks (0: all) of each channel.

    Subsampled chroma is left out: since version 7, libjpeg takes it from a larger DCT.
    """
    if not isinstance(observation, JpegObservation):
        raise UsageError(f"The dual search needs a JPEG's coefficients, and this is {observation.format}.")
    compression = observation.compression
    names = ("Y", "Cb", "Cr") if compression.subsampling == "4:4:4" else ("Y",)
    rng = np.random.default_rng(seed)
    counts = []
    for name, plane, table in zip(names, observation.planes, compression.tables, strict=False):
        blocks = plane.reshape(-1, 8, 8)
        chosen = sample_blocks(blocks, sample, rng)
        tally = np.bincount(find_pixels(chosen, table, dct, max_iter).status, minlength=3).tolist()
        compatible, incompatible, unsolved = tally
        share = (incompatible + unsolved) / len(chosen)
        counts.append(ChannelCount(name, len(blocks), len(chosen), compatible, incompatible, unsolved, share))
    quality = quality_of(compression.tables[0])
    return Survey(quality, tuple(counts), _meaning(quality, dct))


def sample_blocks(blocks: Ints, sample: int, rng: np.random.Generator) -> Ints:
    """`sample` different rows of `blocks`, or all of them if it is 0 or too many."""
    return blocks[rng.choice(len(blocks), sample, replace=False)] if 0 < sample < len(blocks) else blocks


def _meaning(quality: int | None, dct: Dct) -> str:
    if quality != 100:
        return "The quality is below 100, where changed blocks have antecedents too: this clears nothing."
    if dct == "ifast":
        return "At quality 100 the search seldom solves even untouched ifast blocks: this shows nothing."
    return (
        "Unsolved is no proof: some untouched blocks stay unsolved, and another encoder's DCT raises the "
        "share as changed coefficients do. Compare with untouched files from the same encoder."
    )
