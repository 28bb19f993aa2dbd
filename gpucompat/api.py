"""The Python interface: one image, or an array of blocks."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

import numpy as np

from gpucompat.arrays import Bytes, Floats, Ints
from gpucompat.backends.protocol import Backend
from gpucompat.backends.selection import run_with_fallback
from gpucompat.batch.gpu_choice import backend_for
from gpucompat.batch.single import examine_image
from gpucompat.errors import UsageError
from gpucompat.jpeg.blocks import as_integer_blocks
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.tables import require_steps
from gpucompat.names import BackendName, SearchName
from gpucompat.options import Options
from gpucompat.results.finding import Finding
from gpucompat.search.budget import budget_for
from gpucompat.search.chain import solve_chain

if TYPE_CHECKING:
    from PIL.Image import Image

_BLOCKS_AT_ONCE = 1 << 16
# The most that a JPEG can store.
_LARGEST_COEFFICIENT = 2047


class SolvedBlocks(NamedTuple):
    """One entry per block. `antecedents` has the blocks' shape, and holds only where they are compatible."""

    status: Bytes
    score: Floats
    antecedents: Ints


def scan_image(
    image: "str | os.PathLike[str] | bytes | BinaryIO | Image | Bytes", options: Options | None = None
) -> Finding:
    """Test a file (its path, its bytes or open), a Pillow image, or (height, width[, 1 or 3]) uint8 pixels.

    A damaged file raises UnreadableError. Of a file with several pictures, the most urgent finding is given.
    """
    if not isinstance(options, Options | None):
        raise UsageError(f"options must be an Options, not {type(options).__name__}.")
    return examine_image(image, options or Options())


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
    budget = budget_for(search, options.max_iter, thorough)
    result = SolvedBlocks(
        np.empty(len(blocks), np.uint8), np.empty(len(blocks), np.float32), np.empty_like(blocks)
    )

    def solve_all(engine: Backend) -> None:
        for first in range(0, len(blocks), _BLOCKS_AT_ONCE):
            part = slice(first, first + _BLOCKS_AT_ONCE)
            solution = solve_chain(
                engine, blocks[part].reshape(-1, blocks.shape[1], 64), compressions, decoded, budget
            )
            result.status[part], result.score[part] = solution.status, solution.score
            result.antecedents[part] = solution.candidates.reshape(blocks[part].shape)

    run_with_fallback(backend_for(options, 64 * len(blocks)), solve_all)
    return result


def _checked(blocks: Ints, compressions: Sequence[Compression], decoded: bool) -> Ints:
    blocks = as_integer_blocks(blocks)
    if blocks.ndim != 4 or blocks.shape[1] not in (1, 3):
        raise UsageError(f"Blocks must have the shape (n, 1 or 3, 8, 8), not {blocks.shape}.")
    if not isinstance(compressions, Sequence) or not all(
        isinstance(each, Compression) for each in compressions
    ):
        raise UsageError("compressions must be a list of Compression objects.")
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
