"""`gpucompat scan`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from gpucompat.errors import UsageError
from gpucompat.options import Options
from gpucompat.results.ranking import GROUPS

from .flags import CERTIFICATES, HISTORY, SEARCH, with_options

_VERDICTS = ", ".join(GROUPS)


@with_options(HISTORY | SEARCH | CERTIFICATES)
def scan(
    options: Options,
    paths: Annotated[
        list[str] | None,
        typer.Argument(metavar="PATH", help="Images, files that hold them, or folders to search."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The results folder.")] = Path("gpucompat-results"),
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Files scanned at once. Default: one per core.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print each record on standard output.")] = False,
    fail_on: Annotated[
        list[str] | None,
        typer.Option(metavar="VERDICT", help=f"Exit with status 1 on this verdict: {_VERDICTS}. Repeatable."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Scan unchanged files again.")] = False,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="Time limit per file; 0 for none.")
    ] = 3600,
    files_from: Annotated[
        str | None, typer.Option(metavar="FILE", help="More paths, one per line; - for standard input.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    exclude: Annotated[
        list[str] | None,
        typer.Option(metavar="GLOB", help="Skip files, folders and members whose path ends so. Repeatable."),
    ] = None,
    prune: Annotated[
        bool, typer.Option("--prune", help="Remove the records of files that are gone.")
    ] = False,
    case: Annotated[
        str | None, typer.Option(metavar="LABEL", help="A label to keep with the results.")
    ] = None,
) -> None:
    """Look for edits in images. Run it again to resume.

    Whatever part of the JPEG history is not given is estimated. Exit status: 0 finished; 1 a verdict named by
    --fail-on occurred; 2 wrong usage or could not run; 3 finished, but some files were unreadable.
    """
    from gpucompat.batch.discovery import gather_paths
    from gpucompat.batch.scan import Plan
    from gpucompat.io.text import display_path

    from .scan_view import watch_scan

    failing = _verdicts(fail_on or [])
    if not paths and files_from is None and not prune:
        raise UsageError("Name at least one file or folder to scan, or give --files-from.")
    plan = Plan(
        paths=gather_paths(paths or [], files_from, out),
        out=out,
        options=options,
        jobs=jobs,
        timeout=timeout or None,
        force=force,
        scheduler=scheduler,
        named=paths or (),
        exclude=exclude or (),
        prune=prune,
        command=["gpucompat", *sys.argv[1:]],
        case=case and display_path(case),
    )
    raise typer.Exit(watch_scan(plan, as_json=json, fail_on=failing))


def _verdicts(flags: list[str]) -> set[str]:
    names = {name.strip() for flag in flags for name in flag.split(",")}
    if unknown := names - set(GROUPS):
        raise UsageError(f"--fail-on takes {_VERDICTS}, not {min(unknown)!r}.")
    return names
