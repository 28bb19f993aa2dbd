"""Changes to the whole picture. None is a local edit, so none may be accused."""

import io
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageEnhance, ImageFilter

from gpucompat.arrays import Bytes, Flags
from gpucompat.history.colour_spaces import CONVERSIONS, convert
from gpucompat.lab.simulation.lettering import page_of_text, painted
from gpucompat.lab.simulation.steps import (
    Rng,
    Steps,
    blurred,
    filtered,
    log_uniform,
    noise,
    random_colour,
    to_bytes,
    to_grey,
    weighted_choice,
)


class Canvas(NamedTuple):
    """(height, width, 3) pixels, and which of them an edit has changed."""

    pixels: Bytes
    changed: Flags

    def showing(self, pixels: Bytes) -> "Canvas":
        return Canvas(pixels, self.changed)


PROCESSING: Steps[Callable[[Canvas, Rng], Canvas]] = Steps()
_INTERPOLATION = {"BICUBIC": 35, "LANCZOS": 25, "BILINEAR": 25, "HAMMING": 4}
_RESAMPLING = _INTERPOLATION | {"BOX": 5, "NEAREST": 6}


@PROCESSING.add(20)
def cropped(canvas: Canvas, rng: Rng) -> Canvas:
    (top, left), (bottom, right) = rng.integers(0, 24, 2), canvas.changed.shape - rng.integers(0, 12, 2)
    return Canvas(canvas.pixels[top:bottom, left:right], canvas.changed[top:bottom, left:right])


@PROCESSING.add(5)
def turned(canvas: Canvas, rng: Rng) -> Canvas:
    turns = int(rng.choice([1, 3]))
    return Canvas(np.rot90(canvas.pixels, turns), np.rot90(canvas.changed, turns))


@PROCESSING.add(4)
def mirrored(canvas: Canvas, rng: Rng) -> Canvas:
    step = int(rng.choice([1, -1]))
    return Canvas(canvas.pixels[::step, ::-1], canvas.changed[::step, ::-1])


@PROCESSING.add(10)
def made_grey(canvas: Canvas, rng: Rng) -> Canvas:
    if rng.random() < 0.8:
        return canvas.showing(to_grey(canvas.pixels))
    weights = np.array([(1 / 3, 1 / 3, 1 / 3), (0.2126, 0.7152, 0.0722)], np.float32)[rng.integers(2)]
    return canvas.showing(to_bytes(canvas.pixels @ weights)[..., None].repeat(3, axis=2))


@PROCESSING.add(12)
def tone_curve(canvas: Canvas, rng: Rng) -> Canvas:
    """Gamma, an S-curve, levels or brightness, from barely visible to strong."""
    levels, amount = np.arange(256.0), rng.choice([-1, 1]) * log_uniform(0.015, 0.3, rng)
    curves = (
        255 * (levels / 255) ** (1 + amount),
        levels + 60 * amount * np.sin(2 * np.pi / 255 * levels),
        (levels - 128) * (1 + amount) + 128,
        levels * (1 + amount),
        levels + 100 * amount,
    )
    return canvas.showing(to_bytes(curves[rng.integers(len(curves))])[canvas.pixels])


@PROCESSING.add(5)
def colour_balance(canvas: Canvas, rng: Rng) -> Canvas:
    if rng.random() < 0.5:
        return canvas.showing(to_bytes(canvas.pixels * (1 + noise((3,), log_uniform(0.01, 0.08, rng), rng))))
    image = ImageEnhance.Color(Image.fromarray(canvas.pixels)).enhance(rng.uniform(0.6, 1.5))
    return canvas.showing(np.array(image))


@PROCESSING.add(10)
def colour_profile(canvas: Canvas, rng: Rng) -> Canvas:
    return canvas.showing(convert(canvas.pixels, CONVERSIONS[str(rng.choice(list(CONVERSIONS)))]))


