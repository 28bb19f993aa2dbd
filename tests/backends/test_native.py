import sys

import numpy as np
import pytest
from support.plans import DCTS, every_plan

from gpucompat import BackendUnavailableError
from gpucompat.backends import calls, native, selection
from gpucompat.backends.comparison import first_difference, made_up_problem, plan_of
from gpucompat.backends.native import NativeBackend
from gpucompat.backends.plan import Link, Problem
from gpucompat.backends.reference.backend import NumpyBackend


@pytest.mark.parametrize("portable", [False, True])
@pytest.mark.parametrize("dct", DCTS)
def test_every_kernel_equals_numpy(dct, portable):
    assert first_difference(NativeBackend(portable=portable), every_plan(dct), 48, seed=portable) is None


def test_the_comparison_notices_one_wrong_number():
    class Faulty(NativeBackend):
        def launch(self, kernel, count, *arguments):
            super().launch(kernel, count, *arguments)
            if kernel == "declip":
                arguments[-1].array[-1] += 1

    assert first_difference(Faulty(), [plan_of(Link.GREY, 80, 90)]) == "declip"


@pytest.mark.parametrize("link", [Link.GREY, Link.JOINT])
def test_long_budgets_equal_numpy(link):
    problem = made_up_problem(plan_of(link, 90, 95), 16, seed=3)
    results = []
    for backend in (NativeBackend(), NumpyBackend()):
        starts = calls.screen(backend, problem).candidates
        walked = calls.declip(backend, problem, starts, calls.Declipping(96, 6, 32, seed=3 << 20))
        results.append((*calls.sweep(backend, problem, 3000), *walked))
    assert all(map(np.array_equal, *results))


def test_a_wrong_shape_never_reaches_a_kernel():
    with pytest.raises(ValueError, match="shape"):
        calls.screen(NativeBackend(), Problem(plan_of(Link.JOINT, 90, 95), np.zeros((4, 1, 64), np.int16)))


def test_a_stale_extension_is_refused(monkeypatch):
    monkeypatch.setattr(native, "source_digest", lambda: "changed")
    with pytest.raises(BackendUnavailableError, match="older than its sources"):
        NativeBackend()


def test_without_the_extension_auto_warns_and_native_is_an_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "gpucompat.backends._native", None)
    monkeypatch.setattr(selection, "_has_driver", lambda: False)
    monkeypatch.setattr(selection, "_select", selection._select.__wrapped__)
    with pytest.warns(RuntimeWarning, match="NumPy"):
        assert selection.select_backend("auto").name == "numpy"
    with pytest.raises(BackendUnavailableError, match="compiler"):
        selection.select_backend("native")
