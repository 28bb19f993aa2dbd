"""The rows of results.csv."""

from gpucompat.evidence.results import SourceState
from gpucompat.record import Record
from gpucompat.report.text import printable

_FIRST = ("path", "verdict", "reason", "message", "evidence")
_HISTORY = ("case", "qf1", "qf2")
_BLOCKS = ("compatible", "incompatible", "unsolved", "unchecked")
_FLAGGED = ("proved", "suspected")
_LAST = ("width", "height", "format", "sha256", "source")
COLUMNS = (*_FIRST, *_HISTORY, *_BLOCKS, *_FLAGGED, "regions", *_LAST, "source_state")

# A spreadsheet takes a cell that starts with one of these, or its full-width twin, for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def csv_row(record: Record, state: SourceState) -> list[object]:
    values = [
        *map(record.get, _FIRST),
        *map((record.get("history") or {}).get, _HISTORY),
        *map((record.get("blocks") or {}).get, _BLOCKS),
        *map((record.get("flagged") or {}).get, _FLAGGED),
        len(record.get("regions") or ()),
        *map(record.get, _LAST),
        state,
    ]
    return [_as_text(value) if isinstance(value, str) else value for value in values]


def _as_text(value: str) -> str:
    value = printable(value)
    return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) else value
