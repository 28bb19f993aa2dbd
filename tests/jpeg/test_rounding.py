import numpy as np
import pytest
from support.arithmetic import hard_blocks

from gpucompat.jpeg import dct, islow, rounding, tables
from gpucompat.jpeg.lanes import along_columns, along_rows

ONES = np.ones((8, 8), int)
BOUNDED = ["islow", "float", "exact"]
DECODING = [*BOUNDED, "stb", "go", "ffmpeg"]


def norms(blocks):
    return np.linalg.norm(blocks, axis=(-2, -1))


def ac_norms(samples):
    return norms(samples - samples.mean(axis=(-2, -1), keepdims=True))


def decode_usage(coefficients, variant):
    """The error as a share of its bound, under the smaller of the two norms."""
    decoded, ideal = dct.decode(coefficients, ONES, variant, clip=False), dct.ideal_idct(coefficients) + 128
    bound = rounding.decode_error(variant).at(np.minimum(ac_norms(decoded), ac_norms(ideal)))
    return norms(decoded - ideal) / bound


def before_last_rounding(samples, variant):
    if variant != "islow":
        return dct.transform(samples, variant) / dct.forward_gains(variant)
    rows = (along_rows(islow.forward_pass, samples.transpose(1, 2, 0).astype(np.int64) - 128) + 1024) >> 11
    eighths = along_columns(islow.forward_pass, rows).transpose(2, 0, 1) / 2**15
    assert np.array_equal(np.floor(eighths + 0.5), dct.transform(samples))
    return eighths / 8


def encode_usage(samples, variant):
    error = norms(before_last_rounding(samples, variant) - dct.ideal_dct(samples - 128.0))
    return error / rounding.encode_error(variant).at(ac_norms(samples))


def climb(usage, blocks, low, high):
    """The highest usage that random hill climbing reaches from the worst of `blocks`."""
    rng = np.random.default_rng(0)
    blocks = blocks[np.argsort(usage(blocks))[-200:]].astype(np.int32)
    best = usage(blocks)
    for _ in range(150):
        trial = np.clip(
            blocks + (rng.random(blocks.shape) < 0.03) * rng.integers(-4, 5, blocks.shape), low, high
        )
        reached = usage(trial)
        blocks[reached > best] = trial[reached > best]
        best = np.maximum(best, reached)
    return best.max()


@pytest.mark.parametrize("variant", DECODING)
def test_the_decoding_bound_holds_and_is_nearly_reached(variant):
    samples = hard_blocks(300)
    steps = [tables.standard_tables(quality)[0] for quality in (1, 20, 60, 90, 100)]
    coefficients = np.concatenate([dct.encode(samples, table) * table for table in steps])
    usage = climb(lambda blocks: decode_usage(blocks, variant), coefficients, -2048, 2048)
    # FFmpeg's bound allows for the error of a far larger DC.
    assert (0.8 if variant == "ffmpeg" else 0.9) < usage <= 1


@pytest.mark.parametrize("variant", [*BOUNDED, "stb"])
def test_the_decoding_bound_holds_for_huge_blocks(variant):
    rng, impulses = np.random.default_rng(1), dct.ideal_dct(np.eye(64).reshape(64, 8, 8))
    directions = np.concatenate([rng.normal(size=(3000, 8, 8)), impulses, -impulses])
    directions[:, 0, 0] = 0
    coefficients = (directions * rounding.NORM_LIMIT / norms(directions)[:, None, None]).astype(int)
    for dc in (-rounding.NORM_LIMIT, rounding.NORM_LIMIT):
        coefficients[:, 0, 0] = dc
        assert decode_usage(coefficients, variant).max() <= 1


@pytest.mark.parametrize(("variant", "reached"), [("islow", 0.6), ("float", 0), ("exact", -1)])
def test_the_encoding_bound_holds(variant, reached):
    assert reached < climb(lambda blocks: encode_usage(blocks, variant), hard_blocks(1000), 0, 255) <= 1


@pytest.mark.parametrize("variant", ["go", "ffmpeg"])
def test_the_decoding_bound_holds_where_int32_overflows_sooner(variant):
    samples = np.concatenate([hard_blocks(1000) / 127.5 - 1, np.sign(hard_blocks(1000) - 127.5)]) * 508
    assert decode_usage(np.rint(dct.ideal_dct(samples)).astype(int), variant).max() <= 1


def test_islow_needs_its_slope():
    rng = np.random.default_rng(2)
    samples = 255 * rng.integers(0, 2, (3000, 8, 8))
    allowance = rounding.encode_error("islow")
    usage = climb(
        lambda x: encode_usage(x * 255, "islow") * allowance.at(ac_norms(x * 255)), samples // 255, 0, 1
    )
    assert 0.85 * allowance.constant < usage <= allowance.worst


@pytest.mark.parametrize("variant", BOUNDED)
@pytest.mark.parametrize("quality", [1, 50, 95, 100])
def test_the_quantiser_stays_within_its_reach(variant, quality):
    samples, table = hard_blocks(500), tables.standard_tables(quality)[0]
    gaps = np.abs(dct.encode(samples, table, variant) * table - before_last_rounding(samples, variant))
    assert 0.99 < (gaps / rounding.quantiser_reach(table, variant)).max() <= 1 + 1e-12


def test_the_documented_values():
    assert rounding.decode_error("islow") == pytest.approx((4.3302, 1.759e-4), rel=1e-3)
    assert rounding.encode_error("islow") == pytest.approx((0.3063, 1.759e-4), rel=1e-3)
    assert rounding.decode_error("stb") == pytest.approx((4.3323, 6.614e-4), rel=1e-3)
    assert rounding.decode_error("go") == pytest.approx((4.1672, 2.865e-4), rel=1e-3)
    assert rounding.decode_error("ffmpeg") == pytest.approx((4.7903, 1.831e-4), rel=1e-3)
    assert rounding.decode_error("ifast") is None
    assert rounding.encode_error("ifast") is None
