// What a coefficient's bin says for each step, on the host. backends/reference/ratios.py is the reference implementation.
#pragma once
#include "cells.h"

namespace {

constexpr int LARGEST_MAGNITUDE = 640, RATIO_UNITS_PER_NAT = 256;

INLINE short in_parts(double ratio) { return short(nearest(RATIO_UNITS_PER_NAT * log(ratio) - 0.49)); }

// An item is a step from `finest`. `numbers` are the width of a bin and the share of outliers.
// `scratch` has three numbers for each bin.
INLINE void tabulate(Index item, int finest, int bins, int falling, const double* numbers, int reach, const int* firsts,
                     const double* masses, double* scratch, short* table) {
    const int step = finest + int(item);
    const double width = numbers[0], outliers = numbers[1];
    double *predicted = scratch, *sums = predicted + bins, *lengths = sums + bins;
    for (int bin = 0; bin < bins; ++bin) predicted[bin] = 1e-12;
    for (int multiple = 0; multiple < LARGEST_MAGNITUDE / step + 3; ++multiple) {
        const double frequency = !falling ? step : multiple ? 1.0 / (multiple * multiple) : 3.0 * step;
        const int value = step * multiple;
        for (int j = 0; j < reach; ++j)
            predicted[larger(0, smaller(firsts[value] + j, bins - 1))] += frequency * masses[reach * value + j];
    }
    int pools = 0;
    for (int bin = 1; bin < bins - 1; ++bin) {
        double sum = falling ? predicted[bin] : width, length = 1;
        while (pools && sum * lengths[pools - 1] >= sums[pools - 1] * length) --pools, sum += sums[pools], length += lengths[pools];
        sums[pools] = sum, lengths[pools++] = length;
    }
    const short least = in_parts(outliers);
    for (int pool = 0, bin = 1; pool < pools; ++pool) {
        const double scale = (1 - outliers) * lengths[pool] / sums[pool];
        for (const int end = bin + int(lengths[pool]); bin < end; ++bin) {
            const double share = scale * predicted[bin];
            table[STEPS * bin + step] = share < 1e-7 ? least : in_parts(outliers + share);
        }
    }
}

}  // namespace
