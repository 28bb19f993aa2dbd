// Subsampled chroma between its coefficients and full resolution. Twin of backends/reference/chroma.py.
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

INLINE void decode_chroma(Index unit, const Plan* plan, const short* coefficients, Byte* samples) {
    ROLLED for (int c = 0; c < 2; ++c) {
        Block block, decoded;
        load_rows(block, coefficients + (2 * unit + c) * 64);
        decode(*plan, c + 1, block, decoded);
        store_columns(samples + (2 * unit + c) * 64, decoded);
    }
}

// The chroma under one luma block. Past the picture's edge it repeats, as an encoder would pad it.
INLINE void upsample(Index item, const Layout* layout, const Byte* planes, const int* blocks, short* side) {
    const Layout at = *layout;
    const int top = blocks[item] / at.block_columns * 8, left = blocks[item] % at.block_columns * 8;
    const int row_shift = at.vertical >> 1, column_shift = at.horizontal >> 1;
    const int last_row = (at.height - 1) >> row_shift, last_column = (at.width - 1) >> column_shift;
    const Line inside = least(lane_numbers() + left, splat(at.width - 1));
    const int first = (smaller(left, at.width - 1) >> column_shift) - at.fancy_horizontal;
    // At 4:2:2, stb_image repeats the column before the last but one.
    const bool repeats = at.as_stb && at.fancy_horizontal && !at.fancy_vertical && last_column > 0;
    const Line x = inside + (inside == (repeats ? 2 * last_column : -1)), odd = x & splat(1);
    const Line near = (x >> column_shift) - first;
    const Line far = clamp((x >> column_shift) + (odd * 2 - 1) * at.fancy_horizontal, 0, last_column) - first;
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
            spread[r][c] = pick(samples, near) * 3 + pick(samples, far);
        }
    }
    ROLLED for (int i = 0; i < 8; ++i) {
        const int y = smaller(top + i, at.height - 1), r = (y >> row_shift) - first_row + at.fancy_vertical;
        // Sixteenths. An axis that is not fancy weighs its sample against itself.
        const int other = r + (2 * (y & 1) - 1) * at.fancy_vertical;
        const Line parity = (by_rows ? splat(y & 1) : odd) ^ splat(at.mirrored);
        const Line rounding = at.as_stb ? splat(8) : parity * odd_change + even_bias;
        UNROLL for (int c = 0; c < 2; ++c)
            narrow(side + (2 * item + c) * 64 + 8 * i, (spread[r][c] * 3 + spread[other][c] + rounding) >> 4);
    }
}

INLINE bool touches_limit(Triple rgb) {
    return any((least(least(rgb.a, rgb.b), rgb.c) < 1) | (splat(254) < most(most(rgb.a, rgb.b), rgb.c)));
}

// One luma block's full-resolution Cb and Cr, row by row. Tells whether a pixel is at 0 or 255.
OUTLINE bool read_chroma(const Plan& plan, int source, const short* first, const short* side, Block* chroma) {
    bool clipped = false;
    if (source == RGB_PIXELS) {
        ROLLED for (int i = 0; i < 8; ++i) {
            const Triple rgb = {widen(first + 8 * i), widen(first + 64 + 8 * i), widen(first + 128 + 8 * i)};
            const Triple ycc = reread(plan, rgb);
            clipped = clipped || touches_limit(rgb);
            chroma[0][i] = ycc.b;
            chroma[1][i] = ycc.c;
        }
        return clipped;
    }
    ROLLED for (int c = 0; c < 2; ++c) load_rows(chroma[c], side + 64 * c);
    if (source == FULL_CHROMA) return false;
    Block coefficients, luma;
    load_rows(coefficients, first);
    decode(plan, 0, coefficients, luma);
    transpose(luma.line);
    ROLLED for (int i = 0; i < 8; ++i) {
        const Triple rgb = to_rgb(plan, {to_byte(luma[i]), chroma[0][i], chroma[1][i]});
        if (touches_limit(rgb)) clipped = true;
        else if (!plan.other_colours) continue;  // libjpeg's unclipped colours convert back exactly
        const Triple ycc = reread(plan, to_byte(rgb));
        chroma[0][i] = ycc.b;
        chroma[1][i] = ycc.c;
    }
    return clipped;
}

