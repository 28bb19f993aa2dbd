"""A whole scan: find the files, pass over what is done, and store results as they come."""

import warnings
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from gpucompat.batch.discovery import Entry, discover
from gpucompat.batch.job import TRANSIENT, Job, Result
from gpucompat.batch.pool import Pool, Runner, usable_cores
from gpucompat.batch.steps import STANDARD_STEPS, Steps
from gpucompat.errors import UsageError
from gpucompat.io.formats import is_named_like_an_image
from gpucompat.io.store import Store, open_store
from gpucompat.options import Options
from gpucompat.record import Record, options_to_json
from gpucompat.version import VERSION


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What to scan and how to run it. Of these fields, only `options` can change a finding."""

    paths: Sequence[str]
    out: Path
    options: Options
    jobs: int | None = None
    timeout: float | None = None
    force: bool = False
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.timeout is not None and not self.timeout > 0:
            raise UsageError(
                f"--timeout must be a number of seconds, or 0 for no limit, not {self.timeout:g}."
            )
        if self.scheduler is not None and self.jobs is not None:
            raise UsageError("--jobs does not apply to a cluster; set --nthreads on its workers.")


@dataclass(frozen=True)
class Scanned:
    """One file is done. `record` is None if it is no image; `reused` if an earlier scan made the record."""

    record: Record | None
    reused: bool = False


def run_scan(plan: Plan, steps: Steps = STANDARD_STEPS) -> Generator[Scanned, None, None]:
    """Yields each file once its record is stored. Closing the generator stops the workers."""
    with closing(_runner(plan, steps)) as runner, open_store(plan.out) as store:
        for message in runner.warnings:
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        jobs = (_job(entry, plan, store) for entry in discover(plan.paths, plan.out))
        for job, outcome in runner.map(jobs):
            if isinstance(outcome, Result):
                yield Scanned(store.add(outcome.record, outcome.attachments))
            elif outcome == "unchanged":
                yield Scanned(store.find(job.source), reused=True)
            else:
                yield Scanned(None)


def _runner(plan: Plan, steps: Steps) -> Runner:
    if plan.scheduler is None:
        return Pool(steps, plan.options, plan.jobs or usable_cores())
    from gpucompat.batch.cluster import Cluster

    return Cluster(steps, plan.options, plan.scheduler)


def _job(entry: Entry, plan: Plan, store: Store) -> Job:
    earlier = store.find(entry.source)
    known = earlier["sha256"] if earlier and not plan.force and _still_holds(earlier, plan, store) else None
    expects_image = earlier is not None or is_named_like_an_image(entry.source)
    return Job(entry.path, entry.source, plan.options, plan.timeout, known, expects_image, entry.is_folder)


def _still_holds(record: Record, plan: Plan, store: Store) -> bool:
    """Whether a record is what this scan would write for the same content."""
    return (
        record.get("version") == VERSION
        and record.get("options") == options_to_json(plan.options)
        and record["reason"] not in TRANSIENT
        and store.is_whole(record)
    )
