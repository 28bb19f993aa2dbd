"""The argument of the commands that look at one picture."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gpucompat.errors import UnreadableError
from gpucompat.io.text import display_path
from gpucompat.options import Options

from .notices import say

if TYPE_CHECKING:
    from gpucompat.observation import Observation

PictureFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="An image file, or a member such as photos.zip/a.jpg.")
]


def read_picture(file: Path, options: Options) -> "Observation":
    """Says on standard error what is odd about the file, and if it has further pages."""
    from gpucompat.io.readers import Reader, picture_of

    with closing(Reader()) as reader:
        result = reader.read_one(file, options.max_pixels)
    for note in dict.fromkeys(result.header.notes):
        say(note)
    try:
        return picture_of(result)
    except UnreadableError as error:
        raise UnreadableError(error.reason, f"{display_path(str(file))}: {error}") from error
