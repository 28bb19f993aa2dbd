"""What NVRTC makes of the kernels: its resources, and its PTX run on the CPU."""

import random
import re

import numpy as np
import pytest
from cuda_resources import excessive, warps_on_a_t4
from emulator import nvrtc
from emulator.accounts import Accounts
from emulator.device import Device
from emulator.machine import KernelFaultError, Machine
from support.devices import edited_file
from support.histories import observed
from support.needs import needs
from support.plans import DCTS, every_plan

from gpucompat import Options
from gpucompat.backends import calls
from gpucompat.backends.comparison import (
    first_unequal,
    made_up_problem,
    plan_of,
    results_of,
    self_check_plans,
)
from gpucompat.backends.cuda import COMPILER_OPTIONS, GEOMETRIES, CudaBackend
from gpucompat.backends.native import NativeBackend
from gpucompat.backends.plan import Link
from gpucompat.backends.protocol import Output
from gpucompat.backends.reference.backend import NumpyBackend
from gpucompat.backends.resident import Rows
from gpucompat.errors import DeviceError
from gpucompat.search.budget import budget_for
from gpucompat.verdict.analysis import analyse

# The oldest and the newest. NVRTC has another front end from sm_100 on, so their PTX differs.
ARCHITECTURES = ["sm_75", "sm_120"]
MOST_INSTRUCTIONS = 20_000_000
ORDERS = [list(range(32)), list(range(31, -1, -1)), random.Random(0).sample(range(32), 32)]


@pytest.fixture(scope="module")
def compiled():
    needs(module="cupy", program="g++", platform="linux")
    return {architecture: nvrtc.compile_kernels(architecture) for architecture in ARCHITECTURES}


@pytest.fixture(scope="module")
def machines(compiled, tmp_path_factory):
    return {name: Machine(each.ptx, tmp_path_factory.mktemp(name)) for name, each in compiled.items()}


def emulated(machine, order=None):
    return Device(lambda launch: launch.on(machine, order)).installed()


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_no_kernel_needs_many_registers_or_much_stack(compiled, architecture):
    usage = compiled[architecture].usage
    assert excessive(usage) == []
    assert usage["declip"].shared + calls.declipping_workspace(3, calls.MOST_ACTIVE).shared <= 48 << 10
    assert excessive(usage | {"sweep": usage["sweep"]._replace(spilled=4)}) == ["sweep"]


def test_only_kernels_without_shared_memory_have_several_warps_and_they_fill_a_t4(compiled):
    """Several warps would share variables that are meant for one, which the emulator cannot see."""
    for name, usage in compiled["sm_75"].usage.items():
        assert (GEOMETRIES[name].warps_per_block > 1) == (usage.shared == 0), name
        assert warps_on_a_t4(name, usage) >= (7 if usage.shared else 16), name


def test_the_options_are_those_that_cupy_compiles_with(monkeypatch):
    needs(module="cupy")
    from cupy.cuda import compiler

    def stop(program, options, log_stream=None):
        if "probe" in program.src:
            raise LookupError(*options)
        return real(program, options, log_stream)

    real = compiler._NVRTCProgram.compile
    monkeypatch.setattr(compiler._NVRTCProgram, "compile", stop)
    monkeypatch.setattr(compiler, "_get_arch_for_options_for_nvrtc", lambda arch: ("-arch=sm_80", "cubin"))
    with pytest.raises(LookupError) as given:
        compiler._compile_with_cache_cuda("int probe;", COMPILER_OPTIONS, "80", cache_in_memory=True)
    assert tuple(each for each in given.value.args if not each.startswith(("-arch", "-I"))) == nvrtc.OPTIONS


def test_every_kernel_equals_numpy(machines):
    plans = [plan for start, dct in enumerate(DCTS) for plan in every_plan(dct)[start % 2 :: 2]]
    for seed, plan in enumerate(plans):
        reference = results_of(NumpyBackend(), plan, 22, seed)
        for architecture, machine in machines.items():
            with emulated(machine):
                assert first_unequal(results_of(CudaBackend(), plan, 22, seed), reference) is None, (
                    architecture
                )


@pytest.mark.parametrize("order", ORDERS, ids=["rising", "falling", "shuffled"])
def test_the_order_of_a_blocks_threads_changes_nothing(machines, order):
    with emulated(machines["sm_75"], order):
        for plan in self_check_plans():
            assert (
                first_unequal(*(results_of(each, plan, 13, 2) for each in (CudaBackend(), NativeBackend())))
                is None
            )


