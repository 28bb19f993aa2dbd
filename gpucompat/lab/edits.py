"""The paper's three edits, as operations on pixels."""

import numpy as np
from PIL import Image, ImageFilter

from gpucompat.arrays import Bytes, Flags, Floats
from gpucompat.evidence.cells import Cell


def random_blob(height: int, width: int, area: float, rng: np.random.Generator) -> Flags:
    """A rounded shape that covers the share `area` of the picture."""
    rows = (np.arange(height, dtype=np.float32)[:, None] / height) - rng.uniform(0.3, 0.7)
    columns = (np.arange(width, dtype=np.float32) / width) - rng.uniform(0.3, 0.7)
    angle = np.arctan2(rows, columns)
    outline = 1 + sum(
        rng.uniform(0, 0.4 / n) * np.cos(n * angle + rng.uniform(0, 2 * np.pi)) for n in (2, 3, 5)
    )
    distance = np.hypot(rows, columns) / outline
    return distance <= np.quantile(distance, area)


def displaced(
    source: Bytes, shape: tuple[int, ...], cell: Cell, aligned: bool, rng: np.random.Generator
) -> Bytes:
    """`source` moved, by whole cells or off the grid on both axes, and repeated to fill `shape`."""
    for axis, step in enumerate(cell):
        # Wrapping round after whole cells keeps one grid throughout.
        cells = source.shape[axis] // step
        shift = step * int(rng.choice((-1, 1)) * rng.integers(max(1, cells // 8), max(2, cells // 4)))
        shift += 0 if aligned else int(rng.integers(1, 8))
        source = source.take((np.arange(shape[axis]) + shift) % (cells * step), axis)
    return source


def inpainted(original: Bytes, hole: Flags) -> Bytes:
    """Colours drawn in from around the hole, under the mirrored texture of the uncompressed picture."""
    mirrored = original[::-1, ::-1].astype(np.float32)
    planes = [Image.fromarray(original[::-1, ::-1, c]) for c in range(original.shape[2])]
    texture = mirrored - np.dstack(
        [np.asarray(plane.filter(ImageFilter.GaussianBlur(2))) for plane in planes]
    )
    fill = np.dstack([_fill(original[..., c].astype(np.float32), ~hole) for c in range(original.shape[2])])
    return np.clip(np.rint(fill + texture), 0, 255).astype(np.uint8)


def _fill(plane: Floats, known: Flags) -> Floats:
    """Push-pull interpolation: what is not known comes from the same plane at half the size."""
    height, width = plane.shape
    if known.all() or plane.size == 1:
        return plane
    weight = np.asarray(Image.fromarray(known.astype(np.float32)).reduce(2))
    total = np.asarray(Image.fromarray(plane * known).reduce(2))
    coarse = _fill(total / np.maximum(weight, 1e-6), weight > 0)
    enlarged = Image.fromarray(coarse).resize((width, height), Image.Resampling.BILINEAR)
    return np.where(known, plane, np.asarray(enlarged))
