"""The preview and the block maps that the report's viewer and an exported finding draw."""

import base64
import io
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from gpucompat.arrays import Array
from gpucompat.errors import GpucompatError, UsageError
from gpucompat.evidence.cells import any_in_blocks
from gpucompat.evidence.results import grid_of, read_map
from gpucompat.evidence.sources import Source
from gpucompat.io.header import Header
from gpucompat.io.images.jpeg_stream import parse
from gpucompat.io.readers import Reader
from gpucompat.jpeg.codec import decompress
from gpucompat.observation import JpegObservation, Observation
from gpucompat.results.record import Record

LONGEST_SIDE = 2048
_GREY_MAPS: tuple[Literal["score", "sight", "suspicion"], ...] = ("score", "sight", "suspicion")

# Gives the picture, at no less than about this many pixels along its longer side if it has them.
LoadPicture = Callable[[int], Image.Image]


@dataclass(frozen=True)
class Maps:
    """One value per block. The first block's corner lies `top` and `left` pixels outside the image."""

    top: int
    left: int
    layers: dict[str, Array]

    def to_json(self) -> dict[str, Any]:
        rows, columns = self.layers["status"].shape
        packed = {name: _packed(values) for name, values in self.layers.items()}
        return {"top": self.top, "left": self.left, "rows": rows, "columns": columns, **packed}


@dataclass
class Views:
    """What can be shown of a record, and why the rest cannot."""

    picture: Image.Image | None = None
    maps: Maps | None = None
    problems: list[str] = field(default_factory=list)


def has_views(record: Record) -> bool:
    return record["verdict"] != "error" and bool(record.get("width"))


def load_views(
    folder: Path, record: Record, load_picture: LoadPicture | None, longest_side: int = LONGEST_SIDE
) -> Views:
    """The picture is as stored, since the orientation tag is applied to it and to the maps together."""
    views = Views()
    if load_picture:
        try:
            views.picture = load_picture(longest_side)
            views.picture.thumbnail((longest_side, longest_side))
            views.picture.info.clear()
        except (GpucompatError, OSError, SyntaxError, ValueError) as error:
            views.problems.append(f"The picture cannot be shown: {error}")
    if record.get("status"):
        try:
            views.maps = _block_maps(folder, record)
        except UsageError as error:
            views.problems.append(f"The overlay cannot be shown. {error}")
    return views


def source_picture(reader: Reader, source: Source, record: Record) -> LoadPicture | None:
    """None if the source is no longer what was scanned."""

    def load(longest_side: int) -> Image.Image:
        area = record["width"] * record["height"]
        if record.get("format") in ("JPEG", "MPO"):
            return _jpeg_preview(reader.stored_data(source.path), area, longest_side)
        # Pillow alone would turn a TIFF upright already.
        return as_image(reader.picture(source.path, area))

    return load if source.state == "unchanged" else None


def as_image(picture: Observation) -> Image.Image:
    pixels = (
        decompress(picture.planes, picture.compression, picture.height, picture.width)
        if isinstance(picture, JpegObservation)
        else picture.pixels
    )
    return Image.fromarray(pixels if pixels.shape[2] == 3 else pixels[..., 0])


def _jpeg_preview(data: bytes, area: int, longest_side: int) -> Image.Image:
    stream = parse(data, Header(), area)
    # Pillow refuses some of the oddities that a scan passes over. Other colours need their metadata.
    is_usual = len(stream.components) in (1, 3) and not stream.is_rgb
    with JpegImageFile(io.BytesIO(stream.to_bytes() if is_usual else data)) as jpeg:
        shrink = max(1, max(jpeg.size) // (longest_side * 3 // 4))
        jpeg.draft("RGB", (max(1, jpeg.width // shrink), max(1, jpeg.height // shrink)))
        return jpeg.convert("RGB")


def _block_maps(folder: Path, record: Record) -> Maps:
    grid = grid_of(record)
    layers: dict[str, Array] = {"status": read_map(folder, record, "status")}
    layers |= {name: read_map(folder, record, name) for name in _GREY_MAPS if record.get(name)}
    if record.get("mask"):
        layers["flagged"] = any_in_blocks(read_map(folder, record, "mask") > 0, grid)
    top, left = (-offset % 8 for offset in grid)
    rows, columns = -(-(top + record["height"]) // 8), -(-(left + record["width"]) // 8)
    if any(values.shape != (rows, columns) for values in layers.values()):
        raise UsageError("The stored maps do not have the size of the image.")
    return Maps(top, left, layers)


def _packed(values: Array) -> str:
    return base64.b64encode(zlib.compress(values.astype(np.uint8).tobytes())).decode()
