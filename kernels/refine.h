// Holds an estimate of subsampled chroma against the observation. Twin of backends/reference/refine.py.
#pragma once
#include "chroma.h"

namespace {

constexpr float PULL_KEPT = 0.625f;
constexpr float STALLED_PULL = 0.32f;

// Coding units, (units, 2, 64). Mirrors ChromaFit in backends/chroma_calls.py.
struct ChromaFit {
    const Plan* plan;
    const float* reach;         // the steps per UNIT of error, allowing for the blur of resampling
    Rows<const Byte> observed;  // samples, or the bytes of short coefficients
    Rows<const Byte> samples;   // that the estimate leads to; without them it is neutral
    Rows<const float> pulls;    // left over from the last move, if any
};

// How far each coefficient of Cb (c = 0) or Cr should move, in steps. Gives the channel's cost.
OUTLINE int find_pulls(const ChromaFit& fit, Index item, int c, Floats* pulls) {
    const Plan& plan = *fit.plan;
    const bool sees_pixels = plan.sees_pixels;
    Block seen, spectrum;
    if (sees_pixels) measure(load_columns(fit.observed.at(item, 128) + 64 * c), seen);
    else load_rows(seen, reinterpret_cast<const short*>(fit.observed.at(item, 256)) + 64 * c);
    if (fit.samples.exist()) measure(load_columns(fit.samples.at(item, 128) + 64 * c), spectrum);
    else FOR8(i) spectrum[i] = splat(0);
    const float* earlier = fit.pulls.exist() ? fit.pulls.at(item, 128) + 64 * c : nullptr;
    const float* reach = fit.reach + 64 * c;
    Line squares = splat(0);
    ROLLED for (int i = 0; i < 8; ++i) {
        const Line gap = (sees_pixels ? seen[i] : box_centre(plan, c + 1, i, seen[i])) - spectrum[i];
        const Line half = sees_pixels ? load(plan.half_width[c + 1] + 8 * i) : box_half(plan, c + 1, i, seen[i]);
        const Line over = excess(gap, half);
        const Floats pull = to_floats((splat(0) < over) & gap) * load(reach + 8 * i);
        pulls[i] = earlier ? load(earlier + 8 * i) * PULL_KEPT + pull : pull;
        squares = squares + over * over;
    }
    return total(squares);
}

// A unit's cost, whether a move would change it, and whether a mean is stalled.
INLINE void weigh_chroma(Index item, ChromaFit fit, int* costs, Byte* moves, Byte* stalled) {
    Line changes = splat(0), pulled = splat(0);
    int cost = 0;
    ROLLED for (int c = 0; c < 2; ++c) {
        Floats pulls[8];
        cost += find_pulls(fit, item, c, pulls);
        FOR8(i) changes = changes | nearest(pulls[i]);
        pulled = pulled | (splat(STALLED_PULL) < pulls[0]) | (pulls[0] < -STALLED_PULL);
    }
    const bool changed = any(changes), mean_is_pulled = lanes_where(pulled) & 1;
    if (leads_tile()) costs[item] = cost, moves[item] = changed, stalled[item] = mean_is_pulled;
}

// Moves a unit's coefficients and its samples in the planes. What was too weak to move one goes to `left_over`.
INLINE void move_chroma(Index item, ChromaFit fit, const Layout* layout, const int* units, Rows<short> coefficients,
                        Rows<Byte> planes, Rows<float> left_over) {
    const bool is_first = !fit.samples.exist();
    ROLLED for (int c = 0; c < 2; ++c) {
        Floats pulls[8];
        find_pulls(fit, item, c, pulls);
        short* stored = coefficients.at(item, 128) + 64 * c;
        Block block;
        Line changes = splat(0);
        ROLLED for (int i = 0; i < 8; ++i) {
            const Line change = clamp(nearest(pulls[i]), -32768, 32767);
            if (left_over.exist()) store(left_over.at(item, 128) + 64 * c + 8 * i, only_where(change == 0, pulls[i]));
            block[i] = is_first ? change : wrapped_to_short(widen(stored + 8 * i) + change);
            changes = changes | change;
        }
        if (!is_first && !any(changes)) continue;
        store_rows(stored, block);
        paint(*fit.plan, *layout, units[item], c, block, planes.array);
    }
}

}  // namespace
