"""`gpucompat dual`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from gpucompat.names import Dct


def dual(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A JPEG file.")],
    sample: Annotated[int, typer.Option(min=0, metavar="N", help="Blocks per channel; 0 for all.")] = 1000,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Seed of the sample.")] = 0,
    max_iter: Annotated[int, typer.Option(min=0, metavar="N", help="Search budget per block.")] = 5000,
    dct: Annotated[Dct, typer.Option(help="The encoder's DCT.")] = "islow",
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Search for pixels that encode to a JPEG's coefficients.

    At quality 100, blocks whose coefficients were changed after compression often have none.
    """
    from gpucompat.io.readers import read_image
    from gpucompat.search.dual_survey import survey

    found = survey(read_image(file), sample=sample, seed=seed, dct=dct, max_iter=max_iter)
    if as_json:
        settings = {"path": str(file), "dct": dct, "sample": sample, "seed": seed, "max_iter": max_iter}
        typer.echo(json.dumps({"schema": 1, **settings, **asdict(found)}))
        return
    typer.echo("channel     blocks    sampled  compatible  incompatible  unsolved  without antecedent")
    for count in found.channels:
        typer.echo(
            f"{count.channel:<7}{count.blocks:>11,}{count.sampled:>11,}{count.compatible:>12,}"
            f"{count.incompatible:>14,}{count.unsolved:>10,}{count.without_antecedent:>20.1%}"
        )
    typer.echo(f"\n{found.message}")
