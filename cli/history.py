"""`gpucompat history`."""

import json
from typing import Annotated

import typer

from gpucompat.options import Options

from .flags import HISTORY, with_options
from .picture import PictureFile, read_picture


@with_options(HISTORY)
def history(
    options: Options,
    file: PictureFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Print the JPEG history that a scan would test an image against.

    Flags pin what they give, and the rest is estimated.
    """
    from gpucompat.backends.selection import select_backend
    from gpucompat.errors import UntestableError
    from gpucompat.history.description import describe, summarise
    from gpucompat.history.stored import history_to_json
    from gpucompat.verdict.analysis import find_history

    fields: dict[str, object]
    try:
        found = find_history(select_backend(), read_picture(file, options), options)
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
