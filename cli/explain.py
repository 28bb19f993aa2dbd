"""`gpucompat explain`."""

from pathlib import Path
from typing import Annotated

import typer

from gpucompat.errors import UntestableError
from gpucompat.options import Options

from . import flags


def explain(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An image file.")],
    block: Annotated[
        tuple[int, int], typer.Option(metavar="ROW COL", help="A place in the status map, from 0.")
    ],
    qf1: flags.Qf1Flag = None,
    qf2: flags.Qf2Flag = None,
    qtables1: flags.Qtables1Flag = None,
    qtables2: flags.Qtables2Flag = None,
    between: flags.BetweenFlag = None,
    subsampling1: flags.Subsampling1Flag = None,
    grid: flags.GridFlag = None,
    dct: flags.DctFlag = None,
    colour: flags.ColourFlag = None,
    upsampling: flags.UpsamplingFlag = None,
    backend: flags.BackendFlag = Options.backend,
    search: flags.SearchFlag = Options.search,
    max_iter: flags.MaxIterFlag = None,
    thorough: flags.ThoroughFlag = False,
    max_pixels: flags.MaxPixelsFlag = Options.max_pixels,
) -> None:
    """Show why one block has its status: its antecedent, or what refutes it.

    Give the flags that the scan had.
    """
    options = flags.options_from_flags(locals())

    from gpucompat.evidence.explanation import explain_block
    from gpucompat.io.readers import read_image

    try:
        typer.echo(explain_block(read_image(file, options.max_pixels), options, *block))
    except UntestableError as refusal:
        typer.echo(f"No block was tested ({refusal.reason}). {refusal.message}")
