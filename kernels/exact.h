// The mathematical DCT in double precision, in the order of operations of jpeg/exact.py.
//
// A block of doubles would fill a CUDA thread's registers, so this works on one line at a time.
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

INLINE void forward_pass(double* x, int stride) {
    double sum[4], odd[4];
    UNROLL for (int i = 0; i < 4; ++i) {
        sum[i] = x[i * stride] + x[(7 - i) * stride];
        odd[i] = x[i * stride] - x[(7 - i) * stride];
    }
    const double ends = sum[0] + sum[3], middle = sum[1] + sum[2];
    double wide = sum[0] - sum[3], narrow = sum[1] - sum[2];
    rotate_even(wide, narrow);
    rotate_odd(odd);
    const double y[8] = {ends + middle, odd[0], wide, odd[1], ends - middle, odd[2], narrow, odd[3]};
    FOR8(i) x[i * stride] = y[i];
}

INLINE void inverse_pass(double* y, int stride) {
    const double ends = y[0] + y[4 * stride], middle = y[0] - y[4 * stride];
    double wide = y[2 * stride], narrow = y[6 * stride];
    double odd[4] = {y[stride], y[3 * stride], y[5 * stride], y[7 * stride]};
    rotate_even(wide, narrow);
    rotate_odd(odd);
    const double even[4] = {ends + wide, middle + narrow, middle - narrow, ends - wide};
    UNROLL for (int i = 0; i < 4; ++i) {
        y[i * stride] = even[i] + odd[i];
        y[(7 - i) * stride] = even[i] - odd[i];
    }
}

// Both work in place on 64 values in natural order, and gain 8.
INLINE void forward(double* x) {
    ROLLED for (int row = 0; row < 8; ++row) forward_pass(x + 8 * row, 1);
    ROLLED for (int column = 0; column < 8; ++column) forward_pass(x + column, 8);
}

INLINE void inverse(double* y) {
    ROLLED for (int column = 0; column < 8; ++column) inverse_pass(y + column, 8);
    ROLLED for (int row = 0; row < 8; ++row) inverse_pass(y + 8 * row, 1);
}

}  // namespace exact
}  // namespace
