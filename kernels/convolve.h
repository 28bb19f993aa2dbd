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

// One row of the result, eight cells and eight outputs at a time. backends/convolution.py gives the layouts.
INLINE void convolve(Index row, const short* source, int columns, int channels, int size, const short* weights,
                     const int* biases, int width, int shift, const short* added, int low, int high, short* result) {
    const Index stride = Index(columns + size - 1) * channels;
    const int run = size * channels;
    for (int left = 0; left < columns; left += 8) {
        Index cells[8];
        FOR8(i) cells[i] = smaller(left + i, columns - 1);
        const short* next = weights;
        for (int first = 0; first < width; first += 8) {
            Line sums[8];
            FOR8(i) sums[i] = load(biases + first);
            for (int down = 0; down < size; ++down) {
                const short* windows[8];
                FOR8(i) windows[i] = source + (row + down) * stride + cells[i] * channels;
                for (int k = 0; k < run; k += 2, next += 16) FOR8(i) sums[i] = sums[i] + pair_products(windows[i] + k, next);
            }
            FOR8(i) {
                const Index place = (row * columns + cells[i]) * width + first;
                narrow(result + place, clamp((sums[i] >> shift) + (added ? widen(added + place) : splat(0)), low, high));
            }
        }
    }
}

}  // namespace
