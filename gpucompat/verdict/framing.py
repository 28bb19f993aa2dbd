"""Cuts an observation into the blocks of its history's grid."""

from dataclasses import dataclass

import numpy as np

from gpucompat.arrays import Array, Flags, Ints
from gpucompat.backends.host_calls import transcode
from gpucompat.backends.resident import Planar
from gpucompat.history.block_fit import LatticeTest
from gpucompat.history.model import History
from gpucompat.history.restoring import restore
from gpucompat.jpeg import colour
from gpucompat.jpeg.blocks import split
from gpucompat.observation import JpegObservation, Observation, PixelObservation
from gpucompat.search.picture import Picture, PictureSolution


@dataclass(frozen=True, eq=False)
class Frame:
    """The picture is padded above and to the left so that it starts on a whole MCU."""

    picture: Picture
    # (block rows, block columns) of the padded picture: blocks that are whole and opaque.
    testable: Flags
    lattice_test: LatticeTest
    # For each block row and block column of the file, its index in this frame. -1 is outside the picture.
    places: tuple[Ints, Ints]
    # Whether these blocks have another size than the file's own.
    is_scaled: bool = False
    # The share that they cover of what the file shows, blank margins apart.
    share: float = 1.0

    def as_map(self, per_block: Array) -> Array:
        return per_block.reshape(*self.testable.shape, *per_block.shape[1:])

    def as_stored(self, block_map: Array, outside: float = 0) -> Array:
        """Converts a map of this frame's blocks to a map of the file's blocks."""
        rows, columns = self.places
        if not self.is_scaled:
            return block_map[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].copy()
        stored = block_map.take(rows, axis=0).take(columns, axis=1)
        stored[rows < 0] = stored[:, columns < 0] = outside
        return stored

    def luma(self, numbers: Ints) -> Ints:
        """The luma samples that the file shows, (..., 8, 8), for block numbers of any shape."""
        picture = self.picture
        observed = (
            picture.blocks[numbers].astype(np.int16).reshape(*numbers.shape, picture.blocks.shape[1], 8, 8)
        )
        if not picture.decoded:
            return transcode(observed[..., 0, :, :], (picture.compressions[-1].tables[0], "islow"), None)
        return (
            colour.undo(observed, picture.compressions[-1].colour, axis=-3)
            if observed.shape[-3] == 3
            else observed
        )[..., 0, :, :]

    def antecedents(self, solved: PictureSolution) -> tuple[Ints, ...]:
        """As BlockMaps.antecedents."""
        blocks = self.as_stored(self.as_map(solved.solution.candidates))
        planes = list(np.moveaxis(blocks, 2, 0))
        if solved.chroma is not None:
            layout = solved.chroma.layout
            top, left = np.floor_divide([each[0] for each in self.places], layout.compression.factors)
            planes += list(
                np.moveaxis(solved.chroma.coefficients.reshape(*layout.mcus, 2, 64)[top:, left:], 2, 0)
            )
        return tuple(plane.reshape(*plane.shape[:2], 8, 8) for plane in planes)


def has_known_chroma(history: History) -> bool:
    if history.compressions[0].channels == 1 or not history.exact:
        return False
    return history.undetermined is None or not history.undetermined[1:].all()


def frame(observation: Observation, history: History) -> Frame:
    (observation, places, share), test = restore(observation, history)
    compressions = history.compressions[: 1 if history.is_off_grid else None]
    joint = has_known_chroma(history) and all(each.subsampling == "4:4:4" for each in compressions)
    unit = 8 * np.max([each.factors for each in compressions], axis=0)
    top, left = (int(size) for size in np.negative(history.unit_grid) % unit)
    height, width = observation.height + top, observation.width + left
    testable = np.zeros((-(-height // 8), -(-width // 8)), np.bool_)
    testable[-(-top // 8) : height // 8, -(-left // 8) : width // 8] = True
    chroma = None
    if isinstance(observation, JpegObservation):
        blocks, chroma = _coefficients(observation, joint)
    else:
        blocks = _pixels(observation, top, left)
    if observation.transparent is not None:
        testable &= ~split(np.pad(observation.transparent, ((top, 0), (left, 0)))).any(axis=(2, 3))
    unknown = None if history.undetermined is None else history.undetermined.reshape(-1, 64)
    picture = Picture(
        blocks,
        chroma,
        height,
        width,
        compressions,
        isinstance(observation, PixelObservation),
        joint,
        history.exact,
        unknown,
    )
    rows: Ints
    columns: Ints
    if places is None:
        rows, columns = np.arange(top // 8, testable.shape[0]), np.arange(left // 8, testable.shape[1])
    else:
        rows, columns = map(_blocks_at_centres, places, (top, left))
    return Frame(picture, testable, test, (rows, columns), places is not None, share)


def _blocks_at_centres(places: Ints, padding: int) -> Ints:
    """Along one axis: for each of the file's blocks, the frame's block that holds its centre, or -1."""
    centres = places[np.arange(4 - padding % 8, len(places) + 4, 8).clip(0, len(places) - 1)]
    return np.where(centres < 0, -1, (centres + padding) // 8)


def _coefficients(observation: JpegObservation, joint: bool) -> tuple[Ints | Planar, Planar | None]:
    planes = [plane.reshape(-1, 1, 64) for plane in observation.planes]
    if joint:
        return Planar.of(planes), None
    return planes[0], Planar.of(planes[1:]) if planes[1:] else None


def _pixels(observation: PixelObservation, top: int, left: int) -> Ints:
    pixels = observation.pixels
    padding = ((top, -(len(pixels) + top) % 8), (left, -(pixels.shape[1] + left) % 8), (0, 0))
    if np.any(padding):
        pixels = np.pad(pixels, padding, mode="edge")
    rows, columns, channels = pixels.shape[0] // 8, pixels.shape[1] // 8, pixels.shape[2]
    blocks = np.empty((rows, columns, channels, 8, 8), np.uint8)
    for row, strip in enumerate(pixels.reshape(rows, 8, -1, channels)):
        # Channels apart first, then whole lines of eight: far quicker than one gather of single bytes.
        lines = np.ascontiguousarray(strip.transpose(2, 0, 1)).view(np.uint64)
        blocks[row] = (
            np.ascontiguousarray(lines.transpose(2, 0, 1)).view(np.uint8).reshape(columns, channels, 8, 8)
        )
    return blocks.reshape(-1, channels, 64)
