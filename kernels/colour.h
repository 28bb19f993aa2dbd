// Colour conversion in 16-bit fixed point. NumPy reference: jpeg/colour.py.
#pragma once
#include "plan.h"

namespace {

constexpr int COLOUR_BITS = 16, COLOUR_HALF = 1 << (COLOUR_BITS - 1);
// One short of a half, so that chroma never rounds up to 256.
constexpr int CHROMA_OFFSET = (128 << COLOUR_BITS) + COLOUR_HALF - 1;
// 2^14 / 1.772 and 2^14 / 1.402.
constexpr int CB_PER_BLUE = 9246, CR_PER_RED = 11686;

struct Triple {
    Line a, b, c;
};

INLINE Line to_byte(Line a) { return clamp(a, 0, 255); }
INLINE Triple to_byte(Triple t) { return {to_byte(t.a), to_byte(t.b), to_byte(t.c)}; }

INLINE Line rounding_at(const Decoding& k, Line luma) { return luma * k.rounding_per_luma + k.rounding; }

INLINE Triple to_rgb(const Decoding& k, Triple ycc) {
    const Line cb = ycc.b - 128, cr = ycc.c - 128, rounding = rounding_at(k, ycc.a);
    return {ycc.a + ((cr * k.red_from_cr + rounding) >> COLOUR_BITS),
            ycc.a + ((((cb * k.green_from_cb) & splat(k.green_mask)) + cr * k.green_from_cr + rounding) >> COLOUR_BITS),
            ycc.a + ((cb * k.blue_from_cb + rounding) >> COLOUR_BITS)};
}

// Not yet clipped. libjpeg's is the same sum with fewer terms; without ANY_DECODER, the plan's must be that.
template <bool ANY_DECODER = true> INLINE Triple to_rgb(const Plan& plan, Triple ycc) {
    if (ANY_DECODER && plan.other_colours) return to_rgb(plan.decoding, ycc);
    const Line cb = ycc.b - 128, cr = ycc.c - 128;
    return {ycc.a + ((cr * 91881 + COLOUR_HALF) >> COLOUR_BITS),
            ycc.a + ((cb * plan.decoding.green_from_cb - cr * 46802 + COLOUR_HALF) >> COLOUR_BITS),
            ycc.a + ((cb * 116130 + COLOUR_HALF) >> COLOUR_BITS)};
}

// The green of the other release: libjpeg 9 moved one constant from -22554 to -22553.
INLINE Line other_green(const Plan& plan, Triple ycc) {
    const int from_cb = -22554 - 22553 - plan.decoding.green_from_cb;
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

// Replaces each colour by the YCC that decodes to it unclipped, or failing that by what an encoder reads.
OUTLINE void undo(const Decoding& k, Triple& colours) {
    const Triple rgb = colours, read = to_ycc(rgb);
    Line missing = splat(-1);
    colours = read;
    ROLLED for (int n = 0; n < 4 && any(missing); ++n) {
        const Line luma = to_byte(read.a + (n & 1 ? (n + 1) / 2 : -n / 2));  // 0, 1, -1, 2
        const Line bias = (splat(COLOUR_HALF) - rounding_at(k, luma)) >> 8;
        const Triple guess = {luma, to_byte((((((rgb.c - luma) << 8) + bias) * CB_PER_BLUE + (1 << 21)) >> 22) + 128),
                              to_byte((((((rgb.a - luma) << 8) + bias) * CR_PER_RED + (1 << 21)) >> 22) + 128)};
        const Triple again = to_rgb(k, guess);
        const Line fits = ((again.a ^ rgb.a) | (again.b ^ rgb.b) | (again.c ^ rgb.c)) == 0;
        colours = {choose(fits, guess.a, colours.a), choose(fits, guess.b, colours.b), choose(fits, guess.c, colours.c)};
        missing = missing & ~fits;
    }
}

// The samples that the next encoder reads. Observed pixels are read as the decoder had them.
template <bool ANY_DECODER = true> INLINE Triple reread(const Plan& plan, Triple rgb) {
    if (!(ANY_DECODER && plan.other_colours && plan.sees_pixels)) return to_ycc(rgb);
    Triple colours = rgb;
    undo(plan.decoding, colours);
    return colours;
}

template <class Plane> INLINE Triple line_of(const Plane* planes, int i) { return {planes[0][i], planes[1][i], planes[2][i]}; }

template <class Plane> INLINE void set_line(Plane* planes, int i, Triple t) {
    planes[0].set(i, t.a);
    planes[1].set(i, t.b);
    planes[2].set(i, t.c);
}

}  // namespace
