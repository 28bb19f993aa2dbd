"""What can be done to any rows. The back end has gathered them, and puts back those that are written."""

import numpy as np

from gpucompat.arrays import Array, Ints


def copy_rows(words: int, source: Array, target: Array) -> None:
    target[...] = source


def join_rows(words: int, first: Array, second: Array, target: Array) -> None:
    np.concatenate([first, second], axis=1, out=target)


def scale_rows(size: int, factors: Ints, rows: Ints) -> None:
    rows *= factors


def count_detail(blocks: int, rows: Ints, counts: Ints) -> None:
    counts[...] = (rows[:, :, 1:] != 0).sum(axis=(1, 2))
