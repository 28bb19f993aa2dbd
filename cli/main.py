"""The `gpucompat` command."""

import atexit
import gc
from typing import Annotated

import typer

from gpucompat.errors import GpucompatError
from gpucompat.version import VERSION

from .bench import bench
from .doctor import doctor
from .dual import dual
from .evaluate import evaluate
from .explain import explain
from .forge import forge
from .history import history
from .report import report
from .scan import scan
from .verify import verify

_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (scan, history, explain, report, verify, dual, forge, evaluate, bench, doctor):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"gpucompat {VERSION}")
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Detect edits in images that were once JPEGs."""


def main() -> None:
    # Walking freshly imported modules for garbage, at the start and at exit, is much of a short run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        app()
    except GpucompatError as error:
        typer.echo(f"gpucompat: {error}", err=True)
        raise SystemExit(2) from None
