"""Times whole scans of made-up pictures, on a GPU and on one core."""

import io
import math
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image

from gpucompat.arrays import Bytes
from gpucompat.backends.cuda import CudaBackend
from gpucompat.backends.protocol import Backend
from gpucompat.batch.gpu_choice import ScanTimes
from gpucompat.io.readers import read_image
from gpucompat.options import Options
from gpucompat.verdict.analysis import analyse

_RUNS = 3
# A large picture repeats a tile, at a period that is off the grid so that few blocks repeat.
_PIECE_SIDE = 635


def time_scans(gpu: CudaBackend, cpu: Backend, options: Options, side: int) -> ScanTimes:
    """The quickest of a few scans of a square picture, reading included."""
    on_cpu, on_gpu = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "timed.jpg")
        path.write_bytes(_edited_jpeg(side))
        for _ in range(_RUNS):
            # Other work on the machine must not count against the CPU.
            start = time.process_time()
            analyse(read_image(path), options, cpu)
            on_cpu.append(time.process_time() - start)
            start, waited = time.perf_counter(), gpu.traffic.seconds
            analyse(read_image(path), options, gpu)
            on_gpu.append((time.perf_counter() - start, gpu.traffic.seconds - waited))
    return ScanTimes(side * side, min(on_cpu), *min(on_gpu))


def clouds(side: int, rng: np.random.Generator) -> Bytes:
    """A square of RGB noise with a photograph's spectrum, and about as much clipping. `side` is even."""
    frequency = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)) + 1 / 256
    layers = [
        np.fft.irfft2(np.fft.rfft2(rng.normal(size=(side, side))) / frequency**power)
        for power in (1.4, 2, 2, 2)
    ]
    luma, *tints = (layer / layer.std() for layer in layers)
    return np.clip(128 + 48 * luma[..., None] + 16 * np.dstack(tints), 0, 255).astype(np.uint8)


def _edited_jpeg(side: int) -> bytes:
    """Qualities 90 and 95 at 4:2:0, with a sixteenth of the picture shifted in between."""
    tile = clouds(min(side, _PIECE_SIDE + 1), np.random.default_rng(0))[:_PIECE_SIDE, :_PIECE_SIDE]
    repeats = math.ceil(side / len(tile))
    pixels = np.array(Image.open(io.BytesIO(_jpeg(np.tile(tile, (repeats, repeats, 1))[:side, :side], 90))))
    edited = slice(side // 4, side // 2)
    pixels[edited, edited] = np.roll(pixels[edited, edited], (3, 5), axis=(0, 1))
    return _jpeg(pixels, 95)


def _jpeg(pixels: Bytes, quality: int) -> bytes:
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "JPEG", quality=quality, subsampling="4:2:0")
    return file.getvalue()
