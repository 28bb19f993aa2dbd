"""The Arai-Agui-Nakajima factorisation, which libjpeg's ifast and float DCTs share.

It leaves frequency k scaled by sqrt(2) cos(k pi / 16); the quantisation tables absorb that. The variants
differ in `times`, which multiplies by a constant. The order of operations is part of the float result.
"""

from collections.abc import Callable

import numpy as np

from gpucompat.arrays import Array
from gpucompat.jpeg.lanes import Line

Times = Callable[[Array, float], Array]

# To the nine decimals that libjpeg has.
SCALES = np.array([1.0, 1.387039845, 1.306562965, 1.175875602, 1.0, 0.785694958, 0.541196100, 0.275899379])


def forward_pass(times: Times, x: Line) -> Line:
    """One scaled forward transform. In the comments ck = cos(k pi / 16)."""
    s0, s1, s2, s3 = x[0] + x[7], x[1] + x[6], x[2] + x[5], x[3] + x[4]
    d0, d1, d2, d3 = x[0] - x[7], x[1] - x[6], x[2] - x[5], x[3] - x[4]

    ends, middle, wide = s0 + s3, s1 + s2, s0 - s3
    turned = times((s1 - s2) + wide, 0.707106781)  # c4

    inner, outer = d3 + d2, d1 + d0
    shared = times(inner - outer, 0.382683433)  # c6
    inner = times(inner, 0.541196100) + shared  # c2 - c6
    outer = times(outer, 1.306562965) + shared  # c2 + c6
    centre = times(d2 + d1, 0.707106781)
    plus, minus = d0 + centre, d0 - centre

    y0, y2, y4, y6 = ends + middle, wide + turned, ends - middle, wide - turned
    return y0, plus + outer, y2, minus - inner, y4, minus + inner, y6, plus - outer


def inverse_pass(times: Times, y: Line) -> Line:
    """One inverse transform of scaled frequencies."""
    ends, middle, wide = y[0] + y[4], y[0] - y[4], y[2] + y[6]
    narrow = times(y[2] - y[6], 1.414213562) - wide  # 2 c4
    e0, e1, e2, e3 = ends + wide, middle + narrow, middle - narrow, ends - wide

    sum53, gap53, sum17, gap17 = y[5] + y[3], y[5] - y[3], y[1] + y[7], y[1] - y[7]
    shared = times(gap53 + gap17, 1.847759065)  # 2 c2
    o0 = sum17 + sum53
    o1 = (times(gap53, -2.613125930) + shared) - o0  # -2 (c2 + c6)
    o2 = times(sum17 - sum53, 1.414213562) - o1
    o3 = (times(gap17, 1.082392200) - shared) + o2  # 2 (c2 - c6)

    return e0 + o0, e1 + o1, e2 + o2, e3 - o3, e3 + o3, e2 - o2, e1 - o1, e0 - o0
