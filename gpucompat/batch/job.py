"""What a scan sends to a worker, and what comes back."""

from dataclasses import dataclass, field
from typing import Literal

from gpucompat.io.header import Header
from gpucompat.options import Options
from gpucompat.record import Record, new_record

# Reasons that lie with the run rather than with the file, so that a resumed scan tries again.
TRANSIENT = frozenset(
    {"crashed", "timeout", "internal_error", "out_of_memory", "unreadable", "missing", "changed"}
)


@dataclass(frozen=True)
class Job:
    """`path` is the file as the user named it and `source` its absolute path."""

    path: str
    source: str
    options: Options
    # Seconds, or None for no limit.
    timeout: float | None = None
    # Content that already has a record for these options.
    known_sha256: str | None = None
    # Whether a file that is no image gets an error record, in place of being skipped.
    expects_image: bool = False
    # Set for a folder that could not be listed, which gets an error record in place of its files.
    is_folder: bool = False


@dataclass(frozen=True)
class Result:
    """A record, and the content of the files that it will name, keyed by field."""

    record: Record
    attachments: dict[str, bytes] = field(default_factory=dict)


Outcome = Result | Literal["unchanged", "skipped"]


def failure(job: Job, reason: str, message: str, header: Header | None = None) -> Result:
    return Result(new_record(job.path, job.source, job.options, header or Header(), "error", reason, message))
