"""From an observation and the user's flags to the history that it is tested against."""

from dataclasses import replace

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.errors import UntestableError
from gpucompat.history import given, hidden, refusals
from gpucompat.history.description import name_of
from gpucompat.history.luma import Look, LumaHistory, decoded_history, stored_history
from gpucompat.history.model import History
from gpucompat.history.sample import FIRST_LOOK, whole_blocks
from gpucompat.history.stages import Stage, decoded_stage, earlier_stage, stored_stage
from gpucompat.observation import JpegObservation, Observation, PixelObservation
from gpucompat.options import Options

_MAY_HIDE = ("compressed_once", "never_compressed", "second_not_finer")


def estimate_history(observation: Observation, options: Options) -> History:
    """Estimate what `options` leave open, and check what they give. Raises UntestableError."""
    if 0 in whole_blocks(observation, options.grid or (0, 0)):
        raise refusals.too_small()
    if isinstance(observation, JpegObservation):
        history = _of_jpeg(observation, options)
        history = replace(
            history, notes=history.notes + _header_notes(observation.compression.tables, options)
        )
    else:
        history = _of_pixels(observation, options)
    pinned, estimated = given.provenance(options, history)
    older = history.older and replace(history.older, given=pinned, estimated=estimated)
    return replace(history, given=pinned, estimated=estimated, older=older)


def _of_jpeg(observation: JpegObservation, options: Options) -> History:
    last, shifted = stored_stage(observation, options), options.grid is not None and any(options.grid)
    if options.between:
        if shifted:
            raise refusals.shifted_grid()
        return given.chain(options, History((last.compression,), decoded=False))
    tables, look = (
        given.first_tables(options, last.compression.channels),
        Look(observation, (0, 0), FIRST_LOOK),
    )
    if shifted:
        if history := hidden.cropped(look, _luma(tables), options.grid):
            return history
        raise refusals.shifted_grid()
    try:
        luma = stored_history(look, _luma(tables))
    except UntestableError as refusal:
        if refusal.reason not in _MAY_HIDE:
            raise
        history = hidden.under_coarser(look, _luma(tables)) or hidden.adjusted(look, _luma(tables))
        if options.grid is None:
            history = history or hidden.cropped(look, _luma(tables), None)
            history = history or hidden.by_seams(observation, _luma(tables))
        if history is None:
            raise
        return history
    history = _history(earlier_stage(observation, luma, last, tables, options), luma, False, tables is None)
    return _with_crop_behind(history, look, options) if tables is None else history


def _of_pixels(observation: PixelObservation, options: Options) -> History:
    if options.between:
        last_only = Options(grid=options.grid, colour=options.colour, upsampling=options.upsampling)
        return given.chain(options, _as_decoded(observation, last_only))
    table = _luma(given.first_tables(options, observation.pixels.shape[2]))
    try:
        history = _as_decoded(observation, options)
    except UntestableError as refusal:
        found = hidden.under_curve(observation, table, options.grid)
        if not found and refusal.reason == "never_compressed":
            found = hidden.adjusted(Look(observation, options.grid or (0, 0), FIRST_LOOK), table)
        if not found and refusal.reason in _MAY_HIDE and options.grid is None:
            found = hidden.by_seams(observation, table)
        if found is None:
            raise
        return found
    # A mild curve leaves part of the picture near the lattice, though no codec reproduces it.
    return history if history.exact else hidden.under_curve(observation, table, options.grid) or history


def _as_decoded(observation: PixelObservation, options: Options) -> History:
    channels = observation.pixels.shape[2]
    first_tables, last_tables = given.first_tables(options, channels), given.last_tables(options, channels)
    luma = decoded_history(observation, options.grid, _luma(first_tables), _luma(last_tables))
    last = decoded_stage(observation, luma, last_tables if luma.last else first_tables, options)
    stages = earlier_stage(observation, luma, last, first_tables, options) if luma.last else (last,)
    history = _history(stages, luma, True, first_tables is None)
    if first_tables is not None:
        return history
    history = _with_crop_behind(history, Look(observation, luma.grid, FIRST_LOOK), options)
    if luma.last is None and history.older is None:
        note = "Only one compression shows. An edit made before it cannot be seen."
        return replace(history, notes=(*history.notes, note))
    return history


def _with_crop_behind(history: History, look: Look, options: Options) -> History:
    if history.older or options.grid is not None:
        return history
    return replace(history, older=hidden.cropped_before(history, look))


def _luma(tables: Ints | None) -> Ints | None:
    return None if tables is None else tables[0].ravel()


def _history(stages: tuple[Stage, ...], luma: LumaHistory, decoded: bool, blind: bool) -> History:
    layouts = [stage.chroma.layout for stage in stages if stage.chroma]
    largest = max(layouts, key=lambda layout: sum(layout.factors), default=None)
    undetermined = stages[0].undetermined
    history = History(
        tuple(stage.compression for stage in stages),
        decoded,
        luma.grid,
        largest.origin if largest else luma.grid,
        all(stage.exact for stage in stages),
        undetermined if undetermined.any() else None,
        notes=_doubts(stages, luma),
    )
    # Free steps that no codec bears out may be wrong, and their errors would pass for an older table.
    if blind and len(stages) > 1 and (history.exact or luma.first.quality is not None):
        return replace(history, older=hidden.older_than(history, luma.first, luma.sample.coefficients))
    return history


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
