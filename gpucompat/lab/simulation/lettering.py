"""Random text as coverage masks."""

from functools import cache

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from gpucompat.arrays import Bytes
from gpucompat.lab.simulation.steps import Rng, Shape

_LETTERS = list("abcdefghiklmnoprstuwy   ABCDEGHMNRST 0123456789012345.,-/ ")
_LINES_PER_SIZE, _LETTERS_PER_LINE = 4, 90


@cache
def _line(size: int, number: int) -> Bytes:
    """Drawing text is slow, so a few long lines are drawn once and cut up."""
    text = "".join(np.random.default_rng([size, number]).choice(_LETTERS, _LETTERS_PER_LINE))
    font = ImageFont.load_default(size)
    image = Image.new("L", (int(font.getlength(text)), size * 4 // 3))
    ImageDraw.Draw(image).text((0, 0), text, 255, font, stroke_width=int(number == 0 and size > 15))
    return np.array(image)


def write(coverage: Bytes, top: int, left: int, size: int, width: int, rng: Rng) -> None:
    """Draw one line into the (height, width) `coverage`, as far as it fits."""
    line = _line(size, int(rng.integers(_LINES_PER_SIZE)))
    target = coverage[top : top + len(line), left : left + width]
    columns = (rng.integers(line.shape[1]) + np.arange(target.shape[1])) % line.shape[1]
    np.maximum(target, line[: len(target), columns], out=target)


def page_of_text(shape: Shape, rng: Rng) -> Bytes:
    """Lines of random length, dense or sparse, sometimes with a column of amounts."""
    coverage, size = np.zeros(shape, np.uint8), int(rng.integers(10, 31))
    left, blank, amounts = int(rng.integers(2, shape[1] // 6)), rng.uniform(0, 0.4), rng.random() < 0.5
    for top in range(int(rng.integers(2, 30)), shape[0], int(size * rng.uniform(1.3, 2.4))):
        if rng.random() > blank:
            write(coverage, top, left, size, int(shape[1] * rng.uniform(0.2, 0.6 if amounts else 1)), rng)
            if amounts:
                write(coverage, top, shape[1] * 4 // 5, size, 3 * size, rng)
    return coverage


def painted(pixels: Bytes, coverage: Bytes, paint: Bytes | tuple[int, ...]) -> Bytes:
    """`paint` is a colour or another picture."""
    image = Image.fromarray(pixels)
    image.paste(paint if isinstance(paint, tuple) else Image.fromarray(paint), mask=Image.fromarray(coverage))
    return np.array(image)
