"""Time `gpucompat report`, and its page in Chromium, on one scan's records repeated many times."""

import argparse
import json
import resource
import shutil
import subprocess
import tempfile
import time
from itertools import cycle
from pathlib import Path

from playwright.sync_api import sync_playwright

from gpucompat.evidence.results import load_records

STEPS = {
    "sort by name": "document.querySelector('[data-key=path]').click()",
    "sort by quality": "document.querySelector('[data-key=history]').click()",
    "filter by verdict": "document.querySelector('#filters .consistent').click()",
    "filter by text": "search.value = '77'; search.oninput()",
}


def repeat_scan(results: Path, copy: Path, count: int) -> None:
    """One record in a hundred is tampered. Each has its own link to a real image, so all are hashed."""
    shutil.copytree(results, copy, ignore=shutil.ignore_patterns("report"))
    records = list(load_records(results))
    tampered = cycle(record for record in records if record["verdict"] == "tampered")
    others = cycle(record for record in records if record["verdict"] != "tampered")
    (copy / "links").mkdir()
    with (copy / "results.jsonl").open("w") as file:
        for index in range(count):
            record = next(others if index % 100 else tampered)
            link = copy / "links" / f"{index * 7919 % count:06}-{index}-{Path(record['source']).name}"
            link.symlink_to(record["source"])
            print(json.dumps(record | {"source": str(link), "path": f"archive/{link.name}"}), file=file)


def time_page(page_file: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        page = browser.new_page(offline=True)
        start = time.perf_counter()
        page.goto(page_file.as_uri())
        page.wait_for_selector("canvas")
        print(f"open, to the first finding: {time.perf_counter() - start:.2f} s")
        for name, script in STEPS.items():
            start = time.perf_counter()
            page.evaluate(f"{script}; new Promise(requestAnimationFrame)")
            print(f"{name}: {time.perf_counter() - start:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="a scan with a tampered file and one that is not")
    parser.add_argument("--records", type=int, default=100_000)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "results")
        repeat_scan(args.results, copy, args.records)
        earlier = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(["gpucompat", "report", copy], check=True)
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        size = sum(path.stat().st_size for path in (copy / "report").rglob("*"))
        print(f"write: {sum(usage[:2]) - earlier:.0f} s of CPU, {usage.ru_maxrss / 1024:.0f} MB peak")
        print(f"size: {size / 1e6:.0f} MB")
        time_page(copy / "report" / "index.html")


if __name__ == "__main__":
    main()
