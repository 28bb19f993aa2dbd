"""A history as named numbers near 1, for the network. It ignores names that it was not trained with."""

import numpy as np

from gpucompat.arrays import Array, exact_log2
from gpucompat.history.block_fit import LatticeTest
from gpucompat.history.model import History
from gpucompat.history.tables.histograms import LOWEST
from gpucompat.jpeg import colour
from gpucompat.jpeg.tables import quality_of


def traits_of(history: History, test: LatticeTest) -> dict[str, float]:
    first, *later = history.compressions
    steps, low = first.tables[0].ravel(), list(LOWEST)
    next_steps = later[0].tables[0].ravel() if later else np.ones(64, np.int32)
    unknown = np.zeros((1, 64), np.bool_) if history.undetermined is None else history.undetermined
    return {
        "exact": history.exact,
        "searched": history.is_searched,
        "decoded": history.decoded,
        "compressed again": bool(later),
        "compressed thrice": len(later) > 1,
        "one channel": first.channels == 1,
        "subsampled": first.subsampling != "4:4:4",
        "subsampling changed": any(each.factors != first.factors for each in later),
        "colours drift": any(colour.drift(each.colour) for each in history.compressions),
        "unusual DCT": any(
            {each.idct, each.fdct} & {"ifast", "float", "exact"} for each in history.compressions
        ),
        "off the grid": history.is_off_grid,
        "grid moved": any(history.grid),
        "standard first table": quality_of(first.tables[0]) is not None,
        "standard next table": bool(later) and quality_of(later[0].tables[0]) is not None,
        "guessed luma steps": float(np.sqrt(unknown[0].mean())),
        "guessed chroma steps": bool(unknown[1:].any()),
        "first low steps": _log_mean(steps[low]) / 2 - 1,
        "first steps": _log_mean(steps) / 2 - 2,
        "first chroma step": _log_mean(first.tables[-1].min(keepdims=True)) / 2 - 1,
        "next low steps": _log_mean(next_steps[low]) / 2,
        "next steps of 1": float((next_steps == 1).mean()),
        "low step ratio": _log_mean(steps[low]) - _log_mean(next_steps[low]),
        "step ratio": (_log_mean(steps) - _log_mean(next_steps)) / 2,
        "coarser first steps": float((steps > next_steps).mean()),
        "noise": _log_mean(np.rint(4 * np.broadcast_to(test.noise, 64))) / 2,
        "enlargement": _log_mean(np.array([test.scale])),
    } | {f"change: {change}": 1 for change in history.changes}


def _log_mean(values: Array) -> float:
    return float(exact_log2(np.array([values.mean()]))[0])
