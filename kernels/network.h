// The layers of the decision's network, on int16 maps. NumPy reference: backends/reference/network.py.
#pragma once
#include "rows.h"

namespace {

// These mirror backends/network_calls.py, which gives the layouts.
constexpr int CELLS_PER_ITEM = 16, CELLS_PER_SUM = 128, MOST_WINDOW_CHANNELS = 64;
struct Layer {
    int rows, columns, size, width, shift, low, high, channels[2], strides[2];
};

constexpr int CELLS_AT_ONCE = 4;
TABLE short OUTSIDE_THE_MAP[MOST_WINDOW_CHANNELS] = {};

// Lane i gets pair[0] * weights[2 * i] + pair[1] * weights[2 * i + 1].
INLINE Line pair_products(const short* pair, const short* weights) {
#ifdef X86_VECTOR_BITS
    int both;
    memcpy(&both, pair, sizeof both);
    PARTWISE(Line, V(madd_epi16)(V(set1_epi32)(both), load_part(weights + 2 * PART_LANES * p)))
#else
    const short* own = weights + 2 * first_lane();
    int products[LANES_PER_THREAD];
    FOR_OWN(j) products[j] = pair[0] * own[2 * j] + pair[1] * own[2 * j + 1];
    return load_own(products);
#endif
}

#define FOR_CELLS(i) UNROLL for (int i = 0; i < CELLS_AT_ONCE; ++i)
#define FOR_EIGHTS(e) UNROLL for (int e = 0; e < EIGHTS; ++e)

// Adds the products of `count` consecutive inputs of each cell. The next eight outputs' weights are `apart`.
template <int EIGHTS>
INLINE void add_inputs(const short* const* inputs, int count, const short* weights, int apart, Line (*sums)[CELLS_AT_ONCE]) {
    ROLLED for (Index k = 0; k < count; k += 2, weights += 16)
        FOR_CELLS(i) FOR_EIGHTS(e) sums[e][i] = sums[e][i] + pair_products(inputs[i] + k, weights + e * apart);
}

// The outputs from `first`, 8 * EIGHTS of them, of a few cells. Their sums stay in registers.
template <int EIGHTS>
INLINE void convolve_cells(const Layer& layer, int row, int left, int first, const short* weights, const int* biases,
                           const short* const* parts, const Rows<const short>* added, short* result) {
    const int size = layer.size, reach = size >> 1, columns = layer.columns, width = layer.width;
    const int channels = layer.channels[0] + layer.channels[1], apart = 8 * size * size * channels;
    // Away from the sides, a row of the window is one run of memory.
    const bool is_one_run = channels == layer.strides[0] && !layer.channels[1] && left >= reach &&
                            left + CELLS_AT_ONCE + reach <= columns;
    Line sums[EIGHTS][CELLS_AT_ONCE];
    FOR_EIGHTS(e) FOR_CELLS(i) sums[e][i] = load(biases + first + 8 * e);
    ROLLED for (int y = larger(row - reach, 0); y <= smaller(row + reach, layer.rows - 1); ++y) {
        const short* own = weights + (first * size + 8 * (y - row + reach)) * size * channels;
        const short* inputs[CELLS_AT_ONCE];
        if (is_one_run) {
            FOR_CELLS(i) inputs[i] = parts[0] + (Index(y) * columns + left + i - reach) * channels;
            add_inputs<EIGHTS>(inputs, size * channels, own, apart, sums);
            continue;
        }
        ROLLED for (int across = -reach; across <= reach; ++across) UNROLL for (int part = 0; part < 2; ++part) {
            if (!layer.channels[part]) continue;
            FOR_CELLS(i) {
                const int x = smaller(left + i, columns - 1) + across;
                inputs[i] = x < 0 || x >= columns ? OUTSIDE_THE_MAP : parts[part] + (Index(y) * columns + x) * layer.strides[part];
            }
            add_inputs<EIGHTS>(inputs, layer.channels[part], own, apart, sums);
            own += 8 * layer.channels[part];
        }
    }
    const int shift = layer.shift, low = layer.low, high = layer.high;
    FOR_CELLS(i) {
        if (left + i >= columns) break;
        const Index cell = Index(row) * columns + left + i;
        FOR_EIGHTS(e) sums[e][i] = sums[e][i] >> shift;
        UNROLL for (int term = 0; term < 3; ++term)
            if (added[term].exist()) FOR_EIGHTS(e) sums[e][i] = sums[e][i] + widen(added[term].at(cell, width) + first + 8 * e);
        FOR_EIGHTS(e) narrow(result + cell * width + first + 8 * e, clamp(sums[e][i], low, high));
    }
}

// An item is a run of cells in one row. Only the added terms may be chosen rows.
INLINE void convolve(Index item, const Layer* given, const short* weights, const int* biases, Rows<const short> first_part,
                     Rows<const short> second_part, Rows<const short> first_term, Rows<const short> second_term,
                     Rows<const short> third_term, Rows<short> result) {
    const Layer layer = *given;
    const short* const parts[2] = {first_part.array, second_part.array};
    const Rows<const short> added[3] = {first_term, second_term, third_term};
    const int runs = (layer.columns + CELLS_PER_ITEM - 1) / CELLS_PER_ITEM;
    const int row = int(item) / runs, start = int(item) % runs * CELLS_PER_ITEM;
    ROLLED for (int left = start; left < smaller(start + CELLS_PER_ITEM, layer.columns); left += CELLS_AT_ONCE)
        ROLLED for (int first = 0; first < layer.width; first += 16) {
            if (first + 8 < layer.width) convolve_cells<2>(layer, row, left, first, weights, biases, parts, added, result.array);
            else convolve_cells<1>(layer, row, left, first, weights, biases, parts, added, result.array);
        }
}

// An item is a cell of the result, which has so many `columns`: the rounded sum of 2 by 2 cells, shifted down.
INLINE void halve(Index item, int columns, int width, int shift, int limit, Rows<const short> source, Rows<short> result) {
    const short* upper = source.array + 2 * (item + Index(int(item) / columns) * columns) * width;
    const short* lower = upper + 2 * columns * width;
    ROLLED for (int i = 0; i < width; i += 8) {
        const Line sum = widen(upper + i) + widen(upper + width + i) + widen(lower + i) + widen(lower + width + i);
        narrow(result.array + item * width + i, clamp((sum + (1 << shift >> 1)) >> shift, -limit, limit));
    }
}

// An item is a run of the `count` sampled cells. Its row of `sums` gets, for each group, the sum of its cells' `width`
// channels and then their number, eight times over. Without `groups`, all are in group 0.
INLINE void sum_groups(Index item, int count, int width, int group_count, Rows<const short> cells, Rows<const Byte> groups,
                       int* sums) {
    const int stride = width + 8;
    sums += item * group_count * stride;
    ROLLED for (int i = 0; i < group_count * stride; i += 8) store(sums + i, splat(0));
    ROLLED for (int cell = int(item) * CELLS_PER_SUM, end = smaller(cell + CELLS_PER_SUM, count); cell < end; ++cell) {
        const short* values = cells.at(cell, width);
        int* own = sums + (groups.exist() ? *groups.at(cell, 1) : 0) * stride;
        ROLLED for (int i = 0; i < width; i += 8) store(own + i, load(own + i) + widen(values + i));
        store(own + width, load(own + width) + 1);
    }
}

// Mirrors `interleave` in backends/network_calls.py.
struct Window {
    int channels, plane_rows, plane_columns, top, left, columns, width, shift;
};

// An item is eight cells of the window. From a plane of signed bytes for each channel, to a row of `width` for each cell.
INLINE void interleave(Index item, const Window* given, Rows<const Byte> planes, Rows<short> result) {
    const Window at = *given;
    const int y = at.top + int(item) / (at.columns >> 3), x = at.left + 8 * (int(item) % (at.columns >> 3));
    const int channels = y < at.plane_rows && x < at.plane_columns ? at.channels : 0;
    ROLLED for (int first = 0; first < at.width; first += 8) {
        Line lines[8];
        FOR8(i) lines[i] = first + i < channels ? widen(planes.array + (Index(first + i) * at.plane_rows + y) * at.plane_columns + x) : splat(0);
        transpose(lines);
        FOR8(i) narrow(result.array + (8 * item + i) * at.width + first, (lines[i] << 24) >> (24 - at.shift));
    }
}

}  // namespace
