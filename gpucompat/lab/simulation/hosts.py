"""Pictures before their first compression. Each is (height, width, 3)."""

from collections.abc import Callable, Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageEnhance

from gpucompat.arrays import Bytes
from gpucompat.lab.edits import random_blob
from gpucompat.lab.simulation.lettering import page_of_text, painted
from gpucompat.lab.simulation.steps import (
    Rng,
    Shape,
    Steps,
    blurred,
    log_uniform,
    noise,
    random_colour,
    to_bytes,
    to_grey,
)

Photos = Sequence[Bytes]
HOSTS: Steps[Callable[[Photos, Shape, Rng], Bytes]] = Steps()


def piece(photos: Photos, shape: Shape, rng: Rng) -> Bytes:
    """Of a photograph, at any scale. One that is too small is continued by its mirror image."""
    photo = photos[int(rng.integers(len(photos)))]
    photo = photo.swapaxes(0, 1) if rng.random() < 0.5 else photo
    scale = 1.0 if rng.random() < 0.45 else log_uniform(0.35, 1.8, rng)
    size = np.ceil(scale * np.array(shape)).astype(int)
    if (missing := np.maximum(size - photo.shape[:2], 0)).any():
        photo = np.pad(photo, ((0, missing[0]), (0, missing[1]), (0, 0)), "reflect")
    top, left = rng.integers(0, photo.shape[:2] - size + 1)
    image = Image.fromarray(np.ascontiguousarray(photo[top : top + size[0], left : left + size[1]]))
    return np.array(image.resize(shape[::-1], Image.Resampling.LANCZOS))


@HOSTS.add(50)
def photograph(photos: Photos, shape: Shape, rng: Rng) -> Bytes:
    pixels = piece(photos, shape, rng)
    image = Image.fromarray(pixels[..., rng.permutation(3)] if rng.random() < 0.3 else pixels)
    for enhancer in (
        ImageEnhance.Contrast,
        ImageEnhance.Color,
        ImageEnhance.Brightness,
        ImageEnhance.Sharpness,
    ):
        if rng.random() < 0.15:
            image = enhancer(image).enhance(rng.uniform(0.5, 1.7))
    return _with_grain(np.array(image), rng.choice([0, 0, 0, 0.7, 1.5, 3]), rng)


@HOSTS.add(14)
def vivid_photograph(photos: Photos, shape: Shape, rng: Rng) -> Bytes:
    """Large areas clip, in one channel or in all."""
    pixels, kind = photograph(photos, shape, rng), rng.random()
    if kind < 0.3:
        return to_bytes(
            pixels * rng.uniform(0.5, 1.4, 3) - rng.uniform(0, 110) * (np.arange(3) == rng.integers(3))
        )
    if kind < 0.5:
        return to_bytes(pixels * np.float32(rng.uniform(1.2, 2.3)) - rng.choice([0, 0, 70]))
    image = ImageEnhance.Contrast(Image.fromarray(pixels)).enhance(rng.uniform(1, 2))
    return np.array(ImageEnhance.Color(image).enhance(rng.uniform(1.2, 2.1)))


@HOSTS.add(5)
def photograph_with_sky(photos: Photos, shape: Shape, rng: Rng) -> Bytes:
    """Part of it is smooth or out of focus."""
    pixels, smooth = photograph(photos, shape, rng), np.zeros(shape, np.uint8)
    if rng.random() < 0.5:
        smooth[: int(shape[0] * rng.uniform(0.15, 0.7))] = 255
    else:
        smooth[~random_blob(*shape, rng.uniform(0.2, 0.7), rng)] = 255
    corners = rng.integers(40, 256, 3) + rng.normal(0, log_uniform(1, 25, rng), (3, 3, 3))
    sky = np.array(Image.fromarray(to_bytes(corners)).resize(shape[::-1], Image.Resampling.BICUBIC))
    other = sky if rng.random() < 0.6 else blurred(pixels, rng.uniform(2, 8))
    return painted(pixels, blurred(smooth, 1.5), _with_grain(other, rng.choice([0, 0.7, 1.5]), rng))


@HOSTS.add(7)
def product(photos: Photos, shape: Shape, rng: Rng) -> Bytes:
    """An object, cut out before a plain background."""
    outside = 255 * (~random_blob(*shape, rng.uniform(0.1, 0.6), rng)).astype(np.uint8)
    background = (255,) * 3 if rng.random() < 0.6 else random_colour(rng)
    inside = (fabric if rng.random() < 0.3 else photograph)(photos, shape, rng)
    return painted(inside, blurred(outside, log_uniform(0.5, 5, rng)), background)


