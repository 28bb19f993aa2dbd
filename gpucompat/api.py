"""The Python interface: the pictures of one file, or an array of blocks."""

import os
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

import numpy as np

from gpucompat.arrays import Bytes, Floats, Ints
from gpucompat.backends.protocol import Backend
from gpucompat.backends.selection import run_with_fallback
from gpucompat.batch.gpu_choice import backend_for
from gpucompat.batch.single import examine_image, examine_pictures, picture_again
from gpucompat.errors import UsageError
from gpucompat.jpeg.blocks import as_integer_blocks
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.tables import require_steps
from gpucompat.names import BackendName, SearchName
from gpucompat.options import Options
from gpucompat.results.finding import Finding
from gpucompat.results.record import file_of
from gpucompat.search.budget import budget_for
from gpucompat.search.chain import solve_chain

if TYPE_CHECKING:
    from PIL.Image import Image

    AnyImage = str | os.PathLike[str] | bytes | BinaryIO | Image | Bytes

_BLOCKS_AT_ONCE = 1 << 16
# The most that a JPEG can store.
_LARGEST_COEFFICIENT = 2047


class SolvedBlocks(NamedTuple):
    """One entry per block. `antecedents` has the blocks' shape, and holds only where they are compatible."""

    status: Bytes
    score: Floats
    antecedents: Ints


def scan_image(image: "AnyImage", options: Options | None = None) -> Finding:
    """Test a file (its path, its bytes or open), a Pillow image, or grey, RGB or RGBA uint8 pixels.

    A damaged file raises UnreadableError. Of a file with several pictures, the most urgent finding is given.
    """
    return examine_image(image, _checked_options(options))


def scan_pictures(image: "AnyImage", options: Options | None = None) -> Iterator[Finding]:
    """Test every picture of a file, one at a time and in the file's order. It takes what `scan_image` takes.

    A damaged file raises UnreadableError. A damaged picture inside a file gives the verdict `error`.
    """
    return examine_pictures(image, _checked_options(options))


def export_finding(finding: Finding, out: str | os.PathLike[str], image: "AnyImage | None" = None) -> None:
    """Write a finding as one HTML file, as `gpucompat export` does.

    A finding does not keep its picture. That is read again from the path that was scanned, or from `image`,
    which is needed if the scan was of an image in memory. A source that is gone causes a UserWarning.
    """
    from gpucompat.batch.attachments import encode_attachments
    from gpucompat.report.export import export_unstored

    if not isinstance(finding, Finding):
        raise UsageError(f"finding must be a Finding, not {type(finding).__name__}.")
    if not isinstance(out, str | os.PathLike):
        raise UsageError(f"out must be a path, not {type(out).__name__}.")
    record = finding.to_record()
    if image is None and not file_of(record)["source"]:
        raise UsageError("This finding is of an image in memory; pass that image too, as image=.")
    picture = None if image is None else partial(picture_again, image, record)
    for problem in export_unstored(record, encode_attachments(finding, Options(), ""), Path(out), picture):
        warnings.warn(problem, stacklevel=2)


def _checked_options(options: object) -> Options:
    if not isinstance(options, Options | None):
        raise UsageError(f"options must be an Options, not {type(options).__name__}.")
    return options or Options()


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
