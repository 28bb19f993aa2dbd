"""The preview and the block maps that the report's viewer and an exported finding draw."""

import base64
import io
import zlib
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
from gpucompat.observation import JpegObservation
from gpucompat.results.record import Record

LONGEST_SIDE = 2048
_GREY_MAPS: tuple[Literal["score", "sight"], ...] = ("score", "sight")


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


def load_views(folder: Path, record: Record, source: Source, reader: Reader) -> Views:
    views = Views()
    if source.state == "unchanged":
        try:
            views.picture = _preview(reader, source.path, record)
        except (GpucompatError, OSError, SyntaxError, ValueError) as error:
            views.problems.append(f"The picture cannot be shown: {error}")
    if record.get("status"):
        try:
            views.maps = _block_maps(folder, record)
        except UsageError as error:
            views.problems.append(f"The overlay cannot be shown. {error}")
    return views


def _preview(reader: Reader, path: str, record: Record) -> Image.Image:
    """The picture as stored, without metadata: the orientation tag is applied to it and the maps together."""
    area = record["width"] * record["height"]
    if record.get("format") in ("JPEG", "MPO"):
        image = _jpeg_preview(reader.stored_data(path), area)
    else:
        # Pillow alone would turn a TIFF upright already.
        found = reader.picture(path, area)
        pixels = (
            decompress(found.planes, found.compression, found.height, found.width)
            if isinstance(found, JpegObservation)
            else found.pixels
        )
        image = Image.fromarray(pixels if pixels.shape[2] == 3 else pixels[..., 0])
    image.thumbnail((LONGEST_SIDE, LONGEST_SIDE))
    image.info.clear()
    return image


def _jpeg_preview(data: bytes, area: int) -> Image.Image:
    stream = parse(data, Header(), area)
    # Pillow refuses some of the oddities that a scan passes over. Other colours need their metadata.
    is_usual = len(stream.components) in (1, 3) and not stream.is_rgb
    with JpegImageFile(io.BytesIO(stream.to_bytes() if is_usual else data)) as jpeg:
        shrink = max(1, max(jpeg.size) // (LONGEST_SIDE * 3 // 4))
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
