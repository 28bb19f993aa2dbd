"""The flags that make up `Options`, for every command that analyses an image."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from gpucompat.names import BackendName, Colour, SearchName, Subsampling, Upsampling
from gpucompat.options import Options, Tables

Qf1Flag = Annotated[int | None, typer.Option(metavar="N", help="Quality of the first compression.")]
Qf2Flag = Annotated[
    int | None, typer.Option(metavar="N", help="Quality of the last compression. A JPEG's own header wins.")
]
Qtables1Flag = Annotated[
    Path | None, typer.Option(metavar="FILE", help="First tables, from a JPEG or a cjpeg text file.")
]
Qtables2Flag = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Last tables, from a JPEG or a cjpeg text file.")
]
BetweenFlag = Annotated[
    list[str] | None,
    typer.Option(metavar="QUALITY|FILE", help="A compression between the first and the last. Repeatable."),
]
Subsampling1Flag = Annotated[Subsampling | None, typer.Option(help="Subsampling of the first compression.")]
GridFlag = Annotated[
    tuple[int, int] | None,
    typer.Option(metavar="ROW COL", help="Corner of the first whole block, each 0 to 7."),
]
DctFlag = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="islow, ifast, float, exact, or a decoder: stb, go, ffmpeg. "
        "Or by stage, as in idct1=ifast,fdct2=float.",
    ),
]
ColourFlag = Annotated[Colour | None, typer.Option(help="The colour conversion's constants.")]
UpsamplingFlag = Annotated[Upsampling | None, typer.Option(help="How the decoder enlarged chroma.")]
BackendFlag = Annotated[BackendName, typer.Option(help="Where the kernels run.")]
SearchFlag = Annotated[SearchName, typer.Option(help="Our cascade, or the paper's algorithm as printed.")]
MaxIterFlag = Annotated[int | None, typer.Option(metavar="N", help="Search budget per block.")]
ThoroughFlag = Annotated[
    bool, typer.Option("--thorough", help="Spend the whole budget on hopeless blocks too.")
]
CertificatesFlag = Annotated[bool, typer.Option("--certificates", help="Store antecedents for `verify`.")]
MaxPixelsFlag = Annotated[int, typer.Option(metavar="N", help="Refuse images with more pixels.")]


def options_from_flags(flags: Mapping[str, Any]) -> Options:
    """Build Options from a command's `locals()`. Names that are no field of Options are ignored."""
    given = {field.name: flags[field.name] for field in fields(Options) if flags.get(field.name) is not None}
    for name in given.keys() & {"qtables1", "qtables2"}:
        given[name] = _tables(given[name])
    given["between"] = tuple(
        int(each) if each.isdecimal() else _tables(each) for each in given.get("between", ())
    )
    return Options(**given)


def _tables(path: str | Path) -> Tables:
    from gpucompat.io.qtables import read_qtables

    return read_qtables(path)