@HOSTS.add(2)
def fabric(photos: Photos, shape: Shape, rng: Rng) -> Bytes:
    """A weave or a printing screen, which folds bend, in and out of focus."""
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    pixels = blurred(piece(photos, shape, rng), rng.uniform(1, 10))
    folds = blurred(pixels, 12)[..., 0] * np.float32(rng.uniform(0, 0.1))
    weave = noise(shape, rng.uniform(0.1, 1.5), rng)
    for down, across in rng.uniform(-2.8, 2.8, (2, 2)):
        weave += np.sin(down * rows + across * columns + folds, dtype=np.float32)
    depth = blurred(piece(photos, shape, rng), 6)[..., 1] * np.float32(log_uniform(3, 35, rng) / 128)
    return to_bytes(pixels + (weave * depth)[..., None])


@HOSTS.add(4)
def black_and_white(photos: Photos, shape: Shape, rng: Rng) -> Bytes:
    return to_grey(photograph(photos, shape, rng))


@HOSTS.add(14)
def document(photos: Photos, shape: Shape, rng: Rng) -> Bytes:
    """Printed to a file or scanned, perhaps with a logo, shading, or patches that the scanner left blank."""
    paper = int(rng.choice([255, 255, 255, 252, 248, 240, 225, 200]))
    ink = (
        tuple(rng.integers(0, 200, 3).tolist())
        if rng.random() < 0.15
        else (int(rng.integers(110) * rng.random()),) * 3
    )
    pixels = painted(np.full((*shape, 3), paper, np.uint8), page_of_text(shape, rng), ink)
    if rng.random() < 0.3:
        height, width = (int(side * rng.uniform(0.1, 0.35)) for side in shape)
        top, left = rng.integers(0, (shape[0] - height, shape[1] - width))
        pixels[max(top - 20, 0) : top + height + 20] = paper
        pixels[top : top + height, left : left + width] = piece(photos, (height, width), rng)
    pixels = blurred(pixels, rng.choice([0, rng.uniform(0.3, 1.2)], p=(0.2, 0.8)))
    if paper == 255 and rng.random() < 0.8:
        return pixels
    tint = 1 - rng.choice([0, 1]) * rng.uniform(0, (0.01, 0.04, 0.1))
    shade = blurred(piece(photos, shape, rng), 12)[..., :1] * np.float32(rng.choice([0, 0, 0.05, 0.2]))
    pixels = to_bytes(
        pixels * tint.astype(np.float32) - shade + noise((*shape, 1), rng.uniform(0.3, 3.5), rng)
    )
    if rng.random() < 0.2:
        pixels[blurred(pixels, 4)[..., 1] > np.median(pixels[::8, ::8, 1]) - 3] = 255
    return pixels


@HOSTS.add(4)
def graphic(photos: Photos, shape: Shape, rng: Rng) -> Bytes:
    """Flat shapes, text and small photographs, as in a chart, an advertisement or a window."""
    image = Image.new("RGB", shape[::-1], random_colour(rng))
    draw = ImageDraw.Draw(image)
    for _ in range(rng.integers(2, 25)):
        left, top = rng.integers(0, shape[::-1]).tolist()
        width, height = (rng.random(2) ** 2 * shape[::-1] + 4).astype(int).tolist()
        box, kind = (left, top, left + width, top + height), rng.random()
        if kind < 0.2:
            image.paste(Image.fromarray(piece(photos, (height, width), rng)), box)
        else:
            (draw.rectangle if kind < 0.7 else draw.ellipse)(box, random_colour(rng))
    return painted(np.array(image), page_of_text(shape, rng), random_colour(rng))


def with_glints(pixels: Bytes, rng: Rng) -> Bytes:
    """A few white or black specks, such as highlights, stars, dust or hot pixels. Some lie in rough spots."""
    pixels, side, roughness = pixels.copy(), int(rng.choice([1, 1, 2, 3])), rng.choice([0, 8, 20])
    level = 255 if rng.random() < 0.7 else 0
    for top, left in rng.integers(0, pixels.shape[:2], (int(log_uniform(1, 12, rng)), 2)):
        around = pixels[top - top % 8 :, left - left % 8 :][:8, :8]
        around[...] = _with_grain(around, roughness, rng)
        pixels[top : top + side, left : left + side] = level
    return pixels


def _with_grain(pixels: Bytes, deviation: float, rng: Rng) -> Bytes:
    return to_bytes(pixels + noise((*pixels.shape[:2], 1), deviation, rng)) if deviation else pixels
