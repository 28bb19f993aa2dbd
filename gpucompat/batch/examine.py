"""From one reading to its finding."""

from dataclasses import replace

from gpucompat.batch.steps import Steps
from gpucompat.errors import UntestableError
from gpucompat.io.header import Doubt
from gpucompat.io.readers import ReadResult, picture_of
from gpucompat.names import Status
from gpucompat.options import Options
from gpucompat.results.advice import with_advice
from gpucompat.verdict.finding import Finding

# Blocks of one MCU, and of a cut one beyond it, down and across.
_LAST_ROWS, _LAST_COLUMNS = 4, 8


def examine_content(reading: ReadResult, options: Options, steps: Steps) -> Finding:
    """Raises UnreadableError; an untestable image is `inconclusive`."""
    header = reading.header
    notes = list(header.notes)
    try:
        picture = picture_of(reading)
        if header.wholly_masked:
            raise UntestableError("masked", header.wholly_masked)
        finding = steps.analyse(picture, options)
    except UntestableError as error:
        finding = Finding("inconclusive", error.reason, error.message, header.height, header.width)
    if header.has_doubtful_end and _fails_only_at_its_end(finding):
        message = (
            "The last blocks do not fit. The file has no end marker, so that may be an edit "
            "or other bytes in place of a lost end."
        )
        finding = replace(
            finding, verdict="inconclusive", reason="doubtful_end", message=message, regions=(), review=True
        )
    # What is smaller than a block serves as a fill, and is there to be drawn over.
    if header.doubts and finding.reason != "too_small":
        finding = _doubted(finding, header.doubts)
    if finding.verdict == "inconclusive" and not finding.review:
        finding = replace(finding, message=with_advice(finding.reason, finding.message))
    if header.has_more_pictures:
        notes.append("The file holds several pictures; only the first was tested.")
    return replace(finding, notes=(*finding.notes, *dict.fromkeys(notes))) if notes else finding


def _doubted(finding: Finding, doubts: list[Doubt]) -> Finding:
    """A doubt about the document sends its picture to review, unless that is found edited anyway."""
    messages = [doubt.message for doubt in doubts]
    if finding.verdict == "tampered":
        return replace(finding, notes=(*finding.notes, *messages))
    if finding.verdict == "consistent":
        alone = "No edit was found in the stored picture itself."
    else:
        alone = f"Of the stored picture itself: {finding.message}"
    return replace(
        finding,
        verdict="inconclusive",
        reason=doubts[0].reason,
        message=" ".join(messages),
        review=True,
        notes=(alone, *finding.notes),
    )


def _fails_only_at_its_end(finding: Finding) -> bool:
    """Foreign bytes that decode as picture spoil every block from some place to the last."""
    if finding.verdict != "tampered" or finding.maps is None:
        return False
    bottom = finding.height - 8 * _LAST_ROWS
    last = finding.maps.status[-_LAST_ROWS:, -_LAST_COLUMNS:]
    is_spoilt = Status.INCOMPATIBLE in last or Status.UNSOLVED in last
    return is_spoilt and all(region.y + region.height > bottom for region in finding.regions)
