// What a coefficient's bin says for each step, on the host. backends/reference/ratios.py is the reference implementation.
#pragma once
#include "cells.h"

namespace {

constexpr int LARGEST_MAGNITUDE = 640, RATIO_UNITS_PER_NAT = 256;
// Added to every bin, so that no pool is empty.
constexpr double FLOOR = 1e-12;

INLINE short in_parts(double ratio) { return short(nearest(RATIO_UNITS_PER_NAT * log(ratio) - 0.49)); }

// An item is a step from `finest`. `numbers` are the width of a bin and the share of outliers.
// `scratch` has three zeros for each bin. Most bins of a coarse step are empty, so `table` comes with their ratio.
INLINE void tabulate(Index item, int finest, int bins, int falling, const double* numbers, int reach, const int* firsts,
                     const double* masses, double* scratch, short* table) {
    const int step = finest + int(item);
    const double width = numbers[0], outliers = numbers[1];
    double *predicted = scratch, *sums = predicted + bins, *lengths = sums + bins;
    const int multiples = LARGEST_MAGNITUDE / step + 3;
    for (int multiple = 0; multiple < multiples; ++multiple) {
        const double frequency = !falling ? step : multiple ? 1.0 / (multiple * multiple) : 3.0 * step;
        const int value = step * multiple;
        for (int j = 0; j < reach; ++j)
            predicted[larger(0, smaller(firsts[value] + j, bins - 1))] += frequency * masses[reach * value + j];
    }
    // Calls `visit` with the start of each run of empty bins, and the start and end of the filled ones after it.
    const auto for_each_run = [&](auto visit) {
        for (int multiple = 0, bin = 1; bin < bins - 1; ++multiple) {
            const int first = multiple < multiples ? firsts[step * multiple] : bins;
            const int filled = larger(bin, smaller(first, bins - 1)), end = larger(bin, smaller(first + reach, bins - 1));
            visit(bin, filled, end);
            bin = end;
        }
    };
    int pools = 0;
    const auto add_pool = [&](double sum, double length) {
        while (pools && sum * lengths[pools - 1] >= sums[pools - 1] * length) --pools, sum += sums[pools], length += lengths[pools];
        sums[pools] = sum, lengths[pools++] = length;
    };
    if (!falling) add_pool(width * (bins - 2), bins - 2);
    else for_each_run([&](int empty, int filled, int end) {
        if (empty < filled) add_pool(FLOOR * (filled - empty), filled - empty);
        for (int bin = filled; bin < end; ++bin) add_pool(predicted[bin] + FLOOR, 1);
    });
    const short least = in_parts(outliers);
    int pool = -1, pool_end = 1;
    double scale = 0;
    for_each_run([&](int bin, int filled, int end) {
        while (bin < end) {
            if (bin == pool_end) ++pool, pool_end += int(lengths[pool]), scale = (1 - outliers) * lengths[pool] / sums[pool];
            const double share = scale * (predicted[bin] + FLOOR);
            const int alike = bin < filled ? smaller(filled, pool_end) : bin + 1;
            const short ratio = share < 1e-7 ? least : in_parts(outliers + share);
            predicted[bin] = 0;
            if (ratio != least) for (; bin < alike; ++bin) table[STEPS * bin + step] = ratio;
            bin = alike;
        }
    });
    predicted[0] = predicted[bins - 1] = 0;
}

}  // namespace
