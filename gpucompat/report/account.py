"""A record in plain words: what the report's page and an exported finding say of it."""

import re
from collections.abc import Iterator
from typing import Any

from gpucompat.report.words import (
    GROUP_WORDS,
    counted,
    coverage_words,
    evidence_words,
    reason_words,
    strength_words,
)
from gpucompat.results.journal import Line
from gpucompat.results.ranking import group_of
from gpucompat.results.record import Record
from gpucompat.results.signs import sign_in_words

Facts = list[tuple[str, str]]

_CASES = {
    "D": "JPEG, then saved losslessly",
    "E": "JPEG, then JPEG again",
    "F": "JPEG twice, then saved losslessly",
    "chain": "Three or more JPEG compressions",
}
_PARTS = {
    "qf1": "first quality",
    "qf2": "last quality",
    "qtables1": "first tables",
    "qtables2": "last tables",
    "between": "compressions in between",
    "subsampling1": "colour resolution",
    "upsampling": "colour enlargement",
    "colour": "colour conversion",
    "dct": "arithmetic (DCT)",
}
_METADATA_LABELS = {
    "camera": "Camera",
    "software": "Software",
    "created": "Created",
    "modified": "Modified",
    "document_software": "PDF made by",
    "document_created": "PDF created",
    "document_modified": "PDF modified",
}
_METADATA_CAVEAT = "Anyone can write or remove these entries. They had no part in the verdict."
# Reasons for review that lie with the document, and not with the picture's pixels.
_DOCUMENT_DOUBTS = {
    "drawn_over": "The document draws over this picture, so a reader does not see what is stored.",
    "replaced_picture": "An earlier revision of the document had another picture in this place.",
    "earlier_picture": "The document once held this picture, and no longer shows it.",
    "unread_page": "Nothing about the page that shows this picture: it could not be followed.",
}
_OVERLAY_WORDS = {"picture": "another picture", "annotation": "annotation or form field"}
_REGIONS_DESCRIBED = 3
_CHANNEL_WORDS = {"Y": "brightness", "Cb": "colour", "Cr": "colour"}


def account_of(record: Record, scan: Line | None) -> dict[str, Any]:
    """Plain text only. `scan` is the journal's line on the scan that made the record."""
    evidence = evidence_words(record)
    return {
        "label": GROUP_WORDS[group_of(record)],
        "evidence": f"{evidence} evidence" if evidence and is_decided(record) else None,
        "shown": list(_shown(record)),
        "not_shown": list(_not_shown(record)),
        "region_table": _region_table(record),
        "overlay_table": _overlay_table(record),
        "metadata": _known(_metadata_facts(record["metadata"])) if _has_metadata(record) else [],
        "metadata_caveat": _METADATA_CAVEAT,
        "history": _known(_history_facts(record)) if record.get("history") else [],
        "file": _known(_file_facts(record)),
        "scan": _known(_scan_facts(record, scan or {})),
        "statuses": status_words(record),
        "flagged": flagged_words(record),
    }


def is_decided(record: Record) -> bool:
    return record["verdict"] in ("tampered", "consistent")


def is_about_the_document(record: Record) -> bool:
    return record["reason"] in _DOCUMENT_DOUBTS


