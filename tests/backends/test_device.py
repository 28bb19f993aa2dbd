"""For a machine with a GPU."""

import pytest
from support.plans import DCTS, every_plan

from gpucompat.backends.comparison import first_difference
from gpucompat.backends.cuda import CudaBackend
from gpucompat.backends.selection import device_count


@pytest.mark.device
@pytest.mark.parametrize("dct", DCTS)
def test_a_real_device_equals_numpy(dct):
    if not device_count():
        pytest.skip("There is no CUDA device.")
    assert first_difference(CudaBackend(), every_plan(dct), count=200) is None
