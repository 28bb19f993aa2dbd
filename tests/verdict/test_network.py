"""The network's arithmetic and the decision around it, whatever the weights are."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from skimage import measure
from support.histories import jpeg, observed, pasted, photo, round_trip

from gpucompat import Options
from gpucompat.arrays import exact_log2
from gpucompat.backends import host
from gpucompat.backends.convolution import Convolution
from gpucompat.backends.native import instruction_sets
from gpucompat.backends.selection import select_backend
from gpucompat.neighbourhood import label
from gpucompat.verdict import inference
from gpucompat.verdict.analysis import decide
from gpucompat.verdict.features import features_of
from gpucompat.verdict.inference import CAP, WEIGHTS, shipped_model

RUNNERS = {name: host.compiled(name) for name in instruction_sets()} | {"numpy": host.in_numpy}


def decided(content, model=None):
    return decide(select_backend("native"), observed(content), Options(), model or shipped_model())


def edited():
    pixels = round_trip(photo("chelsea"), 80)
    return pasted(pixels, np.roll(pixels, (43, 21), (0, 1)))


@pytest.mark.parametrize("runner", RUNNERS)
@pytest.mark.parametrize(("width", "size", "channels"), [(16, 3, 18), (24, 1, 65), (1, 1, 16)])
def test_a_convolution_equals_plain_integer_arithmetic(monkeypatch, runner, width, size, channels):
    monkeypatch.setattr(host, "fastest", lambda: RUNNERS[runner])
    rng = np.random.default_rng(0)
    weights, biases = rng.integers(-90, 91, (width, size, size, channels)), rng.integers(-9999, 9999, width)
    source = rng.integers(-CAP, CAP + 1, (5, 13, channels), np.int16)
    added = rng.integers(-300, 300, (5, 13, width), np.int16) if width > 1 else None
    windows = sliding_window_view(np.pad(source, [(size // 2,) * 2] * 2 + [(0, 0)]), (size, size), (0, 1))
    sums = (np.einsum("rckyx,oyxk->rco", windows.astype(int), weights) + biases + 256) // 512
    expected = (sums if added is None else sums + added).clip(-700, 900)
    result = Convolution(weights, biases, 9)([source[..., :7], source[..., 7:]], added, -700, 900)
    assert np.array_equal(result, expected)


def test_every_instruction_set_and_numpy_give_the_same_outputs(monkeypatch):
    features, outputs = features_of(decided(jpeg(edited(), 92)).test), []
    for runner in RUNNERS.values():
        monkeypatch.setattr(host, "fastest", lambda runner=runner: runner)
        outputs.append(np.array(shipped_model().run(features)))
    assert np.ptp(outputs[0][1]) > 5 and all(np.array_equal(each, outputs[0]) for each in outputs)


def test_the_weights_are_small_and_no_sum_of_them_can_be_rounded():
    assert WEIGHTS.stat().st_size < 200_000
    with np.load(WEIGHTS) as stored:
        layers = np.split(stored["weights"], np.cumsum(stored["shapes"].prod(axis=1))[:-1])
        for weights, shape in zip(layers, stored["shapes"], strict=True):
            assert CAP * np.abs(weights.reshape(shape[0], -1).astype(int)).sum(axis=1).max() < 2**24


def test_an_edit_across_tiles_is_marked_as_in_one_piece(monkeypatch):
    pixels = round_trip(np.tile(photo("chelsea"), (3, 3, 1)), 80)
    features = features_of(decided(pasted(pixels, np.roll(pixels, 43, 0), np.s_[450:580, 430:600])).test)
    whole = shipped_model().run(features).mask > 0
    monkeypatch.setattr(inference, "_TILE", 64)
    assert whole.sum() > 300 and ((shipped_model().run(features).mask > 0) ^ whole).sum() < 8


def test_a_proof_is_never_cleared_whatever_the_model_says():
    blind = replace(shipped_model(), review=np.inf, finding=np.inf)
    assert decided(round_trip(photo("chelsea"), 80), blind).outcome[0] == "consistent"
    assert decided(edited(), blind).outcome == ("review", "isolated_blocks")


def test_block_statuses_owe_nothing_to_the_model():
    eager = replace(shipped_model(), review=-np.inf, finding=-np.inf)
    statuses = [decided(edited(), model).test.status for model in (eager, shipped_model())]
    assert np.array_equal(*statuses) and len(np.unique(statuses[0])) > 1


def test_the_exact_logarithm_is_near_the_true_one():
    values = np.geomspace(1e-3, 1e6, 999)
    assert np.abs(exact_log2(values) - np.log2(values)).max() < 0.09
    assert exact_log2(np.array([0.25, 1, 64])).tolist() == [-2, 0, 6]


@pytest.mark.parametrize("seed", range(5))
def test_labels_equal_those_of_scikit_image(seed):
    marked = np.random.default_rng(seed).random((40, 50)) < 0.4
    assert np.array_equal(label(marked)[0], measure.label(marked, connectivity=2))
