"""The kernels of the estimate: each instruction set against NumPy, and NumPy against plain arithmetic."""

from typing import get_args

import numpy as np
import pytest
from support.histories import jpeg, observed, photo, round_trip, saturated

from gpucompat.backends import feature_calls, host, host_calls, window_calls
from gpucompat.backends.native import instruction_sets
from gpucompat.history import basis
from gpucompat.history.tables.histograms import DctHistograms
from gpucompat.history.tables.likelihood import log_ratios
from gpucompat.jpeg import colour
from gpucompat.jpeg.blocks import join
from gpucompat.jpeg.tables import standard_tables
from gpucompat.names import Dct, Idct
from gpucompat.observation import PixelObservation


@pytest.fixture(params=instruction_sets())
def assert_equal_to_reference(request, monkeypatch):
    def compare(work):
        results = []
        for runner in (host.compiled(request.param), host.in_numpy):
            monkeypatch.setattr(host, "fastest", lambda runner=runner: runner)
            results.append(work())
        for compiled, plain in zip(*results, strict=True):
            assert np.array_equal(compiled, plain) and np.any(plain)

    return compare


def flat(results):
    return [results[0], *results[1]]


def test_transcoding(assert_equal_to_reference):
    rng, first, last = np.random.default_rng(0), *(standard_tables(each)[0] for each in (70, 93))
    points, samples = rng.integers(-4, 5, (40, 8, 8)), rng.integers(0, 256, (40, 8, 8))
    encodings = [None, *((last, name) for name in get_args(Dct))]
    assert_equal_to_reference(
        lambda: (
            [
                host_calls.transcode(points, (first, idct), each)
                for idct in get_args(Idct)
                for each in encodings
            ]
            + [host_calls.transcode(samples, None, each) for each in encodings[1:]]
        )
    )


@pytest.mark.parametrize("subsampling", ["4:4:4", "4:2:2", "4:2:0"])
def test_stored_blocks(assert_equal_to_reference, subsampling):
    stored = observed(jpeg(saturated(photo())[:131, :203], 85, subsampling))
    assert_equal_to_reference(
        lambda: flat(window_calls.inspect_stored(stored, np.indices((17, 26)).reshape(2, -1).T))
    )
    with pytest.raises(ValueError, match="within"):
        window_calls.inspect_stored(stored, np.array([[17, 0]]))


@pytest.mark.parametrize("subsampling", ["4:4:4", "4:2:2", "4:2:0"])
@pytest.mark.parametrize("name", ["coffee", "camera"])
def test_decoded_pixels_are_libjpegs_but_for_the_upsampling(assert_equal_to_reference, name, subsampling):
    source = photo(name)[:131, :203]
    stored, expected = observed(jpeg(source, 85, subsampling)), round_trip(source, 85, subsampling)
    assert_equal_to_reference(lambda: [window_calls.decode_pixels(stored)])
    errors = np.abs(window_calls.decode_pixels(stored).astype(int) - np.atleast_3d(expected))
    assert errors.mean() <= (0 if subsampling == "4:4:4" or name == "camera" else 1)


def test_decoded_windows_are_the_ideal_ones_and_repeat_the_edge(assert_equal_to_reference):
    stored = observed(jpeg(photo()[:131, :203], 85, "4:2:0"))
    rows, columns = np.array([[-1, 0, 5], [7, 8, 9]]), np.array([[3, 0], [12, 13]])
    assert_equal_to_reference(lambda: [window_calls.decode_windows(stored, 1, rows, columns)])
    blocks = stored.planes[1][rows.clip(0, 8)[:, :, None], columns.clip(0, 12)[:, None]]
    ideal = join(basis.inverse(blocks * stored.compression.tables[1]).reshape(blocks.shape))
    assert np.abs(window_calls.decode_windows(stored, 1, rows, columns) - ideal).max() < 0.15


