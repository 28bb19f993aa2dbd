"""What a file says about itself before it is decoded, and the refusals that follow from it."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from gpucompat.errors import UnreadableError, UntestableError
from gpucompat.io.metadata import MetadataCollector

OverlayKind = Literal["text", "shape", "picture", "annotation"]


class Overlay(NamedTuple):
    """Something that a page of a document draws over a picture. The box is in the picture's stored pixels."""

    x: int
    y: int
    width: int
    height: int
    kind: OverlayKind
    page: int


class Doubt(NamedTuple):
    """Why a picture needs review even if its pixels pass the test."""

    reason: str
    message: str


@dataclass
class Header:
    """Readers fill this in as they learn, so that a refused file's record still has its format and size."""

    format: str | None = None
    height: int = 0
    width: int = 0
    orientation: int = 1
    has_more_pictures: bool = False
    # A trailer follows the picture data with no marker between, so it may have stood in for lost blocks.
    has_doubtful_end: bool = False
    # What is odd about the file, but does not keep it from being tested.
    notes: list[str] = field(default_factory=list)
    metadata: MetadataCollector = field(default_factory=MetadataCollector)
    # What the document around the picture adds.
    overlays: list[Overlay] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    # Why its mask leaves nothing to test, if it does. The picture can still be shown.
    wholly_masked: str | None = None

    def set_size(self, height: int, width: int, max_pixels: int) -> None:
        self.height, self.width = height, width
        if height * width > max_pixels:
            raise UnreadableError(
                "too_large",
                f"The image has {width} x {height} pixels, over the limit of {max_pixels:,}; "
                "raise --max-pixels to scan it.",
            )

    def set_orientation(self, tag: object) -> None:
        self.orientation = tag if isinstance(tag, int) and 1 <= tag <= 8 else 1

    def require_a_block(self) -> None:
        if min(self.height, self.width) < 8:
            raise UntestableError(
                "too_small",
                f"The image is {self.width} x {self.height} pixels, smaller than one 8 x 8 block.",
            )


def damaged(cause: str) -> UnreadableError:
    return UnreadableError("damaged", f"The file is damaged: {cause.rstrip('.')}.")


def truncated(cause: str) -> UnreadableError:
    return UnreadableError("truncated", f"The file is truncated: {cause}.")


def inaccessible(error: OSError) -> UnreadableError:
    if isinstance(error, FileNotFoundError):
        return UnreadableError("missing", "The file does not exist.")
    return UnreadableError("unreadable", f"The file could not be read: {error.strerror or error}.")
