// The Arai-Agui-Nakajima factorisation behind libjpeg's ifast and float DCTs. NumPy reference: jpeg/aan.py.
//
// The order of operations is part of the float result, and the build must not fuse them.
#pragma once
#include "lanes.h"

namespace {
namespace aan {

constexpr int CONSTANT_BITS = 8;

INLINE Line times(Line a, double constant) {
    return (a * int(constant * (1 << CONSTANT_BITS) + (constant < 0 ? -0.5 : 0.5))) >> CONSTANT_BITS;
}
INLINE Floats times(Floats a, double constant) { return a * float(constant); }

// In the comments ck = cos(k pi / 16).
template <class L> INLINE void forward_pass(L* x) {
    const L s0 = x[0] + x[7], s1 = x[1] + x[6], s2 = x[2] + x[5], s3 = x[3] + x[4];
    const L d0 = x[0] - x[7], d1 = x[1] - x[6], d2 = x[2] - x[5], d3 = x[3] - x[4];
    const L ends = s0 + s3, middle = s1 + s2, wide = s0 - s3;
    const L turned = times((s1 - s2) + wide, 0.707106781);       // c4
    const L shared = times((d3 + d2) - (d1 + d0), 0.382683433);  // c6
    const L inner = times(d3 + d2, 0.541196100) + shared;        // c2 - c6
    const L outer = times(d1 + d0, 1.306562965) + shared;        // c2 + c6
    const L centre = times(d2 + d1, 0.707106781);
    const L plus = d0 + centre, minus = d0 - centre;
    const L y[8] = {ends + middle, plus + outer,  wide + turned, minus - inner,
                    ends - middle, minus + inner, wide - turned, plus - outer};
    FOR8(i) x[i] = y[i];
}

template <class L> INLINE void inverse_pass(L* y) {
    const L ends = y[0] + y[4], middle = y[0] - y[4], wide = y[2] + y[6];
    const L narrow = times(y[2] - y[6], 1.414213562) - wide;  // 2 c4
    const L e0 = ends + wide, e1 = middle + narrow, e2 = middle - narrow, e3 = ends - wide;
    const L sum53 = y[5] + y[3], gap53 = y[5] - y[3], sum17 = y[1] + y[7], gap17 = y[1] - y[7];
    const L shared = times(gap53 + gap17, 1.847759065);  // 2 c2
    const L o0 = sum17 + sum53;
    const L o1 = (times(gap53, -2.613125930) + shared) - o0;  // -2 (c2 + c6)
    const L o2 = times(sum17 - sum53, 1.414213562) - o1;
    const L o3 = (times(gap17, 1.082392200) - shared) + o2;  // 2 (c2 - c6)
    const L x[8] = {e0 + o0, e1 + o1, e2 + o2, e3 - o3, e3 + o3, e2 - o2, e1 - o1, e0 - o0};
    FOR8(i) y[i] = x[i];
}

template <class L> INLINE void forward(L* x) {
    forward_pass(x);
    transpose(x);
    forward_pass(x);
}

}  // namespace aan
}  // namespace