@pytest.mark.parametrize("channels", [1, 3])
def test_lossless_windows_are_what_an_encoder_reads(assert_equal_to_reference, channels):
    pixels = np.clip(2 * photo()[40:107, 150:241, :channels].astype(int) - 150, 0, 255).astype(np.uint8)
    picture, corners = PixelObservation(pixels), np.array([[-9, -3], [5, 30], [55, 80], [59, 83]])
    for chroma in (False, True)[: channels // 2 + 1]:
        assert_equal_to_reference(
            lambda c=chroma: [window_calls.convert_windows(picture, corners, (2, 3), c)]
        )
    expected = colour.rgb_to_ycc(pixels[5:21, 30:54].repeat(3 // channels, axis=2)) - 128
    assert np.array_equal(window_calls.convert_windows(picture, corners, (2, 3))[1, 0], expected[..., 0])
    everywhere = np.indices((60, 84)).reshape(2, -1).T
    assert_equal_to_reference(
        lambda: flat(window_calls.inspect_lossless(picture, everywhere))[: 3 + channels // 3]
    )
    with pytest.raises(ValueError, match="within"):
        window_calls.inspect_lossless(picture, np.array([[60, 0]]))


def test_a_texture_counts_once_whatever_its_brightness_and_sign(assert_equal_to_reference):
    rng = np.random.default_rng(0)
    kinds = np.rint(rng.laplace(0, 3, (500, 64))).astype(np.float32)
    kinds[0] = rng.uniform(-1.4, 1.4, 64)
    chosen = rng.integers(500, size=2000)
    blocks = kinds[chosen] * rng.choice([-1, 1], (2000, 1))
    blocks[:, 0] = rng.integers(-900, 900, 2000)
    assert_equal_to_reference(lambda: [host_calls.find_distinct(blocks)])
    firsts = np.unique(chosen, return_index=True)[1]
    assert np.flatnonzero(host_calls.find_distinct(blocks)).tolist() == sorted(firsts[chosen[firsts] > 0])


def test_first_occurrences_survive_a_crowded_table(assert_equal_to_reference):
    kinds = np.random.default_rng(0).integers(300, size=1000)
    hashes = kinds.astype(np.uint64) << np.uint64(40) | np.uint64(2**20 - 2)
    assert_equal_to_reference(lambda: [host_calls.first_occurrences(hashes)])
    assert host_calls.first_occurrences(hashes).tolist() == [kinds.tolist().index(each) for each in kinds]


def test_magnitudes_are_counted_by_frequency(assert_equal_to_reference):
    blocks = np.rint(np.random.default_rng(0).laplace(0, 4, (301, 64))).astype(np.int16)
    blocks[0, 9] = -32768
    assert_equal_to_reference(lambda: [host_calls.count_magnitudes(blocks, 12, 3)])
    expected = np.bincount(np.abs(blocks[::3, 9].astype(int)).clip(max=11), minlength=12)
    assert host_calls.count_magnitudes(blocks, 12, 3)[9].tolist() == [0, *expected[1:]]


def test_magnitudes_are_counted_and_weighed_by_activity(assert_equal_to_reference):
    rng = np.random.default_rng(0)
    blocks = np.rint(rng.laplace(size=(300, 64)) * rng.uniform(0, 6, (300, 1))).astype(np.int16)
    blocks[0], table = -32768, rng.integers(-999, 999, (4, 3, 8))
    magnitudes = host_calls.MagnitudesByActivity(blocks, np.arange(505) // 127, np.array([1, 9, 63]), 8)
    assert_equal_to_reference(lambda: [magnitudes.counts(), magnitudes.weigh(table)])
    assert magnitudes.weigh(table)[0] == table[3, :, 7].sum()
    assert magnitudes.weigh(table).sum() == (magnitudes.counts() * table).sum()


def test_values_are_centred_on_the_tested_blocks_of_their_group(assert_equal_to_reference):
    rng = np.random.default_rng(0)
    groups, tested = rng.integers(32, size=(30, 30)), rng.random((30, 30)) < 0.8
    values = (rng.integers(-127, 128, (30, 30)) // 2 + 4 * groups - 64).clip(-127, 127)
    assert_equal_to_reference(lambda: [feature_calls.centre_in_groups(values, groups, tested)])
    centred = feature_calls.centre_in_groups(values, groups, tested)
    assert not centred[~tested].any()
    assert np.abs(np.bincount(groups[tested], centred[tested]) / np.bincount(groups[tested])).max() <= 0.5


def test_sliding_blocks(assert_equal_to_reference):
    windows = np.random.default_rng(0).integers(0, 256, (30, 16, 16)).astype(np.float32)
    windows[:10] = 255 * (windows[:10] > 127)
    assert_equal_to_reference(lambda: host_calls.slide(windows, 0.5, 20))
    logs, zeros = host_calls.slide(windows, 0.5, 20)
    plain = [
        np.abs(basis.forward(windows[:, top : top + 8, left : left + 8])) for top, left in ((3, 5), (0, 0))
    ]
    assert np.abs(zeros[:, 3, 5] - (plain[0] < 20).sum(axis=1)).max() <= 1
    assert np.abs(logs[:, 3, 5] - np.log((plain[0] + 0.5) / (plain[1] + 0.5)).sum(axis=1)).max() < 1


@pytest.mark.parametrize("save", [jpeg, round_trip])
@pytest.mark.parametrize("name", ["coffee", "camera"])
def test_blocking_artefacts(assert_equal_to_reference, name, save):
    stored = observed(save(photo(name)[:171, :203], 60))
    assert_equal_to_reference(lambda: host_calls.sum_blocking(stored))
    blocking = host_calls.sum_blocking(stored)
    assert blocking.tiles.sum(axis=(1, 2)).argmax(axis=1).tolist() == [0, 0]


@pytest.mark.parametrize("last", [None, standard_tables(92, 1).ravel()])
def test_histograms(assert_equal_to_reference, last):
    rng, table = np.random.default_rng(0), standard_tables(75, 1).ravel()
    values = np.rint(rng.laplace(size=(300, 64)) * rng.uniform(1, 200, (300, 1)) / table) * table
    values[:90, 5] = 3 * table[5]
    values = (values + rng.normal(0, 0.3, values.shape)).astype(np.float32)
    weights = rng.random(300)

    def weigh():
        histograms = DctHistograms(values) if last is None else DctHistograms.before(values, last)
        fits = (histograms.fit(each).block_evidence for each in (table, table + 1, 40 * table))
        qualities = histograms.standard_support, histograms.quick_evidence(0.2)
        assert all(each[74] > 0.95 * each.max() > 3 * each[84] for each in qualities)
        return histograms.step_evidence(weights), histograms.lenient_evidence, *fits, *qualities

    assert_equal_to_reference(weigh)


@pytest.mark.parametrize("falling", [False, True])
@pytest.mark.parametrize(
    ("width", "noise"), [(0.25, 0.31), (1.0, 0.9), (7.0, 0.31), (1.5, 1.5), (90.0, 0.31)]
)
def test_tables_of_ratios(assert_equal_to_reference, width, noise, falling):
    assert_equal_to_reference(
        lambda: [log_ratios.__wrapped__(width, noise, each, falling).array for each in (0.02, 0.3)]
    )
