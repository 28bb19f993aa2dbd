"""Stand-ins for the steps of a scan. A picture's first pixel, or a file's name, says what they do with it."""

import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
from PIL import Image

from gpucompat.batch.steps import Engine, Steps
from gpucompat.errors import BackendUnavailableError, UntestableError
from gpucompat.history.model import History
from gpucompat.io.readers import read_file
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.tables import standard_tables
from gpucompat.verdict.finding import BlockMaps, Finding, Region

BEHAVIOURS = (
    "clean",
    "edited",
    "tolerant",
    "untestable",
    "raise",
    "crash",
    "hang",
    "slow",
    "noisy",
    "meet",
    "doubtful",
)


def write(path, behaviour="clean", seed=0):
    """A 21 x 30 grey PNG that makes `analyse` behave as named. The seed sets the edit and its strength."""
    pixels = np.zeros((21, 30), np.uint8)
    pixels[0, :2] = BEHAVIOURS.index(behaviour), seed
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path, "PNG")
    return path


def start(options):
    if options.backend == "cuda":
        raise BackendUnavailableError("The cuda back end is unavailable.")
    return Engine("stand-in")


def start_with_one_gpu(options):
    return Engine("cuda", gpus=1)


def start_with_two_gpus(options):
    return Engine("cuda", gpus=2)


def start_with_gpus_that_warn(options):
    device = os.environ["CUDA_VISIBLE_DEVICES"]
    return Engine("cuda", gpus=2, warnings=(f"Device {device} is odd.",) if device in "35" else ())


def start_as_auto(options):
    if os.environ.get("CUDA_VISIBLE_DEVICES") == "-1":
        return Engine("native", has_driver=True)
    return Engine("cuda", gpus=1, jobs_per_gpu=1, has_driver=True)


def start_and_compile_slowly(options):
    """The worker that sees the GPU takes until the file MAY_FINISH exists, and then writes COMPILED."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") != "-1":
        while not Path(os.environ["MAY_FINISH"]).exists():
            time.sleep(0.01)
        Path(os.environ["COMPILED"]).write_text("")
    return Engine("native", has_driver=True)


def announce(options):
    return "Compiling."


def start_with_a_warning(options):
    return Engine("stand-in", warnings=("Falling back.",))


def start_and_hang(options):
    time.sleep(600)


def start_and_crash(options):
    os._exit(7)


def read(path, max_pixels):
    if Path(path).stem.startswith("reader-"):
        _misbehave(Path(path).stem.removeprefix("reader-"))
    return read_file(path, max_pixels)


def analyse(observation, options):
    code, seed = observation.pixels[0, :2, 0].tolist()
    behaviour = BEHAVIOURS[code]
    _misbehave(behaviour)
    status = np.zeros((3, 4), np.uint8)
    status[-1], status[:, -1] = 3, 3
    edited = behaviour in ("edited", "tolerant", "slow")
    row, column = seed % 2, seed % 3
    status[row, column] = edited
    return Finding(
        "tampered" if edited else "inconclusive" if behaviour == "doubtful" else "consistent",
        behaviour,
        "A stand-in says so.",
        observation.height,
        observation.width,
        History((Compression(standard_tables(options.qf1 or 75, 1)),), decoded=True),
        BlockMaps(status, (status == 1) * 2.5, status == 1),
        (Region(8 * column, 8 * row, 8, 8, proved=1, suspected=0),) if edited else (),
        evidence="tolerant" if behaviour == "tolerant" else "exact",
        strength=10.0 * seed,
        review=behaviour == "doubtful",
        notes=(f"process {os.getpid()}", f"device {os.environ.get('CUDA_VISIBLE_DEVICES')}"),
    )


_meeting = threading.Barrier(2)


def _misbehave(behaviour):
    if behaviour == "untestable":
        raise UntestableError("flat", "The picture is flat.")
    if behaviour == "raise":
        raise KeyError("unexpected")
    if behaviour == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    if behaviour == "hang":
        Path(os.environ.get("STANDIN_HANGING", os.devnull)).write_text("")
        time.sleep(600)
    if behaviour == "slow":
        time.sleep(0.1)
    if behaviour == "noisy":
        os.write(1, b"stray output\n")
        os.write(2, b"stray output\n")
    if behaviour == "meet":
        # Passes only if two threads of one process analyse at the same time.
        _meeting.wait(20)


STEPS = Steps(start, read, analyse)
