"""One compression in full, once its luma table is known: DCTs, colour constants and chroma."""

from dataclasses import dataclass, replace

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.history.alternatives import mirrored
from gpucompat.history.codec.chroma import ChromaFit, ChromaProbe
from gpucompat.history.codec.drift import match_drifting, needs_chroma
from gpucompat.history.codec.lattice import Lattice, Variant, encoder_of
from gpucompat.history.codec.layouts import Layout, possible_layouts
from gpucompat.history.codec.variants import earlier_colour, match_dcts, match_decoder, shows_trellis
from gpucompat.history.sample import Sample, pixel_windows
from gpucompat.history.tables.estimation import TableFit
from gpucompat.history.tables.luma import LumaHistory
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.decoders import upsampling_of
from gpucompat.jpeg.tables import quality_of, standard_tables
from gpucompat.names import Idct
from gpucompat.observation import JpegObservation, Observation, PixelObservation
from gpucompat.options import Options

_BLOCKS_MATCHED = 256
# A block this near 0 or 255 after the last compression may have been clipped before it.
_HEADROOM = 4


@dataclass(frozen=True, eq=False)
class Stage:
    """A compression, and how sure we are of it. `chroma` is None for a grey image."""

    compression: Compression
    chroma: ChromaFit | None
    exact: bool = True
    undetermined_luma: Flags | None = None

    @property
    def undetermined(self) -> Flags:
        luma = np.zeros((8, 8), np.bool_) if self.undetermined_luma is None else self.undetermined_luma
        return np.stack([luma, *(self.chroma.undetermined if self.chroma else ())])


def stored_stage(observation: JpegObservation, options: Options) -> Stage:
    """A JPEG file's own compression."""
    own = replace(observation.compression, colour=options.colour or "libjpeg")
    chroma = ChromaFit(
        Layout(own.subsampling, own.upsampling, (0, 0)), own.tables[1:], np.zeros((2, 8, 8), np.bool_)
    )
    return Stage(own, chroma if own.channels == 3 else None)


def decoded_stage(
    observation: PixelObservation, luma: LumaHistory, given: Ints | None, options: Options
) -> Stage:
    """The compression that was decoded to a lossless file's pixels. `given` are its tables, if known."""
    found, number = (luma.last, 2) if luma.last else (luma.first, 1)
    authentic = _inliers(luma.sample, found)
    sample = authentic[authentic.clipped == 0].varied()[: 4 * _BLOCKS_MATCHED]
    lattice = _lattice(found, None)
    pixels = pixel_windows(observation, sample.corners, 8)
    idct, colour, exact = match_decoder(
        lattice, pixels, sample.corners, options.dct_of("idct", number), options.colour
    )
    chroma = None
    if observation.pixels.shape[2] == 3:
        subsampling = options.subsampling1 if number == 1 else None
        upsampling = options.upsampling or upsampling_of(idct)
        layouts = possible_layouts(luma.grid, subsampling, upsampling, None, cropped=True)
        chroma = _chroma(
            ChromaProbe(observation, authentic, None), layouts, found, given, idct, exact, options
        )
    compression = replace(
        _compression(found, chroma), fdct=options.dct_of("fdct", number) or "islow", idct=idct, colour=colour
    )
    if "mirrored" in compression.upsampling and not options.dct_of("idct", number):
        compression = mirrored(compression) or compression
    return Stage(compression, chroma, exact, lattice.undetermined)


