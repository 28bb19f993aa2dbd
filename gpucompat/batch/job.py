"""What a scan sends to a worker, and what comes back."""

from dataclasses import dataclass, field
from typing import Literal

from gpucompat.io.containers.tree import Listing
from gpucompat.io.header import Header
from gpucompat.io.text import display_path
from gpucompat.names import Verdict
from gpucompat.options import Options
from gpucompat.results.record import Record, container_fields, new_record

# Reasons that lie with the run rather than with the file, so that a resumed scan tries again.
TRANSIENT = frozenset(
    {
        "crashed",
        "timeout",
        "internal_error",
        "out_of_memory",
        "unreadable",
        "missing",
        "changed",
        "unread_container",
    }
)


@dataclass(frozen=True)
class ContainerFile:
    """A file that holds several pictures, as it was when they were listed."""

    path: str
    source: str
    format: str | None
    sha256: str
    size: int
    modified: int


@dataclass(frozen=True)
class Job:
    """`path` is the file or member as the user would name it, and `source` its absolute path."""

    path: str
    source: str
    options: Options
    # Seconds, or None for no limit.
    timeout: float | None = None
    # The SHA-256 of each content that may have a record for these options already.
    known: frozenset[str] = frozenset()
    # Whether a file that holds no image gets a record, in place of being skipped.
    needs_record: bool = False
    # Set for a folder that could not be listed, which gets an error record in place of its files.
    is_folder: bool = False
    container: ContainerFile | None = None
    # The `source` that earlier releases gave this member, if they spelt its name otherwise.
    former_source: str | None = None

    @property
    def member(self) -> str | None:
        return self.source[len(self.container.source) + 1 :] if self.container else None

    def new_record(self, header: Header, verdict: Verdict, reason: str, message: str) -> Record:
        return (
            new_record(self.path, self.source, self.options, header, verdict, reason, message) | self.location
        )

    @property
    def location(self) -> Record:
        """The fields of a record that say where its picture is."""
        file = self.container
        container = file and container_fields(file.path, file.source, file.format, file.sha256, file.size)
        member = self.member and display_path(self.member)
        return {
            "path": display_path(self.path),
            "source": self.source,
            "container": container,
            "member": member,
        }


@dataclass(frozen=True)
class Result:
    """A record, and the content of the files that it will name, keyed by field."""

    record: Record
    attachments: dict[str, bytes] = field(default_factory=dict)


@dataclass(frozen=True)
class Known:
    """The file has one of the job's known contents."""

    sha256: str


@dataclass(frozen=True)
class Opened:
    """The file is a container. Each of its pictures needs a job of its own."""

    container: ContainerFile
    listing: Listing


Outcome = Result | Known | Opened | Literal["not_an_image", "no_pictures"]


def failure(job: Job, reason: str, message: str, header: Header | None = None) -> Result:
    return Result(job.new_record(header or Header(), "error", reason, message))
