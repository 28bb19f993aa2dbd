"""From an observation and the user's flags to the history that it is tested against."""

from dataclasses import replace

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.forensics.estimation import given, refusals
from gpucompat.forensics.estimation.chroma import ChromaFit, ChromaProbe, layouts
from gpucompat.forensics.estimation.luma import LumaHistory, decoded_history, stored_history
from gpucompat.forensics.estimation.resampling import Layout
from gpucompat.forensics.estimation.sample import Sample, pixel_windows, to_ycc, whole_blocks
from gpucompat.forensics.estimation.steps import TableFit
from gpucompat.forensics.estimation.variants import (
    Lattice,
    Match,
    match_colour,
    match_decoder,
    match_recompression,
)
from gpucompat.forensics.history import History
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.tables import standard_tables
from gpucompat.observation import JpegObservation, Observation, PixelObservation
from gpucompat.options import Options

_BLOCKS_MATCHED = 256
# A block this near 0 or 255 after the last compression may have been clipped before it.
_HEADROOM = 4


def estimate_history(observation: Observation, options: Options) -> History:
    """Estimate what `options` leave open, and check what they give. Raises UntestableError."""
    if 0 in whole_blocks(observation, options.grid or (0, 0)):
        raise refusals.too_small()
    if options.between:
        history = _given_chain(observation, options)
    elif isinstance(observation, JpegObservation):
        history = _of_jpeg(observation, options)
    else:
        history = _of_pixels(observation, options)
    channels = history.compressions[0].channels
    pinned, estimated = given.provenance(options, channels, len(history.compressions), history.decoded)
    notes = history.notes + _header_notes(observation, options)
    return replace(history, given=pinned, estimated=() if options.between else estimated, notes=notes)


def _of_jpeg(observation: JpegObservation, options: Options) -> History:
    if options.grid not in (None, (0, 0)):
        raise refusals.shifted_grid()
    last = observation.compression
    tables = given.first_tables(options, last.channels)
    luma = stored_history(observation, _luma(tables))
    authentic = _authentic(luma.sample, luma.first)
    blocks = authentic[authentic.headroom >= _HEADROOM][:_BLOCKS_MATCHED]
    match = _recompression(blocks, luma.first, last.tables[0], options)
    chroma = None
    if last.channels == 3:
        stored = ChromaFit(
            Layout(last.subsampling, last.upsampling, (0, 0)), last.tables[1:], np.zeros((2, 8, 8), np.bool_)
        )
        candidates = layouts((0, 0), options.subsampling1, options.upsampling, stored.layout, cropped=False)
        chroma = _chroma(ChromaProbe(observation, authentic, stored), candidates, luma.first, tables)
    colour = options.colour or "libjpeg"
    first = replace(_compression(luma.first, chroma, options, 1), idct=match.variant[0], colour=colour)
    last = replace(last, fdct=match.variant[1], colour=colour)
    return _history((first, last), False, luma, chroma, match.exact)


def _of_pixels(observation: PixelObservation, options: Options) -> History:
    channels = observation.pixels.shape[2]
    first_tables, last_tables = given.first_tables(options, channels), given.last_tables(options, channels)
    luma = decoded_history(observation, options.grid, _luma(first_tables), _luma(last_tables))
    if luma.last is None:
        only, chroma, exact = _decoded(observation, luma, luma.first, first_tables, options, 1)
        return _history((only,), True, luma, chroma, exact)
    last, stored, exact = _decoded(observation, luma, luma.last, last_tables, options, 2)
    authentic = _authentic(luma.sample, luma.first)
    blocks = authentic[authentic.headroom >= _HEADROOM][: 2 * _BLOCKS_MATCHED]
    # Only where the last compression is recovered bit for bit can the stage before it be judged.
    samples = to_ycc(pixel_windows(observation, blocks.corners, 8))[:, 0]
    recovered = match_decoder(samples, blocks.corners, _lattice(luma.last), last.idct).reproduced
    match = _recompression(blocks[recovered][:_BLOCKS_MATCHED], luma.first, last.tables[0], options)
    chroma = None
    if stored:
        candidates = layouts(luma.grid, options.subsampling1, options.upsampling, stored.layout, cropped=True)
        chroma = _chroma(ChromaProbe(observation, authentic, stored), candidates, luma.first, first_tables)
    first = replace(_compression(luma.first, chroma, options, 1), idct=match.variant[0], colour=last.colour)
    history = _history(
        (first, replace(last, fdct=match.variant[1])), True, luma, chroma, exact and match.exact
    )
    if chroma and stored and min(np.subtract(chroma.layout.factors, stored.layout.factors)) < 0:
        history = replace(history, unit_grid=stored.layout.origin)
    return history


