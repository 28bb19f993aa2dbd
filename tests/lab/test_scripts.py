import csv
import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import data
from support.results_folder import run_command

from gpucompat.results.store import read_records
from gpucompat.verdict import chances

SCRIPTS = Path(__file__).parents[2] / "scripts"


@pytest.fixture
def script(monkeypatch, capsys):
    monkeypatch.syspath_prepend(SCRIPTS)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(SCRIPTS / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.fixture
def photos(tmp_path):
    (tmp_path / "photos").mkdir()
    Image.fromarray(data.chelsea()[60:220, 100:292]).save(tmp_path / "photos" / "cat.png")
    return tmp_path / "photos"


@pytest.fixture
def study(script, photos, tmp_path):
    def run(name, *arguments):
        script(name, photos, "--out", tmp_path, *arguments)
        assert Image.open(tmp_path / f"{name}.png").convert("L").getextrema() == (0, 255)
        with (tmp_path / f"{name}.csv").open() as file:
            return list(csv.DictReader(file))

    return run


def markdown_rows(text):
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines()[2:]]


def test_the_samples_get_the_verdicts_that_their_names_promise(script, tmp_path):
    for _ in range(2):
        script("make_samples", tmp_path / "samples")
    assert (
        run_command("scan", tmp_path / "samples", "--out", tmp_path / "out", "--certificates", "--jobs", 1)[0]
        == 0
    )
    verdicts = {
        (Path(record["path"]).stem.split("-")[-1], record["verdict"])
        for record in read_records(tmp_path / "out")
    }
    assert verdicts == {("forged", "tampered"), ("untouched", "consistent"), ("once", "inconclusive")}
    status, output = run_command("verify", tmp_path / "out")
    assert status == 0, output


def test_the_samples_overwrite_nothing(script, tmp_path):
    (tmp_path / "CREDITS.txt").write_text("mine")
    with pytest.raises(SystemExit, match="CREDITS"):
        script("make_samples", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_credits_agree_with_scikit_image():
    credits = runpy.run_path(str(SCRIPTS / "make_samples.py"))["CREDITS"].lower()
    for name, facts in {
        "astronaut": ("eileen collins", "nasa great images", "public domain"),
        "chelsea": ("stefan van der walt", "cc0"),
        "coffee": ("rachel michetti", "pikolo espresso bar", "cc0"),
    }.items():
        (line,) = (line for line in credits.splitlines() if line.startswith(name))
        assert all(fact in line and fact in getattr(data, name).__doc__.lower() for fact in facts)


def test_single_compression(script, photos):
    ours, mean, paper = markdown_rows(script("single_compression", photos, "--qf1", 75))
    assert float(ours[1]) == float(mean[1]) > 95
    assert paper[1] == "99.98"


def test_double_compression(script, photos):
    below, above = markdown_rows(script("double_compression", photos, "--qf1", 75, "--qf2", 60, 90))
    assert below == ["75", "60", "50.1", "0.3", "50.00", "0.000", "1 inconclusive"]
    assert above[2] == "97.8"
    assert float(above[4]) > 90


def test_unsolved_iterations(study):
    rows = study("unsolved_iterations", "--blocks", 8, "--budgets", 0, 20)
    unsolved = {
        (row["search"], row["max_iter"]): int(row["unsolved"]) for row in rows if row["kind"] == "unclipped"
    }
    assert unsolved["paper", "0"] > unsolved["paper", "20"] >= unsolved["cascade", "20"]
    assert sum(int(row["blocks"]) for row in rows) == 4 * 18 * 8


def test_grid_mismatch(study):
    rows = study("grid_mismatch", "--blocks", 20, "--qualities", 60, 95, "--max-iter", 20)
    compatible = {(row["edit"], row["tested_qf1"], row["qf2"]): float(row["compatible"]) for row in rows}
    for edit in ("shift", "blur"):
        assert max(compatible[edit, "60", ""], compatible[edit, "60", "95"]) < 20
        assert compatible[edit, "95", "60"] > 80


def test_quantisation_mismatch(study):
    rows = study("quantisation_mismatch", "--blocks", 20, "--qualities", 60, 90, "--max-iter", 20)
    compatible = {(row["true_qf1"], row["tested_qf1"], row["qf2"]): float(row["compatible"]) for row in rows}
    assert compatible["90", "90", ""] > 80
    assert compatible["90", "60", ""] < 20


def test_pipeline_mismatch(study):
    right, wrong = study("pipeline_mismatch", "--side", 64, "--qualities", 75, "--max-iter", 20)
    assert float(right["compatible"]) > float(wrong["compatible"]) + 20


def test_the_speed_comparison_runs_without_the_peer(script, photos):
    output = script("compare_speed", photos, "--untouched", 20, "--edited", 2, "--max-iter", 5)
    rows = [line.split(" | ") for line in output.splitlines() if line.startswith("| ")]
    assert [row[0] for row in rows[2:]] == ["| Pillow's decoding", "| gpucompat", "| `--search paper`"]
    assert int(rows[3][3]) >= int(rows[4][3]) >= 15


def test_no_untouched_block_is_refuted_under_random_histories(script, photos, capsys):
    with pytest.raises(SystemExit) as stop:
        script("soundness", photos, "--images", 60)
    assert not stop.value.code
    assert capsys.readouterr().out.startswith("0 of 2")


def in_a_process(name, *arguments):
    # These scripts start workers, which must be able to import them.
    command = [sys.executable, SCRIPTS / f"{name}.py", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_the_false_alarm_study_counts_every_picture_once():
    *table, total = in_a_process("false_alarms", "--pictures", 12).splitlines()
    rows = {name: list(map(int, counts)) for name, *counts in markdown_rows("\n".join(table))}
    assert sum(rows["all"]) == sum(sum(row) for name, row in rows.items() if name.startswith("saves")) == 12
    assert rows["all"][0] > 0
    assert total.startswith("0 of 12 were accused")


def test_fitted_tables_have_the_form_of_those_that_ship(tmp_path):
    in_a_process("fit_chances", "--pictures", 12, "--out", tmp_path / "chances.json")
    fitted, shipped = (json.loads(path.read_text()) for path in (tmp_path / "chances.json", chances.TABLES))
    assert fitted
    for kind, tables in fitted.items():
        assert np.shape(tables) == np.shape(shipped[kind])
        sums = np.exp(-np.array(tables) / chances.PER_NAT).reshape(2, chances.SHAPE[0], -1).sum(axis=2)
        assert sums == pytest.approx(1, abs=0.1)
