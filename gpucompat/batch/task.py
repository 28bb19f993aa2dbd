"""What a worker does with one file. It writes nothing: the scan's own process is the only writer."""

import hashlib
import traceback
from pathlib import Path

from gpucompat.batch.job import ContainerFile, Job, Known, Opened, Outcome, Result, failure
from gpucompat.batch.steps import Steps, take_warnings
from gpucompat.errors import ImageError, UnreadableError, UsageError
from gpucompat.io.containers.tree import Listing
from gpucompat.io.formats import is_named_like_an_image
from gpucompat.io.header import Header, inaccessible
from gpucompat.io.paths import open_regular
from gpucompat.results.record import UNLISTED_FOLDER, finding_fields


def scan_file(job: Job, steps: Steps) -> Outcome:
    """Never raises: whatever goes wrong becomes an `error` record."""
    from gpucompat.batch.attachments import encode_attachments
    from gpucompat.batch.examine import examine_content

    if job.is_folder:
        return failure(job, UNLISTED_FOLDER, "This folder could not be listed, so nothing in it was scanned.")
    header, sha256, size = Header(), None, None
    try:
        stamp = _stamp(job)
        if not job.container:
            size = stamp[0]
        sha256 = hash_file(job.source) if job.known else None
        if sha256 and sha256 in job.known:
            return Known(sha256)
        reading = steps.read(job.source, job.options.max_pixels)
        header, content = reading.header, reading.content
        refusal = content.reason if isinstance(content, ImageError) else None
        if refusal == "not_an_image" and not (job.needs_record or is_named_like_an_image(job.source)):
            return "not_an_image"
        if job.container:
            sha256, size = reading.sha256, reading.size
        # A file over the limit may be of any size, and is refused without reading it through.
        elif refusal not in ("too_large", "over_limit"):
            sha256 = sha256 or hash_file(job.source)
        if _stamp(job) != stamp or (
            job.container and stamp[:2] != (job.container.size, job.container.modified)
        ):
            raise UnreadableError("changed", "The file changed while it was being read.")
        if isinstance(content, Listing) and content.pictures:
            return Opened(
                ContainerFile(job.path, job.source, header.format, sha256 or "", *stamp[:2]), content
            )
        if isinstance(content, Listing) and not job.needs_record:
            return "no_pictures"
        finding = examine_content(reading, job.options, steps)
        record = job.new_record(header, finding.verdict, finding.reason, finding.message)
        result = Result(
            record | finding_fields(finding), encode_attachments(finding, job.options, sha256 or "")
        )
    except Exception as error:
        result = failure(job, *_explain(error), header)
    result.record.update(sha256=sha256, size=size)
    return result


def scan_and_warn(job: Job, steps: Steps) -> tuple[Outcome, tuple[str, ...]]:
    return scan_file(job, steps), take_warnings()


def hash_file(source: str) -> str:
    with open_regular(source) as file:
        try:
            return hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise inaccessible(error) from error


def _stamp(job: Job) -> tuple[int, int, int]:
    try:
        status = Path((job.container or job).source).stat()
    except OSError as error:
        raise inaccessible(error) from error
    return status.st_size, status.st_mtime_ns, status.st_ino


def _explain(error: Exception) -> tuple[str, str]:
    """The reason and message of an error record."""
    if isinstance(error, ImageError):
        return error.reason, error.message
    if isinstance(error, UsageError):
        return "bad_options", str(error)
    if isinstance(error, MemoryError):
        return "out_of_memory", "Memory ran out on this file; try fewer --jobs."
    place = traceback.extract_tb(error.__traceback__)[-1]
    detail = " ".join(str(error).split())[:200]
    where = f"{Path(place.filename).name}, line {place.lineno}"
    return "internal_error", f"gpucompat failed on this file with {type(error).__name__} ({where}): {detail}"
