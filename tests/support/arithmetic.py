"""Blocks that stress JPEG arithmetic, and real libjpeg to compare with."""

from functools import cache

import jpeglib
import numpy as np
import skimage.data

from gpucompat.jpeg import blocks, dct

METHODS = {"islow": jpeglib.JDCT_ISLOW, "ifast": jpeglib.JDCT_IFAST, "float": jpeglib.JDCT_FLOAT}


@cache
def _camera():
    return blocks.split(skimage.data.camera()).reshape(-1, 8, 8)


def photo_blocks(count, seed=0):
    return np.random.default_rng(seed).choice(_camera(), count, replace=False)


def hard_blocks(count, seed=0):
    """6 * count + 128 blocks: photograph, saturated, noise, binary, flat, ramps and extreme frequencies."""
    rng = np.random.default_rng(seed)
    photo, shape = photo_blocks(count, seed), (count, 8, 8)
    flat = np.broadcast_to(rng.integers(0, 256, (count, 1, 1)), shape)
    ramps = flat + np.tensordot(rng.normal(0, 1, (count, 2)), np.indices((8, 8)), 1)
    extreme = 255 * (dct.ideal_idct(np.eye(64).reshape(64, 8, 8)) > 0)
    kinds = (
        photo,
        4.0 * photo - 384,
        rng.integers(0, 256, shape),
        255 * rng.integers(0, 2, shape),
        flat,
        ramps,
    )
    return np.clip(np.concatenate([*kinds, extreme, 255 - extreme]), 0, 255).astype(np.uint8)


def as_image(stack):
    """(n, 8, 8) blocks side by side."""
    return np.ascontiguousarray(blocks.join(stack[None]))


def write_jpeg(path, pixels, tables, method="islow", factors=(1, 1), flags=()):
    image = jpeglib.from_spatial(np.ascontiguousarray(np.atleast_3d(pixels)))
    if len(tables) == 3:
        image.samp_factor = np.array([factors, (1, 1), (1, 1)])
    numbers = np.arange(len(tables))
    image.write_spatial(
        str(path), qt=tables, quant_tbl_no=numbers, dct_method=METHODS[method], flags=[*flags]
    )


def read_planes(path):
    image = jpeglib.read_dct(str(path))
    return [image.Y, image.Cb, image.Cr] if image.has_chrominance else [image.Y]


def read_pixels(path, method="islow", flags=()):
    return jpeglib.read_spatial(str(path), dct_method=METHODS[method], flags=[*flags]).spatial