def _decoded(
    observation: PixelObservation,
    luma: LumaHistory,
    fit: TableFit,
    tables: Ints | None,
    options: Options,
    number: int,
) -> tuple[Compression, ChromaFit | None, bool]:
    """The compression that was decoded to the file's pixels, its chroma, and whether we model its decoder."""
    authentic = _authentic(luma.sample, fit)
    blocks = authentic[authentic.clipped == 0][: 4 * _BLOCKS_MATCHED]
    pixels = pixel_windows(observation, blocks.corners, 8)
    samples, corners = to_ycc(pixels[:_BLOCKS_MATCHED])[:, 0], blocks.corners[:_BLOCKS_MATCHED]
    match = match_decoder(samples, corners, _lattice(fit), options.dct_of("idct", number))
    chroma, colour, decodable = None, options.colour or "libjpeg", True
    if pixels.shape[1] == 3:
        colour, decodable = match_colour(pixels, options.colour)
        subsampling = options.subsampling1 if number == 1 else None
        candidates = layouts(luma.grid, subsampling, options.upsampling, None, cropped=True)
        chroma = _chroma(ChromaProbe(observation, authentic, None), candidates, fit, tables)
    compression = replace(_compression(fit, chroma, options, number), idct=match.variant[0], colour=colour)
    return compression, chroma, match.exact and decodable


def _given_chain(observation: Observation, options: Options) -> History:
    """Three or more compressions, taken on trust: the test itself shows whether they fit."""
    if isinstance(observation, JpegObservation):
        if options.grid not in (None, (0, 0)):
            raise refusals.shifted_grid()
        shown = History((observation.compression,), decoded=False)
    else:
        alone = Options(grid=options.grid, colour=options.colour, upsampling=options.upsampling)
        shown = _of_pixels(observation, alone)
    last = shown.compressions[-1]
    if shown.decoded and (tables := given.last_tables(options, last.channels)) is not None:
        last = replace(last, tables=tables)
    stages = [
        given.first_tables(options, last.channels),
        *(given.tables_of(s, last.channels) for s in options.between),
    ]
    chain = [
        Compression(tables, last.subsampling, upsampling=options.upsampling or "fancy")
        for tables in stages
        if tables is not None
    ]
    if options.subsampling1 and last.channels == 3:
        chain[0] = replace(chain[0], subsampling=options.subsampling1)
    compressions = tuple(
        replace(
            compression,
            fdct=options.dct_of("fdct", number) or compression.fdct,
            idct=options.dct_of("idct", number) or compression.idct,
            colour=options.colour or last.colour,
        )
        for number, compression in enumerate([*chain, last], 1)
    )
    return History(compressions, shown.decoded, shown.grid, shown.unit_grid)


def _luma(tables: Ints | None) -> Ints | None:
    return None if tables is None else tables[0].ravel()


def _authentic(sample: Sample, found: TableFit) -> Sample:
    return sample[(found.fit.block_evidence >= 0) & (found.fit.weights > 0.5)]


def _undetermined(found: TableFit) -> Flags:
    return np.zeros((8, 8), np.bool_) if found.undetermined is None else found.undetermined.reshape(8, 8)


def _lattice(found: TableFit) -> Lattice:
    return Lattice(found.table.reshape(8, 8), _undetermined(found))


def _recompression(blocks: Sample, first: TableFit, last: Ints, options: Options) -> Match:
    stored = np.rint(blocks.coefficients.reshape(-1, 8, 8) / last).astype(np.int32)
    idct, fdct = options.dct_of("idct", 1), options.dct_of("fdct", 2)
    return match_recompression(stored, blocks.corners, _lattice(first), last, idct, fdct)


def _chroma(probe: ChromaProbe, candidates: list[Layout], luma: TableFit, tables: Ints | None) -> ChromaFit:
    if tables is not None:
        return probe.fit(candidates, tables[1:], given=True)
    return probe.fit(candidates, standard_tables(luma.quality)[1:] if luma.quality else None, given=False)


def _compression(luma: TableFit, chroma: ChromaFit | None, options: Options, number: int) -> Compression:
    table, fdct = luma.table.reshape(1, 8, 8), options.dct_of("fdct", number) or "islow"
    if chroma is None:
        return Compression(table, fdct=fdct)
    layout = chroma.layout
    return Compression(
        np.concatenate([table, chroma.tables]), layout.subsampling, fdct, upsampling=layout.upsampling
    )


def _history(
    compressions: tuple[Compression, ...],
    decoded: bool,
    luma: LumaHistory,
    chroma: ChromaFit | None,
    exact: bool,
) -> History:
    undetermined = np.stack([_undetermined(luma.first), *(chroma.undetermined if chroma else ())])
    notes = []
    if luma.first.ties:
        others = ", ".join(map(str, luma.first.ties))
        notes.append(f"Other first qualities fit about as well as {luma.first.quality}: {others}.")
    if chroma and not chroma.confirmed:
        notes.append("The first compression's chroma could not be confirmed, so its subsampling is a guess.")
    return History(
        compressions,
        decoded,
        luma.grid,
        chroma.layout.origin if chroma else luma.grid,
        exact,
        undetermined if undetermined.any() else None,
        notes=tuple(notes),
    )


def _header_notes(observation: Observation, options: Options) -> tuple[str, ...]:
    if not isinstance(observation, JpegObservation):
        return ()
    stored = observation.compression.tables
    tables = given.last_tables(options, len(stored))
    if tables is None or np.array_equal(tables, stored):
        return ()
    flag = f"--qf2 {options.qf2}" if options.qf2 else "--qtables2"
    return (f"The file's header has {refusals.name_of(stored)}, which was used in place of {flag}.",)
