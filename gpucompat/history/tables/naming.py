"""Quantisation tables in words."""

from gpucompat.arrays import Ints
from gpucompat.jpeg.tables import quality_of


def name_of(tables: Ints) -> str:
    """Takes a luma table, or all the tables of a compression."""
    quality = quality_of(tables)
    return "non-standard tables" if quality is None else f"quality {quality}"
