"""What a scan shows while it runs: a progress bar, notices, and records."""

import importlib
import os
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager

from gpucompat.batch.discovery import discover
from gpucompat.batch.scan import Observer, Plan, run_scan
from gpucompat.batch.steps import STANDARD_STEPS, Steps
from gpucompat.batch.tally import Tally
from gpucompat.errors import GpucompatError
from gpucompat.report.words import counted
from gpucompat.results.record import Record, to_line

from .notices import say

_INTERRUPTED = 130


def watch_scan(plan: Plan, as_json: bool, fail_on: Collection[str], steps: Steps = STANDARD_STEPS) -> int:
    """Run the scan and return its exit status."""
    tally = Tally()
    try:
        with (
            _progress(plan, as_json) as (advance, grow),
            closing(run_scan(plan, steps, Observer(say, grow))) as scan,
        ):
            # While the first file is scanned, so that neither end of a short scan waits for rich.
            threading.Thread(target=importlib.import_module, args=(f"{__package__}.scan_summary",)).start()
            for scanned in scan:
                tally.add(scanned)
                advance()
                if as_json and scanned.record:
                    _print_record(scanned.record)
    except KeyboardInterrupt:
        print(
            f"Interrupted after {counted(tally.groups.total(), 'file')}; run again to resume.",
            file=sys.stderr,
        )
        return _INTERRUPTED
    from .scan_summary import print_summary

    print_summary(tally, plan.out, as_json)
    return tally.exit_status(fail_on)


def _print_record(record: Record) -> None:
    try:
        print(to_line(record), end="", flush=True)
    except OSError as error:
        # Python would try the same write again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise GpucompatError(f"Cannot write to standard output: {error.strerror}.") from error


@contextmanager
def _progress(plan: Plan, as_json: bool) -> Iterator[tuple[Callable[[], None], Callable[[int], None]]]:
    """Functions that count one result, and that add to the number expected."""
    if not sys.stderr.isatty() or (as_json and sys.stdout.isatty()):
        yield lambda: None, lambda count: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("Scanning", total=None)

        def grow(count: int) -> None:
            progress.update(task, total=(progress.tasks[0].total or 0) + count)

        grow(sum(1 for _ in discover(plan.paths, plan.out, plan.exclude)))
        yield lambda: progress.advance(task), grow
