// libjpeg's accurate integer DCT (Loeffler, Ligtenberg and Moschytz). Twin of jpeg/islow.py.
//
// Each pass gains sqrt(8). Constants have 13 fractional bits, and 2 are kept between the passes.
#pragma once
#include "lanes.h"

namespace {
namespace islow {

constexpr int CONSTANT_BITS = 13, PASS_BITS = 2;

// Both rotations are symmetric, so they serve both directions. The constants are 2^13 sqrt(2) times
// the sums in the comments, where ck = cos(k pi / 16).
INLINE void rotate_even(Line& a, Line& b) {
    const Line shared = (a + b) * 4433;  // c6
    a = shared + a * 6270;               // c2 - c6
    b = shared - b * 15137;              // c2 + c6
}

INLINE void rotate_odd(Line& a, Line& b, Line& c, Line& d) {
    const Line shared = (a + c + b + d) * 9633;  // c3
    const Line ac = shared - (a + c) * 3196;     // c3 - c5
    const Line bd = shared - (b + d) * 16069;    // c3 + c5
    const Line ad = (a + d) * 7373;              // c3 - c7
    const Line bc = (b + c) * 20995;             // c1 + c3
    a = a * 12299 - ad + ac;                     // c1 + c3 - c5 - c7
    b = b * 25172 - bc + bd;                     // c1 + c3 + c5 - c7
    c = c * 16819 - bc + ac;                     // c1 + c3 - c5 + c7
    d = d * 2446 - ad + bd;                      // -c1 + c3 + c5 - c7
}

template <int SHIFT> INLINE void forward_pass(Line* x) {
    const Line outer = x[0] + x[7], second = x[1] + x[6], third = x[2] + x[5], inner = x[3] + x[4];
    Line y[8] = {(outer + inner + second + third) << CONSTANT_BITS, x[0] - x[7], outer - inner,  x[1] - x[6],
                 (outer + inner - second - third) << CONSTANT_BITS, x[2] - x[5], second - third, x[3] - x[4]};
    rotate_even(y[2], y[6]);
    rotate_odd(y[1], y[3], y[5], y[7]);
    FOR8(i) x[i] = (y[i] + (1 << (SHIFT - 1))) >> SHIFT;
}

template <int SHIFT> INLINE void inverse_pass(Line* y) {
    const Line ends = ((y[0] + y[4]) << CONSTANT_BITS) + (1 << (SHIFT - 1));
    const Line middle = ((y[0] - y[4]) << CONSTANT_BITS) + (1 << (SHIFT - 1));
    rotate_even(y[2], y[6]);
    rotate_odd(y[1], y[3], y[5], y[7]);
    const Line even[4] = {ends + y[2], middle + y[6], middle - y[6], ends - y[2]};
    const Line odd[4] = {y[1], y[3], y[5], y[7]};
    UNROLL for (int i = 0; i < 4; ++i) {
        y[i] = (even[i] + odd[i]) >> SHIFT;
        y[7 - i] = (even[i] - odd[i]) >> SHIFT;
    }
}

// Columns of level-shifted samples to rows of coefficients, 8 times the orthonormal ones.
INLINE void forward(Line* x) {
    forward_pass<CONSTANT_BITS - PASS_BITS>(x);
    transpose(x);
    forward_pass<CONSTANT_BITS + PASS_BITS>(x);
}

// Rows of dequantised coefficients to columns of level-shifted samples.
INLINE void inverse(Line* y) {
    inverse_pass<CONSTANT_BITS - PASS_BITS>(y);
    transpose(y);
    inverse_pass<CONSTANT_BITS + PASS_BITS + 3>(y);
}

}  // namespace islow
}  // namespace
