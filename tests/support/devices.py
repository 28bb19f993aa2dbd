"""Pictures for a stand-in GPU, and workers that have one."""

import io
import itertools
import os
from contextlib import ExitStack

import pytest
from emulator.device import Device, OutOfMemoryError
from PIL import Image
from support.histories import jpeg, photo, round_trip

from gpucompat.batch.steps import STANDARD_STEPS

_for_ever = ExitStack()


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    """A module that imports this keeps its GPUs' records out of the user's cache."""
    for name in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "cache"))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)


def miscalculate(launch):
    if launch.kernel != "survey":
        launch.natively()


def edited_file(case, subsampling, size=(256, 384)):
    """An edited picture with some clipping, as a file of case D, E or F."""
    pixels = round_trip(photo()[: size[0], : size[1]], 85, subsampling).copy()
    pixels[32:72, 48:96] = pixels[3:43, 5:53]
    return saved_as(case, pixels, subsampling)


def saved_as(case, pixels, subsampling):
    if case == "E":
        return jpeg(pixels, 95, subsampling)
    file = io.BytesIO()
    Image.fromarray(pixels if case == "D" else round_trip(pixels, 95, subsampling)).save(file, "PNG")
    return file.getvalue()


def start_with_a_failing_gpu(options):
    """FAULT names what goes wrong, some way into the second file."""
    device = _for_ever.enter_context(Device().installed())
    engine = STANDARD_STEPS.start(options)
    surveys, later, is_broken = itertools.count(1), None, False

    def run(launch):
        nonlocal later, is_broken
        if launch.kernel == "survey" and next(surveys) == 2:
            later = itertools.count()
        elif is_broken or (later and next(later) == 6):
            is_broken = os.environ["FAULT"] == "error"
            raise RuntimeError("CUDA_ERROR_LAUNCH_FAILED") if is_broken else OutOfMemoryError()
        launch.natively()

    device.run = run
    return engine
