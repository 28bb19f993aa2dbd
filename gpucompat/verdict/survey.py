"""What each block looks like, before any search: its fit to the lattice, and how much it clips."""

from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.backends.protocol import Backend
from gpucompat.history import basis
from gpucompat.history.block_fit import LatticeTest
from gpucompat.history.sample import clipped_share
from gpucompat.jpeg import colour
from gpucompat.search.chroma import ChromaPlanes
from gpucompat.search.picture import Picture

# A later compression moves a clipped sample up to about this far from 0 or 255.
_MARGIN = 3


class Survey(NamedTuple):
    """One entry per block. `sums` are those of LatticeTest."""

    sums: Ints
    # The root mean square share of luma that lies in clipped channels.
    clipping: Floats
    # Equal for blocks with equal luma.
    digests: Ints


def survey(backend: Backend, picture: Picture, test: LatticeTest) -> Survey:
    chroma = None
    if picture.chroma is not None:
        chroma = ChromaPlanes(backend, picture.layout(picture.compressions[-1]), picture.chroma)
    parts = []
    for first in range(0, len(picture.blocks), 1024):
        blocks = picture.blocks[first : first + 1024]
        if picture.decoded:
            pixels = blocks
            luma = colour.rgb_to_ycc(blocks, axis=1)[:, 0] if blocks.shape[1] == 3 else blocks[:, 0]
            values = basis.forward(luma)
        else:
            luma = blocks[:, 0]
            spectra = blocks * picture.compressions[-1].tables[: blocks.shape[1]].reshape(-1, 64).astype(np.float32)
            values = spectra[:, 0]
            pixels = basis.inverse(spectra).reshape(spectra.shape)
            if chroma is not None:
                pixels = np.concatenate([pixels, chroma.side(first + np.arange(len(blocks))) - 128], axis=1)
            if pixels.shape[1] == 3:
                pixels = colour.IDEAL_TO_RGB.astype(np.float32) @ pixels
            pixels = pixels + 128
        margin = 0 if len(picture.compressions) == 1 else _MARGIN
        parts.append(survey_blocks(values, np.abs(pixels - np.float32(127.5)) >= 127.5 - margin, luma, picture, test))
    return Survey(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def survey_blocks(values: Floats, clipped: Flags, luma: Ints, picture: Picture, test: LatticeTest) -> Survey:
    for later in picture.compressions[:1:-1]:
        steps = later.tables[0].ravel().astype(np.float32)
        values = np.rint(values / steps) * steps
    digests = luma.astype(np.int32) @ np.cumprod(np.full(64, 1000003, np.int32), dtype=np.int32)
    return Survey(test.sums(test.bins(values)), clipped_share(clipped), digests)
