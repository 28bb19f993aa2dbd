"""Recognises a decoder before a second compression, if its RGB output does not convert back to YCbCr exactly.

The second encoder's luma then differs from the decoder's by a level or so (the drift). The difference depends
on chroma, so luma cannot be matched by itself.
Go and FFmpeg repeat chroma samples, which lets each block be tried beside its own unit's chroma.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Array, Ints
from gpucompat.backends.host_calls import transcode
from gpucompat.history.codec.lattice import Lattice, Variant, encoder_of
from gpucompat.history.codec.layouts import Layout
from gpucompat.history.codec.resampling import Resampling, windows
from gpucompat.history.codec.variants import clearly_more, is_exact
from gpucompat.jpeg import colour, dct
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.decoders import DECODERS
from gpucompat.names import Colour, Dct
from gpucompat.observation import JpegObservation
from gpucompat.options import Options


@dataclass(frozen=True, eq=False, kw_only=True)
class _BesideChroma(Lattice):
    """The lattice of n given blocks, whose luma passes through RGB beside (n, 2, 8, 8) `chroma`."""

    chroma: Ints
    colours: Colour

    def nearest(self, blocks: Array, variant: Variant) -> Ints:
        assert self.last is not None
        luma = transcode(super().nearest(blocks, variant), (self.table, variant[0]), None)
        return super().nearest(blocks - dct.ideal_dct(self._reread(luma) - luma) / self.last, variant)

    def run(self, points: Ints, variant: Variant) -> Ints:
        assert self.last is not None
        luma = self._reread(transcode(points, (self.table, variant[0]), None))
        return transcode(luma, None, (self.last, encoder_of(variant)))

    def _reread(self, luma: Ints) -> Ints:
        pixels = colour.ycc_to_rgb(np.concatenate([luma[:, None], self.chroma], axis=1), self.colours, axis=1)
        return colour.rgb_to_ycc(pixels, axis=1)[:, 0]


class Match(NamedTuple):
    """`lattice` holds only for the blocks that were matched."""

    first: Compression
    variant: Variant
    lattice: Lattice


def needs_chroma(first: Compression) -> bool:
    """Whether a match of luma alone leaves this decoder's colours in doubt."""
    return first.upsampling == "plain" and colour.drift(first.colour) > 0


def match_drifting(
    observation: JpegObservation,
    lattice: Lattice,
    blocks: Ints,
    corners: Ints,
    first: Compression,
    fdct: Dct,
    options: Options,
) -> Match | None:
    """`first` with such a decoder, if one gives the (n, 8, 8) blocks exactly.

    `first` and `fdct` are the best that luma alone shows.
    """
    given = options.dct_of("idct", 1), options.dct_of("fdct", 2)
    factors = observation.compression.factors
    # A coarser subsampling afterwards has lost the chroma.
    if (
        min(np.subtract(first.factors, factors)) < 0
        or options.upsampling not in (None, "plain")
        or not len(blocks)
    ):
        return None
    layout = Layout(first.subsampling, "plain", (0, 0))
    seen = windows(observation, corners, layout.origin, layout.factors)[0]
    spectra = Resampling(layout, factors, layout.factors).middle_coefficients(seen)
    points = np.rint(spectra / first.tables[1:]).astype(np.int32)
    usual = lattice.reproduces(blocks, (first.idct, fdct))
    for idct, decoder in DECODERS.items():
        colours = options.colour or decoder.colour_for(first.subsampling)
        if decoder.upsampling != "plain" or given[0] not in (None, idct) or not colour.drift(colours):
            continue
        chroma = _under_blocks(
            np.stack([transcode(points[:, c], (first.tables[1 + c], idct), None) for c in (0, 1)], axis=1),
            corners,
            first.factors,
        )
        beside = _BesideChroma(
            lattice.table, lattice.last, lattice.undetermined, chroma=chroma, colours=colours
        )
        variant = idct, given[1] or "islow"
        same = beside.reproduces(blocks, variant)
        leads = idct == first.idct or clearly_more(same, usual)
        if leads and is_exact(beside, blocks, corners, given, variant, same):
            return Match(replace(first, idct=idct, colour=colours, upsampling="plain"), variant, beside)
    return None


def _under_blocks(units: Ints, corners: Ints, factors: tuple[int, int]) -> Ints:
    """From the (n, 2, 8, 8) chroma of units, the repeated samples under one luma block of each."""
    rows, columns = ((corners[:, axis, None] + np.arange(8)) // factors[axis] % 8 for axis in (0, 1))
    return np.take_along_axis(np.take_along_axis(units, rows[:, None, :, None], 2), columns[:, None, None], 3)
