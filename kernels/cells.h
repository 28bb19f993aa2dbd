// The histograms of sampled coefficients, and what they say for each step, on the host.
// backends/reference/cells.py is the reference implementation. Evidence is in whole parts of a nat, so every machine gets the same sums.
#pragma once
#include "lanes.h"

namespace {

constexpr int STEPS = 256, REPEATS = 3;
// The hundred standard ones, padded to whole lines.
constexpr int QUALITIES = 104;

// `cells` is scratch for 64 times `size` zeros.
// `edges` gets where each frequency's cells start, and `starts` where each block's entries do.
INLINE void find_cells(Index, int count, const float* coefficients, const float* widths, const int* last_bins, int size,
                       int* cells, int* starts, int* entries, int* edges, int* bins, int* counts) {
    Line ends[8];
    FOR8(i) ends[i] = splat(0);
    int used = starts[0] = 0;
    for (Index n = 0; n < count; starts[++n] = used)
        FOR8(i) {
            const Floats value = load(coefficients + 64 * n + 8 * i), magnitude = most(value, splat(0.0f) - value);
            const Line bin = truncated(least(magnitude / load(widths + 8 * i) + 0.51f, to_floats(load(last_bins + 8 * i))));
            ends[i] = most(ends[i], bin);
            int keys[8];
            store(keys, bin + (lane_numbers() + 8 * i) * size);
            const int occupied = lanes_where(splat(0) < bin);
            if (occupied) FOR8(j) entries[used] = keys[j], used += occupied >> j & 1;
        }
    for (int entry = 0; entry < used; ++entry) ++cells[entries[entry]];
    int found = edges[0] = 0;
    for (int k = 0; k < 64; edges[++k] = found)
        for (int bin = 1, end = lane_of(ends[k >> 3], k & 7); bin <= end; ++bin)
            if (int& cell = cells[k * size + bin]) bins[found] = bin, counts[found] = cell, cell = found++;
    for (int entry = 0; entry < used; ++entry) entries[entry] = cells[entries[entry]];
}

INLINE void count_cells(Index, int count, const int* starts, const int* entries, const int* weights, int* counts) {
    for (int n = 0; n < count; ++n)
        for (int entry = starts[n], end = starts[n + 1], weight = weights[n]; entry < end; ++entry) counts[entries[entry]] += weight;
}

// An item is a frequency, whose table has a row of STEPS log ratios for each bin.
INLINE void weigh_steps(Index k, const int* edges, const int* bins, const int* counts, const short* const* tables, int* evidence) {
    for (int first = 0; first < STEPS; first += 64) {
        Line sums[8];
        FOR8(i) sums[i] = splat(0);
        for (int cell = edges[k]; cell < edges[k + 1]; ++cell)
            FOR8(i) sums[i] = sums[i] + widen(tables[k] + STEPS * bins[cell] + first + 8 * i) * counts[cell];
        FOR8(i) store(evidence + STEPS * k + first + 8 * i, sums[i]);
    }
}

// `ratios` is scratch: a zero for each cell.
INLINE void weigh_blocks(Index, int count, const int* starts, const int* entries, const int* edges, const int* bins,
                         const int* counts, const short* const* tables, const float* widths, const int* steps, int* ratios,
                         int* evidence) {
    for (int k = 1; k < 64; ++k) {
        const float per_bin = widths[k] / float(steps[k]);
        const auto multiple = [&](int cell) { return int(float(bins[cell]) * per_bin + 0.5f); };
        int fewest = count, last = 0;
        for (int cell = edges[k]; cell < edges[k + 1]; ++cell) fewest -= multiple(cell) ? counts[cell] : 0;
        for (int cell = edges[k], end = cell; cell < edges[k + 1] && steps[k] < STEPS;) {
            const int own = multiple(cell);
            int together = 0;
            while (end < edges[k + 1] && multiple(end) == own) together += counts[end++];
            if (own) fewest = own > last + 1 ? 0 : smaller(fewest, together);
            const int believable = own ? smaller(REPEATS * (1 + fewest), together) : together;
            for (last = own; cell < end; ++cell) {
                const int ratio = tables[k][STEPS * bins[cell] + steps[k]];
                ratios[cell] = ratio > 0 && believable < together ? ratio * believable / together : ratio;
            }
        }
    }
    for (int n = 0; n < count; ++n) {
        int sum = 0;
        for (int entry = starts[n]; entry < starts[n + 1]; ++entry) sum += ratios[entries[entry]];
        evidence[n] = sum;
    }
}

// `places` has a row for each AC frequency: where each of the tables' steps lies in `evidence`. An item is eight tables.
INLINE void sum_support(Index item, int tables, const float* evidence, const int* places, float* totals) {
    Floats sum = splat(0.0f);
    for (int k = 0; k < 63; ++k) sum = sum + most(gather(evidence, places + k * tables + 8 * item), splat(0.0f));
    store(totals + 8 * item, sum);
}

// An item is a block. Each of the `count` frequencies has a table with a row of QUALITIES log ratios for each bin.
// `mixtures` gives what each sum of them, from `lowest` to `highest`, adds to the `totals`.
INLINE void weigh_qualities(Index item, int count, const int* bins, const short* const* tables, int lowest, int highest,
                            const float* mixtures, float* totals) {
    Line sums[QUALITIES / 8];
    for (Line& sum : sums) sum = splat(0);
    for (int k = 0; k < count; ++k) {
        const short* row = tables[k] + QUALITIES * bins[count * item + k];
        for (int i = 0; i < QUALITIES / 8; ++i) sums[i] = sums[i] + widen(row + 8 * i);
    }
    int places[QUALITIES];
    for (int i = 0; i < QUALITIES / 8; ++i) store(places + 8 * i, clamp(sums[i], lowest, highest) - lowest);
    for (int i = 0; i < QUALITIES; ++i) totals[i] += mixtures[places[i]];
}

}  // namespace