def overlay_label(index: int) -> str:
    """A, B, ..., Z, AA: letters, since regions have the numbers."""
    return (overlay_label(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def _is_statistical(record: Record) -> bool:
    return record.get("evidence") == "tolerant"


def status_words(record: Record) -> list[str]:
    """By status value. Statistical evidence proves nothing, whatever its counts are called in the record."""
    if _is_statistical(record):
        return ["fits closely", "far from fitting", "undecided", "not tested"]
    return ["fits", "cannot fit (proved)", "undecided", "not tested"]


def flagged_words(record: Record) -> list[str]:
    """For flagged blocks that are incompatible, and for the others."""
    return ["far from fitting" if _is_statistical(record) else "proved", "suspected"]


def _count(record: Record, field: str, name: str) -> int:
    return (record.get(field) or {}).get(name) or 0


def _shown(record: Record) -> Iterator[str]:
    if record["verdict"] == "error":
        yield "Nothing: the file could not be analysed."
        return
    if is_about_the_document(record):
        yield _DOCUMENT_DOUBTS[record["reason"]]
        yield (
            "A person should see what is drawn: it may be a harmless caption, or a new amount."
            if record.get("overlays")
            else "It deserves a look by a person."
        )
    elif group_of(record) == "review":
        yield "Part of the picture did not pass the test, but not clearly enough to call it edited."
        yield "It deserves a look by a person."
    elif not is_decided(record):
        yield "Nothing about edits: the test could not decide on this image."
    if is_decided(record):
        blocks = counted(fitting := _count(record, "blocks", "compatible"), "block")
        in_part = len(record.get("exact_channels") or ()) < len(record.get("channels") or ())
        yield (
            f"{blocks} fit{'s' * (fitting == 1)} the compression history below within rounding."
            if _is_statistical(record)
            else f"{blocks} can be reproduced bit for bit{' in brightness' * in_part} "
            "from the compression history below."
        )
        yield from _edits(record) if record["verdict"] == "tampered" else _no_edits(record)


def _no_edits(record: Record) -> Iterator[str]:
    yield "No region contradicts that history."
    if coverage := coverage_words(record):
        where = "of the picture" if record.get("sight") else "of the blocks that were sampled"
        yield f"An edit would have shown in {coverage} {where}."


def _edits(record: Record) -> Iterator[str]:
    proved = _count(record, "flagged", "proved")
    regions = counted(len(record.get("regions") or ()), "region")
    yield f"The history differs from the rest in {regions}, as it would after a local edit."
    if not proved:
        yield "The evidence is that many blocks misfit together; no single one is shown to be impossible."
    elif _is_statistical(record):
        yield f"Far beyond rounding: {counted(proved, 'flagged block')}."
    else:
        yield (
            f"Proved: {counted(proved, 'flagged block')} cannot have come from that history, "
            "as gpucompat models it."
        )
    for number, region in enumerate((record.get("regions") or [])[:_REGIONS_DESCRIBED], 1):
        if signs := [
            sign_in_words(sign["kind"], sign["inside"], sign["outside"]) for sign in region.get("signs") or ()
        ]:
            yield f"Region {number}: {' '.join(signs[:2])}"


def _not_shown(record: Record) -> Iterator[str]:
    if not is_decided(record):
        yield "That the image is untouched, or that it was edited. It has been neither cleared nor accused."
        if _count(record, "blocks", "incompatible") and group_of(record) != "review":
            yield (
                "Blocks that do not fit are no sign of an edit here: "
                "under a wrong history untouched ones fail too."
            )
    else:
        yield from _limits(record)
    if box := record.get("picture"):
        yield f"Anything about the graphics around the picture: only {_size_and_position(box)} was tested."


def _limits(record: Record) -> Iterator[str]:
    if record["verdict"] == "tampered":
        yield (
            "Who made the change, or why. Tampered means edited, not malicious: "
            "a retouched spot looks the same as a forgery."
        )
    else:
        yield (
            "That the image is authentic. Consistent only means that it agrees with this history: "
            "the scene may be staged or generated."
        )
    if suspected := _count(record, "flagged", "suspected"):
        yield (
            f"Suspected, not proved: {counted(suspected, 'block')}, "
            "flagged for a poor fit or for lying among misfits."
        )
    if (unsolved := _count(record, "blocks", "unsolved")) and not _is_statistical(record):
        yield (
            f"For {counted(unsolved, 'undecided block')}, flagged or not, "
            "a fit was neither found nor ruled out."
        )
    if record.get("sight") and (blind := round(100 * (1 - (record.get("power") or 0)))):
        yield f"Anything about the {blind}% of the picture in which an edit would not show."
    yield (
        "Edits made before the first compression, and whole blocks copied along the grid, "
        "leave no trace in this test."
    )
    if _is_statistical(record):
        yield (
            "Exact proof. gpucompat cannot reproduce this file's pixels exactly, "
            "so the evidence is statistical."
        )
    compressions = (record.get("history") or {}).get("compressions") or [{}]
    if len(record.get("channels") or ()) == 1 and len(compressions[0].get("tables") or ()) > 1:
        yield "Changes of colour alone: only brightness was tested."
    if unchecked := _count(record, "blocks", "unchecked"):
        yield f"Anything about the {counted(unchecked, 'block')} that could not be tested."


def _size_and_position(box: Record) -> str:
    return f"{box['width']} \u00d7 {box['height']} at x {box['x']}, y {box['y']}"


def _region_table(record: Record) -> list[list[str]]:
    """A heading, then a row per region."""
    has_strength = record.get("strength") is not None
    rows = [
        [
            str(number),
            _size_and_position(region),
            *[strength_words(region.get("strength"))] * has_strength,
            f"{region.get('proved', 0):,}",
            f"{region.get('suspected', 0):,}",
            (region.get("origin") or {}).get("message") or "not determined",
        ]
        for number, region in enumerate(record.get("regions") or (), 1)
    ]
    heading = ["region", "stored pixels", *["strength"] * has_strength, *flagged_words(record), "origin"]
    return [heading, *rows] if rows else []


def _overlay_table(record: Record) -> list[list[str]]:
    rows = [
        [
            overlay_label(index),
            _size_and_position(box),
            str(box["page"]),
            _OVERLAY_WORDS.get(box["kind"], box["kind"]),
        ]
        for index, box in enumerate(record.get("overlays") or ())
    ]
    return [["box", "stored pixels", "page", "what is drawn"], *rows] if rows else []


def _has_metadata(record: Record) -> bool:
    """Whether it was looked for. It is not in older records, nor in formats that are not read."""
    return bool(record.get("metadata")) and (any(record["metadata"].values()) or bool(record.get("width")))


def _metadata_facts(metadata: Record) -> Iterator[tuple[str, object]]:
    for name, label in _METADATA_LABELS.items():
        yield label, metadata.get(name) or (name in ("camera", "software") and "not named")
    yield "Content Credentials", "present; not validated" if metadata.get("content_credentials") else "none"


def _history_facts(record: Record) -> Iterator[tuple[str, object]]:
    history = record["history"]
    compressions = history.get("compressions") or []
    # To a reader of this, a case is a claim or a file number, and not the paper's name for a history.
    summary = re.sub(r"^Case \w+: (.)", lambda match: match[1].upper(), history.get("summary") or "")
    yield "Summary", summary or _CASES.get(history.get("case"))
    for number, compression in enumerate(compressions, 1):
        is_decoded = number < len(compressions) or history.get("decoded", True)
        yield f"Compression {number}", _compression(compression, is_decoded)
    yield "Grid", history.get("grid") and "starts at row {}, column {}".format(*history["grid"])
    yield "Given", _parts(history.get("given"))
    yield "Estimated", _parts(history.get("estimated"))
    yield "Tables", any(history.get("undetermined") or ()) and "the picture does not determine every step"


def _parts(names: list[str] | None) -> str:
    return ", ".join(_PARTS.get(name, name) for name in names or ()) or "nothing"


def _compression(compression: Record, is_decoded: bool) -> str:
    is_coloured, quality = len(compression["tables"]) > 1, compression["quality"]
    forward, inverse, subsampling = compression["fdct"], compression["idct"], compression["subsampling"]
    parts = [
        "custom tables" if quality is None else f"quality {quality}",
        subsampling if is_coloured else "grey",
        f"{forward} DCT",
        is_decoded and inverse != forward and f"{inverse} inverse",
        is_coloured and compression["colour"] == "libjpeg9" and "libjpeg 9 colours",
        is_decoded and is_coloured and subsampling != "4:4:4" and f"{compression['upsampling']} upsampling",
    ]
    return ", ".join(part for part in parts if part) + " (this file)" * (not is_decoded)


def _file_facts(record: Record) -> Iterator[tuple[str, object]]:
    size = record.get("width") and f"{record['width']} \u00d7 {record['height']} pixels"
    yield "Image", ", ".join(filter(None, (record.get("format"), size)))
    yield "Size", _bytes(record)
    yield "SHA-256", record.get("sha256")
    if container := record.get("container"):
        yield "Stored as", record.get("member")
        yield (
            "Inside",
            ", ".join(filter(None, (container.get("path"), container.get("format"), _bytes(container)))),
        )
        yield "Outer SHA-256", container.get("sha256")
    orientation = record.get("orientation") or 1
    yield "Orientation", orientation != 1 and f"tag {orientation}: shown upright, measured as stored"
    yield "Tested part", record.get("picture") and _size_and_position(record["picture"])


def _scan_facts(record: Record, scan: Line) -> Iterator[tuple[str, object]]:
    yield "Case", record.get("case")
    yield "Reason", f"{reason_words(record['reason'])} ({record['reason']})"
    yield "Strength", strength_words(record.get("strength"))
    coverage = coverage_words(record)
    yield "Coverage", coverage and f"{coverage} of the {'stored ' * is_about_the_document(record)}picture"
    counts = (
        _count(record, "blocks", name) for name in ("compatible", "incompatible", "unsolved", "unchecked")
    )
    pairs = zip(status_words(record), counts, strict=True)
    yield "Blocks", "; ".join(f"{words}: {count:,}" for words, count in pairs if count)
    yield (
        "Tested",
        " and ".join(dict.fromkeys(_CHANNEL_WORDS.get(name, name) for name in record.get("channels") or ())),
    )
    yield "Certificate", record.get("certificate") and "stored; gpucompat verify rechecks it"
    yield "Scanned", scan.get("started")
    backend = record.get("backend") and f"{record['backend']} back end"
    yield (
        "Scanned by",
        record.get("version") and ", ".join(filter(None, (f"gpucompat {record['version']}", backend))),
    )


def _bytes(file: Record) -> str | None:
    return counted(file["size"], "byte") if isinstance(file.get("size"), int) else None


def _known(facts: Iterator[tuple[str, object]]) -> Facts:
    return [(name, str(value)) for name, value in facts if value]
