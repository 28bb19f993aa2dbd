"""Quantisation tables: those of Annex K of the standard, scaled by libjpeg's quality."""

from functools import cache
from itertools import product
from numbers import Real

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.errors import UsageError
from gpucompat.options import Tables

MAX_STEP = 65535
_MAX_BASELINE_STEP = 255

_LUMA = (
    (16, 11, 10, 16, 24, 40, 51, 61),
    (12, 12, 14, 19, 26, 58, 60, 55),
    (14, 13, 16, 24, 40, 57, 69, 56),
    (14, 17, 22, 29, 51, 87, 80, 62),
    (18, 22, 37, 56, 68, 109, 103, 77),
    (24, 35, 55, 64, 81, 104, 113, 92),
    (49, 64, 78, 87, 103, 121, 120, 101),
    (72, 92, 95, 98, 112, 100, 103, 99),
)
_CHROMA = (
    (17, 18, 24, 47, 99, 99, 99, 99),
    (18, 21, 26, 66, 99, 99, 99, 99),
    (24, 26, 56, 99, 99, 99, 99, 99),
    (47, 66, 99, 99, 99, 99, 99, 99),
    *[(99,) * 8] * 4,
)


def standard_tables(quality: int, channels: int = 3, *, baseline: bool = True) -> Ints:
    """The (channels, 8, 8) tables of a quality. `baseline` caps steps at 255, which matters below 24."""
    if not isinstance(quality, Real) or not 1 <= quality <= 100:
        raise UsageError(f"A JPEG quality lies between 1 and 100, not {quality!r}.")
    return _every_quality(baseline)[int(quality) - 1, :channels].copy()


def quality_of(tables: Ints) -> int | None:
    """The quality whose standard tables these are, if any. Takes (channels, 8, 8), or (8, 8) for luma.

    They may be transposed, as in a picture that was turned.
    """
    return _qualities().get(np.asarray(tables, np.int32).tobytes())


def is_turned(luma: Ints) -> bool:
    """Whether an (8, 8) table is a standard one only once it is transposed."""
    quality = quality_of(luma)
    return quality is not None and not any(
        np.array_equal(luma, _every_quality(each)[quality - 1, 0]) for each in (True, False)
    )


def as_array(tables: Tables, channels: int) -> Ints:
    """One to three tables of 64 steps as (channels, 8, 8). The last one given repeats."""
    if not 1 <= len(tables) <= 3 or any(len(table) != 64 for table in tables):
        raise UsageError("Give one to three quantisation tables of 64 steps each.")
    if not all(1 <= step <= MAX_STEP for table in tables for step in table):
        raise UsageError(f"Quantisation steps lie between 1 and {MAX_STEP}.")
    chosen = [tables[min(channel, len(tables) - 1)] for channel in range(channels)]
    return np.array(chosen, np.int32).reshape(channels, 8, 8)


def require_steps(tables: Ints) -> None:
    """Refuse anything but an (8, 8) or (channels, 8, 8) array of valid steps."""
    if not isinstance(tables, np.ndarray) or tables.ndim > 3 or tables.shape[-2:] != (8, 8):
        raise UsageError("Quantisation tables must be an array of shape (8, 8) or (channels, 8, 8).")
    if tables.dtype.kind not in "iu" or tables.min() < 1 or tables.max() > MAX_STEP:
        raise UsageError(f"Quantisation steps are integers between 1 and {MAX_STEP}.")


@cache
def _qualities() -> dict[bytes, int]:
    """By the bytes of the first one, two or three tables. The lowest quality and the usual form win."""
    found: dict[bytes, int] = {}
    for turned, baseline in product((False, True), (True, False)):
        every = _every_quality(baseline).swapaxes(2, 3) if turned else _every_quality(baseline)
        for (quality, tables), count in product(enumerate(every, 1), (1, 2, 3)):
            found.setdefault(tables[:count].tobytes(), quality)
    return found


@cache
def _every_quality(baseline: bool) -> Ints:
    """(100, 3, 8, 8)"""
    qualities = np.arange(1, 101, dtype=np.int32).reshape(-1, 1, 1, 1)
    percents = np.where(qualities < 50, 5000 // qualities, 200 - 2 * qualities)
    steps = (np.array([_LUMA, _CHROMA, _CHROMA], np.int32) * percents + 50) // 100
    return np.clip(steps, 1, _MAX_BASELINE_STEP if baseline else None)


@cache
def standard_luma() -> Ints:
    """(200, 64): each quality from 1, then each again as it lies in a picture that was turned."""
    upright = _every_quality(baseline=True)[:, 0]
    return np.concatenate([upright, upright.swapaxes(1, 2)]).reshape(-1, 64)
