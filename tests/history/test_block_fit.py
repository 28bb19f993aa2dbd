"""The likelihood ratios of single blocks, on synthetic coefficients."""

import numpy as np
import pytest

from gpucompat.backends.feature_calls import PER_NAT
from gpucompat.backends.plan import Link, Plan, Problem
from gpucompat.history.block_fit import Column, LatticeTest
from gpucompat.history.tables.double_quantisation import block_evidence
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.tables import standard_tables


def table(quality):
    return standard_tables(quality, 1).ravel()


def on_and_off_the_lattice(qf1, qf2, count):
    """The same blocks as a second compression stores them, with and without a first one."""
    rng = np.random.default_rng(0)
    values = rng.laplace(size=(count, 64)) * rng.uniform(2, 40, (count, 1)) / np.sqrt(1 + np.arange(64))
    return [
        np.rint((np.rint(values / first) * first + rng.normal(0, 0.3, values.shape)) / table(qf2)).astype(
            np.int16
        )
        for first in (table(qf1), 1e-3)
    ]


@pytest.mark.parametrize(("qf1", "qf2"), [(75, 90), (70, 75), (90, 95)])
def test_the_ratio_and_the_periodicity_favour_the_lattice_only_on_it(qf1, qf2):
    test = LatticeTest(table(qf1), table(qf2))
    on, off = (
        test.table[np.minimum(abs(stored), 255), np.arange(64)] / PER_NAT
        for stored in on_and_off_the_lattice(qf1, qf2, 4000)
    )
    assert on[..., Column.PERIODICITY].sum() > max(off[..., Column.PERIODICITY].sum(), 0)
    on, off = on[..., Column.UNDISTURBED], off[..., Column.UNDISTURBED]
    assert on.sum(axis=1).mean() > 0.2 > -0.2 > off.sum(axis=1).mean()
    # It is a likelihood ratio: without the lattice, its mean is no more than 1.
    assert np.exp(off[off != 0]).mean() < 1.05


def test_double_quantisation_fitted_to_a_picture_tells_its_edited_blocks():
    on, off = on_and_off_the_lattice(92, 88, 20000)
    plan = Plan(*(Compression(standard_tables(each, 1)) for each in (92, 88)), Link.GREY, False)
    blocks = np.concatenate([on, off[:1000]])[:, None]
    evidence = block_evidence(LatticeTest(table(92), table(88)), Problem(plan, blocks))
    assert evidence[: len(on)].mean() > 0.1 > -0.1 > evidence[len(on) :].mean()
    assert np.exp(-evidence).mean() == pytest.approx(1, abs=0.1)
