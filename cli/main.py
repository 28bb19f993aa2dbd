"""The `gpucompat` command. Imports are much of a short run, so it imports only the subcommand named."""

import atexit
import gc
import importlib
import io
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated

from gpucompat.errors import GpucompatError
from gpucompat.version import VERSION

from .notices import plain_warnings, say

if TYPE_CHECKING:
    from typer import Typer

# Each is the function of that name in the module of that name.
COMMANDS = (
    "scan", "history", "explain", "report", "export", "verify", "dual", "forge", "evaluate", "bench",
    "doctor",
)  # fmt: skip
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def build_app(commands: Sequence[str] = COMMANDS) -> "Typer":
    import typer

    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    for name in commands:
        app.command()(getattr(importlib.import_module(f"{__package__}.{name}"), name))

    def print_version(asked: bool) -> None:
        if asked:
            typer.echo(f"gpucompat {VERSION}")
            raise typer.Exit

    @app.callback()
    def root(
        version: Annotated[
            bool, typer.Option("--version", callback=print_version, is_eager=True, help="Print the version.")
        ] = False,
    ) -> None:
        """Detect edits in images that were once JPEGs."""

    return app


def __getattr__(name: str) -> "Typer":
    """`app` has every command, and is built when it is asked for."""
    if name == "app":
        return build_app()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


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
    named = [name for name in sys.argv[1:2] if name in COMMANDS]
    try:
        with plain_warnings(), ExitStack() as stack:
            if named == ["scan"]:
                from gpucompat.batch.early_start import worker_started_early

                stack.enter_context(worker_started_early())
            build_app(named or COMMANDS)()
    except GpucompatError as error:
        say(error)
        raise SystemExit(2) from None
