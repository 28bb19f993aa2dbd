import numpy as np
import pytest
from support.histories import photo

from gpucompat.backends.comparison import plan_of
from gpucompat.backends.plan import Link
from gpucompat.backends.target import decode
from gpucompat.jpeg import blocks, colour
from gpucompat.jpeg.preimage import sample_ranges
from gpucompat.search.enclosure import LEAST_OVERSHOOT, refuting_channels


@pytest.mark.parametrize("variant", colour.DECODINGS)
def test_ranges_hold_the_samples_behind_a_pixel(variant):
    rng = np.random.default_rng(0)
    samples = np.concatenate(
        [rng.integers(0, 256, (600, 3, 64)), rng.choice([0, 1, 127, 128, 254, 255], (9, 3, 64))]
    )
    pixels = colour.ycc_to_rgb(samples, variant, axis=1)
    low, high = sample_ranges(pixels, variant)
    assert ((low <= samples) & (samples <= high)).all()
    assert np.array_equal(
        (low == high).all(axis=1) | ((pixels == 0) | (pixels == 255)).any(axis=1), np.ones((609, 64))
    )


def test_white_pins_chroma():
    low, high = sample_ranges(np.full((1, 3, 64), 255))
    assert (high - low)[0, 1:].max() <= 2


@pytest.mark.parametrize("quality", [5, 50, 90, 100])
@pytest.mark.parametrize("link", [Link.GREY, Link.JOINT])
def test_no_decoded_block_is_refuted_however_far_it_overshoots(quality, link):
    """These coefficients come from no encoder."""
    rng, plan = np.random.default_rng(quality), plan_of(link, quality, None)
    sizes = rng.choice([20, 50, 80, 130], (300, 1, 1))
    points = np.rint(rng.normal(0, 1, (300, plan.channels, 64)) * sizes / plan.step).astype(np.int32)
    samples = decode(points, plan.step, "islow")
    samples = samples[np.abs(samples - 127.5).max(axis=(1, 2)) <= 127.5 + LEAST_OVERSHOOT].clip(0, 255)
    pixels = samples if link == Link.GREY else colour.ycc_to_rgb(samples, axis=1)
    assert ((pixels == 0) | (pixels == 255)).any(axis=(1, 2)).sum() > 100
    assert (refuting_channels(plan, pixels, 256) == -1).all()


def test_most_lightly_clipped_blocks_with_no_history_are_refuted():
    pixels = np.moveaxis(blocks.split(np.moveaxis(photo(), 2, 0)), 0, 2).reshape(-1, 3, 64).astype(np.int16)
    clipped = ((pixels == 0) | (pixels == 255)).any(axis=1).sum(axis=1)
    chosen = pixels[(clipped > 0) & (clipped <= 8)]
    assert len(chosen) > 100
    assert (refuting_channels(plan_of(Link.JOINT, 75, None), chosen, 64) >= 0).mean() > 0.9
