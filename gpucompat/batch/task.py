"""What a worker does with one file. It writes nothing: the scan's own process is the only writer."""

import hashlib
import traceback
from pathlib import Path

from gpucompat.batch.job import Job, Outcome, Result, failure
from gpucompat.batch.steps import Steps
from gpucompat.errors import ImageError, UnreadableError, UsageError
from gpucompat.io.formats import open_regular
from gpucompat.io.header import Header, inaccessible
from gpucompat.record import UNLISTED_FOLDER, finding_fields, new_record


def scan_file(job: Job, steps: Steps) -> Outcome:
    """Never raises: whatever goes wrong becomes an `error` record."""
    from gpucompat.batch.attachments import encode_attachments
    from gpucompat.batch.examine import examine_reading

    if job.is_folder:
        return failure(job, UNLISTED_FOLDER, "This folder could not be listed, so nothing in it was scanned.")
    header, sha256 = Header(), None
    try:
        stamp = _stamp(job.source)
        if job.known_sha256 and (sha256 := hash_file(job.source)) == job.known_sha256:
            return "unchanged"
        reading = steps.read(job.source, job.options.max_pixels)
        header = reading.header
        refusal = reading.content.reason if isinstance(reading.content, ImageError) else None
        if refusal == "not_an_image" and not job.expects_image:
            return "skipped"
        # A file over the limit may be of any size, and is refused without reading it through.
        if refusal != "too_large":
            sha256 = sha256 or hash_file(job.source)
        if _stamp(job.source) != stamp:
            raise UnreadableError("changed", "The file changed while it was being read.")
        finding = examine_reading(reading, job.options, steps)
        record = new_record(
            job.path, job.source, job.options, header, finding.verdict, finding.reason, finding.message
        )
        result = Result(
            record | finding_fields(finding), encode_attachments(finding, job.options, sha256 or "")
        )
    except Exception as error:
        result = failure(job, *_explain(error), header)
    result.record["sha256"] = sha256
    return result


def hash_file(source: str) -> str:
    with open_regular(source) as file:
        try:
            return hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise inaccessible(error) from error


def _stamp(source: str) -> tuple[int, int, int]:
    try:
        status = Path(source).stat()
    except OSError as error:
        raise inaccessible(error) from error
    return status.st_ino, status.st_size, status.st_mtime_ns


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
