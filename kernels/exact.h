// The mathematical DCT in double precision, in the order of operations of jpeg/exact.py.
//
// Doubles have no lines of their own: each thread makes a pass over each lane that it holds.
#pragma once
#include "lanes.h"

namespace {
namespace exact {

// sqrt(2) cos(k pi / 16)
constexpr double C1 = 1.3870398453221475, C2 = 1.3065629648763766, C3 = 1.1758756024193586;
constexpr double C5 = 0.7856949583871021, C6 = 0.541196100146197, C7 = 0.275899379282943;

INLINE void rotate_even(double& a, double& b) {
    const double first = a * C2 + b * C6;
    b = a * C6 - b * C2;
    a = first;
}

INLINE void rotate_odd(double* x) {
    const double a = x[0], b = x[1], c = x[2], d = x[3];
    x[0] = (a * C1 + b * C3) + (c * C5 + d * C7);
    x[1] = (a * C3 - b * C7) - (c * C1 + d * C5);
    x[2] = (a * C5 - b * C1) + (c * C7 + d * C3);
    x[3] = (a * C7 - b * C5) + (c * C3 - d * C1);
}

typedef double Square[8][LANES_PER_THREAD];

INLINE void forward_pass(Square x, int j) {
    double sum[4], odd[4];
    UNROLL for (int i = 0; i < 4; ++i) {
        sum[i] = x[i][j] + x[7 - i][j];
        odd[i] = x[i][j] - x[7 - i][j];
    }
    const double ends = sum[0] + sum[3], middle = sum[1] + sum[2];
    double wide = sum[0] - sum[3], narrow = sum[1] - sum[2];
    rotate_even(wide, narrow);
    rotate_odd(odd);
    const double y[8] = {ends + middle, odd[0], wide, odd[1], ends - middle, odd[2], narrow, odd[3]};
    FOR8(i) x[i][j] = y[i];
}

INLINE void inverse_pass(Square y, int j) {
    const double ends = y[0][j] + y[4][j], middle = y[0][j] - y[4][j];
    double wide = y[2][j], narrow = y[6][j];
    double odd[4] = {y[1][j], y[3][j], y[5][j], y[7][j]};
    rotate_even(wide, narrow);
    rotate_odd(odd);
    const double even[4] = {ends + wide, middle + narrow, middle - narrow, ends - wide};
    UNROLL for (int i = 0; i < 4; ++i) {
        y[i][j] = even[i] + odd[i];
        y[7 - i][j] = even[i] - odd[i];
    }
}

// Columns of samples to rows of coefficients, and back. Both gain 8.
INLINE void forward(Square x) {
    for (int j = 0; j < LANES_PER_THREAD; ++j) forward_pass(x, j);
    transpose(x);
    for (int j = 0; j < LANES_PER_THREAD; ++j) forward_pass(x, j);
}

INLINE void inverse(Square y) {
    for (int j = 0; j < LANES_PER_THREAD; ++j) inverse_pass(y, j);
    transpose(y);
    for (int j = 0; j < LANES_PER_THREAD; ++j) inverse_pass(y, j);
}

INLINE void spread(const Line* lines, Square to) {
    int own[8][LANES_PER_THREAD];
    FOR8(i) store_own(own[i], lines[i]);
    FOR8(i) for (int j = 0; j < LANES_PER_THREAD; ++j) to[i][j] = own[i][j];
}

INLINE void scale(Square x, const double* table) {
    FOR8(i) for (int j = 0; j < LANES_PER_THREAD; ++j) x[i][j] *= table[8 * i + first_lane() + j];
}

INLINE void round(const Square x, double gain, Line* to) {
    int own[8][LANES_PER_THREAD];
    FOR8(i) for (int j = 0; j < LANES_PER_THREAD; ++j) own[i][j] = nearest(x[i][j] * gain);
    FOR8(i) to[i] = load_own(own[i]);
}

}  // namespace exact
}  // namespace
