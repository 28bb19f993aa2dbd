"""The small steps in which JPEG blocks meet, measured over a whole picture."""

from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Floats
from gpucompat.history import basis
from gpucompat.jpeg.blocks import join
from gpucompat.observation import JpegObservation, Observation

TILE = 32


class Seams(NamedTuple):
    """Third differences, which smooth content leaves near zero. Entry i is of the edge before line i."""

    # (direction, tile row, tile column, line modulo 8)
    tiles: Floats
    # Per row and per column of the whole tiles.
    rows: Floats
    columns: Floats


def measure_seams(observation: Observation) -> Seams | None:
    """None if the picture is too small."""
    rows, columns = observation.height // TILE, observation.width // TILE
    if min(rows, columns) < 4:
        return None
    strips = [_seams(_luma(observation, row, min(row + 8, rows), columns)) for row in range(0, rows, 8)]
    tiles, down, across = zip(*strips, strict=True)
    return Seams(np.concatenate(tiles, axis=1), np.concatenate(down), np.sum(across, axis=0))


def _luma(observation: Observation, top: int, bottom: int, columns: int) -> Floats:
    """Of whole tiles."""
    if isinstance(observation, JpegObservation):
        blocks = observation.planes[0][top * TILE // 8 : bottom * TILE // 8, : columns * TILE // 8]
        return join(
            basis.inverse(blocks * observation.compression.tables[0].astype(np.float32)).reshape(blocks.shape)
        )
    pixels = observation.pixels[top * TILE : bottom * TILE, : columns * TILE]
    # Green is most of luma.
    return pixels[..., pixels.shape[2] // 2].astype(np.float32)


def _seams(luma: Floats) -> Seams:
    rows, columns = len(luma) // TILE, luma.shape[1] // TILE
    found, profiles = [], []
    # A quarter of the lines tell as much, since neighbours are alike.
    for lines, shape in ((luma[:, 1::4], (rows, columns)), (luma[1::4].T, (columns, rows))):
        lines = np.concatenate([lines[:1], lines[:1], lines, lines[-1:]])
        sizes = np.log1p(np.abs(lines[3:] - lines[:-3] - 3 * (lines[2:-1] - lines[1:-2])))
        by_phase = sizes.reshape(shape[0], TILE // 8, 8, -1).sum(axis=1)
        found.append(by_phase.reshape(shape[0], 8, shape[1], -1) @ np.ones(TILE // 4, np.float32))
        profiles.append(sizes.sum(axis=1))
    return Seams(np.stack([found[0].transpose(0, 2, 1), found[1].transpose(2, 0, 1)]), *profiles)
