import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gpucompat.backends.launch_buffer import Call
from gpucompat.backends.sharing import SharedStreams, merged


def calls_of(*kernels, items):
    return [Call(kernel, items, []) for kernel in kernels]


@pytest.mark.parametrize("fails", [False, True])
def test_calls_that_pile_up_share_one_round_trip_and_its_failure(fails):
    trips, started = [], threading.Event()

    def stream(launches):
        started.set()
        while not trips and len(streams._waiting) < 5:
            threading.Event().wait(0.001)
        trips.append(sorted((calls[0].kernel, sorted(call.items for call in calls)) for calls in launches))
        if fails and len(trips) > 1:
            raise MemoryError

    streams = SharedStreams([stream])
    with ThreadPoolExecutor(6) as threads:
        first = threads.submit(streams.run, calls_of("first", items=9))
        started.wait()
        others = [threads.submit(streams.run, calls_of(["even", "odd"][n % 2], items=n)) for n in range(1, 6)]
    assert trips == [[("first", [9])], [("even", [2, 4]), ("odd", [1, 3, 5])]]
    assert [isinstance(each.exception(), MemoryError) for each in (first, *others)] == [False] + [fails] * 5


@pytest.mark.parametrize("seed", range(20))
def test_merging_keeps_each_threads_order_and_one_kernel_to_a_launch(seed):
    rng = np.random.default_rng(seed)
    sequences = [calls_of(*rng.choice(list("abc"), rng.integers(1, 9)), items=n) for n in range(4)]
    launches = merged(sequences)
    for number, calls in enumerate(sequences):
        assert [call for launch in launches for call in launch if call.items == number] == calls
    for launch in launches:
        assert len({call.kernel for call in launch}) == 1
        assert len({call.items for call in launch}) == len(launch)