// The encoder's downsampled chroma of one coding unit, whose luma blocks are consecutive.
// `first` holds their pixels (RGB_PIXELS) or luma coefficients (REREAD), and `side` their chroma.
INLINE void shrink(Index unit, const Plan* plan, int source, int vertical, int horizontal, const short* first,
                   const short* side, short* samples, Byte* clipped) {
    const int cell = vertical * horizontal, row_shift = vertical >> 1;
    const Line spread = lane_numbers() * horizontal;
    Block sums[2], chroma[2];
    clipped[unit] = false;
    FOR8(i) sums[0][i] = sums[1][i] = splat(0);
    ROLLED for (int b = 0; b < cell; ++b) {
        const Index block = unit * cell + b;
        clipped[unit] |= read_chroma(*plan, source, source == FULL_CHROMA ? first : first + block * (source == REREAD ? 64 : 192),
                    source == RGB_PIXELS ? side : side + block * 128, chroma);
        const Line here = (spread >> 3) == b % horizontal;
        const int top = b / horizontal * 8;
        ROLLED for (int c = 0; c < 2; ++c) {
            ROLLED for (int i = 0; i < 8; i += vertical) {
                const Line rows = vertical == 2 ? chroma[c][i] + chroma[c][i + 1] : chroma[c][i];
                Line& sum = sums[c][(top + i) >> row_shift];
                ROLLED for (int j = 0; j < horizontal; ++j) sum = sum + (here & pick(rows, (spread + j) & splat(7)));
            }
        }
    }
    // Where pairs of columns merge, the rounding term alternates.
    const Line bias = horizontal == 2 ? (lane_numbers() & splat(1)) + row_shift : splat(cell / 2);
    ROLLED for (int c = 0; c < 2; ++c)
        FOR8(i) narrow(samples + (2 * unit + c) * 64 + 8 * i, (sums[c][i] + bias) >> (cell >> 1));
}

constexpr float PULL_KEPT = 0.625f;

// How one unit's chroma coefficients should change, given the samples that they now lead to.
// `reach` is the steps per UNIT of error, allowing for the blur of resampling. Costs are before the move.
INLINE void refine_chroma(Index unit, const Plan* plan, const float* reach, const short* observed,
                          const short* samples, float* pulls, short* changes, int* costs, Byte* moved) {
    Target target;
    Line changed = splat(0);
    int cost = 0;
    ROLLED for (int c = 1; c < 3; ++c) {
        const Index offset = (2 * unit + c - 1) * 64;
        Block block, spectrum;
        if (plan->sees_pixels) {
            load_columns(target.seen[c], observed + offset);
            measure_box(*plan, c, target);
        } else {
            load_box(*plan, c, observed + offset, target);
        }
        load_columns(block, samples + offset);
        measure(block, spectrum);
        cost += box_cost(target, c, spectrum);
        ROLLED for (int i = 0; i < 8; ++i) {
            const Line gap = target.centre[c][i] - spectrum[i];
            const Lanes<float> felt = convert<float>((target.half[c][i] < magnitude(gap)) & gap);
            const Lanes<float> total = load(pulls + offset + 8 * i) * PULL_KEPT + felt * load(reach + 64 * (c - 1) + 8 * i);
            const Line change = nearest(total);
            store(pulls + offset + 8 * i, total * convert<float>(-(change == 0)));
            narrow(changes + offset + 8 * i, change);
            changed = changed | change;
        }
    }
    costs[unit] = cost;
    moved[unit] = any(changed);
}

}  // namespace
