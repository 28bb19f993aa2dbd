"""The kernels of the estimate: each instruction set against NumPy, and NumPy against plain arithmetic."""

from typing import get_args

import numpy as np
import pytest
from support.histories import jpeg, observed, photo, round_trip, saturated

from gpucompat.backends import host, host_calls
from gpucompat.backends.native import instruction_sets
from gpucompat.history import basis
from gpucompat.history.tables.histograms import LENIENT, DctHistograms
from gpucompat.history.tables.likelihood import log_ratios
from gpucompat.jpeg.tables import standard_tables
from gpucompat.names import Dct, Idct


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
        lambda: host_calls.inspect_stored(stored, np.indices((17, 26)).reshape(2, -1).T)
    )
    with pytest.raises(ValueError, match="within"):
        host_calls.inspect_stored(stored, np.array([[17, 0]]))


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
def test_seams(assert_equal_to_reference, name, save):
    stored = observed(save(photo(name)[:171, :203], 60))
    assert_equal_to_reference(lambda: host_calls.sum_blocking(stored))
    blocking = host_calls.sum_blocking(stored)
    assert blocking.tiles.sum(axis=(1, 2)).argmax(axis=1).tolist() == [0, 0]


@pytest.mark.parametrize("last", [None, standard_tables(92, 1).ravel()])
def test_spectra(assert_equal_to_reference, last):
    rng, table = np.random.default_rng(0), standard_tables(75, 1).ravel()
    values = np.rint(rng.laplace(size=(300, 64)) * rng.uniform(1, 200, (300, 1)) / table) * table
    values[:90, 5] = 3 * table[5]
    values = (values + rng.normal(0, 0.3, values.shape)).astype(np.float32)
    weights = rng.random(300)

    def weigh():
        histograms = DctHistograms(values) if last is None else DctHistograms.before(values, last)
        fits = (histograms.fit(each).block_evidence for each in (table, table + 1, 40 * table))
        return histograms.step_evidence(weights), histograms.step_evidence(outliers=LENIENT), *fits

    assert_equal_to_reference(weigh)


@pytest.mark.parametrize("falling", [False, True])
@pytest.mark.parametrize(
    ("width", "noise"), [(0.25, 0.31), (1.0, 0.9), (7.0, 0.31), (1.5, 1.5), (90.0, 0.31)]
)
def test_tables_of_ratios(assert_equal_to_reference, width, noise, falling):
    assert_equal_to_reference(
        lambda: [log_ratios.__wrapped__(width, noise, each, falling).array for each in (0.02, 0.3)]
    )
