"""From a losslessly stored file to its pixels, through Pillow."""

import io
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import BinaryIO

import numpy as np
from PIL import Image, ImageFile, UnidentifiedImageError

from gpucompat.arrays import Array, Bytes, Flags
from gpucompat.errors import ImageError, UntestableError
from gpucompat.io.capture import captured_stderr
from gpucompat.io.header import Header, damaged, truncated
from gpucompat.io.images.depth import is_deep, narrow
from gpucompat.io.images.jpeg import ORIENTATION_TAG, exif_orientation
from gpucompat.io.images.png import checked_png, require_every_row
from gpucompat.io.images.tiff import check_tiff, open_tiff
from gpucompat.io.images.webp import check_webp
from gpucompat.observation import PixelObservation

PILLOW_NAMES = {"PNM": "PPM", "WebP": "WEBP"} | {
    name: name for name in ("PNG", "TIFF", "BMP", "GIF", "TGA", "PCX", "QOI", "SGI")
}

# From the upright picture, which Pillow makes of a TIFF, back to the stored one.
_TO_STORED: dict[int, Callable[[Array], Array]] = {
    2: lambda picture: picture[:, ::-1],
    3: lambda picture: picture[::-1, ::-1],
    4: lambda picture: picture[::-1],
    5: lambda picture: picture.swapaxes(0, 1),
    6: lambda picture: np.rot90(picture),
    7: lambda picture: picture[::-1, ::-1].swapaxes(0, 1),
    8: lambda picture: np.rot90(picture, -1),
}
_STRIP_PIXELS = 1 << 18
_settings_lock = threading.Lock()


def read_pixels(file: BinaryIO, name: str, header: Header, max_pixels: int) -> PixelObservation:
    if name == "PNG":
        png = checked_png(file, header, max_pixels)
        file = io.BytesIO(png)
    elif name == "WebP":
        check_webp(file, header, max_pixels)

    def reopen() -> ImageFile.ImageFile:
        return open_tiff(file) if name == "TIFF" else Image.open(file, formats=[PILLOW_NAMES[name]])

    with _strict_pillow(name):
        image = reopen()
        _describe(image, header, max_pixels)
        samples = narrow(image, reopen) if is_deep(image) else _samples(image)
        if name == "PNG" and _ends_in_a_blank_row(image):
            require_every_row(png)
        if name != "TIFF":
            header.set_orientation(exif_orientation(image.info.get("exif")))
    header.require_a_block()
    if name == "TIFF" and header.orientation in _TO_STORED:
        samples = _TO_STORED[header.orientation](samples)
    return observe(samples, header)


def read_pillow_image(image: Image.Image, header: Header, max_pixels: int) -> PixelObservation:
    """The pixels as they are now, whatever file they came from."""
    header.set_size(image.height, image.width, max_pixels)
    header.require_a_block()
    _require_grey_or_rgb(image)
    if image.mode.startswith(("I", "F")):
        raise UntestableError("bit_depth", f"The image has the mode {image.mode}; the test needs 8 bits.")
    with _strict_pillow(image.format or "image"):
        return observe(_samples(image), header)


def observe(samples: Bytes, header: Header) -> PixelObservation:
    """`samples` is (height, width, channels): grey or RGB, then alpha if there is any."""
    pixels, transparent = _split_alpha(samples)
    pixels = np.ascontiguousarray(_drop_equal_channels(pixels))
    return PixelObservation(pixels, transparent, header.format or "array", header.orientation)


@contextmanager
def _strict_pillow(name: str) -> Iterator[None]:
    """Pillow with our own pixel limit and no patience for damage, whatever the host program has set."""
    # libtiff prints its complaints, and Pillow raises them too.
    quiet = captured_stderr() if name == "TIFF" else nullcontext()
    with _settings_lock, quiet, warnings.catch_warnings(action="ignore"):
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


def _describe(image: ImageFile.ImageFile, header: Header, max_pixels: int) -> None:
    if image.format == "TIFF":
        header.set_orientation(image.getexif().get(ORIENTATION_TAG))
        check_tiff(image, header, max_pixels)
    else:
        header.set_size(image.height, image.width, max_pixels)
    if getattr(image, "is_animated", False):
        header.has_more_pictures = True
    _require_grey_or_rgb(image)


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


def _ends_in_a_blank_row(image: Image.Image) -> bool:
    # The last row that an interlaced file stores may be the one before the last.
    return not all(
        np.asarray(image.crop((0, row, image.width, row + 1))).any() for row in range(image.height)[-2:]
    )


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
