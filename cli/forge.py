"""`gpucompat forge`."""

from pathlib import Path
from typing import Annotated, cast, get_args

import typer

from gpucompat.errors import UsageError
from gpucompat.lab.recipe import Edit, LibjpegDct, Recipe
from gpucompat.names import Subsampling

_EDITS = ", ".join(get_args(Edit))
_SUBSAMPLINGS = ", ".join(get_args(Subsampling))


def forge(
    photos: Annotated[list[Path], typer.Argument(help="Never-compressed photographs, or folders of them.")],
    out: Annotated[Path, typer.Option(help="A new or empty folder for images/ and masks/.")],
    qf1: Annotated[int, typer.Option(help="Quality of the compression before the edit.")],
    qf2: Annotated[int | None, typer.Option(help="Quality of a compression after the edit.")] = None,
    lossless: Annotated[bool, typer.Option("--lossless", help="Decode that one too and save a PNG.")] = False,
    edit: Annotated[
        list[str] | None, typer.Option(help=f"One of {_EDITS}. Repeatable. Default: all.")
    ] = None,
    aligned: Annotated[
        bool, typer.Option("--aligned", help="Edit whole blocks and keep their grid.")
    ] = False,
    subsampling: Annotated[str, typer.Option(help=f"One of {_SUBSAMPLINGS}.")] = Recipe.subsampling,
    subsampling2: Annotated[
        str | None, typer.Option(help="That of the second compression, if other.")
    ] = None,
    dct: Annotated[str, typer.Option(help="libjpeg's DCT: islow, ifast or float.")] = Recipe.dct,
    donor_qf: Annotated[int, typer.Option(help="Quality that a spliced piece once had.")] = Recipe.donor_qf,
    area: Annotated[float, typer.Option(help="Share of each picture to edit.")] = Recipe.area,
    seed: Annotated[int, typer.Option(help="The same seed gives the same files.")] = 0,
) -> None:
    """Make test forgeries, with masks, from photographs."""
    from gpucompat.lab.dataset import find_photos, write_dataset

    if unknown := set(edit or ()) - set(get_args(Edit)):
        raise UsageError(f"--edit must be one of {_EDITS}, not {min(unknown)!r}.")
    recipe = Recipe(
        qf1=qf1,
        qf2=qf2,
        lossless=lossless,
        subsampling=cast(Subsampling, subsampling),
        subsampling2=cast(Subsampling | None, subsampling2),
        dct=cast(LibjpegDct, dct),
        aligned=aligned,
        donor_qf=donor_qf,
        area=area,
    )
    count = write_dataset(find_photos(photos), out, recipe, cast(list[Edit], edit or get_args(Edit)), seed)
    images, masks = (typer.format_filename(out / folder) for folder in ("images", "masks"))
    typer.echo(f"Wrote {count} images to {images} and their masks to {masks}.")
