// Feeds the residual back into the candidate, which undoes mild clipping in a few evaluations.
// Twin of backends/reference/descend.py.
#pragma once
#include "target.h"

namespace {

// The steps that would close the gap between a trial's spectrum and the target, not yet rounded.
INLINE Lanes<float> pull(const Plan& plan, const Target& target, const Trial& trial, int c, int i) {
    return convert<float>(target.centre[c][i] - trial.spectrum[c][i]) * load(plan.inverse_pitch[c] + 8 * i);
}

// Replaces each candidate by the best one met.
INLINE void descend(Index block, const Plan* plan, const short* observed, const short* side, int steps,
                    short* candidates, int* costs) {
    Target target;
    Trial trial;
    load_target({*plan, observed, side}, block, target);
    load_candidate(*plan, candidates, block, trial.coefficients);
    int best = evaluate(*plan, target, trial);
    for (int step = 0; step < steps && best > 0; ++step) {
        Line moved = splat(0);
        ROLLED for (int c = 0; c < plan->channels; ++c) {
            FOR8(i) {
                const Line outside = target.half[c][i] < magnitude(target.centre[c][i] - trial.spectrum[c][i]);
                const Line change = outside & nearest(pull(*plan, target, trial, c, i) * 1.2f);
                trial.coefficients[c][i] = trial.coefficients[c][i] + change;
                moved = moved | change;
            }
        }
        if (!any(moved)) break;
        const int cost = evaluate(*plan, target, trial);
        if (cost >= best) continue;
        best = cost;
        store_candidate(*plan, candidates, block, trial.coefficients);
    }
    costs[block] = best;
}

}  // namespace