@PROCESSING.add(9)
def softened(canvas: Canvas, rng: Rng) -> Canvas:
    """The faintest blur changes only the pixels at edges, and leaves the rest bit for bit."""
    if rng.random() < 0.7:
        return canvas.showing(blurred(canvas.pixels, log_uniform(0.12, 0.55, rng)))
    other = filtered(
        canvas.pixels, ImageFilter.SMOOTH() if rng.random() < 0.7 else ImageFilter.MedianFilter(3)
    )
    blend = Image.blend(Image.fromarray(canvas.pixels), Image.fromarray(other), log_uniform(0.04, 0.7, rng))
    return canvas.showing(np.array(blend))


@PROCESSING.add(6)
def sharpened(canvas: Canvas, rng: Rng) -> Canvas:
    radius, percent, threshold = (
        rng.uniform(0.5, 2.5),
        int(log_uniform(8, 150, rng)),
        int(rng.choice([0, 0, 3, 8])),
    )
    return canvas.showing(filtered(canvas.pixels, ImageFilter.UnsharpMask(radius, percent, threshold)))


@PROCESSING.add(3)
def noisy(canvas: Canvas, rng: Rng) -> Canvas:
    shape = (*canvas.changed.shape, int(rng.choice([1, 3])))
    return canvas.showing(to_bytes(canvas.pixels + noise(shape, log_uniform(0.2, 2.5, rng), rng)))


@PROCESSING.add(2)
def other_format(canvas: Canvas, rng: Rng) -> Canvas:
    """Through a palette, or lossy WebP."""
    image, buffer = Image.fromarray(canvas.pixels), io.BytesIO()
    if rng.random() < 0.5:
        return canvas.showing(np.array(image.quantize(256, Image.Quantize.FASTOCTREE).convert("RGB")))
    image.save(buffer, "WEBP", quality=int(rng.integers(85, 101)), method=0)
    return canvas.showing(np.array(Image.open(buffer).convert("RGB")))


@PROCESSING.add(7.65)
def resized(canvas: Canvas, rng: Rng) -> Canvas:
    shape = np.array(canvas.changed.shape) * log_uniform(0.7, 2.2, rng)
    return _scaled(canvas, np.rint(shape), weighted_choice(_RESAMPLING, rng))


@PROCESSING.add(1.35)
def stretched(canvas: Canvas, rng: Rng) -> Canvas:
    """By a few pixels, so that the block grid still holds along one edge, or in bands."""
    # Always interpolated: to repeat or drop a single row would move one part, which is a local edit.
    shape = canvas.changed.shape + rng.integers(-3, 4, 2)
    return _scaled(canvas, shape, weighted_choice(_INTERPOLATION, rng))


@PROCESSING.add(12)
def surrounded(canvas: Canvas, rng: Rng) -> Canvas:
    """By a border, a caption or a page."""
    margins = rng.integers(2, 90, 4) * np.maximum(rng.random(4) < 0.7, np.arange(4) == rng.integers(4))
    top, bottom, left, right = (
        np.full(4, margins.max() // 2 + 1) if rng.random() < 0.25 else margins
    ).tolist()
    changed = np.pad(canvas.changed, ((top, bottom), (left, right)))
    page = np.full(
        (*changed.shape, 3), rng.choice([255, 245]) if rng.random() < 0.5 else random_colour(rng), np.uint8
    )
    if rng.random() < 0.55:
        ink = (0 if page[0, 0].mean() > 100 else 255,) * 3
        page = painted(page, page_of_text((changed.shape[0], changed.shape[1]), rng), ink)
    page[top : len(page) - bottom, left : page.shape[1] - right] = canvas.pixels
    return Canvas(page, changed)


@PROCESSING.add(3)
def screenshot(canvas: Canvas, rng: Rng) -> Canvas:
    zoom = rng.choice([1.1, 1.25, 1.5, 1.75, 2, 2.5, 3, rng.uniform(1.1, 2)])
    shape = np.rint(zoom * np.array(canvas.changed.shape))
    return surrounded(_scaled(canvas, shape, weighted_choice(_RESAMPLING, rng)), rng)


def _scaled(canvas: Canvas, shape: np.ndarray, resampling: str) -> Canvas:
    size, method = (int(shape[1]), int(shape[0])), Image.Resampling[resampling]
    return Canvas(
        np.array(Image.fromarray(canvas.pixels).resize(size, method)),
        np.array(Image.fromarray(canvas.changed).resize(size, Image.Resampling.NEAREST)),
    )
