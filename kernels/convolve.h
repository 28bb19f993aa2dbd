// One layer of the decision's network, on the host. backends/reference/convolve.py is the reference implementation.
#pragma once
#include "lanes.h"

namespace {

// Lane i gets pair[0] * weights[2 * i] + pair[1] * weights[2 * i + 1].
INLINE Line pair_products(const short* pair, const short* weights) {
#ifdef X86_VECTOR_BITS
    int both;
    memcpy(&both, pair, sizeof both);
    PARTWISE(Line, V(madd_epi16)(V(set1_epi32)(both), load_part(weights + 2 * PART_LANES * p)))
#else
    int products[8];
    FOR8(i) products[i] = pair[0] * weights[2 * i] + pair[1] * weights[2 * i + 1];
    return load(products);
#endif
}

constexpr int CELLS_AT_ONCE = 4;

// The sums of 8 * EIGHTS outputs for a few cells, all in registers. `windows` are the cells' first inputs.
template <int EIGHTS>
INLINE void sum_products(const short* const* windows, Index stride, int size, int run, const short* weights, Line* result) {
    Line sums[EIGHTS * CELLS_AT_ONCE];
    UNROLL for (int e = 0; e < EIGHTS; ++e) UNROLL for (int i = 0; i < CELLS_AT_ONCE; ++i) sums[e * CELLS_AT_ONCE + i] = splat(0);
    for (int down = 0; down < size; ++down)
        for (Index k = down * stride, end = k + run; k < end; k += 2, weights += 16)
            UNROLL for (int i = 0; i < CELLS_AT_ONCE; ++i) UNROLL for (int e = 0; e < EIGHTS; ++e) {
                Line& sum = sums[e * CELLS_AT_ONCE + i];
                sum = sum + pair_products(windows[i] + k, weights + 8 * e * size * run);
            }
    UNROLL for (int e = 0; e < EIGHTS; ++e) UNROLL for (int i = 0; i < CELLS_AT_ONCE; ++i) result[e * CELLS_AT_ONCE + i] = sums[e * CELLS_AT_ONCE + i];
}

// One row of the result. backends/convolution.py gives the layouts.
INLINE void convolve(Index row, const short* source, int columns, int channels, int size, const short* weights,
                     const int* biases, int width, int shift, const short* added, int low, int high, short* result) {
    const Index stride = Index(columns + size - 1) * channels;
    const int run = size * channels;
    for (int left = 0; left < columns; left += CELLS_AT_ONCE) {
        const short* windows[CELLS_AT_ONCE];
        for (int i = 0; i < CELLS_AT_ONCE; ++i) windows[i] = source + row * stride + Index(smaller(left + i, columns - 1)) * channels;
        for (int first = 0; first < width; first += 16) {
            Line sums[2 * CELLS_AT_ONCE];
            const int eights = first + 8 < width ? 2 : 1;
            const short* own = weights + first * size * run;
            if (eights == 2) sum_products<2>(windows, stride, size, run, own, sums);
            else sum_products<1>(windows, stride, size, run, own, sums);
            for (int e = 0; e < eights; ++e)
                for (int i = 0; i < smaller(CELLS_AT_ONCE, columns - left); ++i) {
                    const Index place = (row * columns + left + i) * width + first + 8 * e;
                    const Line sum = (sums[e * CELLS_AT_ONCE + i] + load(biases + first + 8 * e)) >> shift;
                    narrow(result + place, clamp(added ? sum + widen(added + place) : sum, low, high));
                }
        }
    }
}

}  // namespace
