"""The flags that make up `Options`, declared once for every command that analyses an image."""

import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from gpucompat.names import BackendName, Colour, Idct, SearchName, Subsampling, Upsampling
from gpucompat.options import Options, Tables

Command = Callable[..., None]


def _flag(kind: Any, help: str, metavar: str | None = None) -> Any:
    return Annotated[kind, typer.Option(metavar=metavar, help=help)]


def _switch(name: str, help: str) -> Any:
    return Annotated[bool, typer.Option(name, help=help)]


# Each is named for its field of Options.
HISTORY = {
    "qf1": _flag(int | None, "Quality of the first compression.", "N"),
    "qf2": _flag(int | None, "Quality of the last compression. A JPEG's own header wins.", "N"),
    "qtables1": _flag(Path | None, "First tables, from a JPEG or a cjpeg text file.", "FILE"),
    "qtables2": _flag(Path | None, "Last tables, from a JPEG or a cjpeg text file.", "FILE"),
    "between": _flag(
        list[str] | None, "A compression between the first and the last. Repeatable.", "QUALITY|FILE"
    ),
    "subsampling1": _flag(Subsampling | None, "Subsampling of the first compression."),
    "grid": _flag(tuple[int, int] | None, "Corner of the first whole block, each 0 to 7.", "ROW COL"),
    "dct": _flag(
        str | None, f"{', '.join(get_args(Idct))}; or by stage, as in idct1=ifast,fdct2=float.", "NAME"
    ),
    "colour": _flag(Colour | None, "The colour conversion's constants."),
    "upsampling": _flag(Upsampling | None, "How the decoder enlarged chroma."),
    "max_pixels": _flag(int, "Refuse images with more pixels.", "N"),
}
SEARCH = {
    "backend": _flag(BackendName, "Where the kernels run."),
    "search": _flag(SearchName, "Our cascade, or the paper's algorithm as printed."),
    "max_iter": _flag(int | None, "Search budget per block.", "N"),
    "thorough": _switch("--thorough", "Spend the whole budget on hopeless blocks too."),
}
CERTIFICATES = {"certificates": _switch("--certificates", "Store antecedents for `verify`.")}


def with_options(flags: Mapping[str, Any]) -> Callable[[Command], Command]:
    """Show Typer these flags in place of a command's `options` parameter, and build that from them."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            options = _options({name: given.pop(name) for name in flags})
            command(options=options, **given)

        keyword = inspect.Parameter.KEYWORD_ONLY
        own = inspect.signature(command).parameters.values()
        parameters = [each.replace(kind=keyword) for each in own if each.name != "options"]
        for name, annotation in flags.items():
            default = None if name == "between" else getattr(Options, name)
            parameters.append(inspect.Parameter(name, keyword, default=default, annotation=annotation))
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


def _options(flags: Mapping[str, Any]) -> Options:
    given = {name: value for name, value in flags.items() if value is not None}
    for name in given.keys() & {"qtables1", "qtables2"}:
        given[name] = _tables(given[name])
    given["between"] = tuple(
        int(each) if each.isdecimal() else _tables(each) for each in given.get("between", ())
    )
    return Options(**given)


def _tables(path: str | Path) -> Tables:
    from gpucompat.io.qtables import read_qtables

    return read_qtables(path)
