"""Folders of photographs in, folders of forgeries and masks out."""

import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from gpucompat.arrays import Bytes
from gpucompat.errors import UsageError
from gpucompat.lab.forgery import checked_photo, forge, png_bytes
from gpucompat.lab.recipe import Edit, Recipe

_SUFFIXES = {".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".pnm", ".ppm", ".tif", ".tiff", ".webp"}


def find_photos(paths: Iterable[Path]) -> list[Path]:
    """The files named, and the images under the folders named, in a fixed order."""
    found: list[Path] = []
    for path in paths:
        if path.is_dir():
            found += sorted(p for p in path.rglob("*") if p.suffix.lower() in _SUFFIXES and p.is_file())
        elif path.is_file():
            found.append(path)
        else:
            raise UsageError(f"{str(path)!r} is no file or folder.")
    if not found:
        raise UsageError("No photographs were found.")
    return list(dict.fromkeys(found))


def load_photo(path: Path) -> Bytes:
    """(height, width, 1 or 3) pixels."""
    try:
        with Image.open(path) as image:
            if image.mode.startswith(("I", "F")):
                raise UsageError("It has more than 8 bits per sample.")
            return checked_photo(np.asarray(image.convert("L" if image.mode in ("1", "L", "LA") else "RGB")))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise UsageError(f"Cannot use {str(path)!r} as a photograph: {error}") from error


def write_dataset(
    photos: Sequence[Path], out: Path, recipe: Recipe, edits: Sequence[Edit], seed: int = 0
) -> int:
    """Write `out`/images and `out`/masks, one file per photograph and edit; return how many."""
    edits = list(dict.fromkeys(edits))
    # A bad photograph must stop the run before it leaves half a data set.
    for path in photos:
        load_photo(path)
    try:
        if out.exists() and any(out.iterdir()):
            raise UsageError(f"{str(out)!r} is not empty: forge writes only into a new or empty folder.")
        for folder in ("images", "masks"):
            (out / folder).mkdir(parents=True)
        for index, stem in enumerate(_distinct_stems(photos)):
            photo = load_photo(photos[index])
            donor = load_photo(photos[index - 1]) if len(photos) > 1 and "splicing" in edits else None
            for edit in edits:
                own_seed = zlib.crc32(f"{seed} {index} {edit}".encode())
                forgery = forge(photo, edit, recipe, seed=own_seed, donor=donor)
                (out / "images" / f"{stem}_{edit}{forgery.suffix}").write_bytes(forgery.file_bytes())
                (out / "masks" / f"{stem}_{edit}.png").write_bytes(png_bytes(forgery.mask))
    except OSError as error:
        raise UsageError(f"Cannot write to {str(out)!r}: {error.strerror or error}.") from error
    return len(photos) * len(edits)


def _distinct_stems(photos: Sequence[Path]) -> Iterable[str]:
    taken: set[str] = set()
    for path in photos:
        stem, copies = path.stem, 1
        while stem.casefold() in taken:
            copies += 1
            stem = f"{path.stem}-{copies}"
        taken.add(stem.casefold())
        yield stem
