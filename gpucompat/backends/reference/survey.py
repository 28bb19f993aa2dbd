"""What is measured of a block without any search. `calls.Survey` describes the results."""

import numpy as np

from gpucompat.arrays import Floats, Ints
from gpucompat.backends.plan import UNIT, Link, Plan
from gpucompat.backends.target import decode, measure, nearest, reread
from gpucompat.jpeg import colour

# Of red, green and blue in luma, in 256ths.
_LUMA_256THS = np.array([77, 150, 29], np.int32)[:, None]
_MIXING = np.outer(
    np.cumprod([1, *[1000003] * 7], dtype=np.int32)[::-1], (2 * np.arange(8, dtype=np.int32) + 40503) ** 3
)


def survey(
    plan: Plan,
    observed: Ints,
    side: Ints | None,
    margin: int,
    bins_per_unit: Floats,
    ratios: Ints,
    sums: Ints,
    clipping: Ints,
    digests: Ints,
    tones: Ints,
) -> None:
    pixels: Ints = observed.astype(np.int32)
    if plan.sees_pixels:
        luma = pixels[:, 0] if plan.link == Link.GREY else reread(plan, pixels)[:, 0]
        spectrum = measure(luma)
    else:
        spectrum = pixels[:, 0] * plan.last_step[0] * UNIT
        pixels = decode(pixels, plan.last_step, "islow")
        luma = pixels[:, 0]
        pixels = pixels if side is None else np.concatenate([pixels, side], axis=1)
        if pixels.shape[1] == 3:
            pixels = colour.ycc_to_rgb(pixels.clip(0, 255), plan.first.colour, axis=1)
    near_limit = (pixels <= margin) | (pixels >= 255 - margin)
    clipping[...] = ((near_limit * (_LUMA_256THS if pixels.shape[1] == 3 else 256)).sum(axis=1) ** 2).sum(
        axis=1
    )
    tones[:, 0], tones[:, 1] = luma.clip(0, 255).sum(axis=1), np.ptp(pixels, axis=1).sum(axis=1)
    digests[...] = spectrum.astype(np.int32) @ _MIXING.ravel()
    bins = np.minimum(nearest(np.abs(spectrum).astype(np.float32) * bins_per_unit), len(ratios) - 1)
    sums[...] = ratios[bins, np.arange(64)].sum(axis=1)
