"""A picture on a page, as in a screenshot, with a history that shows only once it is cut out."""

from dataclasses import replace
from functools import reduce

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.errors import UntestableError
from gpucompat.history.hypotheses.base import Estimation, Hypothesis, Restored
from gpucompat.history.model import Box, History
from gpucompat.neighbourhood import dilate, label
from gpucompat.observation import Observation, PixelObservation

# The page is first read at every so many pixels.
_STRIDE = 8
# The least share of the file's rim that has the page's colour, and the least side of a picture in pixels.
_BACKGROUND_ON_RIM, _LEAST_SIDE = 0.2, 128
# Lines of the picture have less of the page's colour than this share, and lines of text have more.
_BACKGROUND_IN_PICTURE = 0.2
# The least share of its rectangle that a picture fills.
_FILLED = 0.8


class OnAPage(Hypothesis):
    """Takes the largest rectangle that is free of the page's background, and estimates its history alone."""

    name = "page"

    def find(self, estimation: Estimation) -> History | None:
        observation = estimation.observation
        if (
            not isinstance(observation, PixelObservation)
            or not estimation.nothing_shows
            or estimation.grid
            or estimation.is_nested
        ):
            return None
        if (box := _largest_picture(observation.pixels)) is None:
            return None
        try:
            inner = estimation.estimate(_cut_out(observation, box))
        except UntestableError:
            return None
        if inner.resizing:
            return replace(inner, changes=(*inner.changes, self.name), picture=box, others=())
        # Its blocks lie in the file as they are, so the whole file can be tested on their grid.
        grid, unit_grid = (
            ((top + box.y) % period, (left + box.x) % period)
            for (top, left), period in ((inner.grid, 8), (inner.unit_grid, 16))
        )
        factors = np.max([each.factors for each in inner.compressions], axis=0).tolist()
        unit_grid = unit_grid[0] % (8 * factors[0]), unit_grid[1] % (8 * factors[1])
        return replace(inner, grid=grid, unit_grid=unit_grid, others=()) if not inner.changes else None

    def undo(self, observation: Observation, history: History) -> Restored:
        assert isinstance(observation, PixelObservation) and history.picture
        x, y, width, height = history.picture
        places = _indices_inside(observation.height, y, height), _indices_inside(observation.width, x, width)
        # A cell of the page shows something if two of its lines differ.
        upper, lower = (
            observation.pixels[line::_STRIDE, :, 0][: observation.height // _STRIDE] for line in (1, 5)
        )
        shown = np.logical_or.reduceat(upper != lower, np.arange(0, observation.width, _STRIDE), axis=1)
        shown[y // _STRIDE : (y + height) // _STRIDE, x // _STRIDE : (x + width) // _STRIDE] = False
        share = width * height / (width * height + _STRIDE**2 * int(shown.sum()))
        return Restored(_cut_out(observation, history.picture), places, share)

    def sentence(self, history: History) -> str:
        return "It now lies on a page, as in a screenshot."


def _indices_inside(size: int, start: int, length: int) -> Ints:
    places = np.arange(size) - start
    return np.where((places >= 0) & (places < length), places, -1)


def _cut_out(observation: PixelObservation, box: Box) -> PixelObservation:
    window, hidden = np.s_[box.y : box.y + box.height, box.x : box.x + box.width], observation.transparent
    return PixelObservation(
        np.ascontiguousarray(observation.pixels[window]), None if hidden is None else hidden[window]
    )


def _largest_picture(pixels: Ints) -> Box | None:
    """The box of the largest connected area without the page's colour, the commonest on the file's rim."""
    coarse = _colours(pixels[::_STRIDE, ::_STRIDE])
    colours, counts = np.unique(
        np.concatenate([coarse[0], coarse[-1], coarse[:, 0], coarse[:, -1]]), return_counts=True
    )
    if counts.max() < _BACKGROUND_ON_RIM * counts.sum():
        return None
    background = colours[counts.argmax()]
    # Eroding by three cells parts the picture from text that touches it.
    solid = ~dilate(coarse == background)
    labels, count = label(solid)
    if not count:
        return None
    largest = labels == 1 + np.bincount(labels[solid])[1:].argmax()
    rows, columns = (
        _longest_run(each > each.max() / 2) for each in (largest.sum(axis=1), largest.sum(axis=0))
    )
    if (
        min(len(rows), len(columns)) * _STRIDE < _LEAST_SIDE
        or (coarse[np.ix_(rows, columns)] != background).mean() < _FILLED
    ):
        return None
    top, bottom = _edges(_colours(pixels[:, _STRIDE * columns]) == background, _STRIDE * rows)
    left, right = _edges(background == _colours(pixels[_STRIDE * rows]).T, _STRIDE * columns)
    return (
        None
        if (bottom - top, right - left) == pixels.shape[:2]
        else Box(left, top, right - left, bottom - top)
    )


def _longest_run(marked: Flags) -> Ints:
    starts, stops = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).T
    longest = (stops - starts).argmax()
    return np.arange(starts[longest], stops[longest])


def _edges(is_background: Flags, inside: Ints) -> tuple[int, int]:
    """Of (line, sample) flags: the first line of the picture and the one after its last, around these."""
    page = np.flatnonzero(is_background.mean(axis=1) > _BACKGROUND_IN_PICTURE)
    return int(page[page < inside[0]].max(initial=-1)) + 1, int(
        page[page > inside[-1]].min(initial=len(is_background))
    )


def _colours(pixels: Ints) -> Ints:
    """One number for each colour."""
    planes = (pixels[..., channel].astype(np.int32) << 8 * channel for channel in range(pixels.shape[2]))
    return reduce(np.add, planes)
