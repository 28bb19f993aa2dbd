"""One finding as one HTML file that needs no other, runs no script, and prints well."""

import base64
import io
import os
from collections.abc import Iterable, Iterator
from contextlib import closing
from html import escape
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

from gpucompat.batch.discovery import source_of
from gpucompat.errors import UsageError
from gpucompat.evidence.results import load_records
from gpucompat.evidence.sources import Sources
from gpucompat.io.text import display_path
from gpucompat.options import Options
from gpucompat.report.account import Facts, account_of
from gpucompat.report.figures import Figure, draw_figures
from gpucompat.report.pictures import Views, has_views, load_views
from gpucompat.report.text import printable
from gpucompat.report.words import SOURCE_WARNINGS
from gpucompat.results.journal import read_scans
from gpucompat.results.ranking import group_of
from gpucompat.results.record import Record, file_of, options_to_json

_MARK = b'<meta name="generator" content="gpucompat export">'
_NAMES_SHOWN = 5
_SUMMARIES = {
    "tampered": "This picture was edited: one part bears other traces of JPEG compression than the rest.",
    "review": "No verdict was reached, but part of this picture deserves a closer look.",
    "error": "This file could not be read, so nothing is known about edits.",
    "inconclusive": "This picture could not be tested, so nothing is known about edits.",
    "consistent": "No sign of a local edit was found. That does not make the picture authentic.",
}
_STATISTICAL_SUMMARY = (
    "Statistical evidence says that this picture was edited: one part differs in its traces of JPEG."
)


def export_finding(folder: Path, name: str, out: Path, images: Path | None = None) -> Record:
    """Write the finding on the picture of that name, and return its record."""
    with closing(Sources(images)) as sources:
        record = _choose(load_records(folder), name)
        source = sources.find(record)
        views = load_views(folder, record, source, sources.reader) if has_views(record) else Views()
    if source.state in SOURCE_WARNINGS:
        views.problems.insert(0, SOURCE_WARNINGS[source.state])
    try:
        scan = next((each for each in read_scans(folder) if each["scan"] == record.get("scan")), None)
        page = _page(record, account_of(record, scan), views)
        if out.exists() and not _is_export(out):
            raise UsageError(
                f"{display_path(str(out))} exists and is no exported finding; give another --out."
            )
        out.write_text(page, encoding="utf-8")
    except OSError as error:
        raise UsageError(f"Cannot write {display_path(str(out))}: {error.strerror or error}.") from error
    return record


