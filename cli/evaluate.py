"""`gpucompat evaluate`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from .report import ResultsFolder

_LABELS = {
    "accuracy": "Block balanced accuracy",
    "fpr": "Block false positive rate",
    "permuted_accuracy": "Permuted balanced accuracy",
    "permuted_fpr": "Permuted false positive rate",
    "f1": "Pixel F1",
    "iou": "Pixel IoU",
}


def evaluate(
    results: ResultsFolder,
    masks: Annotated[
        Path, typer.Argument(help="Folder of true masks, NAME.png or NAME_gt.png; white is edited.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Score a scan against true masks."""
    from gpucompat.lab.evaluation import evaluate_results
    from gpucompat.report.text import printable

    figures = evaluate_results(results, masks).to_json()
    if as_json:
        typer.echo(json.dumps(figures))
        return
    for skipped in figures["skipped"]:
        typer.echo(printable(f"Skipped {skipped['path']}: {skipped['reason']}"), err=True)
    if figures["mean"]:
        typer.echo(f"Mean over forged images ({figures['scored']}), in percent:")
        for name, label in _LABELS.items():
            typer.echo(f"  {label:<30}{figures['mean'][name]:8.3f}")
    for kind in ("forged", "untouched"):
        verdicts = ", ".join(f"{count} {verdict}" for verdict, count in sorted(figures[kind].items()))
        typer.echo(printable(f"{kind.capitalize()} images: {verdicts or 'none'}"))
