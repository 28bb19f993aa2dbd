"""`gpucompat report`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Pictures(StrEnum):
    AUTO = "auto"
    ALL = "all"
    TAMPERED = "tampered"
    NONE = "none"


ResultsFolder = Annotated[Path, typer.Argument(help="The folder that a scan wrote.")]
ImagesFolder = Annotated[Path | None, typer.Option(help="Where the images are now, if they were moved.")]


def report(
    results: ResultsFolder,
    out: Annotated[Path | None, typer.Option(help="Folder of the report. Default: RESULTS/report.")] = None,
    pictures: Annotated[
        Pictures,
        typer.Option(
            help="Which files get a picture. auto: all of a small scan, else those that need a look."
        ),
    ] = Pictures.AUTO,
    images: ImagesFolder = None,
) -> None:
    """Write an offline HTML report and a CSV table of a scan."""
    from gpucompat.report.text import printable
    from gpucompat.report.words import counted
    from gpucompat.report.writer import unfinished_warnings, write_report
    from gpucompat.results.journal import read_scans

    out = out or results / "report"
    states = write_report(results, out, pictures.value, images)
    typer.echo(
        printable(
            f"Wrote {out / 'index.html'} and {out / 'results.csv'} ({counted(states.total(), 'record')})."
        )
    )
    for warning in unfinished_warnings(read_scans(results)):
        typer.echo(printable(warning), err=True)
    if stale := [
        f"{states[state]:,} {state}" for state in ("missing", "changed", "unreadable") if states[state]
    ]:
        typer.echo(f"Source files since the scan: {', '.join(stale)}. The report marks them.", err=True)
