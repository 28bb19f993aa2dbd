"""Runs antecedents through real libjpeg, and finds the blocks of an image that they reproduce."""

from collections.abc import Sequence

import numpy as np

from gpucompat.arrays import Bytes, Flags, Ints
from gpucompat.evidence import libjpeg
from gpucompat.evidence.cells import any_in_blocks
from gpucompat.evidence.certificate import CertificateError, NotVerifiableError
from gpucompat.history.model import History
from gpucompat.jpeg.decoders import other_decoder
from gpucompat.observation import JpegObservation, Observation

# Eight-bit samples give no coefficient beyond these, and libjpeg may refuse to store one.
_LOWEST_DC, _HIGHEST = -1024, 1023


def reproduced_blocks(
    antecedents: Sequence[Ints], history: History, observation: Observation, luma_only: bool
) -> Flags:
    """One flag per block of the status map."""
    _check_runnable(history, observation)
    top, left = _margins(history)
    height, width = top + observation.height, left + observation.width
    first, *later = history.compressions
    jpeg = libjpeg.pack(_on_canvas(antecedents, history, height, width), first, height, width)
    for previous, compression in zip(history.compressions, later, strict=False):
        jpeg = libjpeg.encode(libjpeg.decode(jpeg, previous), compression)
    if isinstance(observation, JpegObservation):
        return _equal_coefficients(libjpeg.unpack(jpeg), observation, luma_only)
    pixels = libjpeg.decode(jpeg, history.compressions[-1])[top:, left:]
    return _equal_pixels(pixels, observation.pixels, history.grid, luma_only)


def _check_runnable(history: History, observation: Observation) -> None:
    last = history.compressions[-1]
    if isinstance(observation, JpegObservation):
        own = observation.compression
        is_own = np.array_equal(last.tables, own.tables) and (
            own.channels == 1 or last.factors == own.factors
        )
        if history.decoded or len(history.compressions) < 2 or not is_own:
            raise CertificateError("The recorded history does not end in the file's own compression.")
        if any(_margins(history)):
            raise NotVerifiableError("A crop between two compressions cannot be replayed block for block.")
    elif not history.decoded:
        raise CertificateError("The recorded history ends in a JPEG file, but the image is none.")
    if other := next(filter(None, map(other_decoder, history.compressions)), None):
        raise NotVerifiableError(f"The history uses the arithmetic of {other.name}, which no libjpeg has.")
    decoded = history.compressions if history.decoded else history.compressions[:-1]
    lacks = [*map(libjpeg.lacks_decoder, decoded), *map(libjpeg.lacks_encoder, history.compressions[1:])]
    if lacking := next(filter(None, lacks), None):
        raise NotVerifiableError(f"The history uses {lacking}, which no libjpeg has.")


def _margins(history: History) -> tuple[int, int]:
    """Rows and columns to put before the image so that it starts on an MCU of every compression."""
    unit = 8 * np.max([compression.factors for compression in history.compressions], axis=0)
    top, left = -np.array(_unit_grid(history)) % unit
    return int(top), int(left)


def _unit_grid(history: History) -> tuple[int, int]:
    subsampled = any(compression.factors != (1, 1) for compression in history.compressions)
    return history.unit_grid if subsampled else history.grid


def _on_canvas(antecedents: Sequence[Ints], history: History, height: int, width: int) -> list[Ints]:
    """Each plane with empty blocks before it, up to the corner of the canvas."""
    first, margins = history.compressions[0], np.array(_margins(history))
    if len(antecedents) != first.channels:
        raise CertificateError("The certificate does not hold one plane of antecedents per channel.")
    planes = []
    for channel, plane in enumerate(antecedents):
        block = 8 * np.array(first.factors if channel else (1, 1))
        before = margins // block
        if plane.shape != (*(-(-np.array([height, width]) // block) - before), 8, 8):
            raise CertificateError("The certificate's antecedents do not have the size of the image.")
        storable = np.clip(plane, -_HIGHEST, _HIGHEST)
        storable[..., 0, 0] = np.clip(plane[..., 0, 0], _LOWEST_DC, _HIGHEST)
        planes.append(np.pad(storable, [(before[0], 0), (before[1], 0), (0, 0), (0, 0)]))
    return planes


def _equal_coefficients(planes: Sequence[Ints], observation: JpegObservation, luma_only: bool) -> Flags:
    equal = (planes[0] == observation.planes[0]).all((2, 3))
    down, across = observation.compression.factors
    for made, stored in zip(planes[1:], observation.planes[1:], strict=True) if not luma_only else ():
        equal &= (
            (made == stored).all((2, 3)).repeat(down, 0).repeat(across, 1)[: len(equal), : equal.shape[1]]
        )
    return equal


def _equal_pixels(made: Bytes, stored: Bytes, grid: tuple[int, int], luma_only: bool) -> Flags:
    if luma_only:
        made, stored = libjpeg.luma(made), libjpeg.luma(stored)
    return ~any_in_blocks((made != stored).any(2), grid)
