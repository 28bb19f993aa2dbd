"""The pipelines on which back ends are compared."""

import itertools

from gpucompat.backends.comparison import plan_of
from gpucompat.backends.plan import Link

QUALITIES = [(90, 95), (60, 75), (75, None), (98, None), (5, 20), (100, 100)]
DCTS = ["islow", "ifast", "float", "exact"]


def every_plan(dct):
    return [
        plan_of(link, qf1, qf2, dct)
        for link, (qf1, qf2) in itertools.product(Link, QUALITIES)
        if link != Link.LIMITS or qf2 is None
    ]
