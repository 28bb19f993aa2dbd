"""A history in words."""

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.history.hypotheses import hypotheses_of
from gpucompat.history.model import History
from gpucompat.history.tables.naming import name_of
from gpucompat.jpeg.tables import quality_of

_ORIENTATIONS = {
    "turned": "After the first compression the picture was turned on its side.",
    "mirrored": "After the first compression the picture was mirrored or turned upside down.",
}


def summarise(history: History) -> str:
    chain = ", then ".join(name_of(compression.tables) for compression in history.compressions)
    ending = ", then decoded and saved losslessly" if history.decoded else ""
    sentences = [_ORIENTATIONS[each] for each in changes_of(history) if each in _ORIENTATIONS]
    sentences += [hypothesis.sentence(history) for hypothesis in hypotheses_of(history)]
    return " ".join([f"Case {history.case}: compressed with {chain}{ending}.", *sentences])


def changes_of(history: History) -> tuple[str, ...]:
    """With a turn or a mirror, where the first decoder's rounding or its table clearly shows one."""
    first = history.compressions[0]
    if history.shows_turn or (history.exact and "turned" in first.idct):
        return ("turned", *history.changes)
    is_mirrored = history.exact and "mirrored" in (first.idct, first.upsampling)
    return ("mirrored",) * is_mirrored + history.changes


def describe(history: History) -> str:
    """Several lines for a terminal."""
    exact = (
        "reproduced bit for bit"
        if history.exact
        else "not reproduced by a modelled one; the test is tolerant"
    )
    facts = [(f"compression {n + 1}", _stage(history, n)) for n in range(len(history.compressions))]
    facts += [
        ("grid", "row {}, column {}".format(*history.grid)),
        ("codec", exact),
        ("given", ", ".join(history.given) or "nothing"),
        ("estimated", ", ".join(history.estimated) or "nothing"),
        *(("note", note) for note in history.notes),
    ]
    lines = [summarise(history), "", *(f"{name:<15}{value}" for name, value in facts)]
    first = history.compressions[0].tables
    if quality_of(first) is None:
        marks = np.zeros(first.shape, np.bool_) if history.undetermined is None else history.undetermined
        lines += ["", "First tables (? = undetermined)", *_tables(first, marks)]
    return "\n".join(lines)


def _stage(history: History, index: int) -> str:
    compression = history.compressions[index]
    coloured = compression.channels == 3
    parts = [name_of(compression.tables), compression.subsampling if coloured else "grey"]
    if not index and not history.is_searched:
        return name_of(compression.tables)
    # The first encoder's DCT leaves no trace, and a JPEG file's own decoder has not run yet.
    if index:
        parts.append(f"{compression.fdct} DCT")
    if history.decoded or index < len(history.compressions) - 1:
        parts.append(f"{compression.idct} inverse DCT")
        parts += [f"{compression.upsampling} upsampling"] * (compression.subsampling != "4:4:4")
        parts += [f"{compression.colour} colour"] * coloured
    return ", ".join(parts)


def _tables(tables: Ints, undetermined: Flags) -> list[str]:
    cells = np.char.rjust(np.where(undetermined, "?", tables.astype(str)), 3)
    header = "   ".join(f"{name:>3}".ljust(31) for name in ("Y", "Cb", "Cr")[: len(tables)]).rstrip()
    return [header, *("   ".join(" ".join(row) for row in rows) for rows in cells.swapaxes(0, 1))]
