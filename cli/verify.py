"""`gpucompat verify`."""

from collections import Counter

import typer

from .report import ImagesFolder, ResultsFolder

_SCOPE = (
    "A certificate proves compatible blocks only. It does not prove that any other block is incompatible, "
    "nor the verdict, nor that an image is authentic."
)


def verify(results: ResultsFolder, images: ImagesFolder = None) -> None:
    """Recheck a scan's certificates with real libjpeg.

    This proves compatible blocks only. Exit status: 0 all verified; 1 something failed; 3 nothing failed,
    but something could not be verified.
    """
    from gpucompat.evidence.verification import verify_results
    from gpucompat.report.text import printable

    counts: Counter[str] = Counter()
    for check in verify_results(results, images):
        counts[check.outcome] += 1
        label = "FAILED" if check.outcome == "failed" else check.outcome
        typer.echo(printable(f"{label:<18}{check.path}: {check.message}"))
    typer.echo(
        f"\n{counts['verified']:,} verified, {counts['failed']:,} failed, "
        f"{counts['not verifiable']:,} not verifiable, "
        f"{counts['nothing to verify']:,} with nothing to verify."
    )
    typer.echo(_SCOPE)
    if counts["failed"]:
        raise typer.Exit(1)
    if counts["not verifiable"] or not counts["verified"]:
        raise typer.Exit(3)
