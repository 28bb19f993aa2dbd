"""The `gpucompat` command."""

import importlib

import typer

from gpucompat.errors import GpucompatError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback()
def root() -> None:
    """Detect edits in images that were once JPEGs."""


for name in "scan history explain report verify dual forge evaluate bench doctor".split():
    try:
        app.command()(getattr(importlib.import_module(f"gpucompat.cli.{name}"), name))
    except ModuleNotFoundError:
        pass


def main() -> None:
    try:
        app()
    except GpucompatError as error:
        typer.echo(f"gpucompat: {error}", err=True)
        raise SystemExit(2) from None
