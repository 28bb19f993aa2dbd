"""One finding as one HTML page that needs no other file, runs no script, and prints well."""

import base64
import io
import re
from collections.abc import Iterable, Iterator
from html import escape
from importlib import resources
from string import Template

from gpucompat.options import Options
from gpucompat.report.account import Facts, account_of, is_about_the_document
from gpucompat.report.figures import MOST_CLOSE_UPS, Figure, draw_close_ups, draw_figures, is_tall
from gpucompat.report.pictures import Views, has_views
from gpucompat.report.text import printable
from gpucompat.results.journal import Line
from gpucompat.results.ranking import group_of
from gpucompat.results.record import Record, file_of, options_to_json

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
_DOCUMENT_SUMMARY = "No verdict was reached: the document around this picture deserves a closer look."
# A backslash that starts an escape, as in \xe9, is no Windows separator.
_FOLDERS = re.compile(r".*(?:/|\\(?!x[0-9a-f]{2}))(?=.)", re.DOTALL)


def finding_page(record: Record, scan: Line | None, views: Views) -> str:
    template = (resources.files("gpucompat.report") / "export.html").read_text(encoding="utf-8")
    record = _without_folders(record)
    account, group = account_of(record, scan), group_of(record)
    figures = draw_figures(record, views) if has_views(record) else []
    notes = record.get("notes") or []
    return Template(template).substitute(
        name=_text(record["path"]),
        case=_text(f"Case: {record['case']}" if record.get("case") else ""),
        group=group,
        label=_text(", ".join(filter(None, (account["label"], account["evidence"])))),
        summary=_summary(record),
        message=_text(record["message"]),
        warnings="".join(f'<p class="warning">{_text(problem)}</p>' for problem in views.problems),
        figures="".join(map(_figure, figures)),
        layout="tall" if is_tall(record) else "",
        close_ups=_section("Close-ups", _close_ups(record, views)),
        overlays=_section("Drawn over the picture", _table(account["overlay_table"])),
        metadata=_section(
            "What the file says of itself",
            account["metadata"] and f"{_facts(account['metadata'])}<p>{account['metadata_caveat']}</p>",
        ),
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


def _without_folders(record: Record) -> Record:
    """Where the analyst keeps a file is nobody else's business."""
    name = _FOLDERS.sub("", file_of(record)["path"], count=1) or "Image in memory"
    if container := record.get("container"):
        return record | {"path": f"{name}/{record.get('member')}", "container": container | {"path": name}}
    return record | {"path": name}


def _summary(record: Record) -> str:
    if is_about_the_document(record):
        return _DOCUMENT_SUMMARY
    is_proved = record.get("evidence") == "exact" and (record.get("flagged") or {}).get("proved")
    return (
        _STATISTICAL_SUMMARY
        if record["verdict"] == "tampered" and not is_proved
        else _SUMMARIES[group_of(record)]
    )


def _close_ups(record: Record, views: Views) -> str:
    figures = "".join(map(_figure, draw_close_ups(record, views)))
    count = len(record.get("regions") or ()) + len(record.get("overlays") or ())
    remark = f"<p>These are the first {MOST_CLOSE_UPS} of {count:,}.</p>" * (count > MOST_CLOSE_UPS)
    return figures and f'<div class="close-ups">{figures}</div>{remark}'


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
        f'<figure><img alt="{_text(figure.caption)}" src="data:image/jpeg;base64,{data}">'
        f"<figcaption><b>{_text(figure.caption)}</b>{legend}</figcaption></figure>"
    )


def _text(text: object) -> str:
    return escape(printable(str(text)))


def _lines(lines: list[str]) -> str:
    return "\n".join(map(_text, lines))


def _section(title: str, content: str) -> str:
    return f"<section><h2>{title}</h2>{content}</section>" if content else ""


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
