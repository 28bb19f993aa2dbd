"""What the scripts that repeat the paper's experiments and our measurements share."""

import argparse
import csv
import subprocess
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np

import gpucompat
from gpucompat.arrays import Array, Bytes
from gpucompat.errors import GpucompatError, UsageError
from gpucompat.evidence import libjpeg
from gpucompat.jpeg.compression import Compression
from gpucompat.lab.dataset import find_photos, load_photo
from gpucompat.lab.forgery import forge, round_trip
from gpucompat.lab.metrics import Scores, mean_scores, score_mask
from gpucompat.lab.recipe import Recipe
from gpucompat.names import BackendName, Dct, SearchName, Status, Subsampling
from gpucompat.options import Options
from gpucompat.verdict.analysis import analyse

# From the Okabe-Ito palette, by status.
COLOURS = ("#0072b2", "#d55e00", "#f0e442")
TESTED = (Status.COMPATIBLE, Status.INCOMPATIBLE, Status.UNSOLVED)
_EDITS = ("inpainting", "copy-move", "splicing")
_TILES_PER_FILE = 2000  # keeps a strip of tiles under JPEG's largest height
# `scan` exits with this if some file could not be read, which its record shows.
_SOME_ERRORS = 3


def scan_folder(folder: Path, out: Path, *flags: str) -> None:
    """By the command line, in a process of its own."""
    program = [sys.executable, "-c", "from gpucompat.cli.main import main; main()"]
    command = [*program, "scan", str(folder), "--out", str(out), *flags]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode not in (0, _SOME_ERRORS):
        raise UsageError(done.stderr.strip())


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not positive")
    return int(text)


def quality(text: str) -> int:
    if not 1 <= int(text) <= 100:
        raise argparse.ArgumentTypeError(f"{text} is no quality from 1 to 100")
    return int(text)


def new_parser(description: str | None, one_search: bool = True) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("photos", type=Path, help="folder of never-compressed photographs")
    parser.add_argument("--limit", type=positive, help="use only the first so many photographs")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--backend", choices=get_args(BackendName), default="auto")
    if one_search:
        parser.add_argument("--search", choices=get_args(SearchName), default="cascade")
        parser.add_argument("--max-iter", type=int, help="the search's budget per block")
    return parser


def table_parser(description: str | None) -> argparse.ArgumentParser:
    parser = new_parser(description)
    parser.add_argument("--edits", nargs="+", choices=_EDITS, default=["inpainting"])
    parser.add_argument("--subsampling", choices=get_args(Subsampling), default="4:4:4")
    return parser


def plot_parser(
    description: str | None, blocks: int | None, one_search: bool = True
) -> argparse.ArgumentParser:
    parser = new_parser(description, one_search)
    parser.add_argument("--out", type=Path, required=True, help="folder for the plot and its CSV")
    if blocks:
        parser.add_argument("--blocks", type=positive, default=blocks, help="blocks per measurement")
    return parser


def run(main: Callable[[], None]) -> None:
    try:
        main()
    except (GpucompatError, OSError) as error:
        raise SystemExit(str(error)) from None


def load_photos(args: argparse.Namespace) -> list[Bytes]:
    if args.seed < 0:
        raise UsageError("The seed cannot be negative.")
    return [load_photo(path) for path in find_photos([args.photos])[: args.limit]]


@dataclass(frozen=True)
class Cell:
    """One entry of a localisation table."""

    scores: list[Scores]
    verdicts: Counter[str]

    def __add__(self, other: "Cell") -> "Cell":
        return Cell(self.scores + other.scores, self.verdicts + other.verdicts)

    def columns(self) -> list[str]:
        mean = mean_scores(self.scores)
        if mean is None:
            raise UsageError("No edit changed any of these photographs.")
        verdicts = ", ".join(f"{count} {verdict}" for verdict, count in sorted(self.verdicts.items()))
        return [f"{mean.permuted_accuracy:.2f}", f"{mean.permuted_fpr:.3f}", verdicts]


