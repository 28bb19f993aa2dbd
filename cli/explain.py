"""`gpucompat explain`."""

import re
from typing import Annotated

import typer

from gpucompat.errors import UntestableError, UsageError
from gpucompat.options import Options

from .flags import HISTORY, SEARCH, with_options
from .picture import PictureFile, read_picture


@with_options(HISTORY | SEARCH)
def explain(
    options: Options,
    file: PictureFile,
    pixel: Annotated[
        tuple[int, int] | None, typer.Option(metavar="X Y", help="A pixel of the stored image, from 0.")
    ] = None,
    region: Annotated[
        str | None,
        typer.Option(metavar="N|X,Y,W,H", help="A region of the finding by its number, or any rectangle."),
    ] = None,
    block: Annotated[
        tuple[int, int] | None, typer.Option(metavar="ROW COL", help="A place in the status map, from 0.")
    ] = None,
) -> None:
    """Show why a pixel, a region or a block fits or does not.

    Give the flags that the scan had.
    """
    if sum(place is not None for place in (pixel, region, block)) != 1:
        raise UsageError("Give one of --pixel, --region and --block.")
    if region is not None and not re.fullmatch(r"\d+((\s*[, ]\s*\d+){3})?", region):
        raise UsageError(f"--region takes a number or X,Y,WIDTH,HEIGHT, not {region!r}.")

    from gpucompat.evidence.explanation import explain_block
    from gpucompat.evidence.region_explanation import explain_pixel, explain_region
    from gpucompat.verdict.finding import Box

    try:
        image = read_picture(file, options)
        if block is not None:
            typer.echo(explain_block(image, options, *block))
        elif pixel is not None:
            typer.echo(explain_pixel(image, options, *pixel))
        else:
            numbers = [int(number) for number in re.findall(r"\d+", region or "")]
            typer.echo(explain_region(image, options, Box(*numbers) if numbers[1:] else numbers[0]))
    except UntestableError as refusal:
        typer.echo(f"No block was tested ({refusal.reason}). {refusal.message}")
