"""Read the first page of a TIFF."""

from functools import partial
from typing import BinaryIO

from PIL import Image
from PIL.TiffImagePlugin import TiffImageFile

from gpucompat.errors import UntestableError
from gpucompat.io.capture import captured_stderr
from gpucompat.io.header import Header
from gpucompat.io.images.pixels import load_samples, observe, strict_pillow
from gpucompat.io.images.tiff_jpeg import holds_jpeg, read_tiff_jpeg
from gpucompat.io.images.tiff_tags import (
    BIG_ENDIAN_BIGTIFF,
    COMPRESSION,
    PHOTOMETRIC,
    YCBCR,
    Tags,
    check_page,
    directories,
    head_of,
    new_directory,
    read_metadata,
)
from gpucompat.io.metadata import ORIENTATION_TAG
from gpucompat.observation import Observation

_LOSSY = {34892: "JPEG", 50001: "WebP"}


def read_tiff(file: BinaryIO, header: Header, max_pixels: int) -> Observation:
    offset, tags = next(directories(file), (0, {}))
    read_metadata(file, offset, header)
    if holds_jpeg(tags):
        return read_tiff_jpeg(file, tags, header, max_pixels)
    # libtiff prints its complaints, and Pillow raises them too.
    with strict_pillow("TIFF"), captured_stderr():
        image = _open(file)
        _require_lossless_grey_or_rgb(image.tag_v2, header, max_pixels)
        samples = load_samples(image, partial(_open, file), header, max_pixels)
    return observe(samples, header)


class _StoredTiff(TiffImageFile):
    """The page as it is stored, whatever its orientation tag says. Reads big-endian BigTIFF too."""

    def _open(self) -> None:
        assert self.fp is not None
        self._head = head_of(self.fp)  # type: ignore[arg-type]
        self.fp.seek(0)
        super()._open()

    def _seek(self, frame: int) -> None:
        if self._head.startswith(BIG_ENDIAN_BIGTIFF) and not self._frame_pos:
            # Pillow has taken the header for that of a classic TIFF.
            self.tag_v2 = new_directory(self._head)
            self._TiffImageFile__next = self.tag_v2.next
        super()._seek(frame)

    def _setup(self) -> None:
        self.tag_v2.pop(ORIENTATION_TAG, None)
        super()._setup()

    def getexif(self) -> Image.Exif:
        """Pillow would turn the picture by what this gives."""
        return Image.Exif()


def _open(file: BinaryIO) -> TiffImageFile:
    """`Image.open` would not tell a sound TIFF of an unknown kind from a broken one."""
    file.seek(0)
    try:
        return _StoredTiff(file)
    except SyntaxError as error:
        if str(error) in ("unknown pixel mode", "unknown data organization") or str(error).isdecimal():
            message = "This TIFF has a sample layout or a compression that Pillow does not decode."
            raise UntestableError("unsupported_format", message) from error
        raise


def _require_lossless_grey_or_rgb(tags: Tags, header: Header, max_pixels: int) -> None:
    check_page(tags, header, max_pixels)
    if codec := _LOSSY.get(tags.get(COMPRESSION, 1)):
        raise UntestableError(
            "lossy_format", f"This TIFF is compressed with {codec}, which hides its pixels' past."
        )
    if tags.get(PHOTOMETRIC) == YCBCR:
        raise UntestableError("colour_space", "The image is stored as YCbCr; the test needs grey or RGB.")
