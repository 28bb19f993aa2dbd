"""A whole scan: find the files, pass over what is done, and store results as they come."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from gpucompat.batch.discovery import Entry, discover, is_excluded
from gpucompat.batch.job import TRANSIENT, Job, Known, Opened, Outcome, Result
from gpucompat.batch.pool import Pool, Runner, usable_cores
from gpucompat.batch.steps import STANDARD_STEPS, Steps
from gpucompat.errors import BackendWarning, UsageError
from gpucompat.io.formats import is_named_like_an_image
from gpucompat.io.paths import source_of
from gpucompat.io.text import display_path
from gpucompat.options import Options
from gpucompat.results.journal import Skip
from gpucompat.results.record import Record, file_of, options_to_json
from gpucompat.results.store import Store, open_store
from gpucompat.version import VERSION


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What to scan and how to run it. Of these fields, only `options` can change a finding."""

    paths: Sequence[str]
    out: Path
    options: Options
    # Those of the paths that stand on the command line: such a file gets a record whatever it holds.
    named: Collection[str] = ()
    exclude: Sequence[str] = ()
    jobs: int | None = None
    timeout: float | None = None
    force: bool = False
    prune: bool = False
    scheduler: str | None = None
    command: Sequence[str] = ()
    case: str | None = None

    def __post_init__(self) -> None:
        if self.timeout is not None and not self.timeout > 0:
            raise UsageError(
                f"--timeout must be a number of seconds, or 0 for no limit, not {self.timeout:g}."
            )
        if self.scheduler is not None and self.jobs is not None:
            raise UsageError("--jobs does not apply to a cluster; set --nthreads on its workers.")


@dataclass(frozen=True)
class Scanned:
    """One picture is done, or something is skipped. `reused` if an earlier scan made the record."""

    record: Record | None
    reused: bool = False
    skip: Skip | None = None


@dataclass(frozen=True)
class Observer:
    """Hears what happens between two results."""

    # A line for a person.
    say: Callable[[str], None] = lambda message: None
    # A container has turned out to stand for this many more results than one.
    grow: Callable[[int], None] = lambda count: None


def run_scan(
    plan: Plan, steps: Steps = STANDARD_STEPS, observer: Observer | None = None
) -> Generator[Scanned, None, None]:
    """Yields each picture once its record is stored. Closing the generator stops the workers."""
    observer = observer or Observer()
    with (
        closing(_runner(plan, steps, observer)) as runner,
        open_store(plan.out, plan.command, plan.case, plan.paths) as store,
    ):
        shown = _show_warnings(runner, 0)
        scan = _Scan(plan, store, observer)
        while not scan.is_done:
            for job, outcome in runner.map(scan.take):
                shown = _show_warnings(runner, shown)
                scan.settle(job, outcome)
                yield from scan.finished()
            yield from scan.finished()
        _show_warnings(runner, shown)
        if plan.prune:
            observer.say(f"Removed {store.prune():,} record(s) of files that no longer exist.")
        elif stale := store.stale:
            observer.say(
                f"{stale:,} earlier record(s) are of files that no longer exist; --prune removes them."
            )


def _show_warnings(runner: Runner, shown: int) -> int:
    """Gives how many have been shown now."""
    messages = runner.warnings
    for message in messages[shown:]:
        warnings.warn(message, BackendWarning, stacklevel=3)
    return len(messages)


def _runner(plan: Plan, steps: Steps, observer: Observer) -> Runner:
    if plan.scheduler is None:
        return Pool(steps, plan.options, plan.jobs or usable_cores(), observer.say)
    from gpucompat.batch.cluster import Cluster

    return Cluster(steps, plan.options, plan.scheduler, observer.say)


