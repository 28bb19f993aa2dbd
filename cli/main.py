"""The `gpucompat` command."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from gpucompat.errors import GpucompatError
from gpucompat.version import VERSION

from .bench import bench
from .doctor import doctor
from .dual import dual
from .evaluate import evaluate
from .explain import explain
from .export import export
from .forge import forge
from .history import history
from .notices import plain_warnings, say
from .report import report
from .scan import scan
from .verify import verify

_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (scan, history, explain, report, export, verify, dual, forge, evaluate, bench, doctor):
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


def keep_patterns(arguments: list[str]) -> list[str]:
    """On Windows Typer expands every argument that matches files, quoted or not, unless it follows an `=`."""
    kept: list[str] = []
    for argument in arguments:
        kept.append(f"{kept.pop()}={argument}" if kept[-1:] == ["--exclude"] else argument)
    return kept


def main() -> None:
    # Walking freshly imported modules for garbage, at the start and at exit, is much of a short run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    # Windows gives redirected output the system's code page, which cannot spell every file name.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")
    if sys.platform == "win32":
        sys.argv = keep_patterns(sys.argv)
    try:
        with plain_warnings():
            app()
    except GpucompatError as error:
        say(error)
        raise SystemExit(2) from None
