"""`gpucompat scan`."""

from pathlib import Path
from typing import Annotated, get_args

import typer

from gpucompat.errors import UsageError
from gpucompat.names import Verdict
from gpucompat.options import Options

from . import flags

_VERDICTS = ", ".join(get_args(Verdict))


def scan(
    paths: Annotated[
        list[str] | None, typer.Argument(metavar="PATH", help="Images, or folders to search for them.")
    ] = None,
    qf1: flags.Qf1Flag = None,
    qf2: flags.Qf2Flag = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The results folder.")] = Path("gpucompat-results"),
    backend: flags.BackendFlag = Options.backend,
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
    qtables1: flags.Qtables1Flag = None,
    qtables2: flags.Qtables2Flag = None,
    between: flags.BetweenFlag = None,
    subsampling1: flags.Subsampling1Flag = None,
    grid: flags.GridFlag = None,
    dct: flags.DctFlag = None,
    colour: flags.ColourFlag = None,
    upsampling: flags.UpsamplingFlag = None,
    search: flags.SearchFlag = Options.search,
    max_iter: flags.MaxIterFlag = None,
    thorough: flags.ThoroughFlag = False,
    certificates: flags.CertificatesFlag = False,
    max_pixels: flags.MaxPixelsFlag = Options.max_pixels,
) -> None:
    """Look for edits in images. Run it again to resume.

    Whatever part of the JPEG history is not given is estimated. Exit status: 0 finished; 1 a verdict named by
    --fail-on occurred; 2 wrong usage or could not run; 3 finished, but some files were unreadable.
    """
    options = flags.options_from_flags(locals())
    from gpucompat.batch.discovery import gather_paths
    from gpucompat.batch.scan import Plan

    from .scan_view import watch_scan

    failing = _verdicts(fail_on or [])
    plan = Plan(
        paths=gather_paths(paths or [], files_from, out),
        out=out,
        options=options,
        jobs=jobs,
        timeout=timeout or None,
        force=force,
        scheduler=scheduler,
    )
    raise typer.Exit(watch_scan(plan, as_json=json, fail_on=failing))


def _verdicts(flags: list[str]) -> set[str]:
    names = {name.strip() for flag in flags for name in flag.split(",")}
    if unknown := names - set(get_args(Verdict)):
        raise UsageError(f"--fail-on takes {_VERDICTS}, not {min(unknown)!r}.")
    return names
