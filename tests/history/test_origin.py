import numpy as np
import pytest
from support.histories import jpeg, observed, pasted, photo, round_trip

from gpucompat.evidence import libjpeg
from gpucompat.history.estimate import estimate_history
from gpucompat.history.origin import explain_region
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.tables import standard_tables
from gpucompat.options import Options

DONOR = photo("camera")[64:, :, None].repeat(3, axis=2) // 2 + 64
FAST = Compression(standard_tables(80), idct="ifast")
SOURCES = {
    ("grid", None, None): DONOR,
    ("grid", 60, (3, 5)): np.roll(round_trip(DONOR, 60), (3, 5), (0, 1)),
    ("grid", 60, (0, 4)): np.roll(round_trip(DONOR, 60), 4, 1),
    ("quantisation", 60, (0, 0)): round_trip(DONOR, 60),
    ("pipeline", 80, (0, 0)): libjpeg.decode(libjpeg.encode(DONOR, FAST), FAST),
}


def explain(content, region=np.s_[12:28, 20:40]):
    observation = observed(content)
    blocks = np.zeros((50, 74), bool)
    blocks[region] = True
    origin = explain_region(observation, estimate_history(observation, Options()), blocks)
    return origin and (origin.mismatch, origin.quality, origin.grid)


@pytest.mark.parametrize("expected", SOURCES, ids=str)
@pytest.mark.parametrize("save", [lambda pixels, _: pixels, jpeg, round_trip], ids="DEF")
def test_the_mismatch_is_named(expected, save):
    assert explain(save(pasted(round_trip(photo(), 80), SOURCES[expected]), 95)) == expected


def test_the_regions_grid_is_given_in_the_cropped_image():
    forged = pasted(round_trip(photo(), 80), SOURCES["grid", 60, (3, 5)])
    assert explain(forged[1:, 7:]) == ("grid", 60, (2, 6))


@pytest.mark.parametrize("region", [np.s_[12:28, 20:40], np.s_[:, :], np.s_[0, 0], np.s_[:0]])
def test_nothing_is_claimed_of_untouched_blocks(region):
    assert explain(round_trip(photo(), 80), region) is None


def test_nothing_is_claimed_of_a_flat_region():
    assert explain(pasted(round_trip(photo(), 80), np.full_like(DONOR, 99))) is None
