import csv
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import data
from support.histories import photo
from support.results_folder import run_command

from gpucompat.lab.forgery import forge
from gpucompat.lab.recipe import Recipe
from gpucompat.results.store import read_records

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


def test_the_study_of_the_simulation_counts_every_picture_once(tmp_path):
    for name in ("coffee", "chelsea"):
        Image.fromarray(photo(name)).save(tmp_path / f"{name}.png")
    arguments = tmp_path, "--pictures", 12, "--edited", 10, "--by", "saves", "--keep", tmp_path / "kept"
    verdicts, *_, total = in_a_process("measure_simulation", *arguments).split("\n\n")
    rows = {name: np.array(counts, int) for name, *counts in markdown_rows(verdicts)}
    everything = rows.pop("all")
    assert (everything[:4].sum(), everything[4:].sum()) == (12, 10) and everything[0] and everything[-1]
    assert np.array_equal(sum(rows.values()), everything)
    assert total.startswith("0 of 12") and len(list((tmp_path / "kept" / "random").iterdir())) == 10


def test_the_speed_is_given_for_a_scan_with_the_flags_and_a_wrong_flag_is_refused(script, tmp_path):
    Image.fromarray(photo("chelsea")).save(tmp_path / "cat.jpg")
    (row,) = map(list, markdown_rows(script("measure_speed", tmp_path, "--runs", 1, "--qf1", 60)))
    assert row[0] == "1" and float(row[1]) * float(row[2]) == pytest.approx(1, abs=0.5)
    with pytest.raises(SystemExit):
        script("measure_speed", tmp_path, "--qf1", 101)


def test_the_table_of_real_files_counts_verdicts_and_scores_masks(tmp_path):
    for name in ("forged", "ordinary", "masks"):
        (tmp_path / name).mkdir()
    for folder, edit in (("forged", "copy-move"), ("ordinary", "none")):
        forgery = forge(photo("chelsea"), edit, Recipe(qf1=80))
        (tmp_path / folder / "cat.png").write_bytes(forgery.file_bytes())
        Image.fromarray(forgery.mask).save(
            tmp_path / "masks" / f"{'cat' if forgery.mask.any() else 'other'}.png"
        )
    output = in_a_process(
        "measure_real_files", tmp_path / "forged", tmp_path / "ordinary", "--masks", tmp_path / "masks"
    )
    table, f1 = output.split("\n\n")
    assert [list(row) for row in markdown_rows(table)] == [["forged", *"110000"], ["ordinary", *"100001"]]
    assert float(f1.split()[-1].strip("%.")) > 80
