"""What can be done to any rows. The back end has gathered them, and puts back those that are written."""

from gpucompat.arrays import Array, Ints


def copy_rows(words: int, source: Array, target: Array) -> None:
    target[...] = source


def scale_rows(size: int, factors: Ints, rows: Ints) -> None:
    rows *= factors


def count_detail(blocks: int, rows: Ints, counts: Ints) -> None:
    counts[...] = (rows[:, :, 1:] != 0).sum(axis=(1, 2))
