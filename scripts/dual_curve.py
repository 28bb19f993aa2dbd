"""Measure the share of quality-100 blocks left without a pixel antecedent, by changed coefficients.

Each photograph is made grey and compressed by Pillow. Prints a Markdown table.
"""

import argparse
import tempfile
import time
from pathlib import Path

import jpeglib
import numpy as np
from PIL import Image

from gpucompat.arrays import Ints
from gpucompat.jpeg.tables import standard_tables
from gpucompat.names import Status
from gpucompat.search.dual import DEFAULT_MAX_ITER, find_pixels
from gpucompat.search.dual_survey import sample_blocks


def quality_100_blocks(photograph: Path) -> Ints:
    with tempfile.TemporaryDirectory() as folder, Image.open(photograph) as image:
        compressed = Path(folder) / "grey.jpg"
        image.convert("L").save(compressed, quality=100)
        return jpeglib.read_dct(str(compressed)).Y.reshape(-1, 8, 8)


def change(blocks: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Add or subtract one at `count` different coefficients of each block."""
    chosen = rng.random((len(blocks), 64)).argsort(axis=1) < count
    return blocks + (chosen * rng.choice((-1, 1), chosen.shape)).reshape(blocks.shape)


def parse_arguments() -> tuple[list[Path], argparse.Namespace]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a folder of photographs")
    parser.add_argument("--sample", type=int, default=100, help="blocks per photograph")
    parser.add_argument("--changes", type=int, nargs="+", default=[0, 1, 2, 3, 4, 6, 8, 16])
    parser.add_argument("--max-iter", type=int, default=DEFAULT_MAX_ITER)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    readable = {suffix for suffix, name in Image.registered_extensions().items() if name in Image.OPEN}
    photographs = sorted(path for path in arguments.folder.glob("*") if path.suffix.lower() in readable)
    if not photographs:
        parser.error(f"{arguments.folder} holds no photographs")
    return photographs, arguments


def main() -> None:
    photographs, arguments = parse_arguments()
    rng = np.random.default_rng(arguments.seed)
    blocks = np.concatenate(
        [sample_blocks(quality_100_blocks(path), arguments.sample, rng) for path in photographs]
    )
    print(f"{len(blocks)} blocks of {len(photographs)} photographs, --max-iter {arguments.max_iter}\n")
    print("| changed coefficients | without antecedent | incompatible | CPU ms per block |")
    print("|---:|---:|---:|---:|")
    for count in arguments.changes:
        began = time.process_time()
        changed = change(blocks, count, rng)
        status = find_pixels(changed, standard_tables(100)[0], max_iter=arguments.max_iter).status
        milliseconds = 1000 * (time.process_time() - began) / len(blocks)
        without, refuted = np.mean(status != Status.COMPATIBLE), np.sum(status == Status.INCOMPATIBLE)
        print(f"| {count} | {without:.1%} | {refuted} | {milliseconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