def earlier_stage(
    observation: Observation, luma: LumaHistory, last: Stage, given: Ints | None, options: Options
) -> tuple[Stage, Stage]:
    """The compression before `last`, and `last` with its encoder's DCT."""
    decoded = isinstance(observation, PixelObservation)
    authentic = _inliers(luma.sample, luma.first)
    lattice = _lattice(luma.first, last.compression.tables[0])
    sample = authentic[authentic.headroom >= _HEADROOM].varied()[: 4 * _BLOCKS_MATCHED]
    blocks, corners = (
        _recovered(sample, last) if decoded else (lattice.blocks(sample.coefficients), sample.corners)
    )
    pinned = options.dct_of("idct", 1), options.dct_of("fdct", 2)
    variant, exact = match_dcts(lattice, blocks[:_BLOCKS_MATCHED], corners[:_BLOCKS_MATCHED], pinned)
    idct, fdct = variant[0], encoder_of(variant)
    if exact and not pinned[1]:
        exact = _is_libjpegs(lattice, blocks, variant, last.compression)
    chroma = None
    if last.chroma:
        upsampling = options.upsampling or upsampling_of(idct)
        layouts = possible_layouts(luma.grid, options.subsampling1, upsampling, last.chroma.layout, decoded)
        chroma = _chroma(
            ChromaProbe(observation, authentic, last.chroma), layouts, luma.first, given, idct, exact, options
        )
    compression = _compression(luma.first, chroma)
    compression = replace(
        compression,
        fdct=options.dct_of("fdct", 1) or "islow",
        idct=idct,
        colour=options.colour or earlier_colour(idct, compression.subsampling, last.compression.colour),
    )
    doubtful = not exact or needs_chroma(compression)
    if doubtful and chroma and chroma.confirmed and isinstance(observation, JpegObservation):
        blocks, corners = blocks[:_BLOCKS_MATCHED], corners[:_BLOCKS_MATCHED]
        found = match_drifting(observation, lattice, blocks, corners, compression, fdct, options)
        exact = False
        if found and (pinned[1] or _is_libjpegs(found.lattice, blocks, found.variant, last.compression)):
            compression, fdct, exact = found.first, encoder_of(found.variant), True
    first = Stage(compression, chroma, exact, lattice.undetermined)
    return first, replace(last, compression=replace(last.compression, fdct=fdct))


def _is_libjpegs(lattice: Lattice, blocks: Ints, variant: Variant, last: Compression) -> bool:
    """Other encoders may differ from libjpeg's in a few blocks only, so look harder."""
    if quality_of(last.tables[0]) is None:
        # Tables of its own make another encoder likely: only a long run without fail shows otherwise.
        return len(blocks) >= _BLOCKS_MATCHED and bool(lattice.reproduces(blocks, variant).mean() >= 0.998)
    return not shows_trellis(lattice, blocks, variant)


def _recovered(sample: Sample, last: Stage) -> tuple[Ints, Ints]:
    """The coefficients and corners of the blocks whose last compression can be undone bit for bit."""
    lattice, variant = (
        Lattice(last.compression.tables[0], None, last.undetermined_luma),
        (last.compression.idct,),
    )
    blocks = lattice.blocks(sample.coefficients)
    undone = np.flatnonzero(lattice.reproduces(blocks, variant))
    return lattice.nearest(blocks, variant)[undone], sample.corners[undone]


def _inliers(sample: Sample, found: TableFit) -> Sample:
    return sample[(found.fit.block_evidence >= 0) & (found.fit.weights > 0.5)]


def _lattice(found: TableFit, last: Ints | None) -> Lattice:
    undetermined = None if found.undetermined is None else found.undetermined.reshape(8, 8)
    return Lattice(found.table.reshape(8, 8), last, undetermined)


def _chroma(
    probe: ChromaProbe,
    layouts: list[Layout],
    luma: TableFit,
    given: Ints | None,
    idct: Idct,
    exact: bool,
    options: Options,
) -> ChromaFit:
    """The tolerant test does not look at chroma, so its steps are measured only for an `exact` codec."""
    if given is not None:
        fit = probe.fit(layouts, given[1:], given=True, measures=False)
    else:
        fit = probe.fit(
            layouts, standard_tables(luma.quality)[1:] if luma.quality else None, given=False, measures=exact
        )
    return fit if options.upsampling else probe.oriented(fit, "turned" in idct)


def _compression(luma: TableFit, chroma: ChromaFit | None) -> Compression:
    table = luma.table.reshape(1, 8, 8)
    if chroma is None:
        return Compression(table)
    tables = np.concatenate([table, chroma.tables])
    return Compression(tables, chroma.layout.subsampling, upsampling=chroma.layout.upsampling)
