import json
from dataclasses import astuple, replace

import numpy as np
import pytest
from PIL import Image
from support.results_folder import add_result, compression, run_command, tampered, true_case

from gpucompat.lab.evaluation import evaluate_results
from gpucompat.lab.metrics import score_mask

CONTENT, CONSISTENT = true_case(compression(75))
TAMPERED = tampered(CONSISTENT)


def test_scores_of_a_worked_example():
    truth, predicted = np.zeros((2, 16, 36), bool)  # 2 x 5 blocks, the last column cut
    truth[:8, :9] = True  # two blocks, one of them by a single column
    predicted[:8, :8] = predicted[15, 35] = True
    assert astuple(score_mask(predicted, truth)) == pytest.approx(
        (68.75, 12.5, 68.75, 12.5, 12800 / 137, 6400 / 73)
    )


def test_permuted_scores_forgive_an_inverted_mask():
    truth = TAMPERED.mask
    assert astuple(score_mask(~truth, truth)) == (0, 100, 100, 0, 0, 0)


def test_blocks_follow_the_grid():
    truth, predicted = np.zeros((2, 16, 16), bool)
    truth[3, 5] = predicted[10, 12] = True
    assert score_mask(predicted, truth, grid=(3, 5)).accuracy == 100
    assert score_mask(predicted, truth).accuracy < 50


def save_mask(path, mask):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(mask).save(path)


def test_the_command_counts_misses_false_alarms_and_what_it_skips(tmp_path):
    mask = TAMPERED.mask
    for name, finding, truth in (
        ("found", TAMPERED, mask.astype(np.uint8)),
        ("missed", replace(CONSISTENT, verdict="inconclusive"), mask),
        ("accused", TAMPERED, mask & False),
        ("turned", TAMPERED, mask.T),
        ("alone", TAMPERED, None),
    ):
        add_result(tmp_path / "out", tmp_path / "in" / f"{name}.png", CONTENT, finding)
        if truth is not None:
            save_mask(tmp_path / "masks" / f"{name}.png", truth)
    figures = json.loads(run_command("evaluate", tmp_path / "out", tmp_path / "masks", "--json")[1])
    assert (figures["scored"], figures["mean"]["accuracy"], figures["mean"]["f1"]) == (2, 75, 50)
    assert figures["forged"] == {"tampered": 1, "inconclusive": 1}
    assert figures["untouched"] == {"tampered": 1}
    status, output = run_command("evaluate", tmp_path / "out", tmp_path / "masks")
    assert status == 0
    assert "75.000" in output
    assert "turned.png: It is 101 x 75, but its mask is 75 x 101" in output
    assert "alone.png: It has no mask" in output


def test_casia_masks_beside_their_images(tmp_path):
    add_result(tmp_path / "out", tmp_path / "in" / "a.png", CONTENT, TAMPERED)
    status, output = run_command("evaluate", tmp_path / "out", tmp_path / "in")
    assert status == 2, "an image is not its own mask"
    assert "no mask" in output
    add_result(tmp_path / "out", tmp_path / "in" / "a_gt.png", CONTENT, CONSISTENT)
    save_mask(tmp_path / "in" / "a_gt.png", np.dstack(3 * [TAMPERED.mask * np.uint8(255)]))
    evaluation = evaluate_results(tmp_path / "out", tmp_path / "in")
    assert [scores.iou for scores in evaluation.scores] == [100]
    assert not evaluation.skipped


def test_equal_names_go_by_folder_and_are_never_guessed(tmp_path):
    for folder in "abc":
        add_result(tmp_path / "out", tmp_path / "in" / folder / "x.png", CONTENT, TAMPERED)
    save_mask(tmp_path / "masks" / "a" / "x.png", TAMPERED.mask)
    save_mask(tmp_path / "masks" / "b" / "x.png", ~TAMPERED.mask)
    evaluation = evaluate_results(tmp_path / "out", tmp_path / "masks")
    assert [scores.accuracy for scores in evaluation.scores] == [100, 0]
    assert evaluation.skipped == [("x.png", "Several masks have its name.")]
