// Subsampled chroma between its coefficients and full resolution. NumPy reference: backends/reference/chroma.py.
#pragma once
#include "target.h"

namespace {

// Mirrors Layout in backends/layout.py.
struct Layout {
    int vertical, horizontal;              // luma samples per chroma sample
    int fancy_vertical, fancy_horizontal;  // whether upsampling weighs in the next nearest sample
    int as_stb;                            // whether it then rounds as stb_image does
    int mirrored, turned;                  // whether its rounding starts with the other term, or goes by rows
    int height, width;                     // of the picture
    int block_columns;                     // of luma
    int plane_rows, plane_columns;         // of each chroma plane in memory
};

// A plane's rows start with this much padding and end with as much, so that any line can be loaded.
constexpr int PLANE_MARGIN = 8;

enum Source { RGB_PIXELS, FULL_CHROMA, REREAD };

INLINE int mcus_across(const Layout& layout) { return (layout.plane_columns - 2 * PLANE_MARGIN) / 8; }

// Decodes one channel of an MCU into its plane.
OUTLINE void paint(const Plan& plan, const Layout& layout, int mcu, int c, const Block& coefficients, Byte* planes) {
    const int across = mcus_across(layout);
    const Index row = Index(c) * layout.plane_rows + mcu / across * 8;
    Block decoded;
    decode(plan, c + 1, coefficients, decoded);
    store_columns(planes + row * layout.plane_columns + PLANE_MARGIN + mcu % across * 8, layout.plane_columns, decoded);
}

INLINE void decode_chroma(Index item, const Plan* plan, const Layout* layout, const int* mcus, Rows<const short> coefficients,
                          Rows<Byte> planes) {
    ROLLED for (int c = 0; c < 2; ++c) {
        Block block;
        load_rows(block, coefficients.at(item, 128) + 64 * c);
        paint(*plan, *layout, mcus[item], c, block, planes.array);
    }
}

INLINE void encode_chroma(Index item, const Plan* plan, Rows<const Byte> samples, Rows<short> coefficients) {
    ROLLED for (int c = 0; c < 2; ++c) {
        Block encoded;
        encode(*plan, c + 1, load_columns(samples.at(item, 128) + 64 * c), encoded);
        store_rows(coefficients.at(item, 128) + 64 * c, encoded);
    }
}

INLINE Line thrice(Line a) { return a + a + a; }

// As `enlarge`, for the usual case: libjpeg's fancy 4:2:0, with samples on all sides of the block's own.
INLINE void enlarge_inside(const Layout& at, const Byte* planes, int top, int left, Block* chroma) {
    const Line odd = lane_numbers() & splat(1), nearer = (lane_numbers() >> 1) + 1, further = nearer + odd + odd - 1;
    const Line rounding = splat(8) - odd;
    UNROLL for (int c = 0; c < 2; ++c) {
        const Byte* row = planes + (Index(c) * at.plane_rows + (top >> 1) - 1) * at.plane_columns + PLANE_MARGIN + (left >> 1) - 1;
        Line spread[6];
        UNROLL for (int r = 0; r < 6; ++r) {
            const Line samples = widen(row + r * at.plane_columns);
            spread[r] = thrice(pick(samples, nearer)) + pick(samples, further);
        }
        FOR8(i) chroma[c][i] = (thrice(spread[1 + i / 2]) + rounding + spread[i / 2 + 2 * (i & 1)]) >> 4;
    }
}

// The rows of Cb and Cr under one luma block. Past the picture's edge they repeat, as an encoder would pad them.
OUTLINE void enlarge(const Layout& layout, const Byte* planes, int block, Block* chroma) {
    const Layout at = layout;
    const int top = block / at.block_columns * 8, left = block % at.block_columns * 8;
    const bool is_usual = at.fancy_horizontal && at.fancy_vertical && !(at.as_stb | at.mirrored | at.turned);
    if (is_usual && top && left && top + 8 < at.height && left + 8 < at.width) return enlarge_inside(at, planes, top, left, chroma);
    const int row_shift = at.vertical >> 1, column_shift = at.horizontal >> 1;
    const int last_row = (at.height - 1) >> row_shift, last_column = (at.width - 1) >> column_shift;
    const Line inside = least(lane_numbers() + left, splat(at.width - 1));
    const int first = (smaller(left, at.width - 1) >> column_shift) - at.fancy_horizontal;
    // At 4:2:2, stb_image repeats the column before the last but one.
    const bool repeats = at.as_stb && at.fancy_horizontal && !at.fancy_vertical && last_column > 0;
    const Line x = inside + (inside == (repeats ? 2 * last_column : -1)), odd = x & splat(1);
    const Line nearer = (x >> column_shift) - first;
    const Line further = clamp((x >> column_shift) + (odd * 2 - 1) * at.fancy_horizontal, 0, last_column) - first;
    // The filter is separable, so each source row is spread once: at most six of them, or eight unmixed.
    const int first_row = smaller(top, at.height - 1) >> row_shift, rows = at.fancy_vertical ? 6 : 8 >> row_shift;
    // The rounding term alternates along one axis.
    const bool both = at.fancy_horizontal && at.fancy_vertical, by_rows = both ? at.turned : at.fancy_vertical;
    const int even_bias = both ? 8 : 4, odd_change = both ? -1 : 4;
    Line spread[8][2];
    ROLLED for (int r = 0; r < rows; ++r) {
        const int row = smaller(larger(first_row + r - at.fancy_vertical, 0), last_row);
        UNROLL for (int c = 0; c < 2; ++c) {
            const Line samples = widen(planes + (Index(c) * at.plane_rows + row) * at.plane_columns + PLANE_MARGIN + first);
            spread[r][c] = pick(samples, nearer) * 3 + pick(samples, further);
        }
    }
    ROLLED for (int i = 0; i < 8; ++i) {
        const int y = smaller(top + i, at.height - 1), r = (y >> row_shift) - first_row + at.fancy_vertical;
        // Sixteenths. An axis that is not fancy weighs its sample against itself.
        const int other = r + (2 * (y & 1) - 1) * at.fancy_vertical;
        const Line parity = (by_rows ? splat(y & 1) : odd) ^ splat(at.mirrored);
        const Line rounding = at.as_stb ? splat(8) : parity * odd_change + even_bias;
        UNROLL for (int c = 0; c < 2; ++c) chroma[c][i] = (spread[r][c] * 3 + spread[other][c] + rounding) >> 4;
    }
}

INLINE void upsample(Index item, const Layout* layout, Rows<const Byte> planes, const int* blocks, Rows<Byte> side) {
    Block chroma[2];
    enlarge(*layout, planes.array, blocks[item], chroma);
    UNROLL for (int c = 0; c < 2; ++c) store_rows(side.at(item, 128) + 64 * c, chroma[c]);
}

INLINE Line touches_limit(Triple rgb) {
    return (least(least(rgb.a, rgb.b), rgb.c) < 1) | (splat(254) < most(most(rgb.a, rgb.b), rgb.c));
}

// The rows of Cb and Cr of one block of pixels. Tells whether one is at 0 or 255.
OUTLINE bool read_chroma(const Plan& plan, const Byte* pixels, Block* chroma) {
    Line clipped = splat(0);
    ROLLED for (int i = 0; i < 8; ++i) {
        const Triple rgb = {widen(pixels + 8 * i), widen(pixels + 64 + 8 * i), widen(pixels + 128 + 8 * i)};
        const Triple ycc = reread(plan, rgb);
        clipped = clipped | touches_limit(rgb);
        chroma[0][i] = ycc.b;
        chroma[1][i] = ycc.c;
    }
    return any(clipped);
}

// The same for the pixels that this chroma and these luma coefficients decode to.
OUTLINE bool reread_chroma(const Plan& plan, const short* stored, Block* chroma) {
    Block coefficients, luma;
    load_rows(coefficients, stored);
    decode(plan, 0, coefficients, luma);
    transpose(luma.line);
    bool clipped = false;
    ROLLED for (int i = 0; i < 8; ++i) {
        const Triple rgb = to_rgb(plan, {to_byte(luma[i]), chroma[0][i], chroma[1][i]});
        if (any(touches_limit(rgb))) clipped = true;
        else if (!plan.other_colours) continue;  // libjpeg's unclipped colours convert back exactly
        const Triple ycc = reread(plan, to_byte(rgb));
        chroma[0][i] = ycc.b;
        chroma[1][i] = ycc.c;
    }
    return clipped;
}

// Adds the rows of Cb and Cr under block `b` of an MCU to the sums that downsampling divides.
INLINE void add_to_sums(int vertical, int horizontal, int b, const Block* chroma, Block* sums) {
    if (vertical == 2 && horizontal == 2) {
        const Line even = (lane_numbers() << 1) & splat(7), here = (lane_numbers() >> 2) == (b & 1);
        UNROLL for (int c = 0; c < 2; ++c) UNROLL for (int i = 0; i < 4; ++i) {
            const Line rows = chroma[c][2 * i] + chroma[c][2 * i + 1];
            Line& sum = sums[c][4 * (b >> 1) + i];
            sum = sum + (here & (pick(rows, even) + pick(rows, even + 1)));
        }
        return;
    }
    const Line spread = lane_numbers() * horizontal, here = (spread >> 3) == b % horizontal;
    const int top = b / horizontal * 8, row_shift = vertical >> 1;
    ROLLED for (int c = 0; c < 2; ++c) {
        ROLLED for (int i = 0; i < 8; i += vertical) {
            const Line rows = vertical == 2 ? chroma[c][i] + chroma[c][i + 1] : chroma[c][i];
            Line& sum = sums[c][(top + i) >> row_shift];
            ROLLED for (int j = 0; j < horizontal; ++j) sum = sum + (here & pick(rows, (spread + j) & splat(7)));
        }
    }
}

INLINE void sums_to_means(int vertical, int horizontal, Block& sums) {
    const int cell = vertical * horizontal;
    // Where pairs of columns merge, the rounding term alternates.
    const Line bias = horizontal == 2 ? (lane_numbers() & splat(1)) + (vertical >> 1) : splat(cell / 2);
    FOR8(i) sums[i] = (sums[i] + bias) >> (cell >> 1);
}

// The encoder's downsampled chroma of one MCU, whose luma `blocks` are consecutive in that list.
// `given` holds their pixels (RGB_PIXELS) or luma coefficients (REREAD). `layout` is that of the planes.
INLINE void shrink(Index mcu, const Plan* plan, int source, int vertical, int horizontal, const Layout* layout,
                   Rows<const Byte> planes, const int* blocks, Rows<const Byte> given, Rows<Byte> samples, Byte* clipped) {
    const int cell = vertical * horizontal;
    Block sums[2], chroma[2];
    bool clips = false;
    FOR8(i) sums[0][i] = sums[1][i] = splat(0);
    ROLLED for (int b = 0; b < cell; ++b) {
        const Index item = mcu * cell + b;
        if (source == RGB_PIXELS) clips |= read_chroma(*plan, given.at(item, 192), chroma);
        else enlarge(*layout, planes.array, blocks[item], chroma);
        if (source == REREAD) clips |= reread_chroma(*plan, reinterpret_cast<const short*>(given.at(item, 128)), chroma);
        add_to_sums(vertical, horizontal, b, chroma, sums);
    }
    ROLLED for (int c = 0; c < 2; ++c) {
        sums_to_means(vertical, horizontal, sums[c]);
        store_rows(samples.at(mcu, 128) + 64 * c, sums[c]);
    }
    if (leads_tile()) clipped[mcu] = clips;
}

}  // namespace
