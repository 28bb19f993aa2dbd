"""Time one forged photograph at 90/95: Pillow's decoding, a scan, `--search paper` and jpeg-antecedent.

The last two are timed on a sample of the untouched blocks and one of the edited blocks, and scaled up.
"""

import io
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from experiment import compression, load_photos, new_parser, positive, print_header, print_row, run
from PIL import Image

import gpucompat
from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.errors import UsageError
from gpucompat.evidence import libjpeg
from gpucompat.jpeg.blocks import split
from gpucompat.lab.benchmark import best_time
from gpucompat.lab.forgery import forge
from gpucompat.lab.recipe import Recipe
from gpucompat.names import BackendName, SearchName

QF1, QF2 = 90, 95


def ours(
    blocks: Ints, backend: BackendName, search: SearchName, iterations: int | None
) -> tuple[Flags, Floats]:
    """Which blocks are solved, and the seconds that each took on average."""
    start, history = time.perf_counter(), [compression(QF1), compression(QF2)]
    solved = gpucompat.solve_blocks(
        blocks, history, decoded=False, backend=backend, search=search, max_iter=iterations
    )
    return solved.status == gpucompat.Status.COMPATIBLE, np.full(
        len(blocks), (time.perf_counter() - start) / len(blocks)
    )


def peer(blocks: Ints, python: Path, iterations: int) -> tuple[Flags, Floats]:
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("blocks.npy", "results.npy")]
        np.save(files[0], blocks)
        script = Path(__file__).with_name("peer_search.py")
        if subprocess.run(
            [python, script, *files, *map(str, (QF1, QF2, iterations))], check=False
        ).returncode:
            raise UsageError(f"{python} could not run jpeg-antecedent.")
        solved, seconds = np.load(files[1]).T
    return solved > 0, seconds


def main() -> None:
    parser = new_parser(__doc__, one_search=False)
    parser.add_argument("--peer-python", type=Path, help="a Python 3.12 with jpeg-antecedent installed")
    parser.add_argument("--untouched", type=positive, default=300, help="blocks sampled")
    parser.add_argument("--edited", type=positive, default=6, help="blocks sampled")
    parser.add_argument("--max-iter", type=positive, default=5000)
    args = parser.parse_args()
    args.limit = 1
    forgery = forge(load_photos(args)[0], "copy-move", Recipe(qf1=QF1, qf2=QF2), seed=args.seed)
    jpeg, edited = forgery.file_bytes(), split(forgery.mask).any(axis=(2, 3)).ravel()
    blocks = np.stack(libjpeg.unpack(jpeg), axis=2).reshape(len(edited), -1, 8, 8)
    rng, kinds = np.random.default_rng(args.seed), (blocks[~edited], blocks[edited])
    samples = [
        rng.permutation(kind)[:size] for kind, size in zip(kinds, (args.untouched, args.edited), strict=True)
    ]

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "forged.jpg")
        path.write_bytes(jpeg)
        scan = best_time(
            partial(gpucompat.scan_image, path, gpucompat.Options(qf1=QF1, backend=args.backend)), 2
        )
    decoding = best_time(lambda: Image.open(io.BytesIO(jpeg)).load())
    we_solve = np.concatenate([ours(sample, args.backend, "cascade", None)[0] for sample in samples])
    print(f"{forgery.mask.size:,} pixels, {edited.sum()} of {len(edited)} blocks edited.\n")
    print_header(
        "method", "seconds", "times a scan", f"solved of {len(we_solve)} sampled", "solved by it alone"
    )
    print_row("Pillow's decoding", f"{decoding:.4f}", f"{decoding / scan:.2f}", "", "")
    print_row("gpucompat", f"{scan:.4f}", 1, we_solve.sum(), "")
    searches: dict[str, Callable[[Ints], tuple[Flags, Floats]]] = {
        "`--search paper`": partial(ours, backend=args.backend, search="paper", iterations=args.max_iter)
    }
    if args.peer_python:
        searches["jpeg-antecedent"] = partial(peer, python=args.peer_python, iterations=args.max_iter)
    for name, search in searches.items():
        flags, times = zip(*map(search, samples), strict=True)
        seconds, solved = (
            sum(len(kind) * each.mean() for kind, each in zip(kinds, times, strict=True)),
            np.concatenate(flags),
        )
        print_row(name, f"{seconds:,.0f}", f"{seconds / scan:,.0f}", solved.sum(), (solved & ~we_solve).sum())


if __name__ == "__main__":
    run(main)
