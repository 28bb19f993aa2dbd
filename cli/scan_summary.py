"""What a scan prints when it ends: the most urgent files, and the totals."""

import os
from collections.abc import Iterator
from pathlib import Path

from rich import box
from rich.console import Console, RenderableType
from rich.console import Group as Stack
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from gpucompat.batch.tally import Tally
from gpucompat.io.text import display_path
from gpucompat.report.text import printable
from gpucompat.report.words import (
    GROUP_WORDS,
    SKIP_WORDS,
    counted,
    evidence_words,
    reason_words,
    strength_words,
)
from gpucompat.results.layout import RESULTS, SKIPPED
from gpucompat.results.ranking import GROUPS, Group, group_of
from gpucompat.results.record import Record

_STYLES: dict[Group, str] = {
    "tampered": "bold red",
    "review": "bold yellow",
    "error": "magenta",
    "inconclusive": "yellow",
    "consistent": "green",
}
# Off a terminal there is no edge to wrap at, and a wrapped path cannot be searched for.
_UNLIMITED_WIDTH = 10_000
# Columns side by side need this much, or the names and messages get a few letters per line.
_WIDTH_FOR_COLUMNS = 160


def print_summary(tally: Tally, out: Path, as_json: bool) -> None:
    console = Console(stderr=as_json, highlight=False)
    if not console.is_terminal and not os.environ.get("COLUMNS", "").isdecimal():
        console.width = _UNLIMITED_WIDTH
    layout = _columns if console.width >= _WIDTH_FOR_COLUMNS else _stacked
    parts: list[RenderableType] = []
    if tally.examples and not as_json:
        hidden = tally.groups.total() - len(tally.examples)
        parts += [*layout(tally.examples, console.encoding), *[f"and {hidden:,} more"] * bool(hidden), ""]
    parts += [_text(line, console.encoding) for line in _totals(tally)]
    for line in console.render_lines(Stack(*parts), pad=False):
        # Rich pads every row of a table to the longest.
        row = Text.assemble(*((piece.text, piece.style or "") for piece in line))
        row.rstrip()
        console.print(row, soft_wrap=True)
    for label, name in [("All that was skipped", SKIPPED)] * bool(tally.skipped) + [("Results", RESULTS)]:
        console.print(_text(f"{label}: {display_path(str(out / name))}", console.encoding), soft_wrap=True)


def _columns(records: list[Record], encoding: str) -> Iterator[RenderableType]:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column("file", overflow="fold")
    table.add_column("verdict", no_wrap=True)
    table.add_column("evidence", no_wrap=True)
    table.add_column("strength", no_wrap=True, justify="right")
    table.add_column("why", overflow="fold")
    for record in records:
        path, message = (_text(record[name], encoding) for name in ("path", "message"))
        table.add_row(
            path, _verdict(record), evidence_words(record), strength_words(record.get("strength")), message
        )
    yield table


def _stacked(records: list[Record], encoding: str) -> Iterator[RenderableType]:
    for record in records:
        evidence, strength = evidence_words(record), strength_words(record.get("strength"))
        details = [evidence and f", {evidence} evidence", strength and f", strength {strength}"]
        yield _text(record["path"], encoding, "bold")
        yield Padding.indent(Text.assemble(_verdict(record), *details), 4)
        yield Padding.indent(_text(record["message"], encoding), 4)


def _verdict(record: Record) -> Text:
    group = group_of(record)
    return Text(GROUP_WORDS[group], _STYLES[group])


def _totals(tally: Tally) -> Iterator[str]:
    groups = [group for group in GROUPS if tally.groups[group]]
    noun = "picture" if tally.members else "file"
    if groups:
        yield f"{counted(tally.groups.total(), noun)}: {', '.join(_count(tally, group) for group in groups)}."
    else:
        yield "No images were found."
    width = len(f"{max(tally.reasons.values(), default=0):,}")
    for (group, reason), count in sorted(
        tally.reasons.items(), key=lambda item: (GROUPS.index(item[0][0]), -item[1], item[0][1])
    ):
        yield f"  {count:>{width},} {GROUP_WORDS[group]}: {reason_words(reason)}"
    if tally.reused:
        yield f"Unchanged since an earlier scan: {counted(tally.reused, noun)} (--force scans them again)."
    for reason, count in tally.skipped.items():
        paths = tally.skipped_paths[reason]
        more = f" and {count - len(paths):,} more" if count > len(paths) else ""
        yield f"Skipped as {SKIP_WORDS[reason]}: {', '.join(map(display_path, paths))}{more}"


def _count(tally: Tally, group: Group) -> str:
    tolerant = tally.tolerant[group] if group in ("tampered", "consistent") else 0
    return f"{tally.groups[group]:,} {GROUP_WORDS[group]}" + (
        f" ({tolerant:,} on statistical evidence)" if tolerant else ""
    )


def _text(text: str, encoding: str, style: str = "") -> Text:
    """Text that no file name can turn into markup, a control sequence or an encoding error."""
    return Text(printable(text).encode(encoding, "backslashreplace").decode(encoding), style, overflow="fold")
