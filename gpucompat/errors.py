"""The exceptions that gpucompat raises on purpose."""


class GpucompatError(Exception):
    """Base class. The message is one sentence for a person."""


class UsageError(GpucompatError, ValueError):
    """An option or argument is wrong."""


class BackendUnavailableError(GpucompatError):
    """The back end that was asked for cannot run here."""


class DeviceError(GpucompatError):
    """A GPU failed, or ran out of memory, in the middle of its work."""


class BackendWarning(RuntimeWarning):
    """The work goes on, on a slower back end."""


class ImageError(GpucompatError):
    """A fault of one image. `reason` is the short code that its record carries."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason
        self.message = message

    def __str__(self) -> str:
        return self.message


class UnreadableError(ImageError):
    """The file is missing, damaged or refused: verdict `error`."""


class UntestableError(ImageError):
    """The image is sound, but the test does not apply to it: verdict `inconclusive`."""
