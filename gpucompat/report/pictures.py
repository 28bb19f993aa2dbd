"""The preview and the block maps that the report's viewer draws."""

import base64
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from gpucompat.arrays import Array
from gpucompat.errors import UsageError
from gpucompat.evidence.cells import any_in_blocks
from gpucompat.evidence.results import grid_of, read_map
from gpucompat.io.readers import read_image
from gpucompat.observation import PixelObservation
from gpucompat.record import Record

LONGEST_SIDE = 2048


def preview(source: Path, record: Record) -> Image.Image:
    """The picture as stored, without metadata: the viewer applies the orientation tag to it and the maps."""
    if record.get("format") in ("JPEG", "MPO"):
        with JpegImageFile(source) as jpeg:
            shrink = max(1, max(jpeg.size) // (LONGEST_SIDE * 3 // 4))
            jpeg.draft("RGB", (max(1, jpeg.width // shrink), max(1, jpeg.height // shrink)))
            image = jpeg.convert("RGB")
    else:
        # Pillow alone would turn a TIFF upright already.
        observation = read_image(source, record["width"] * record["height"])
        if not isinstance(observation, PixelObservation):
            raise UsageError("The record names another format than the file has.")
        image = Image.fromarray(
            observation.pixels if observation.pixels.shape[2] == 3 else observation.pixels[..., 0]
        )
    image.thumbnail((LONGEST_SIDE, LONGEST_SIDE))
    image.info.clear()
    return image


def block_maps(folder: Path, record: Record) -> dict[str, Any]:
    """Status, score and mask with one byte per block, and where the first block's corner lies."""
    grid = grid_of(record)
    maps: dict[str, Array] = {"status": read_map(folder, record, "status")}
    if record.get("score"):
        maps["score"] = read_map(folder, record, "score")
    if record.get("mask"):
        maps["flagged"] = any_in_blocks(read_map(folder, record, "mask") > 0, grid)
    top, left = (-offset % 8 for offset in grid)
    rows, columns = -(-(top + record["height"]) // 8), -(-(left + record["width"]) // 8)
    if any(values.shape != (rows, columns) for values in maps.values()):
        raise UsageError("The stored maps do not have the size of the image.")
    packed = {name: _packed(values) for name, values in maps.items()}
    return {"top": top, "left": left, "rows": rows, "columns": columns, **packed}


def _packed(values: Array) -> str:
    return base64.b64encode(zlib.compress(values.astype(np.uint8).tobytes())).decode()
