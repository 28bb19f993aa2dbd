"""From a losslessly stored file to its pixels, through Pillow."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import BinaryIO

import numpy as np
from PIL import Image, ImageFile, UnidentifiedImageError

from gpucompat.arrays import Bytes, Flags
from gpucompat.errors import ImageError, UntestableError
from gpucompat.io.header import Header, damaged, truncated
from gpucompat.io.images.depth import is_deep, narrow
from gpucompat.observation import PixelObservation

_STRIP_PIXELS = 1 << 18
_settings_lock = threading.Lock()


def read_pixels(file: BinaryIO, header: Header, max_pixels: int) -> PixelObservation:
    """For the formats that Pillow reads with no further checks. `header.format` names the format."""
    name = header.format or ""
    with strict_pillow(name):
        open_image = partial(Image.open, file, formats=["PPM" if name == "PNM" else name.upper()])
        return observe(load_samples(open_image(), open_image, header, max_pixels), header)


def load_samples(
    image: ImageFile.ImageFile, reopen: Callable[[], ImageFile.ImageFile], header: Header, max_pixels: int
) -> Bytes:
    """(height, width, channels), as `observe` takes them. Call it under `strict_pillow`."""
    header.set_size(image.height, image.width, max_pixels)
    if getattr(image, "is_animated", False):
        header.has_more_pictures = True
    _require_grey_or_rgb(image)
    samples = narrow(image, reopen) if is_deep(image) else _samples(image)
    header.require_a_block()
    return samples


def read_pillow_image(image: Image.Image, header: Header, max_pixels: int) -> PixelObservation:
    """The pixels as they are now, whatever file they came from."""
    if isinstance(exif := image.info.get("exif"), bytes):
        header.metadata.add_exif(exif)
    if isinstance(xmp := image.info.get("xmp"), bytes):
        header.metadata.add_xmp(xmp)
    header.set_size(image.height, image.width, max_pixels)
    header.require_a_block()
    _require_grey_or_rgb(image)
    if image.mode.startswith(("I", "F")):
        raise UntestableError("bit_depth", f"The image has the mode {image.mode}; the test needs 8 bits.")
    with strict_pillow(image.format or "image"):
        return observe(_samples(image), header)


def observe(samples: Bytes, header: Header) -> PixelObservation:
    """`samples` is (height, width, channels): grey or RGB, then alpha if there is any."""
    pixels, transparent = _split_alpha(samples)
    pixels = np.ascontiguousarray(_drop_equal_channels(pixels))
    return PixelObservation(pixels, transparent, header.format or "array", header.orientation)


@contextmanager
def strict_pillow(name: str) -> Iterator[None]:
    """Pillow with our own pixel limit and no patience for damage, whatever the host program has set."""
    with _settings_lock, warnings.catch_warnings(action="ignore"):
        settings = Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES
        Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES = None, False
        try:
            yield
        except (ImageError, MemoryError):
            raise
        except (UnidentifiedImageError, SyntaxError) as error:
            raise damaged(f"its {name} header is malformed or cut short") from error
        except Exception as error:  # Pillow's decoders raise many types.
            if "truncated" in str(error).lower():
                raise truncated("it ends before its last pixel") from error
            raise damaged(f'Pillow reports "{error}"') from error
        finally:
            Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES = settings


def _require_grey_or_rgb(image: Image.Image) -> None:
    if image.mode in ("CMYK", "LAB", "YCbCr", "HSV"):
        raise UntestableError(
            "colour_space", f"The image is stored as {image.mode}; the test needs grey or RGB."
        )


def _samples(image: Image.Image) -> Bytes:
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    if image.has_transparency_data:
        mode += "A"
    # Strip by strip, since Pillow copies what it hands over twice.
    samples, lines = (
        np.empty((image.height, image.width, len(mode)), np.uint8),
        _STRIP_PIXELS // image.width + 1,
    )
    for top in range(0, image.height, lines):
        strip = image.crop((0, top, image.width, min(top + lines, image.height)))
        samples[top : top + lines] = np.atleast_3d(
            np.asarray(strip if image.mode == mode else strip.convert(mode))
        )
    return samples


def _split_alpha(samples: Bytes) -> tuple[Bytes, Flags | None]:
    if samples.shape[2] in (1, 3):
        return samples, None
    transparent = np.ascontiguousarray(samples[..., -1] != 255)
    return samples[..., :-1], transparent if transparent.any() else None


def _drop_equal_channels(pixels: Bytes) -> Bytes:
    # A sparse sample shows colour in nearly every colour picture.
    for part in (pixels[::16, ::16], pixels):
        if any((part[..., channel] != part[..., 0]).any() for channel in range(1, pixels.shape[2])):
            return pixels
    return pixels[..., :1]
