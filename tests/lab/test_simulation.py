"""Each step of the simulation keeps its mask exact."""

import numpy as np
import pytest
from support.histories import photo

from gpucompat.history import basis
from gpucompat.jpeg.tables import standard_tables
from gpucompat.lab.simulation import codecs
from gpucompat.lab.simulation.hosts import HOSTS, with_glints
from gpucompat.lab.simulation.local_edits import CONTENTS, OUTLINES, random_edit, retyped
from gpucompat.lab.simulation.pictures import Scenario, Seeds
from gpucompat.lab.simulation.processing import PROCESSING, Canvas

SHAPE = (136, 200)


def photos():
    return [photo(), photo("chelsea")]


@pytest.mark.parametrize("name", list(HOSTS))
def test_a_host_has_the_shape_that_was_asked_for(name):
    for seed in range(4):
        pixels = HOSTS[name](photos(), SHAPE, np.random.default_rng(seed))
        assert (pixels.shape, pixels.dtype) == ((*SHAPE, 3), np.uint8) and pixels.std() > 0


@pytest.mark.parametrize("name", list(OUTLINES))
def test_an_outline_covers_part_of_the_picture(name):
    for seed in range(6):
        assert (
            0 < np.count_nonzero(OUTLINES[name](SHAPE, np.random.default_rng(seed))) < 0.95 * np.prod(SHAPE)
        )


@pytest.mark.parametrize("name", list(CONTENTS))
def test_a_content_differs_from_the_host(name):
    host = photo()[: SHAPE[0], : SHAPE[1]]
    content = CONTENTS[name](host, photos(), np.random.default_rng(0))
    assert (content.shape, content.dtype) == (host.shape, np.uint8) and (content != host).mean() > 0.05


@pytest.mark.parametrize("name", list(PROCESSING))
def test_processing_moves_the_mask_with_the_picture(name):
    changed = np.zeros(SHAPE, bool)
    changed[40:70, 50:120] = True
    plain = np.full((*SHAPE, 3), 60, np.uint8)
    for seed in range(4):
        before, after = (
            PROCESSING[name](Canvas(pixels, changed), np.random.default_rng(seed))
            for pixels in (plain, plain + 140 * changed[..., None].astype(np.uint8))
        )
        differs = np.abs(after.pixels.astype(int) - before.pixels).max(axis=2) > 50
        assert (differs ^ after.changed).sum() < 0.1 * after.changed.sum()


def test_a_picture_and_its_edited_copy_differ_exactly_at_the_mask():
    scenarios = (Scenario(photos(), Seeds.draw(np.random.default_rng(number))) for number in range(40))
    lossless = [
        scenario
        for scenario in scenarios
        if (scenario.steps["saves"], scenario.steps["processing"]) == ("lossless", "none")
    ]
    assert len(lossless) > 2
    for scenario in lossless:
        untouched, edited = scenario.picture(), scenario.picture("random")
        assert not untouched.changed.any() and edited.changed.any()
        assert np.array_equal((untouched.content != edited.content).any(axis=2), edited.changed)


def test_a_seed_gives_the_same_picture_again():
    first, again, other = (
        Scenario(photos(), Seeds.draw(np.random.default_rng(number))).picture("random")
        for number in (3, 3, 4)
    )
    assert np.array_equal(first.content, again.content) and not np.array_equal(first.changed, other.changed)


def test_a_variant_keeps_the_steps_and_changes_the_picture():
    rng = np.random.default_rng(0)
    for _ in range(5):
        seeds = Seeds.draw(rng)
        scenario, variant = Scenario(photos(), seeds), Scenario(photos(), seeds.varied(rng))
        assert scenario.steps == variant.steps
        assert not np.array_equal(scenario.picture().content, variant.picture().content)


def test_paint_that_is_older_than_the_first_compression_brings_no_jpeg_of_its_own():
    host = photo()[: SHAPE[0], : SHAPE[1]]
    kinds = {
        from_jpeg: {random_edit(host, photos(), np.random.default_rng(n), from_jpeg)[1] for n in range(30)}
        for from_jpeg in (True, False)
    }
    assert [any("jpeg_piece" in kind for kind in each) for each in kinds.values()] == [True, False]


def test_an_encoder_with_a_dead_zone_leaves_no_ones_at_the_highest_frequencies():
    ones = {}
    for encoder in ("libjpeg", "dead zone"):
        content = codecs.encode(
            photo(), codecs.Save(standard_tables(96), "4:2:0", encoder), np.random.default_rng(0)
        )
        ones[encoder] = (np.abs(codecs.observed(content).planes[0][..., 5:, 5:]) == 1).sum()
    assert ones["dead zone"] == 0 < ones["libjpeg"]


def test_an_overshoot_is_in_the_coefficients_of_a_glint_and_decoders_clip_it():
    rng, pixels = np.random.default_rng(1), np.full((61, 75, 3), 120, np.uint8)
    pixels[20, 30] = 255
    plain = codecs.encode(pixels, codecs.Save(standard_tables(98), "4:2:0", "libjpeg"), rng)
    content = codecs.with_overshoot(plain, pixels, rng)
    before, after = (codecs.observed(each).planes[0] for each in (plain, content))
    assert np.argwhere((before != after).reshape(*before.shape[:2], -1).any(axis=2)).tolist() == [[2, 3]]
    assert basis.inverse(after[2, 3].reshape(8, 8) * standard_tables(98)[0])[0, 4, 6] + 128 > 260
    assert np.abs(codecs.decode(content, "libjpeg", rng).astype(int) - pixels).max() < 8


def test_glints_and_retyping_change_only_small_spots():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        page = HOSTS["document"](photos(), (256, 384), rng)
        assert 0 < (retyped(page, rng) != page).any(axis=2).mean() < 0.08
        assert 0 < (with_glints(photo(), rng) != photo()).any(axis=2).sum() <= 12 * 73
