"""Detect edits in images that were once JPEGs.

The names in `__all__` are the public interface; modules beneath are internal. Each is imported on first
use, so that the command line starts without NumPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gpucompat.errors import BackendUnavailableError, GpucompatError, UnreadableError, UsageError
from gpucompat.names import Status
from gpucompat.version import VERSION as __version__

if TYPE_CHECKING:
    from gpucompat.api import export_finding, scan_image, scan_pictures, solve_blocks
    from gpucompat.jpeg.compression import Compression
    from gpucompat.jpeg.pipeline import Ball, Clip, Compress, Decompress, Pipeline, RgbToYcc, Stage, YccToRgb
    from gpucompat.jpeg.tables import standard_tables
    from gpucompat.options import Options
    from gpucompat.results.finding import Finding
    from gpucompat.search.dual import find_pixels
    from gpucompat.search.generic import solve_pipeline

__all__ = [
    "BackendUnavailableError",
    "Ball",
    "Clip",
    "Compress",
    "Compression",
    "Decompress",
    "Finding",
    "GpucompatError",
    "Options",
    "Pipeline",
    "RgbToYcc",
    "Stage",
    "Status",
    "UnreadableError",
    "UsageError",
    "YccToRgb",
    "__version__",
    "export_finding",
    "find_pixels",
    "scan_image",
    "scan_pictures",
    "solve_blocks",
    "solve_pipeline",
    "standard_tables",
]

_LAZY_NAMES = {
    "api": ("export_finding", "scan_image", "scan_pictures", "solve_blocks"),
    "options": ("Options",),
    "results.finding": ("Finding",),
    "jpeg.compression": ("Compression",),
    "jpeg.pipeline": ("Ball", "Clip", "Compress", "Decompress", "Pipeline", "RgbToYcc", "Stage", "YccToRgb"),
    "jpeg.tables": ("standard_tables",),
    "search.dual": ("find_pixels",),
    "search.generic": ("solve_pipeline",),
}


def __getattr__(name: str) -> Any:
    for module, names in _LAZY_NAMES.items():
        if name in names:
            return getattr(importlib.import_module(f"gpucompat.{module}"), name)
    raise AttributeError(f"module 'gpucompat' has no attribute {name!r}")
