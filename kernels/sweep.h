// Tries the lattice points around each channel's box, nearest first, as if nothing clipped.
// Twin of backends/reference/sweep.py.
#pragma once
#include "screen.h"

namespace {

// Each shell reaches twice as far as the last, plus this.
constexpr int SHELL_GROWTH = 24;
// How far the shells go where there is no bound to say so.
constexpr int UNBOUNDED_REACH = 36 * UNIT * UNIT;

// Chroma's coarser lattice can often be exhausted, which refutes a block, so it gets several budgets.
constexpr int CHROMA_BUDGETS = 6;

enum Outcome { FOUND, EXHAUSTED, GAVE_UP };

// A coefficient's values in order of distance from its box: rank 0 is the nearest, then the sides alternate.
struct Axis {
    int index, gap, pitch, half, rank, cost, next_cost, first_cost;

    INLINE int offset(int at) const { return ((at & 1) == (gap >= 0) ? 1 : -1) * ((at + 1) >> 1); }
    INLINE int cost_at(int at) const {
        const int distance = gap - offset(at) * pitch, nearest = gap < 0 ? -gap : gap;
        const int over = smaller(larger((distance < 0 ? -distance : distance) - half, 0), LARGEST_EXCESS);
        const int least = smaller(larger(nearest - half, 0), LARGEST_EXCESS);
        return larger(over * over - least * least, 0);
    }
};

INLINE bool channel_matches(const Plan& plan, const Target& target, int c, const Block& coefficients) {
    if (is_islow_twice(plan)) return islow_cost(plan, target, c, coefficients) == 0;
    Block samples;
    decode(plan, c, coefficients, samples);
    FOR8(i) samples[i] = to_byte(samples[i]);
    return plan.sees_pixels ? equal(samples, target.seen[c]) : encodes_to_seen(plan, target, c, samples);
}

// Steps to the next point, in lexicographic order of ranks, that costs at most `reach` more than the nearest.
INLINE bool advance(Axis* axes, int count, int reach, int& spent, Block& point) {
    ROLLED for (int a = count - 1; a >= 0; --a) {
        Axis& axis = axes[a];
        spent -= axis.cost;
        const bool fits = spent + axis.next_cost <= reach;
        if (!fits && axis.rank == 0) continue;
        const int rank = fits ? axis.rank + 1 : 0;
        point.add(axis.index, axis.offset(rank) - axis.offset(axis.rank));
        axis.rank = rank;
        axis.cost = fits ? axis.next_cost : 0;
        axis.next_cost = fits ? axis.cost_at(rank + 1) : axis.first_cost;
        spent += axis.cost;
        if (fits) return true;
    }
    return false;
}

// `point` starts as the nearest point, and ends as the match if there is one. `budget` counts visits.
OUTLINE Outcome sweep_channel(const Plan& plan, const Target& target, int c, int budget, Block& point) {
    if (channel_matches(plan, target, c, point)) return FOUND;
    const int limit = plan.radius > 0 ? radius_squared(plan, target, c) : UNBOUNDED_REACH;
    const int slack = limit - lattice_cost(plan, target, c, point);
    if (slack < 0) return EXHAUSTED;
    Block gaps, first_costs;
    ROLLED for (int i = 0; i < 8; ++i) {
        const Line pitch = load(plan.pitch[c] + 8 * i), half = target.half[c][i];
        gaps[i] = target.centre[c][i] - point[i] * pitch;
        const Line near = excess(gaps[i], half), far = excess(pitch - magnitude(gaps[i]), half);
        first_costs[i] = most(far * far - near * near, splat(0));
    }
    Axis axes[64];
    for (int covered = -1, reach = 0; covered < slack; covered = reach, reach = smaller(2 * reach + SHELL_GROWTH, slack)) {
        int count = 0, spent = 0;
        ROLLED for (int k = 0; k < 64; ++k) {
            const int first = first_costs.at(k);
            if (first <= reach) axes[count++] = {k, gaps.at(k), plan.pitch[c][k], target.half[c].at(k), 0, 0, first, first};
        }
        while (advance(axes, count, reach, spent, point)) {
            if (budget-- == 0) return GAVE_UP;
            if (spent > covered && channel_matches(plan, target, c, point)) return FOUND;
        }
    }
    return EXHAUSTED;
}

// Status INCOMPATIBLE means that a channel's ball holds no match: the caller knows if that is a proof.
INLINE void sweep(Index block, const Plan* plan, const short* observed, const short* side, int budget,
                  short* candidates, Byte* status) {
    Target target;
    Trial trial;
    load_target({*plan, observed, side}, block, target);
    ROLLED for (int c = 0; c < plan->channels; ++c) nearest_point(*plan, target, c, trial.coefficients[c]);
    Outcome outcome = FOUND;
    ROLLED for (int c = plan->channels - 1; c >= 0 && outcome != EXHAUSTED; --c) {
        Block point = trial.coefficients[c];
        const Outcome here = sweep_channel(*plan, target, c, c ? CHROMA_BUDGETS * budget : budget, point);
        if (here == FOUND) trial.coefficients[c] = point;
        else outcome = here;
    }
    store_candidate(*plan, candidates, block, trial.coefficients);
    if (outcome == EXHAUSTED) status[block] = INCOMPATIBLE;
    else status[block] = outcome == FOUND && evaluate(*plan, target, trial) == 0 ? COMPATIBLE : UNSOLVED;
}

}  // namespace
