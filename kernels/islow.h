// libjpeg's accurate integer DCT (Loeffler, Ligtenberg and Moschytz). NumPy reference: jpeg/islow.py.
//
// Each pass gains sqrt(8). Constants have 13 fractional bits, and 2 are kept between the passes.
#pragma once
#include "lanes.h"

namespace {
namespace islow {

constexpr int CONSTANT_BITS = 13, PASS_BITS = 2;

// Constants in jpeg/islow.py says what each is.
struct Libjpeg {
    static constexpr int EVEN = 4433, EVEN_A = 6270, EVEN_B = 15137, ODD = 9633, AC = 3196, BD = 16069;
    static constexpr int AD = 7373, BC = 20995, A = 12299, B = 25172, C = 16819, D = 2446;
};
// stb_image's have 12 bits, and are doubled here.
struct Stb {
    static constexpr int EVEN = 4434, EVEN_A = 6270, EVEN_B = 15134, ODD = 9632, AC = 3194, BD = 16068;
    static constexpr int AD = 7370, BC = 20994, A = 12298, B = 25172, C = 16820, D = 2446;
};

// Both rotations are symmetric, so they serve both directions.
template <class K> INLINE void rotate_even(Line& a, Line& b) {
    const Line shared = (a + b) * K::EVEN;
    a = shared + a * K::EVEN_A;
    b = shared - b * K::EVEN_B;
}

template <class K> INLINE void rotate_odd(Line& a, Line& b, Line& c, Line& d) {
    const Line shared = (a + c + b + d) * K::ODD;
    const Line ac = shared - (a + c) * K::AC, bd = shared - (b + d) * K::BD;
    const Line ad = (a + d) * K::AD, bc = (b + c) * K::BC;
    a = a * K::A - ad + ac;
    b = b * K::B - bc + bd;
    c = c * K::C - bc + ac;
    d = d * K::D - ad + bd;
}

template <int SHIFT> INLINE void forward_pass(Line* x) {
    const Line outer = x[0] + x[7], second = x[1] + x[6], third = x[2] + x[5], inner = x[3] + x[4];
    Line y[8] = {(outer + inner + second + third) << CONSTANT_BITS, x[0] - x[7], outer - inner,  x[1] - x[6],
                 (outer + inner - second - third) << CONSTANT_BITS, x[2] - x[5], second - third, x[3] - x[4]};
    rotate_even<Libjpeg>(y[2], y[6]);
    rotate_odd<Libjpeg>(y[1], y[3], y[5], y[7]);
    FOR8(i) x[i] = (y[i] + (1 << (SHIFT - 1))) >> SHIFT;
}

template <class K, int SHIFT> INLINE void inverse_pass(Line* y) {
    const Line ends = ((y[0] + y[4]) << CONSTANT_BITS) + (1 << (SHIFT - 1));
    const Line middle = ((y[0] - y[4]) << CONSTANT_BITS) + (1 << (SHIFT - 1));
    rotate_even<K>(y[2], y[6]);
    rotate_odd<K>(y[1], y[3], y[5], y[7]);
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
template <class K = Libjpeg> INLINE void inverse(Line* y) {
    inverse_pass<K, CONSTANT_BITS - PASS_BITS>(y);
    transpose(y);
    inverse_pass<K, CONSTANT_BITS + PASS_BITS + 3>(y);
}

}  // namespace islow
}  // namespace
