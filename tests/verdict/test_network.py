"""The network's arithmetic and the decision around it, whatever the weights are."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from skimage import measure
from support.histories import jpeg, observed, pasted, photo, round_trip, scan

from gpucompat import Options
from gpucompat.arrays import exact_log2
from gpucompat.backends.feature_calls import GROUPS
from gpucompat.backends.native import NativeBackend, instruction_sets
from gpucompat.backends.network_calls import Convolution, FeatureMap, halve
from gpucompat.backends.reference.backend import NumpyBackend
from gpucompat.backends.selection import select_backend
from gpucompat.jpeg import colour
from gpucompat.neighbourhood import label
from gpucompat.verdict import analysis, inference
from gpucompat.verdict.analysis import decide
from gpucompat.verdict.features import as_arrays, features_of
from gpucompat.verdict.inference import CAP, WEIGHTS, shipped_model

BACKENDS = {name: NativeBackend(name) for name in instruction_sets()} | {"numpy": NumpyBackend()}


def decided(content, model=None):
    return decide(select_backend("native"), observed(content), Options(), model or shipped_model())


def edited():
    pixels = round_trip(photo("chelsea"), 80)
    return pasted(pixels, np.roll(pixels, (43, 21), (0, 1)))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("width", "size", "channels"),
    [(16, 3, [16]), (24, 3, [16, 2]), (8, 3, [7, 3]), (24, 1, [17, 17, 24]), (1, 1, [25])],
)
@pytest.mark.parametrize("shape", [(5, 13), (1, 1), (2, 37)])
def test_a_convolution_equals_plain_integer_arithmetic(backend, width, size, channels, shape):
    rng = np.random.default_rng(0)
    weights = rng.integers(-90, 91, (width, size, size, sum(channels)))
    biases, added = rng.integers(-9999, 9999, width), rng.integers(-300, 300, (*shape, width))
    parts = [rng.integers(-CAP, CAP + 1, (*shape, count)) for count in channels]
    source = np.pad(np.concatenate(parts, axis=2), [(size // 2,) * 2] * 2 + [(0, 0)])
    sums = np.einsum("rckyx,oyxk->rco", sliding_window_view(source, (size, size), (0, 1)), weights)
    result = Convolution(weights, biases, 9)(
        BACKENDS[backend], list(map(FeatureMap.of, parts)), [FeatureMap.of(added)] * 2, -700, 900
    )
    assert np.array_equal(result.array(), ((sums + biases + 256) // 512 + 2 * added).clip(-700, 900))


@pytest.mark.parametrize("backend", BACKENDS)
def test_halving_gives_the_rounded_mean_of_four_cells(backend):
    source = np.random.default_rng(0).integers(-CAP, CAP + 1, (6, 10, 11))
    expected = np.floor(source.reshape(3, 2, 5, 2, 11).mean(axis=(1, 3)) + 0.5).clip(-300, 300)
    assert np.array_equal(halve(BACKENDS[backend], FeatureMap.of(source), 2, 300).array(), expected)


def test_every_instruction_set_and_numpy_give_the_same_outputs():
    test, model = decided(jpeg(edited(), 92)).test, shipped_model()
    outputs = [np.array(model.run(backend, features_of(backend, test))) for backend in BACKENDS.values()]
    kept = as_arrays(features_of(NativeBackend(), test))
    outputs.append(np.array(model.run(NativeBackend(), kept)))
    assert (kept.groups.max(axis=(1, 2)) < GROUPS).all()
    assert np.ptp(outputs[0][1]) > 5 and all(np.array_equal(each, outputs[0]) for each in outputs)


def test_the_weights_are_small_and_no_sum_of_them_can_be_rounded():
    assert WEIGHTS.stat().st_size < 200_000
    with np.load(WEIGHTS) as stored:
        layers = np.split(stored["weights"], np.cumsum(stored["shapes"].prod(axis=1))[:-1])
        for weights, shape in zip(layers, stored["shapes"], strict=True):
            assert CAP * np.abs(weights.reshape(shape[0], -1).astype(int)).sum(axis=1).max() < 2**24


def test_an_edit_across_tiles_is_marked_as_in_one_piece(monkeypatch):
    pixels = round_trip(np.tile(photo("chelsea"), (3, 3, 1)), 80)
    features = features_of(
        NativeBackend(), decided(pasted(pixels, np.roll(pixels, 43, 0), np.s_[450:580, 430:600])).test
    )
    whole = shipped_model().run(NativeBackend(), features).mask > 0
    monkeypatch.setattr(inference, "_TILE_SIDE", 64)
    assert whole.sum() > 300 and ((shipped_model().run(NativeBackend(), features).mask > 0) ^ whole).sum() < 8


def test_a_proof_is_never_cleared_whatever_the_model_says():
    blind = replace(shipped_model(), review_threshold=np.inf, finding_threshold=np.inf)
    assert decided(round_trip(photo("chelsea"), 80), blind).outcome[0] == "consistent"
    assert decided(edited(), blind).outcome == ("review", "isolated_blocks")


@pytest.mark.parametrize("kind", ["clone", "colour alone", "patch"])
def test_stored_statuses_and_scores_owe_nothing_to_the_model(monkeypatch, kind):
    host = round_trip(photo("chelsea"), 80)
    ycc = colour.rgb_to_ycc(host)
    ycc[..., 1:] = 128 + (ycc[..., 1:] - 128) // 2
    pixels = {
        "clone": edited(),
        "colour alone": jpeg(pasted(host, colour.ycc_to_rgb(ycc)), 92),
        "patch": pasted(photo("chelsea"), np.roll(host, (3, 5), (0, 1)), np.s_[40:260, 60:400]),
    }[kind]
    maps = []
    for threshold in (-np.inf, np.inf):
        model = replace(shipped_model(), review_threshold=threshold, finding_threshold=threshold)
        monkeypatch.setattr(analysis, "shipped_model", lambda model=model: model)
        maps.append(scan(pixels).maps)
    eager, blind = maps
    assert eager.flagged.any() and not blind.flagged.any() and len(np.unique(eager.status)) > 1
    assert np.array_equal(eager.status, blind.status) and np.array_equal(eager.score, blind.score)


def test_the_exact_logarithm_is_near_the_true_one():
    values = np.geomspace(1e-3, 1e6, 999)
    assert np.abs(exact_log2(values) - np.log2(values)).max() < 0.09
    assert exact_log2(np.array([0.25, 1, 64])).tolist() == [-2, 0, 6]


@pytest.mark.parametrize("seed", range(5))
def test_labels_equal_those_of_scikit_image(seed):
    marked = np.random.default_rng(seed).random((40, 50)) < 0.4
    assert np.array_equal(label(marked)[0], measure.label(marked, connectivity=2))
