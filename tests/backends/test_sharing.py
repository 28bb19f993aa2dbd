import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from gpucompat.backends.parcel import Call
from gpucompat.backends.sharing import SharedStreams


@pytest.mark.parametrize("fails", [False, True])
def test_calls_that_pile_up_share_one_launch_per_kernel(fails):
    launches, started = [], threading.Event()

    def stream(kernel, calls):
        started.set()
        while kernel == "first" and len(streams._waiting) < 5:
            threading.Event().wait(0.001)
        launches.append((kernel, sorted(call.items for call in calls)))
        if fails and kernel == "odd":
            raise MemoryError

    streams = SharedStreams([stream])
    with ThreadPoolExecutor(6) as threads:
        threads.submit(streams.run, "first", Call(9, ()))
        started.wait()
        outcomes = [threads.submit(streams.run, ["even", "odd"][n % 2], Call(n, ())) for n in range(1, 6)]
    assert sorted(launches) == [("even", [2, 4]), ("first", [9]), ("odd", [1, 3, 5])]
    assert [isinstance(each.exception(), MemoryError) for each in outcomes] == [fails, False] * 2 + [fails]