def _is_export(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(1024)
    return not head or _MARK in head


def _choose(records: Iterable[Record], name: str) -> Record:
    """The record of that path, or else the one whose path, or whose container's, ends so."""
    source, ending = source_of(name), "/" + display_path(name).replace(os.sep, "/")
    near: list[Record] = []
    for record in records:
        if record["source"] == source:
            return record
        paths = {record["path"], record["source"], *map(file_of(record).get, ("path", "source"))}
        ends_so = any(f"/{path}".replace("\\", "/").endswith(ending.replace("\\", "/")) for path in paths)
        if (ends_so or source in paths) and len(near) <= _NAMES_SHOWN:
            near.append(record)
    if not near:
        raise UsageError(f"The results hold no record of {display_path(name)}.")
    if len(near) > 1:
        shown = ", ".join(record["path"] for record in near[:_NAMES_SHOWN]) + ", ..." * (
            len(near) > _NAMES_SHOWN
        )
        raise UsageError(f"Several records match {display_path(name)}; name one: {shown}")
    return near[0]


def _page(record: Record, account: dict[str, Any], views: Views) -> str:
    template = (resources.files("gpucompat.report") / "export.html").read_text(encoding="utf-8")
    group = group_of(record)
    is_suspicion = group == "tampered" and not (record.get("evidence") == "exact" and _proved(record))
    figures = draw_figures(record, views) if has_views(record) else []
    notes = record.get("notes") or []
    return Template(template).substitute(
        name=_text(record["path"]),
        case=_text(f"Case: {record['case']}" if record.get("case") else ""),
        group=group,
        label=_text(", ".join(filter(None, (account["label"], account["evidence"])))),
        summary=_STATISTICAL_SUMMARY if is_suspicion else _SUMMARIES[group],
        message=_text(record["message"]),
        warnings="".join(f'<p class="warning">{_text(problem)}</p>' for problem in views.problems),
        figures="".join(map(_figure, figures)),
        shown=_bullets(account["shown"]),
        not_shown=_bullets(account["not_shown"]),
        regions=_section("Regions", _table(account["region_table"])),
        file=_facts(account["file"]),
        scan=_facts(account["scan"]),
        history=_section("Compression history", _facts(account["history"])),
        notes=_section("Notes", _bullets(notes)),
        checks="".join(
            f"<li>{_text(words)}<pre>{_lines(lines)}</pre></li>" for words, lines in _checks(record)
        ),
    )


def _proved(record: Record) -> bool:
    return bool((record.get("flagged") or {}).get("proved"))


def _checks(record: Record) -> Iterator[tuple[str, list[str]]]:
    """Each step, with its commands. Names stay out of those, since they may mean something to a shell."""
    file = file_of(record)
    if file.get("sha256"):
        yield (
            f"Ask for the file itself ({file['path']}), and put its name in place of FILE below. "
            f"Its SHA-256 must be {file['sha256']}.",
            [
                "certutil -hashfile FILE SHA256    (Windows)",
                "shasum -a 256 FILE                (macOS, Linux)",
            ],
        )
    flags, tables = _flags(record.get("options") or {})
    for name, steps in tables.items():
        yield (
            f"Save the tables that the scan was given as {name}.",
            [" ".join(map(str, each)) for each in steps],
        )
    yield (
        f"Scan it with gpucompat {record.get('version')}. The verdict and the regions must be the same.",
        [f"gpucompat scan FILE --out check --certificates{flags}"],
    )
    if record.get("evidence") == "exact" and record["verdict"] in ("tampered", "consistent"):
        yield (
            "Have libjpeg, which is independent of gpucompat, reproduce the blocks that fit. "
            "This checks those blocks only, not the verdict.",
            ["gpucompat verify check"],
        )
    if record.get("regions"):
        member = record.get("member")
        yield (
            "See the arithmetic behind a region." + (f" MEMBER is {member}." if member else ""),
            [f"gpucompat explain FILE{'/MEMBER' * bool(member)} --region 1{flags}"],
        )


def _flags(options: Record) -> tuple[str, dict[str, list[list[int]]]]:
    """The flags that give these options, and the files of tables that they name."""
    defaults = options_to_json(Options())
    tables: dict[str, list[list[int]]] = {}
    words: list[object] = []
    for name, value in options.items():
        if value == defaults.get(name) or name in ("backend", "certificates"):
            continue
        for each in value if name == "between" else [value]:
            words.append(f"--{name.replace('_', '-')}")
            if name == "grid":
                words += each
            elif isinstance(each, list):
                words.append(f"tables{len(tables) + 1}.txt")
                tables[str(words[-1])] = each
            elif each is not True:
                words.append(str(each).replace(" ", ""))
    return "".join(f" {word}" for word in words), tables


def _figure(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.image.save(buffer, "JPEG", quality=90, subsampling=0)
    # Browsers leave backgrounds out of a print, but not drawings.
    legend = "".join(
        f'<span><svg viewBox="0 0 1 1"><rect width="1" height="1" fill="rgb{colour}"/></svg>'
        f"{_text(words)}</span>"
        for colour, words in figure.legend
    )
    data = base64.b64encode(buffer.getvalue()).decode()
    return (
        f'<figure><img alt="{figure.caption}" src="data:image/jpeg;base64,{data}">'
        f"<figcaption><b>{figure.caption}</b>{legend}</figcaption></figure>"
    )


def _text(text: object) -> str:
    return escape(printable(str(text)))


def _lines(lines: list[str]) -> str:
    return "\n".join(map(_text, lines))


def _section(title: str, content: str) -> str:
    return content and f"<section><h2>{title}</h2>{content}</section>"


def _wrapped(tag: str, parts: Iterable[str]) -> str:
    content = "".join(parts)
    return content and f"<{tag}>{content}</{tag}>"


def _bullets(lines: list[str]) -> str:
    return _wrapped("ul", (f"<li>{_text(line)}</li>" for line in lines))


def _facts(facts: Facts) -> str:
    return _wrapped("dl", (f"<dt>{_text(name)}</dt><dd>{_text(value)}</dd>" for name, value in facts))


def _table(rows: list[list[str]]) -> str:
    def part(tag: str, cell: str, rows: list[list[str]]) -> str:
        return _wrapped(
            tag, (_wrapped("tr", (f"<{cell}>{_text(each)}</{cell}>" for each in row)) for row in rows)
        )

    return _wrapped("table", (part("thead", "th", rows[:1]), part("tbody", "td", rows[1:])))
