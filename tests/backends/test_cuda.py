"""What can be known of the CUDA back end with no device, and the same comparison for one."""

import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from support import emulated_cupy
from support.needs import needs
from support.plans import DCTS, every_plan

from gpucompat.backends.comparison import first_difference
from gpucompat.backends.reference.backend import KERNEL_NAMES
from gpucompat.backends.selection import device_count, select_backend

SCRIPT = Path(__file__).parents[2] / "scripts" / "cuda_resources.py"


@pytest.fixture(scope="module")
def emulated(tmp_path_factory):
    needs(program="g++", platform="linux")
    library = emulated_cupy.build(tmp_path_factory.mktemp("emulator"))

    def run(code, fails=False):
        start = "from gpucompat.backends.selection import select_backend\n"
        done = emulated_cupy.run_python(library, start + textwrap.dedent(code))
        assert bool(done.returncode) == fails, done.stderr[-3000:]
        return done.stderr if fails else done.stdout.strip()

    return run


@pytest.mark.parametrize("arch", ["sm_75", "sm_80", "sm_90"])
def test_nvrtc_compiles_every_kernel_without_spills(arch):
    needs(module="cupy")
    done = subprocess.run([sys.executable, SCRIPT, "--arch", arch], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count(arch) == len(KERNEL_NAMES)


def test_emulated_kernels_equal_numpy(emulated):
    output = emulated("""
        from gpucompat.backends.comparison import first_difference
        from support.plans import DCTS, every_plan
        plans = [plan for start, dct in enumerate(DCTS) for plan in every_plan(dct)[start % 2 :: 2]]
        print(first_difference(select_backend("cuda"), plans), len(dict(emulated_cupy.launches)))
    """)
    assert output == f"None {len(KERNEL_NAMES)}"


def test_the_sanitizer_sees_an_overrun(emulated):
    report = emulated(
        """
        import numpy as np
        from gpucompat.backends.cuda import CudaBackend
        from gpucompat.backends.protocol import Output
        outputs = [Output(np.empty(1, np.int32)) for _ in range(3)]
        CudaBackend().launch("keep_best", 1, np.zeros(8, np.int32), 9, 1, *outputs)
        """,
        fails=True,
    )
    assert "AddressSanitizer" in report


def test_concurrent_scans_share_launches_and_equal_native(emulated):
    output = emulated("""
        from concurrent.futures import ThreadPoolExecutor
        import numpy as np
        from gpucompat import Compression, Options, scan_image, standard_tables
        from gpucompat.backends import parcel
        from gpucompat.jpeg import codec

        parcel._WORKSPACE_BYTES = 100_000  # so that a worker takes several items

        def scan(seed, backend):
            walks = np.random.default_rng(seed).normal(0, 2, (96, 112, 3)).cumsum(0) + 225
            compression = Compression(standard_tables(80, 3), ["4:4:4", "4:2:0"][seed % 2])
            planes = codec.compress(walks.clip(0, 255).astype(np.uint8), compression)
            pixels = codec.decompress(planes, compression, 96, 112).copy()
            pixels[32:56, 32:56] = pixels[3:27, 5:29]
            found = scan_image(pixels, Options(qf1=80, backend=backend))
            return found.backend, (found.verdict, found.maps.status.tolist(), found.maps.score.tolist())

        with ThreadPoolExecutor(10) as threads:
            names, results = zip(*threads.map(scan, range(10), ["auto"] * 10))
        assert list(results) == [scan(seed, "native")[1] for seed in range(10)]
        print(set(names), max(calls for _, calls in emulated_cupy.launches) > 1)
    """)
    assert output == "{'cuda'} True"


def test_a_device_that_miscalculates_is_not_used(emulated):
    output = emulated("""
        import warnings
        from gpucompat import BackendUnavailableError
        module = emulated_cupy.RawModule
        real, skipped = module._run, module.library.run_sweep
        module._run = lambda self, kernel, *rest: kernel is skipped or real(self, kernel, *rest)
        with warnings.catch_warnings(record=True) as caught:
            print(select_backend("auto").name, caught[0].message)
        try:
            select_backend("cuda")
        except BackendUnavailableError:
            print("refused")
    """)
    assert (
        output == "native Not using the GPU. The CUDA kernel sweep differs from NumPy on Emulator.\nrefused"
    )


def test_real_cupy_has_what_the_stand_in_has():
    needs(module="cupy")
    import cupy
    import cupyx

    assert callable(cupyx.empty_pinned) and callable(cupy.cuda.runtime.getDeviceProperties)
    assert "code" in cupy.RawModule.__doc__ and "options" in cupy.RawModule.__doc__
    assert "non_blocking" in cupy.cuda.Stream.__doc__
    assert "set(self, arr, stream=None)" in cupy.ndarray.set.__doc__
    assert "stream=None" in cupy.ndarray.get.__doc__ and "out=None" in cupy.ndarray.get.__doc__


@pytest.mark.device
@pytest.mark.parametrize("dct", DCTS)
def test_a_real_device_equals_numpy(dct):
    if not device_count():
        pytest.skip("There is no CUDA device.")
    assert first_difference(select_backend("cuda"), every_plan(dct), count=200) is None
