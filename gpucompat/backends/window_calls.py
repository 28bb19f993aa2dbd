"""One typed function per host kernel that reads parts of a picture. Kernels trust the shapes."""

from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Bytes, Floats, Ints
from gpucompat.backends import host
from gpucompat.backends.host_calls import PARTS_OF_A_LEVEL, whole_plane
from gpucompat.backends.resident import shaped
from gpucompat.observation import JpegObservation, PixelObservation


class Inspection(NamedTuple):
    """One entry per block."""

    # The root mean square share of its luma that lies in clipped channels.
    clipped: Floats
    # In grey levels: how far its nearest channel is from 0 or 255.
    headroom: Floats
    # Of Cb and Cr together.
    chroma_variance: Floats


def inspect_stored(observation: JpegObservation, places: Ints) -> tuple[Floats, Inspection]:
    """Of the blocks in these (n, 2) rows and columns. The (n, 64) luma coefficients are dequantised."""
    places = _within(places, observation.planes[0].shape[:2])
    coefficients, findings = np.empty((len(places), 64), np.float32), np.empty((len(places), 3), np.int32)
    host.fastest()(
        "inspect_stored", len(places), len(places), places, *_planes(observation), coefficients, findings
    )
    return coefficients, _inspection(findings)


def inspect_lossless(observation: PixelObservation, corners: Ints) -> tuple[Floats, Inspection]:
    """Of the blocks that start at these (n, 2) pixels. The (n, 64) luma samples are less 128."""
    pixels = _pixels(observation)
    corners = _within(corners, (pixels.shape[0] - 7, pixels.shape[1] - 7))
    luma, findings = np.empty((len(corners), 64), np.float32), np.empty((len(corners), 3), np.int32)
    host.fastest()(
        "inspect_lossless", len(corners), len(corners), corners, pixels, *pixels.shape[1:], luma, findings
    )
    return luma, _inspection(findings)


def decode_windows(observation: JpegObservation, channel: int, rows: Ints, columns: Ints) -> Floats:
    """(n, 8 * down, 8 * across) samples less 128, of the blocks in (n, down) rows and (n, across) columns.

    They are not clipped, and are rounded to eighths. Beyond the plane's edges, its nearest block is repeated.
    """
    plane, (count, down), across = whole_plane(observation.planes[channel]), rows.shape, columns.shape[1]
    rows, columns = (
        shaped(np.minimum(np.maximum(each, 0), size - 1), np.int32, (count, each.shape[1]))
        for each, size in zip((rows, columns), plane.shape, strict=False)
    )
    step = shaped(PARTS_OF_A_LEVEL * observation.compression.tables[channel], np.int32, (8, 8))
    samples = np.empty((count, 8 * down, 8 * across), np.float32)
    host.fastest()("decode_windows", count, down, across, rows, columns, plane, plane.shape[1], step, samples)
    return samples


def convert_windows(
    observation: PixelObservation, corners: Ints, shape: tuple[int, int], chroma: bool = False
) -> Floats:
    """(n, channels, height, width): luma, or Cb and Cr, less 128, of `shape` blocks from each corner on.

    Beyond the picture's edges, its nearest pixel is repeated.
    """
    pixels, corners = _pixels(observation), shaped(corners, np.int32, (len(corners), 2))
    samples = np.empty((len(corners), 1 + chroma, 8 * shape[0], 8 * shape[1]), np.float32)
    host.fastest()("convert_windows", len(corners), *shape, corners, pixels, *pixels.shape, chroma, samples)
    return samples


def decode_pixels(observation: JpegObservation) -> Bytes:
    """(height, width, channels) as libjpeg decodes them, but with chroma enlarged by repetition."""
    rows, columns = observation.planes[0].shape[:2]
    pixels = np.empty((8 * rows, 8 * columns, len(observation.planes)), np.uint8)
    host.fastest()("decode_pixels", rows * columns, *_planes(observation), pixels)
    return np.ascontiguousarray(pixels[: observation.height, : observation.width])


def _planes(observation: JpegObservation) -> tuple[Ints | int, ...]:
    """The arguments from `luma` to `steps`."""
    planes, (down, across) = list(map(whole_plane, observation.planes)), observation.compression.factors
    rows, columns = planes[0].shape[:2]
    units = -(-rows // down), -(-columns // across)
    if len(planes) not in (1, 3) or any(each.shape[:2] != units for each in planes[1:]):
        raise ValueError("Luma must come alone, or with Cb and Cr of one block for each MCU.")
    steps = shaped(observation.compression.tables, np.int32, (len(planes), 8, 8))
    return *(planes * 3)[:3], len(planes), columns, units[1], down, across, steps


def _pixels(observation: PixelObservation) -> Bytes:
    if observation.pixels.shape[2] not in (1, 3) or not observation.pixels.size:
        raise ValueError("There must be pixels, and they must be grey or RGB.")
    return np.ascontiguousarray(observation.pixels, np.uint8)


def _within(places: Ints, limits: tuple[int, ...]) -> Ints:
    places = shaped(places, np.int32, (len(places), 2))
    if (places.view(np.uint32) >= limits).any():
        raise ValueError("The blocks must lie within the picture.")
    return places


def _inspection(findings: Ints) -> Inspection:
    clipping, headroom, spread = findings.T.astype(np.float32, order="C")
    return Inspection(np.sqrt(clipping / 64) / 256, headroom, spread / 64**2)
