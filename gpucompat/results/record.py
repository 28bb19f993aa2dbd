"""The record of one file, as `results.jsonl` holds it. Imports NumPy only where it needs arrays."""

from __future__ import annotations

import json
import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from gpucompat.io.header import Header
from gpucompat.io.text import display_path
from gpucompat.names import Status, Verdict
from gpucompat.options import Options
from gpucompat.version import VERSION

if TYPE_CHECKING:
    from gpucompat.verdict.finding import Finding

SCHEMA = 1
Record = dict[str, Any]
# The reason of the one kind of record that stands for a folder.
UNLISTED_FOLDER = "unlisted_folder"


def file_of(record: Record) -> Record:
    """The `path`, `source`, `sha256` and `size` of the file on disk: a member's container, or the record."""
    return record.get("container") or record


def container_fields(
    path: str, source: str, format: str | None, sha256: str | None, size: int | None
) -> Record:
    return {"path": display_path(path), "source": source, "format": format, "sha256": sha256, "size": size}


def to_line(record: Record) -> str:
    """ASCII only, so that no character of a file name can break the line or its encoding."""
    return json.dumps(record, allow_nan=False) + "\n"


def options_to_json(options: Options) -> dict[str, Any]:
    return json.loads(json.dumps(asdict(options)))


def new_record(
    path: str, source: str, options: Options, header: Header, verdict: Verdict, reason: str, message: str
) -> Record:
    """A record with every field, for a file in which no block was tested."""
    blocks = -(-header.height // 8) * -(-header.width // 8)
    return {
        "schema": SCHEMA,
        "path": display_path(path),
        "sha256": None,
        "verdict": verdict,
        "reason": reason,
        "message": message,
        "history": None,
        "blocks": {status.name.lower(): blocks if status is Status.UNCHECKED else 0 for status in Status},
        "flagged": {"proved": 0, "suspected": 0},
        "regions": [],
        "mask": None,
        "status": None,
        "score": None,
        "sight": None,
        "suspicion": None,
        "certificate": None,
        "evidence": None,
        "channels": [],
        "exact_channels": [],
        "power": None,
        "strength": None,
        "review": False,
        "picture": None,
        "overlays": [overlay._asdict() for overlay in header.overlays],
        "metadata": asdict(header.metadata.result()),
        "notes": [],
        "width": header.width or None,
        "height": header.height or None,
        "format": header.format,
        "orientation": header.orientation,
        "source": source,
        "size": None,
        "container": None,
        "member": None,
        "moved_from": None,
        "scan": None,
        "case": None,
        "version": VERSION,
        "backend": None,
        "options": options_to_json(options),
    }


def record_of(
    finding: Finding,
    path: str = "",
    source: str = "",
    options: Options | None = None,
    header: Header | None = None,
) -> Record:
    header = header or Header(height=finding.height, width=finding.width)
    record = new_record(
        path, source, options or Options(), header, finding.verdict, finding.reason, finding.message
    )
    return record | finding_fields(finding)


def finding_fields(finding: Finding) -> Record:
    """The fields of a record that a finding fills in."""
    from gpucompat.history.stored import history_to_json

    history, maps = finding.history, finding.maps
    fields: Record = {
        "history": history_to_json(history) if history else None,
        "regions": [_plain(asdict(region)) for region in finding.regions],
        "evidence": finding.evidence,
        "channels": list(finding.channels),
        "exact_channels": list(finding.exact_channels),
        "power": None
        if finding.power is None or math.isnan(finding.power)
        else round(float(finding.power), 4),
        "strength": None if finding.strength is None else float(finding.strength),
        "review": bool(finding.review),
        "picture": _plain(finding.picture._asdict()) if finding.picture else None,
        "notes": list(dict.fromkeys(finding.notes + (history.notes if history else ()))),
        "backend": finding.backend,
    }
    if maps is not None:
        fields["blocks"] = {
            status.name.lower(): int((maps.status == status.value).sum()) for status in Status
        }
    fields["flagged"] = {
        key: sum(region[key] for region in fields["regions"]) for key in ("proved", "suspected")
    }
    return fields


def _plain(fields: dict[str, Any]) -> dict[str, Any]:
    # NumPy's numbers are no JSON; a round trip also turns tuples into lists.
    return json.loads(json.dumps(fields, default=lambda number: number.item()))
