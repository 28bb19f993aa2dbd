"""From one reading to its finding."""

from dataclasses import replace

from gpucompat.batch.steps import Steps
from gpucompat.errors import UntestableError
from gpucompat.io.readers import Reading, picture_of
from gpucompat.names import Status
from gpucompat.options import Options
from gpucompat.verdict.finding import Finding

# Blocks of one coding unit, and of a cut one beyond it, down and across.
_LAST_ROWS, _LAST_COLUMNS = 4, 8


def examine_reading(reading: Reading, options: Options, steps: Steps) -> Finding:
    """Raises UnreadableError; an untestable image is `inconclusive`."""
    header = reading.header
    notes = list(header.notes)
    try:
        finding = steps.analyse(picture_of(reading), options)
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
    if header.has_more_pictures:
        notes.append("The file holds several pictures; only the first was tested.")
    return replace(finding, notes=(*finding.notes, *dict.fromkeys(notes))) if notes else finding


def _fails_only_at_its_end(finding: Finding) -> bool:
    """Foreign bytes that decode as picture spoil every block from some place to the last."""
    if finding.verdict != "tampered" or finding.maps is None:
        return False
    bottom = finding.height - 8 * _LAST_ROWS
    last = finding.maps.status[-_LAST_ROWS:, -_LAST_COLUMNS:]
    is_spoilt = Status.INCOMPATIBLE in last or Status.UNSOLVED in last
    return is_spoilt and all(region.y + region.height > bottom for region in finding.regions)