class _Scan:
    """Hands out jobs, and takes back their outcomes, which may make further jobs."""

    # What needs no worker piles up while jobs are sought; this much is passed on at a time.
    _MOST_WAITING = 1000

    def __init__(self, plan: Plan, store: Store, observer: Observer) -> None:
        self._plan, self._store, self._observer = plan, store, observer
        self._options = options_to_json(plan.options)
        self._named = set(map(source_of, plan.named))
        self._output: str | None = os.path.realpath(plan.out)
        # The files, and before them the members of each container that has been opened.
        self._sources: deque[Iterator[Job | Scanned]] = deque(
            [map(self._file, discover(plan.paths, plan.out, plan.exclude, store.enter))]
        )
        self._finished: deque[Scanned] = deque()

    @property
    def is_done(self) -> bool:
        return not self._sources

    def take(self, count: int) -> list[Job]:
        jobs: list[Job] = []
        while self._sources and len(jobs) < count and len(self._finished) < self._MOST_WAITING:
            step = next(self._sources[0], None)
            if step is None:
                self._sources.popleft()
            elif isinstance(step, Job):
                jobs.append(step)
            else:
                self._finished.append(step)
        return jobs

    def finished(self) -> Iterator[Scanned]:
        while self._finished:
            yield self._finished.popleft()

    def settle(self, job: Job, outcome: Outcome) -> None:
        if isinstance(outcome, Result):
            self._finished.append(Scanned(self._add(job, outcome)))
        elif isinstance(outcome, Opened):
            self._observer.grow(len(outcome.listing.pictures) + len(outcome.listing.others) - 1)
            self._sources.appendleft(self._members(job, outcome))
        elif not isinstance(outcome, Known):
            self._finished.append(self._skip(Skip(job.path, job.source, outcome)))
        elif reused := self._reuse(job, outcome.sha256):
            self._finished.append(reused)
        else:
            self._sources.appendleft(iter([replace(job, known=frozenset())]))

    def _file(self, entry: Entry) -> Job | Scanned:
        plan, store = self._plan, self._store
        if entry.skip:
            return self._skip(Skip(entry.path, entry.source, entry.skip))
        earlier = store.find(entry.source)
        if os.path.split(entry.source)[0] == self._output and is_named_like_an_image(entry.source):
            self._output = None
            self._observer.say(
                f"--out {display_path(str(plan.out))} holds other pictures. They are scanned too, "
                "but the results are better kept in a folder of their own."
            )
        known = set() if plan.force else store.gone_contents(entry.source)
        if earlier and earlier["sha256"] and self._still_holds(earlier):
            known.add(earlier["sha256"])
        needs_record = entry.source in self._named or store.knows(entry.source)
        return Job(
            entry.path,
            entry.source,
            plan.options,
            plan.timeout,
            frozenset(known),
            needs_record,
            entry.is_folder,
        )

    def _members(self, parent: Job, opened: Opened) -> Iterator[Job | Scanned]:
        file = opened.container
        for name in opened.listing.others:
            yield self._skip(
                Skip(f"{file.path}/{name}", f"{file.source}/{name}", "not_an_image", file.source)
            )
        for name in opened.listing.pictures:
            path, source = f"{file.path}/{name}", f"{file.source}/{name}"
            former = opened.listing.former_names.get(name)
            job = Job(
                path,
                source,
                parent.options,
                parent.timeout,
                needs_record=True,
                container=file,
                former_source=former and f"{file.source}/{former}",
            )
            if is_excluded(f"{os.path.split(file.path)[1]}/{name}", self._plan.exclude, above=True):
                yield self._skip(Skip(path, source, "excluded", file.source))
            else:
                yield self._reuse(job, file.sha256) or job

    def _skip(self, skip: Skip) -> Scanned:
        self._store.skip(skip)
        return Scanned(None, skip=skip)

    def _add(self, job: Job, result: Result) -> Record:
        # A record that cannot be reused still gives way, so that a moved file is not counted twice.
        earlier = self._store.find(job.source)
        renamed = self._store.find(job.former_source) if job.former_source else None
        moved = None if earlier else renamed or self._store.find_gone(result.record)
        fields = {
            "scan": self._store.scan_number,
            "case": self._case(earlier or moved),
            "moved_from": moved and moved["source"],
        }
        return self._store.add(result.record | fields, result.attachments)

    def _reuse(self, job: Job, file_sha256: str) -> Scanned | None:
        """The record that this content has already, be it under this name or under one that is gone."""
        store = self._store
        record = store.find(job.source)
        if record and file_of(record).get("sha256") == file_sha256 and self._still_holds(record):
            if record.get("case") != self._case(record):
                record = store.add(record | {"case": self._case(record), "moved_from": None}, {})
            return Scanned(record, reused=True)
        record = store.find_gone(job.location | {"sha256": file_sha256})
        if record and self._still_holds(record) and (files := store.attachments(record)) is not None:
            fields = job.location | {"case": self._case(record), "moved_from": record["source"]}
            return Scanned(store.add(record | fields, files), reused=True)
        return None

    def _case(self, earlier: Record | None) -> str | None:
        return self._plan.case or (earlier or {}).get("case")

    def _still_holds(self, record: Record) -> bool:
        """Whether a record is what this scan would write for the same content."""
        return (
            not self._plan.force
            and record.get("version") == VERSION
            and record.get("options") == self._options
            # Records with no size are of a time when only a container's first picture was read.
            and record.get("size") is not None
            # Those with no overlays are of a time when a PDF's pages were not looked at.
            and "overlays" in record
            and record["reason"] not in TRANSIENT
            and self._store.is_whole(record)
        )
