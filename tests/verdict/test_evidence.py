"""The model of evidence by itself: the ratios, the tables, the mask and the threshold."""

import json
import math

import numpy as np
import pytest
from skimage import measure

from gpucompat.history.block_fit import PER_NAT, LatticeTest
from gpucompat.history.tables.double_quantisation import DoubleQuantisation
from gpucompat.jpeg.tables import standard_tables
from gpucompat.neighbourhood import label
from gpucompat.verdict import chances
from gpucompat.verdict.decision import Thresholds
from gpucompat.verdict.readings import CLASSES, CLIPPINGS, FITS, OUTCOMES, Readings
from gpucompat.verdict.scatter import beyond_classes
from gpucompat.verdict.segmentation import BlockField, segment

SHAPE = (30, 40)
TEXTURED = CLASSES - CLIPPINGS
# Outcomes.
COMPATIBLE, REFUTED, NEAR_MISS = 0, 3, 5


def table(quality):
    return standard_tables(quality, 1).ravel()


def spectra(count, rng):
    return rng.laplace(size=(count, 64)) * rng.uniform(2, 40, (count, 1)) / np.sqrt(1 + np.arange(64))


def requantised(values, first, second, rng):
    return np.rint((np.rint(values / first) * first + rng.normal(0, 0.3, values.shape)) / second).astype(int)


@pytest.mark.parametrize(("qf1", "qf2"), [(75, 90), (70, 75), (90, 95)])
def test_the_ratio_favours_the_lattice_only_on_it(qf1, qf2):
    rng, test = np.random.default_rng(0), LatticeTest(table(qf1), table(qf2))
    values = spectra(4000, rng)
    on, off = (
        test.table[np.arange(64), np.minimum(abs(stored), 255), 0] / PER_NAT
        for stored in (
            requantised(values, table(qf1), table(qf2), rng),
            requantised(values, 1e-3, table(qf2), rng),
        )
    )
    assert on.sum(axis=1).mean() > 0.2 > -0.2 > off.sum(axis=1).mean()
    # It is a likelihood ratio: without the lattice, its mean is no more than 1.
    assert np.exp(off[off != 0]).mean() < 1.05


def test_a_ripple_fitted_to_a_picture_cannot_be_biased_against_it():
    rng = np.random.default_rng(1)
    values = spectra(20000, rng)
    on, off = (requantised(values, first, table(88), rng) for first in (table(92), 1e-3))
    ripples = DoubleQuantisation(on, table(92), table(88))
    assert ripples.log_ratios(on).mean() > 0.1 > -0.1 > ripples.log_ratios(off).mean()
    assert np.exp(-ripples.log_ratios(on)).mean() == pytest.approx(1, abs=0.1)


def test_every_kind_of_test_has_its_tables():
    luma = {
        f"{how} {seen}"
        for how in ("exact", "guessed", "tolerant")
        for seen in ("pixels", "coefficients", "chain")
    }
    grey = {f"{how} {seen}" for how in ("grey", "made grey") for seen in ("pixels", "coefficients")}
    chroma = {"chroma pixels", "chroma coefficients", "chroma chain", "fine chroma"}
    stored = json.loads(chances.TABLES.read_text())
    assert stored.keys() == luma | grey | chroma | {"lattice"}
    for tables in stored.values():
        totals = np.exp(-np.reshape(tables, (2, CLASSES, OUTCOMES * FITS)) / chances.PER_NAT).sum(axis=2)
        assert np.abs(totals - 1).max() < 0.06


def field(outcomes, classes=TEXTURED, digests=None):
    """Blocks on the lattice unless refuted."""
    ratios = np.where((outcomes == REFUTED).reshape(-1, 1), np.exp([-30, -20, -8, 0]), np.exp([30, 20, 8, 0]))
    classes = np.broadcast_to(classes, SHAPE).ravel()
    ratios[classes < CLIPPINGS] = 1
    readings = Readings("exact pixels", classes, outcomes.ravel(), ratios.astype(np.float32))
    digests = np.arange(outcomes.size).reshape(SHAPE) if digests is None else digests
    return BlockField.of(readings, np.ones(SHAPE, bool), digests)


def regions_of(*args, **keywords):
    return segment(field(*args, **keywords), chances.simulated("exact pixels"), Thresholds.after(2400).review)


def test_a_proof_is_large_but_finite_and_one_alone_is_no_finding():
    outcomes = np.full(SHAPE, COMPATIBLE)
    outcomes[9, 9] = REFUTED
    regions = regions_of(outcomes)
    assert 8 < regions.evidence[9, 9] < 20
    assert 0 < regions.strength < Thresholds.after(2 * outcomes.size).finding


def test_flat_blocks_take_the_label_of_what_encloses_them():
    outcomes, classes = np.full(SHAPE, COMPATIBLE), np.full(SHAPE, TEXTURED)
    digests = np.arange(outcomes.size).reshape(SHAPE)
    outcomes[5:15, 5:25] = REFUTED
    for flat in (np.s_[6:14, 6:24], np.s_[20:28, 5:25]):
        outcomes[flat], classes[flat], digests[flat] = COMPATIBLE, 0, -1
    labels = regions_of(outcomes, classes, digests).labels
    assert labels[5:15, 5:25].all() and np.count_nonzero(labels) == 200


def test_failures_that_are_everywhere_become_the_background():
    outcomes = np.where(np.random.default_rng(0).random(SHAPE) < 0.15, NEAR_MISS, COMPATIBLE)
    rare = np.full(SHAPE, COMPATIBLE)
    rare[9, 9] = outcomes[9, 9] = NEAR_MISS
    assert regions_of(outcomes).evidence[9, 9] < regions_of(rare).evidence[9, 9] - 3


def test_failures_that_are_strewn_over_a_class_are_no_region_but_the_same_in_one_place_are():
    strewn = np.where(np.random.default_rng(0).random(SHAPE) < 0.5, REFUTED, COMPATIBLE)
    strengths = []
    for outcomes in (strewn, np.sort(strewn, axis=None).reshape(SHAPE)):
        blocks = field(outcomes)
        regions = segment(blocks, chances.simulated("exact pixels"), Thresholds.after(2400).review)
        assert regions.strength > 100
        strengths.append(beyond_classes(regions, blocks).max())
    assert strengths[0] < Thresholds.after(2400).review and strengths[1] > 100


def test_chance_regions_are_as_rare_as_the_threshold_says():
    """Independent blocks whose evidence is a true log likelihood ratio."""
    rng, thresholds = np.random.default_rng(0), Thresholds.after(math.prod(SHAPE))
    edited, untouched = np.zeros((2, *chances.SHAPE), np.float32) + 1e-9
    edited[:, :2, 0], untouched[:, :2, 0] = (0.1, 0.9), (0.98, 0.02)
    fields = (field((rng.random(SHAPE) < 0.02).astype(int)) for _ in range(150))
    prior = chances.Chances(edited, untouched)
    strengths = np.array([segment(each, prior, thresholds.review).strength for each in fields])
    for margin in (0, 1, 2):
        assert (strengths > thresholds.review + margin).mean() <= math.exp(-margin)
    assert 0 < strengths.max() < thresholds.finding


@pytest.mark.parametrize("seed", range(5))
def test_labels_equal_those_of_scikit_image(seed):
    marked = np.random.default_rng(seed).random((40, 50)) < 0.4
    assert np.array_equal(label(marked)[0], measure.label(marked, connectivity=2))
