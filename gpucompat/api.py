"""The Python interface: one image, or an array of blocks."""

import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Bytes, Floats, Ints
from gpucompat.backends.selection import select_backend
from gpucompat.batch.examine import examine_file
from gpucompat.errors import UsageError
from gpucompat.jpeg.blocks import as_integer_blocks
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.tables import require_steps
from gpucompat.names import BackendName, SearchName
from gpucompat.observation import PixelObservation
from gpucompat.options import Options
from gpucompat.search.budget import budget_for
from gpucompat.search.chain import solve_chain
from gpucompat.verdict.analysis import analyse
from gpucompat.verdict.finding import Finding

_BLOCKS_AT_ONCE = 1 << 16
# The most that a JPEG can store.
_LARGEST_COEFFICIENT = 2047


class SolvedBlocks(NamedTuple):
    """One entry per block. `antecedents` has the blocks' shape, and holds only where they are compatible."""

    status: Bytes
    score: Floats
    antecedents: Ints


def scan_image(image: str | os.PathLike[str] | Bytes, options: Options | None = None) -> Finding:
    """Test one file, or (height, width[, 1 or 3]) uint8 pixels. A damaged file raises UnreadableError."""
    options = options or Options()
    if not isinstance(image, np.ndarray):
        return examine_file(os.fspath(image), options)
    pixels = image[..., None] if image.ndim == 2 else image
    if pixels.dtype != np.uint8 or pixels.ndim != 3 or pixels.shape[2] not in (1, 3):
        raise UsageError(f"Pixels must be uint8 grey or RGB, not {image.dtype} of shape {image.shape}.")
    if (pixels == pixels[..., :1]).all():
        pixels = pixels[..., :1]
    return analyse(PixelObservation(np.ascontiguousarray(pixels)), options)


def solve_blocks(
    blocks: Ints,
    compressions: Sequence[Compression],
    *,
    decoded: bool,
    backend: BackendName = "auto",
    search: SearchName = "cascade",
    max_iter: int | None = None,
    thorough: bool = False,
) -> SolvedBlocks:
    """Find the first compression's coefficients for (n, 1 or 3, 8, 8) blocks.

    `compressions` run oldest first. The blocks are grey or RGB pixels if the last one was `decoded`, and
    otherwise its quantised coefficients.
    """
    options = Options(backend=backend, search=search, max_iter=max_iter, thorough=thorough)
    blocks = _checked(blocks, compressions, decoded)
    engine, budget = select_backend(options.backend), budget_for(search, max_iter, thorough)
    result = SolvedBlocks(
        np.empty(len(blocks), np.uint8), np.empty(len(blocks), np.float32), np.empty_like(blocks)
    )
    for first in range(0, len(blocks), _BLOCKS_AT_ONCE):
        part = slice(first, first + _BLOCKS_AT_ONCE)
        solution = solve_chain(
            engine, blocks[part].reshape(-1, blocks.shape[1], 64), compressions, decoded, budget
        )
        result.status[part], result.score[part] = solution.status, solution.score
        result.antecedents[part] = solution.candidates.reshape(blocks[part].shape)
    return result


def _checked(blocks: Ints, compressions: Sequence[Compression], decoded: bool) -> Ints:
    blocks = as_integer_blocks(blocks)
    if blocks.ndim != 4 or blocks.shape[1] not in (1, 3):
        raise UsageError(f"Blocks must have the shape (n, 1 or 3, 8, 8), not {blocks.shape}.")
    if len(compressions) < (1 if decoded else 2):
        raise UsageError("Pixels need at least one compression, and coefficients at least two.")
    for compression in compressions:
        require_steps(compression.tables)
        if compression.tables.shape != blocks.shape[1:]:
            raise UsageError(
                f"Tables of shape {compression.tables.shape} do not suit blocks of {blocks.shape}."
            )
        if compression.subsampling != "4:4:4":
            raise UsageError("Subsampled chroma spans several blocks: use scan_image.")
    low, high = (0, 255) if decoded else (-_LARGEST_COEFFICIENT - 1, _LARGEST_COEFFICIENT)
    if blocks.size and not low <= blocks.min() <= blocks.max() <= high:
        raise UsageError(f"{'Pixels' if decoded else 'Coefficients'} must lie between {low} and {high}.")
    return blocks.astype(np.int16, order="C")
