"""`gpucompat export`."""

from pathlib import Path
from typing import Annotated

import typer

from .report import ImagesFolder, ResultsFolder


def export(
    results: ResultsFolder,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="The picture's path in the results, or its end.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML file to write.")] = Path("finding.html"),
    images: ImagesFolder = None,
) -> None:
    """Write one finding as a single HTML file, to hand on or print."""
    from gpucompat.report.export import export_stored
    from gpucompat.report.text import printable

    record, problems = export_stored(results, file, out, images)
    for problem in problems:
        typer.echo(printable(f"Warning: {problem}"), err=True)
    typer.echo(printable(f"Wrote {out}: {record['path']}, {record['verdict']}."))
