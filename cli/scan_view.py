"""What a scan shows: a progress bar, records or a table, and the totals."""

import os
import sys
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gpucompat.batch.discovery import discover
from gpucompat.batch.scan import Plan, run_scan
from gpucompat.batch.steps import STANDARD_STEPS, Steps
from gpucompat.batch.tally import VERDICT_ORDER, Tally
from gpucompat.errors import GpucompatError
from gpucompat.io.store import RESULTS
from gpucompat.record import Record, display_path, to_line
from gpucompat.report.text import printable

_STYLES = {"tampered": "bold red", "error": "magenta", "inconclusive": "yellow", "consistent": "green"}
_EVIDENCE = {"exact": "exact", "tolerant": "statistical"}
_INTERRUPTED = 130
# Off a terminal there is no edge to wrap at, and a wrapped path cannot be searched for.
_UNLIMITED_WIDTH = 10_000


def watch_scan(plan: Plan, as_json: bool, fail_on: Collection[str], steps: Steps = STANDARD_STEPS) -> int:
    """Run the scan and return its exit status."""
    tally = Tally()
    try:
        with _plain_warnings(), _progress(plan, as_json) as advance, closing(run_scan(plan, steps)) as scan:
            for scanned in scan:
                tally.add(scanned)
                advance()
                if as_json and scanned.record:
                    _print_record(scanned.record)
    except KeyboardInterrupt:
        print(f"Interrupted after {_files(tally.verdicts.total())}; run again to resume.", file=sys.stderr)
        return _INTERRUPTED
    console = Console(stderr=as_json, highlight=False)
    if not console.is_terminal:
        console.width = _UNLIMITED_WIDTH
    if tally.examples and not as_json:
        with console.capture() as table:
            console.print(_table(tally, console.encoding))
        # Rich pads every row to the longest message.
        print(*(row.rstrip() for row in table.get().splitlines()), sep="\n")
    for line in _totals(tally, plan):
        console.print(_text(line, console.encoding), soft_wrap=True)
    return tally.exit_status(fail_on)


def _print_record(record: Record) -> None:
    try:
        print(to_line(record), end="", flush=True)
    except OSError as error:
        # Python would try the same write again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise GpucompatError(f"Cannot write to standard output: {error.strerror}.") from error


@contextmanager
def _plain_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"gpucompat: {message}", file=sys.stderr)
        yield


@contextmanager
def _progress(plan: Plan, as_json: bool) -> Iterator[Callable[[], None]]:
    if not sys.stderr.isatty() or (as_json and sys.stdout.isatty()):
        yield lambda: None
        return
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("Scanning", total=None)
        progress.update(task, total=sum(1 for _ in discover(plan.paths, plan.out)))
        yield lambda: progress.advance(task)


def _table(tally: Tally, encoding: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column("file", overflow="fold")
    table.add_column("verdict", no_wrap=True)
    table.add_column("evidence", no_wrap=True)
    table.add_column("why", overflow="fold")
    for record in tally.examples:
        table.add_row(
            _text(record["path"], encoding),
            Text(record["verdict"], _STYLES[record["verdict"]]),
            _EVIDENCE.get(record["evidence"], ""),
            _text(record["message"], encoding),
        )
    if hidden := tally.verdicts.total() - len(tally.examples):
        table.add_row(f"and {hidden:,} more")
    table.add_row()
    return table


def _totals(tally: Tally, plan: Plan) -> Iterator[str]:
    counts = [_count(tally, verdict) for verdict in VERDICT_ORDER if tally.verdicts[verdict]]
    yield f"{_files(tally.verdicts.total())}: {', '.join(counts)}." if counts else "No images were found."
    if tally.reused:
        yield f"Unchanged since an earlier scan: {_files(tally.reused)} (--force scans them again)."
    if tally.skipped:
        yield f"Skipped as not an image: {_files(tally.skipped)}."
    yield f"Results: {display_path(str(plan.out / RESULTS))}"


def _count(tally: Tally, verdict: str) -> str:
    tolerant = tally.tolerant[verdict]
    return f"{tally.verdicts[verdict]:,} {verdict}" + (
        f" ({tolerant:,} on statistical evidence)" if tolerant else ""
    )


def _files(count: int) -> str:
    return f"{count:,} file{'' if count == 1 else 's'}"


def _text(text: str, encoding: str) -> Text:
    """Text that no file name can turn into markup, a control sequence or an encoding error."""
    return Text(printable(text).encode(encoding, "backslashreplace").decode(encoding))
