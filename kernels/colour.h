// libjpeg's 16-bit fixed-point colour conversion. Twin of jpeg/colour.py.
#pragma once
#include "plan.h"

namespace {

constexpr int COLOUR_BITS = 16, COLOUR_HALF = 1 << (COLOUR_BITS - 1);
// One short of a half, so that chroma never rounds up to 256.
constexpr int CHROMA_OFFSET = (128 << COLOUR_BITS) + COLOUR_HALF - 1;

struct Triple {
    Line a, b, c;
};

INLINE Line to_byte(Line a) { return clamp(a, 0, 255); }
INLINE Triple to_byte(Triple t) { return {to_byte(t.a), to_byte(t.b), to_byte(t.c)}; }

// Not yet clipped.
INLINE Triple to_rgb(const Plan& plan, Triple ycc) {
    const Line cb = ycc.b - 128, cr = ycc.c - 128;
    return {ycc.a + ((cr * 91881 + COLOUR_HALF) >> COLOUR_BITS),
            ycc.a + ((cb * plan.green_from_cb - cr * 46802 + COLOUR_HALF) >> COLOUR_BITS),
            ycc.a + ((cb * 116130 + COLOUR_HALF) >> COLOUR_BITS)};
}

// The green of the other release: libjpeg 9 moved one constant from -22554 to -22553.
INLINE Line other_green(const Plan& plan, Triple ycc) {
    const int from_cb = -22554 - 22553 - plan.green_from_cb;
    return ycc.a + (((ycc.b - 128) * from_cb - (ycc.c - 128) * 46802 + COLOUR_HALF) >> COLOUR_BITS);
}

INLINE Line to_luma(Triple rgb) {
    return (rgb.a * 19595 + rgb.b * 38470 + rgb.c * 7471 + COLOUR_HALF) >> COLOUR_BITS;
}

INLINE Triple to_ycc(Triple rgb) {
    return {to_luma(rgb),
            ((rgb.c << 15) - rgb.a * 11059 - rgb.b * 21709 + CHROMA_OFFSET) >> COLOUR_BITS,
            ((rgb.a << 15) - rgb.b * 27439 - rgb.c * 5329 + CHROMA_OFFSET) >> COLOUR_BITS};
}

INLINE Triple line_of(const Block* planes, int i) { return {planes[0][i], planes[1][i], planes[2][i]}; }

INLINE void set_line(Block* planes, int i, Triple t) {
    planes[0][i] = t.a;
    planes[1][i] = t.b;
    planes[2][i] = t.c;
}

}  // namespace
