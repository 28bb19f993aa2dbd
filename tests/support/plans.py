"""The pipelines on which back ends are compared."""

import itertools

from gpucompat.backends.comparison import decoded_by, plan_of, turned
from gpucompat.backends.plan import Link
from gpucompat.jpeg.decoders import DECODERS

QUALITIES = [(90, 95), (60, 75), (75, None), (98, None), (5, 20), (100, 100)]
DCTS = ["islow", "ifast", "float", "exact", "stb", "go", "ffmpeg", "turned"]
ORIENTATIONS = ["mirrored", "turned", "turned-mirrored"]


def every_plan(dct):
    if dct == "turned":
        # Chroma is compared under the JOINT plans, which are the last three: one for each orientation.
        plans = _plans("islow", [(90, 95), (75, None), (5, 20)])
        return [turned(plan, ORIENTATIONS[n % 3]) for n, plan in enumerate(plans)]
    if dct in DECODERS:
        # Three qualities are enough where only the decoder differs. FFmpeg's colours vary with subsampling.
        plans = _plans("islow", [(90, 95), (75, None), (5, 20)])
        return [decoded_by(plan, dct, "4:4:4" if n % 4 == 3 else "4:2:0") for n, plan in enumerate(plans)]
    return _plans(dct, QUALITIES)


def _plans(dct, qualities):
    return [
        plan_of(link, qf1, qf2, dct)
        for link, (qf1, qf2) in itertools.product(Link, qualities)
        if link != Link.LIMITS or qf2 is None
    ]
