"""`gpucompat bench`."""

from pathlib import Path
from typing import Annotated

import typer

from gpucompat.errors import UsageError
from gpucompat.names import BackendName, Subsampling

from .notices import say

_LARGEST = 50
_GPU_REPORT = Path("gpucompat-bench.json")


def bench(
    backend: Annotated[
        BackendName | None,
        typer.Option(help="Default: cuda and native where they work, else numpy."),
    ] = None,
    megapixels: Annotated[float, typer.Option(metavar="N", help="Size of the pictures.")] = 2.0,
    subsampling: Annotated[Subsampling, typer.Option(help="Of both compressions.")] = "4:4:4",
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help=f"Write the figures as JSON. Default with a GPU: {_GPU_REPORT}."),
    ] = None,
) -> None:
    """Check the back ends and measure their speed, on one core or device and on pictures made here.

    Exit status 2 means that one failed or gave wrong results.
    """
    if not 0 < megapixels <= _LARGEST:
        raise UsageError(f"--megapixels must be above 0 and at most {_LARGEST}, not {megapixels}.")
    from gpucompat.backends.driver import has_driver
    from gpucompat.backends.selection import compilation_notice, select_backend
    from gpucompat.lab.bench_report import BenchReport

    if backend in (None, "auto", "cuda"):
        report = report or (_GPU_REPORT if has_driver() else None)
        if notice := compilation_notice():
            say(notice)
    findings = BenchReport(megapixels, subsampling)
    try:
        engines = findings.working([backend] if backend else ["cuda", "native"])
        for line in findings.measure(engines or [select_backend(backend or "numpy")]):
            typer.echo(line)
    finally:
        if report:
            findings.write(report)
            typer.echo(f"Wrote {report}, which can be attached to a report.")
    for fault in findings.faults:
        say(fault)
    raise typer.Exit(2 if findings.faults else 0)
