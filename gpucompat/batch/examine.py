"""From one file to its finding."""

import os
from dataclasses import replace
from pathlib import Path

from gpucompat.batch.steps import STANDARD_STEPS, Steps
from gpucompat.errors import ImageError, UntestableError
from gpucompat.io.readers import Reading
from gpucompat.options import Options
from gpucompat.verdict.finding import Finding


def examine_file(path: str | Path, options: Options, steps: Steps = STANDARD_STEPS) -> Finding:
    """Read and analyse a file here. Raises UnreadableError; an untestable image is `inconclusive`."""
    return examine_reading(steps.read(os.fspath(path), options.max_pixels), options, steps)


def examine_reading(reading: Reading, options: Options, steps: Steps) -> Finding:
    header = reading.header
    try:
        if isinstance(reading.content, ImageError):
            raise reading.content
        finding = steps.analyse(reading.content, options)
    except UntestableError as error:
        return Finding("inconclusive", error.reason, error.message, header.height, header.width)
    if header.has_more_pictures:
        return replace(
            finding, notes=(*finding.notes, "The file holds several pictures; only the first was tested.")
        )
    return finding
