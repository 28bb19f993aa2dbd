import itertools
import sys
from pathlib import Path

import numpy as np
import pytest
from gpucompat.kernels import geometries
from support.needs import needs
from support.plans import DCTS, every_plan

from gpucompat import BackendUnavailableError
from gpucompat.backends import calls, native, selection
from gpucompat.backends.comparison import (
    first_difference,
    first_unequal,
    made_up_problem,
    plan_of,
    results_of,
)
from gpucompat.backends.native import NativeBackend, instruction_sets
from gpucompat.backends.plan import Link, Problem
from gpucompat.backends.reference.backend import KERNEL_NAMES, NumpyBackend


@pytest.mark.parametrize("dct", DCTS)
def test_every_kernel_equals_numpy_in_every_instruction_set(dct):
    for seed, plan in enumerate(every_plan(dct)):
        reference = results_of(NumpyBackend(), plan, 48, seed)
        for name in instruction_sets():
            assert first_unequal(results_of(NativeBackend(name), plan, 48, seed), reference) is None, name


def test_the_processors_instruction_sets_are_found_and_others_refused():
    needs(platform="linux")
    flags = Path("/proc/cpuinfo").read_text().split()
    expected = [name for name, flag in (("AVX2", "avx2"), ("SSE4.1", "sse4_1")) if flag in flags]
    assert instruction_sets() == [*expected, "portable code"]
    assert (NativeBackend().detail, NativeBackend(portable=True).detail) == (
        instruction_sets()[0],
        "portable code",
    )
    with pytest.raises(BackendUnavailableError, match="no MMX"):
        NativeBackend("MMX")


def test_the_comparison_covers_every_kernel_and_notices_one_wrong_number():
    launched = set()

    class Faulty(NativeBackend):
        def launch(self, kernel, count, *arguments):
            super().launch(kernel, count, *arguments)
            launched.add(kernel)
            if kernel == "declip":
                arguments[-1].array[-1:] += 1

    assert first_difference(Faulty(), [plan_of(Link.JOINT, 80, 90)]) == "declip"
    assert launched == set(KERNEL_NAMES) == set(geometries())


@pytest.mark.parametrize("link", [Link.GREY, Link.JOINT])
def test_long_searches_equal_numpy_however_they_are_cut(link):
    problem = made_up_problem(plan_of(link, 90, 95), 16, seed=3)

    def search(backend, per_launch):
        points = calls.screen(backend, problem).candidates
        costs = calls.declip(backend, problem, points, calls.Declipping(96, 10, 32, seed=3 << 20), per_launch)
        found, status = calls.sweep(backend, problem, 3000, per_launch)
        return points.array(), costs, found.array(), status

    expected = search(NumpyBackend(), 1 << 20)
    for name, per_launch in itertools.product(instruction_sets(), (37, 1 << 20)):
        assert all(map(np.array_equal, search(NativeBackend(name), per_launch), expected))


def test_a_row_outside_its_array_never_reaches_a_kernel():
    problem = made_up_problem(plan_of(Link.GREY, 90, 95), 4, seed=0)
    for wrong in (4, -1):
        with pytest.raises(ValueError, match="below 4"):
            problem.take(np.array([0, wrong]))


def test_numpy_refuses_two_items_that_write_one_row():
    problem, twice = made_up_problem(plan_of(Link.GREY, 90, 95), 4, seed=0), np.array([1, 1])
    points = calls.screen(NumpyBackend(), problem).candidates
    with pytest.raises(ValueError, match="race"):
        calls.descend(NumpyBackend(), problem.take(twice), points.take(twice), 1)


def test_a_wrong_shape_never_reaches_a_kernel():
    with pytest.raises(ValueError, match="shape"):
        calls.screen(NativeBackend(), Problem(plan_of(Link.JOINT, 90, 95), np.zeros((4, 1, 64), np.int16)))


def test_a_stale_extension_is_refused(monkeypatch):
    monkeypatch.setattr(native, "source_digest", lambda: "changed")
    with pytest.raises(BackendUnavailableError, match="older than its sources"):
        NativeBackend()


def test_without_the_extension_auto_warns_and_native_is_an_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "gpucompat.backends._native", None)
    monkeypatch.setattr(selection, "_select", selection._select.__wrapped__)
    monkeypatch.setattr(selection, "warn_once", selection.warn_once.__wrapped__)
    with pytest.warns(RuntimeWarning, match="NumPy"):
        assert selection.select_backend("auto").name == "numpy"
    with pytest.raises(BackendUnavailableError, match="compiler"):
        selection.select_backend("native")
