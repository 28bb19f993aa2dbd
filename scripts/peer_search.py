"""Runs jpeg-antecedent on blocks, for compare_speed.py. It runs in that package's own Python."""

import sys
import time

import numpy as np
from jpeg_antecedent.block import Block
from jpeg_antecedent.pipeline import create_pipeline


def main() -> None:
    blocks_file, results_file, qf1, qf2, iterations = sys.argv[1:]
    pipeline = create_pipeline(["islow", "islow"], [int(qf1), int(qf2)], grayscale=False, target_is_dct=True)
    rows = []
    for coefficients in np.load(blocks_file):
        pixels = pipeline.backward_pipes[-1].backward(coefficients[None])
        block, start = Block(coefficients), time.perf_counter()
        block.is_clipped[pipeline] = pixels.min() <= 0 or pixels.max() >= 255
        block.search_antecedent(pipeline, int(iterations))
        rows.append((block.status[pipeline] == 1, time.perf_counter() - start))
    np.save(results_file, np.array(rows, np.float64))


if __name__ == "__main__":
    main()
