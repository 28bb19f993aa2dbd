// The inverse DCTs of Go and FFmpeg. Twins of jpeg/golang.py and jpeg/ffmpeg.py.
//
// Each takes rows of dequantised coefficients to columns of level-shifted samples. Both transform rows
// first, which costs two more transposes than islow.
#pragma once
#include "lanes.h"

namespace {

template <int BITS> INLINE Line descale(Line a) { return (a + (1 << BITS >> 1)) >> BITS; }

// The last step of a pass, from its even and odd halves.
INLINE void butterflies(Line* y, Line ends, Line middle, Line wide, Line narrow, const Line* odd) {
    const Line even[4] = {ends + wide, middle + narrow, middle - narrow, ends - wide};
    UNROLL for (int i = 0; i < 4; ++i) {
        y[i] = even[i] + odd[i];
        y[7 - i] = even[i] - odd[i];
    }
}

namespace golang {

template <int DROPPED> INLINE void rotate(Line& a, Line& b, int cosine, int sine) {
    const Line first = descale<DROPPED>(a * cosine + b * sine);
    b = descale<DROPPED>(a * sine - b * cosine);
    a = first;
}

template <int DROPPED, int SHIFT> INLINE void inverse_pass(Line* y) {
    rotate<DROPPED>(y[2], y[6], 2676, 1108);
    rotate<DROPPED>(y[1], y[7], 2841, 565);
    rotate<DROPPED>(y[5], y[3], 1609, 2408);
    const Line p = y[1] - y[5], q = y[7] - y[3];
    const Line odd[4] = {y[1] + y[5], descale<8>((p + q) * 181), descale<8>((p - q) * 181), y[7] + y[3]};
    butterflies(y, (y[0] + y[4]) << (11 - DROPPED), (y[0] - y[4]) << (11 - DROPPED), y[2], y[6], odd);
    FOR8(i) y[i] = descale<SHIFT>(y[i]);
}

INLINE void inverse(Line* y) {
    transpose(y);
    inverse_pass<0, 8>(y);
    transpose(y);
    inverse_pass<3, 14>(y);
    transpose(y);
}

}  // namespace golang

namespace ffmpeg {

constexpr int C1 = 22725, C2 = 21407, C3 = 19266, C4 = 16383, C5 = 12873, C6 = 8867, C7 = 4520;
constexpr int DC_OFFSET = 8 * 128, ROUNDER = 32;

INLINE void inverse_pass(Line* y) {
    const Line odd[4] = {y[1] * C1 + y[3] * C3 + y[5] * C5 + y[7] * C7, y[1] * C3 - y[3] * C7 - y[5] * C1 - y[7] * C5,
                         y[1] * C5 - y[3] * C1 + y[5] * C7 + y[7] * C3, y[1] * C7 - y[3] * C5 + y[5] * C3 - y[7] * C1};
    butterflies(y, (y[0] + y[4]) * C4, (y[0] - y[4]) * C4, y[2] * C2 + y[6] * C6, y[2] * C6 - y[6] * C2, odd);
}

INLINE void inverse(Line* y) {
    y[0] = y[0] + ((lane_numbers() == 0) & splat(DC_OFFSET));
    transpose(y);
    const Line flat = (y[1] | y[2] | y[3] | y[4] | y[5] | y[6] | y[7]) == 0, short_cut = y[0] << 3;
    inverse_pass(y);
    FOR8(i) y[i] = choose(flat, short_cut, descale<11>(y[i]));
    transpose(y);
    y[0] = y[0] + ROUNDER;
    inverse_pass(y);
    FOR8(i) y[i] = (y[i] >> 20) - DC_OFFSET / 8;
    transpose(y);
}

}  // namespace ffmpeg
}  // namespace