def localise(photos: Sequence[Bytes], args: argparse.Namespace, qf1: int, qf2: int | None = None) -> Cell:
    """Forge each photograph, and score the masks of an analysis that is told the first quality."""
    recipe = Recipe(qf1=qf1, qf2=qf2, subsampling=args.subsampling)
    options = Options(qf1=qf1, backend=args.backend, search=args.search, max_iter=args.max_iter)
    rng = np.random.default_rng(args.seed)
    cell = Cell([], Counter())
    for index, photo in enumerate(photos):
        for edit in args.edits:
            forgery = forge(photo, edit, recipe, seed=int(rng.integers(2**32)), donor=photos[index - 1])
            finding = analyse(forgery.observation(), options)
            cell.verdicts[finding.verdict] += 1
            predicted = np.zeros_like(forgery.mask) if finding.mask is None else finding.mask
            if scores := score_mask(predicted, forgery.mask):
                cell.scores.append(scores)
    return cell


def print_header(*names: str) -> None:
    print_row(*names)
    print_row(*("---" for _ in names))


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def compression(quality: int, dct: Dct = "islow") -> Compression:
    return Compression(libjpeg.standard_tables(quality, 3), fdct=dct, idct=dct)


def sample_tiles(photos: Sequence[Bytes], count: int, side: int, rng: np.random.Generator) -> Bytes:
    """(count, side, side, 3) pieces of the photographs."""
    tiles = np.empty((count, side, side, 3), np.uint8)
    for index, tile in enumerate(tiles):
        photo = photos[index % len(photos)]
        top, left = (rng.integers(size - side + 1) for size in photo.shape[:2])
        tile[:] = photo[top : top + side, left : left + side]
    return tiles


def decoded(tiles: Bytes, step: Compression) -> Bytes:
    """The tiles after libjpeg. Without subsampling no block affects another, so they may share a file."""
    return np.concatenate([round_trip(strip, step) for strip in _strips(tiles)]).reshape(tiles.shape)


def observed_blocks(tiles: Bytes, second: Compression | None) -> Array:
    """(n, 3, 8, 8): the pixels of 8 x 8 tiles, or their coefficients after a second compression."""
    if second is None:
        return tiles.transpose(0, 3, 1, 2)
    return np.concatenate(
        [np.hstack(libjpeg.unpack(libjpeg.encode(strip, second))) for strip in _strips(tiles)]
    )


def _strips(tiles: Bytes) -> Iterable[Bytes]:
    for start in range(0, len(tiles), _TILES_PER_FILE):
        yield tiles[start : start + _TILES_PER_FILE].reshape(-1, *tiles.shape[2:])


def statuses(
    tiles: Bytes, tested: Compression, second: Compression | None, args: argparse.Namespace
) -> Bytes:
    """Test 8 x 8 tiles against a first compression: as they are (D), or after a second one (E)."""
    return gpucompat.solve_blocks(
        observed_blocks(tiles, second),
        (tested,) if second is None else (tested, second),
        decoded=second is None,
        backend=args.backend,
        search=args.search,
        max_iter=args.max_iter,
    ).status


def shares(status: Bytes) -> list[float]:
    """Percent compatible, incompatible and unsolved."""
    return [round(100 * float(np.mean(status == each)), 4) for each in TESTED]


def new_figure(rows: int, columns: int, size: tuple[float, float] = (3.6, 3.2)) -> tuple[Any, Any]:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise UsageError("The plots need matplotlib: pip install matplotlib") from None
    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def heat_maps(axes: Any, table: Array, qualities: Sequence[int], title: str, labels: tuple[str, str]) -> None:
    """Draw (y, x, status) shares on two axes: the compatible, then the incompatible."""
    for each, status, colours in zip(axes, TESTED, ("Blues", "Oranges"), strict=False):
        image = each.imshow(table[..., status], vmin=0, vmax=100, origin="lower", cmap=colours)
        each.set(title=f"{title}: {status.name.lower()}", xlabel=labels[0], ylabel=labels[1])
        each.set_xticks(range(len(qualities)), qualities)
        each.set_yticks(range(len(qualities)), qualities)
        each.figure.colorbar(image, label="% of blocks", shrink=0.8)


def save(out: Path, name: str, figure: Any, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / f"{name}.png", dpi=100)
    with (out / f"{name}.csv").open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    print(f"Wrote {out / name}.png and .csv")
