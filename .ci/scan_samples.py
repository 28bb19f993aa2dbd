"""Scan the README's samples with the installed package, on any system.

Usage: scan_samples.py BACKEND [MAKE_SAMPLES]
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib import metadata
from pathlib import Path

VERDICTS = {"forged": "tampered", "untouched": "consistent", "once": "inconclusive"}


def check(backend: str, make_samples: Path, folder: Path) -> None:
    def gpucompat(*arguments: str) -> bytes:
        command = [Path(sysconfig.get_path("scripts"), "gpucompat"), *arguments]
        return subprocess.check_output(command, cwd=folder, env=os.environ | {"TMPDIR": str(folder)})

    added = {file.parts[0] for file in metadata.files("gpucompat") or ()} - {".."}
    # Repairing a wheel puts the libraries that the extension needs, such as MSVC's, in gpucompat.libs.
    assert {name.split("-")[0] for name in added} - {"gpucompat.libs"} == {"gpucompat"}, added
    subprocess.run([sys.executable, make_samples.resolve(), "samples"], cwd=folder, check=True)
    shutil.make_archive(str(folder / "samples"), "zip", folder / "samples")
    # Containers and evidence do not depend on the back end, so the slow one is spared them.
    is_quick = backend == "native"
    paths = ["samples", "samples.zip"] if is_quick else ["samples"]
    output = gpucompat("scan", *paths, "--qf1", "90", "--qf2", "95", "--certificates", "--json")
    records = list(map(json.loads, output.splitlines()))
    assert len(records) == 5 * len(paths), records
    for record in records:
        assert record["verdict"] == VERDICTS[Path(record["path"]).stem.split("-")[-1]], record
        assert record["backend"] == backend, record
    if is_quick:
        gpucompat("verify", "gpucompat-results")
        gpucompat("report", "gpucompat-results")
        gpucompat("export", "gpucompat-results", records[0]["source"])


if __name__ == "__main__":
    script = Path(sys.argv[2]) if sys.argv[2:] else Path(__file__).parents[1] / "scripts" / "make_samples.py"
    # A name beyond ASCII, as many users' folders have.
    with tempfile.TemporaryDirectory(prefix="José-") as scratch:
        check(sys.argv[1], script, Path(scratch))
