"""From an observation and the user's flags to the history that it is tested against."""

from dataclasses import replace
from functools import partial

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.errors import UntestableError
from gpucompat.history import given, refusals
from gpucompat.history.codec.stages import Stage, decoded_stage, earlier_stage, stored_stage
from gpucompat.history.hypotheses import HYPOTHESES
from gpucompat.history.hypotheses.base import Estimation
from gpucompat.history.model import History
from gpucompat.history.sample import whole_blocks
from gpucompat.history.tables.clipped import quality_behind_clipping
from gpucompat.history.tables.estimation import TableFit
from gpucompat.history.tables.histograms import DctHistograms
from gpucompat.history.tables.luma import LumaHistory, decoded_history, stored_history
from gpucompat.history.tables.naming import name_of
from gpucompat.history.turning import shows_turn
from gpucompat.jpeg.tables import standard_luma
from gpucompat.observation import JpegObservation, Observation, PixelObservation
from gpucompat.options import Options


def estimate_history(observation: Observation, options: Options) -> History:
    """Estimate what `options` leave open, and check what they give. Raises UntestableError.

    The plain history comes first: compressions on one grid, with nothing done between them. Each hypothesis
    may then replace it, or add an older compression behind it.
    """
    if 0 in whole_blocks(observation, options.grid or (0, 0)):
        raise refusals.too_small()
    history = _given_chain(observation, options) if options.between else _likeliest(observation, options)
    if isinstance(observation, JpegObservation):
        notes = history.notes + _header_notes(observation.compression.tables, options)
        history = replace(history, notes=notes)
    pinned, estimated = given.provenance(options, history)

    def completed(each: History) -> History:
        return replace(each, given=pinned, estimated=estimated, shows_turn=shows_turn(observation, each))

    return replace(completed(history), others=tuple(map(completed, history.others)))


def _likeliest(observation: Observation, options: Options, is_nested: bool = False) -> History:
    table = _luma(given.first_tables(options, 1))
    estimation = Estimation(
        observation, table, options.grid, partial(_likeliest, options=options, is_nested=True), is_nested
    )
    refusal = None
    try:
        estimation.plain, estimation.luma = _plain(estimation, options)
    except UntestableError as error:
        refusal, estimation.refusal = error, error.reason
    for hypothesis in HYPOTHESES:
        if found := hypothesis.find(estimation):
            return found
    if refusal:
        raise refusal
    history = estimation.plain
    assert history is not None
    for hypothesis in HYPOTHESES if table is None else ():
        if older := hypothesis.find_older(estimation):
            return replace(history, others=(*history.others, older))
    return history


def _given_chain(observation: Observation, options: Options) -> History:
    if isinstance(observation, PixelObservation):
        last_only = Options(grid=options.grid, colour=options.colour, upsampling=options.upsampling)
        return given.chain(options, _decoded(observation, last_only)[0])
    if any(options.grid or ()):
        raise refusals.shifted_grid()
    return given.chain(options, History((stored_stage(observation, options).compression,), decoded=False))


def _plain(estimation: Estimation, options: Options) -> tuple[History, LumaHistory]:
    observation = estimation.observation
    if isinstance(observation, PixelObservation):
        return _decoded(observation, options)
    if any(options.grid or ()):
        raise refusals.shifted_grid()
    last = stored_stage(observation, options)
    tables = given.first_tables(options, last.compression.channels)
    luma = stored_history(estimation.sampled, estimation.table)
    return _history(earlier_stage(observation, luma, last, tables, options), luma, decoded=False), luma


def _decoded(observation: PixelObservation, options: Options) -> tuple[History, LumaHistory]:
    channels = observation.pixels.shape[2]
    first_tables, last_tables = given.first_tables(options, channels), given.last_tables(options, channels)
    luma = decoded_history(observation, options.grid, _luma(first_tables), _luma(last_tables))
    last = decoded_stage(observation, luma, last_tables if luma.last else first_tables, options)
    stages = earlier_stage(observation, luma, last, first_tables, options) if luma.last else (last,)
    history = _history(stages, luma, decoded=True)
    if first_tables is None and last_tables is None and (alone := _last_alone(luma, last)):
        # An edit since the last compression shows best without the doubts about the ones before.
        stage = last if alone.first is luma.last else decoded_stage(observation, alone, None, options)
        history = replace(history, others=(_history((replace(stage, exact=True),), alone, decoded=True),))
    return history, luma


def _last_alone(luma: LumaHistory, last: Stage) -> LumaHistory | None:
    """A lossless file's last compression as a history of its own, to test exactly besides the full one.

    None if there is no such compression, or if it already is the full history.
    """
    found = luma.last
    if not last.exact and (luma.last or luma.first).quality is None:
        # Where blocks clip, the lattice of an older compression may pass for coarser steps of this one.
        quality = quality_behind_clipping(luma.sample, None) if luma.sample.clipped.any() else None
        fit = quality and DctHistograms(luma.sample.coefficients).fit(standard_luma()[quality - 1])
        found = TableFit(fit, quality) if fit else None
    return replace(luma, first=found, last=None) if found else None


def _luma(tables: Ints | None) -> Ints | None:
    return None if tables is None else tables[0].ravel()


def _history(stages: tuple[Stage, ...], luma: LumaHistory, decoded: bool) -> History:
    layouts = [stage.chroma.layout for stage in stages if stage.chroma]
    largest = max(layouts, key=lambda layout: sum(layout.factors), default=None)
    undetermined = stages[0].undetermined
    return History(
        tuple(stage.compression for stage in stages),
        decoded,
        luma.grid,
        largest.origin if largest else luma.grid,
        all(stage.exact for stage in stages),
        undetermined if undetermined.any() else None,
        notes=_doubts(stages, luma),
    )


def _doubts(stages: tuple[Stage, ...], luma: LumaHistory) -> tuple[str, ...]:
    notes = []
    if luma.first.ties:
        others = ", ".join(map(str, luma.first.ties))
        notes.append(f"Other first qualities fit about as well as {luma.first.quality}: {others}.")
    for ordinal, stage in zip(("first", "second"), stages, strict=False):
        if stage.chroma and not stage.chroma.confirmed:
            notes.append(
                f"The {ordinal} compression's chroma is hidden or fits no modelled codec: what was not "
                "given of its tables and subsampling is a guess."
            )
    return tuple(notes)


def _header_notes(stored: Ints, options: Options) -> tuple[str, ...]:
    tables = given.last_tables(options, len(stored))
    if tables is None or np.array_equal(tables, stored):
        return ()
    flag = f"--qf2 {options.qf2}" if options.qf2 else "--qtables2"
    return (f"The file's header has {name_of(stored)} and was used in place of {flag}.",)
