// Feeds the residual back into the candidate, which undoes mild clipping in a few evaluations.
// NumPy reference: backends/reference/descend.py.
#pragma once
#include "target.h"

namespace {

// Clipping hides part of each move, so the residual understates it.
constexpr float OVER_RELAXATION = 1.2f;

// Replaces each candidate by the best one met.
INLINE void descend(Index item, Problem problem, int steps, Rows<short> candidates, int* costs) {
    SHARED Target targets[TILES];
    const Plan& plan = *problem.plan;
    Target& target = targets[tile()];
    short* candidate = candidates.at(item, 64 * plan.channels);
    Evaluation tried;
    load_target(problem, item, target);
    load_candidate(plan, candidate, tried.coefficients);
    int best = evaluate(plan, target, tried);
    for (int step = 0; step < steps && best > 0; ++step) {
        Line moved = splat(0);
        ROLLED for (int c = 0; c < plan.channels; ++c) {
            FOR8(i) {
                const Line gap = target.centre[c][i] - tried.spectrum[c][i];
                const Floats pull = to_floats(gap) * load(plan.inverse_pitch[c] + 8 * i);
                const Line change = (target.half[c][i] < magnitude(gap)) & nearest(pull * OVER_RELAXATION);
                tried.coefficients[c][i] = tried.coefficients[c][i] + change;
                moved = moved | change;
            }
        }
        if (!any(moved)) break;
        const int cost = evaluate(plan, target, tried);
        if (cost >= best) continue;
        best = cost;
        store_candidate(plan, candidate, tried.coefficients);
    }
    if (leads_tile()) costs[item] = best;
}

}  // namespace
