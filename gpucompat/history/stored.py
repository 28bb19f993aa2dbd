"""A history as a record stores it."""

from typing import Any

import numpy as np

from gpucompat.history.description import changes_of, summarise
from gpucompat.history.hypotheses import HYPOTHESES
from gpucompat.history.model import History
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.tables import quality_of

_CODEC_FIELDS = ("subsampling", "fdct", "idct", "colour", "upsampling")


def history_to_json(history: History) -> dict[str, Any]:
    compressions = [_compression_to_json(compression) for compression in history.compressions]
    undetermined = history.undetermined
    return {
        "qf1": compressions[0]["quality"],
        "qf2": compressions[-1]["quality"] if len(compressions) > 1 else None,
        "grid": [int(offset) for offset in history.grid],
        "unit_grid": [int(offset) for offset in history.unit_grid],
        "case": history.case,
        "decoded": bool(history.decoded),
        "exact": bool(history.exact),
        "given": list(history.given),
        "estimated": list(history.estimated),
        "undetermined": None
        if undetermined is None
        else [t.ravel().nonzero()[0].tolist() for t in undetermined],
        "compressions": compressions,
        "changes": list(changes_of(history)),
        "former_size": history.resizing and list(history.resizing.size),
        "summary": summarise(history),
    }


def _compression_to_json(compression: Compression) -> dict[str, Any]:
    return {
        "quality": quality_of(compression.tables),
        "tables": compression.tables.reshape(-1, 64).tolist(),
        **{name: getattr(compression, name) for name in _CODEC_FIELDS},
    }


def history_from_json(fields: dict[str, Any]) -> History:
    """The inverse of `history_to_json`, but for the notes, which a record keeps in its own `notes`."""
    compressions = tuple(
        Compression(
            np.array(each["tables"], np.int32).reshape(-1, 8, 8),
            **{name: each[name] for name in _CODEC_FIELDS},
        )
        for each in fields["compressions"]
    )
    undetermined = None
    if fields["undetermined"] is not None:
        undetermined = np.array([np.isin(range(64), each) for each in fields["undetermined"]]).reshape(
            -1, 8, 8
        )
    known = {hypothesis.name: hypothesis for hypothesis in HYPOTHESES}
    changes = tuple(each for each in fields.get("changes", ()) if each in known)
    return History(
        compressions,
        decoded=fields["decoded"],
        grid=tuple(fields["grid"]),
        unit_grid=tuple(fields["unit_grid"]),
        exact=fields["exact"],
        undetermined=undetermined,
        given=tuple(fields["given"]),
        estimated=tuple(fields["estimated"]),
        changes=changes,
        shows_turn="turned" in fields.get("changes", ()),
        is_searched=all(known[each].allows_search for each in changes),
    )
