"""The architecture and the glossary are as their pages say."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def imported_folders(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from re.findall(
                r"^gpucompat\.(\w+)", "\n".join(prefix + each.name for each in node.names), re.M
            )


def test_each_folder_imports_only_from_those_before_it():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    order = re.findall(r"^\| `gpucompat/(\w+)/`", page, re.M)
    assert sorted(order) == sorted(each.parent.name for each in ROOT.glob("gpucompat/*/__init__.py"))
    upwards = [
        f"{path.relative_to(ROOT)} imports {target}"
        for number, folder in enumerate(order)
        for path in (ROOT / "gpucompat" / folder).rglob("*.py")
        for target in imported_folders(path)
        if target in order[number + 1 :]
    ]
    assert not upwards


def test_an_export_explains_its_terms_as_the_glossary_does():
    page = (ROOT / "gpucompat" / "report" / "export.html").read_text(encoding="utf-8")
    glossary, terms = (
        (ROOT / "docs" / "glossary.md").read_text(encoding="utf-8"),
        re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", page),
    )
    assert terms and all(f"| {term} | {meaning} |" in glossary for term, meaning in terms)
