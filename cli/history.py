"""`gpucompat history`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from gpucompat.options import Options

from . import flags


def history(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An image file.")],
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
    max_pixels: flags.MaxPixelsFlag = Options.max_pixels,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Print the JPEG history that a scan would test an image against.

    Flags pin what they give, and the rest is estimated.
    """
    options = flags.options_from_flags(locals())

    from gpucompat.backends.selection import select_backend
    from gpucompat.errors import UntestableError
    from gpucompat.history.description import describe, summarise
    from gpucompat.history.stored import history_to_json
    from gpucompat.io.readers import read_image
    from gpucompat.verdict.analysis import find_history

    fields: dict[str, object]
    try:
        found = find_history(select_backend(), read_image(file, options.max_pixels), options)
    except UntestableError as refusal:
        text = f"No history to test ({refusal.reason}). {refusal.message}"
        fields = {"history": None, "reason": refusal.reason, "message": refusal.message, "notes": ()}
    else:
        text = describe(found)
        fields = {
            "history": history_to_json(found),
            "reason": None,
            "message": summarise(found),
            "notes": found.notes,
        }
    typer.echo(json.dumps({"schema": 1, "path": str(file), **fields}) if as_json else text)