def test_missing_barriers_show_in_some_order_though_not_in_lockstep(compiled, tmp_path):
    machine = Machine(re.sub(r"bar\.warp\.sync[^;]*;", "", compiled["sm_75"].ptx), tmp_path)
    plan = plan_of(Link.GREY, 80, 90)
    expected = results_of(NativeBackend(), plan, 8, 0)

    def is_right(order):
        with emulated(machine, order):
            try:
                return first_unequal(results_of(CudaBackend(), plan, 8, 0), expected) is None
            except DeviceError:
                return False

    assert is_right(None) and not is_right(ORDERS[1])


def test_an_overrun_is_caught(machines):
    one_block, counts = Rows.of(np.zeros((1, 64)), np.int16), Output(np.empty(1, np.uint8))
    with emulated(machines["sm_75"]), pytest.raises(DeviceError, match="outside every array") as error:
        CudaBackend().launch("count_detail", 1, 2, one_block, counts)
    assert isinstance(error.value.__cause__, KernelFaultError)


def test_too_little_shared_memory_is_caught(machines):
    problem = made_up_problem(plan_of(Link.GREY, 80, 90), 4, seed=0, edited_share=1)
    points = calls.screen(NativeBackend(), problem).candidates
    device = Device(
        lambda launch: launch._replace(shared_bytes=launch.shared_bytes - 4).on(machines["sm_75"])
    )
    with device.installed(), pytest.raises(DeviceError, match="outside every shared variable"):
        calls.declip(CudaBackend(), problem, points, calls.Declipping(24, 1, 8))


@pytest.mark.parametrize(("case", "subsampling"), [("E", "4:4:4"), ("E", "4:2:0"), ("D", "4:2:0")])
def test_a_scan_keeps_the_lanes_busy_and_equals_native(machines, case, subsampling):
    observation, options = observed(edited_file(case, subsampling, (128, 192))), Options(qf1=85)
    accounts = Accounts(machines["sm_75"], 1 << 62)
    with Device(accounts.sample).installed():
        found = analyse(observation, options, CudaBackend())
    expected = analyse(observation, options, NativeBackend())
    assert np.array_equal(found.maps.status, expected.maps.status)
    assert np.array_equal(found.maps.score, expected.maps.score)
    total = accounts.totals()["all"]
    assert total.busy_share > 0.7 and total.longest_thread < MOST_INSTRUCTIONS


@pytest.mark.parametrize("dct", ["islow", "exact"])
def test_the_longest_searches_come_in_short_launches(machines, dct):
    """Blocks with no antecedent use up every budget."""
    budget, lengths = budget_for(thorough=True), {"sweep": [], "declip": []}
    problem = made_up_problem(plan_of(Link.JOINT, 98, 99, dct), 2, seed=1, edited_share=1)
    points = calls.screen(NativeBackend(), problem).candidates

    def run(launch):
        if len(lengths[launch.kernel]) < 2:
            lengths[launch.kernel].append(launch.on(machines["sm_75"]).longest_thread)
        else:
            launch.natively()

    with Device(run).installed():
        calls.sweep(CudaBackend(), problem, budget.persistence.sweep)
        calls.declip(CudaBackend(), problem, points, budget.finishing[-1])
    for kernel, found in lengths.items():
        assert len(found) == 2 and MOST_INSTRUCTIONS / 20 < max(found) < MOST_INSTRUCTIONS, kernel


def test_the_counts_of_a_sample_are_scaled_and_the_results_stay_right(machines):
    problem = made_up_problem(plan_of(Link.GREY, 80, 90), 400, seed=0)
    expected, totals = calls.screen(NativeBackend(), problem), []
    for most in (1 << 62, 60_000):
        accounts = Accounts(machines["sm_75"], most)
        with Device(accounts.sample).installed():
            found = calls.screen(CudaBackend(), problem)
            assert np.array_equal(found.candidates.array(), expected.candidates.array())
        totals.append(accounts.totals()["screen"])
    whole, sample = totals
    assert whole.counted == whole.warp_instructions > 2 * sample.counted
    assert sample.warp_instructions == pytest.approx(whole.warp_instructions, rel=0.25)
