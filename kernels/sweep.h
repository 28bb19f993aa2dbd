// Tries the lattice points around each channel's box, nearest first, as if nothing clipped.
// NumPy reference: backends/reference/sweep.py.
#pragma once
#include "screen.h"

namespace {

// Each shell reaches twice as far as the last, plus this.
constexpr int SHELL_GROWTH = 24;
// How far the shells go where there is no bound to say so.
constexpr int UNBOUNDED_REACH = 36 * UNIT * UNIT;

// Chroma's coarser lattice can often be exhausted, which refutes a block, so it gets several budgets.
constexpr int CHROMA_BUDGETS = 6;

// A point with d coefficients moved comes after 2^d - 1 others, so no budget reaches further than this.
constexpr int DEEPEST = 32;
// The status of a block whose sweep goes on in the next launch. Mirrors PAUSED in backends/calls.py.
constexpr int PAUSED_STATUS = 255;

enum Outcome { FOUND, EXHAUSTED, GAVE_UP, PAUSED, GOING };

// A coefficient's values in order of distance from its box: rank 0 is the nearest, then the sides alternate.
struct Axis {
    int gap, pitch, half;

    INLINE int offset(int rank) const { return ((rank & 1) == (gap >= 0) ? 1 : -1) * ((rank + 1) >> 1); }
    INLINE int cost_at(int rank) const {
        const int distance = gap - offset(rank) * pitch, nearest = gap < 0 ? -gap : gap;
        const int over = smaller(larger((distance < 0 ? -distance : distance) - half, 0), LARGEST_EXCESS);
        const int least = smaller(larger(nearest - half, 0), LARGEST_EXCESS);
        return larger(over * over - least * least, 0);
    }
};

// A point is a stack of moved coefficients, in rising order.
struct Level {
    Bits untried;  // later coefficients that can move too, within the reach
    int k, rank;
    int spent, spent_below;  // what the point costs more than the nearest, with and without this move
};

// Every thread follows the same walk.
struct Walk {
    Level top;
    int depth, covered, reach, visits_left;
};

// All that a paused sweep keeps. PROGRESS_WORDS in backends/calls.py mirrors its size.
struct alignas(32) Progress {
    SharedBlock<int> coefficients[3];  // each channel's match, or else its nearest point
    SharedBlock<int> point, gaps, first_costs;
    Level below[DEEPEST];
    Walk walk;
    int slack, channel, outcome;
};
constexpr int PROGRESS_WORDS = 592;
static_assert(sizeof(Progress) == 4 * PROGRESS_WORDS, "calls.py allocates this much");

INLINE void copy_progress(int* to, const int* from) {
    DEALT(i, 0, PROGRESS_WORDS / 8) memcpy(to + 8 * i + first_lane(), from + 8 * i + first_lane(), 4 * LANES_PER_THREAD);
}

INLINE bool channel_matches(const Plan& plan, const Target& target, int c, const Block& coefficients) {
    if (is_islow_twice(plan)) return islow_cost(plan, target, c, coefficients) == 0;
    Block samples;
    decode(plan, c, coefficients, samples);
    FOR8(i) samples[i] = to_byte(samples[i]);
    return plan.sees_pixels ? equal(samples, target.seen[c]) : encodes_to_seen(plan, target, c, samples);
}

// Steps to the next point, in lexicographic order of ranks, that costs at most the reach more than the nearest.
INLINE bool advance(const Plan& plan, const Target& target, int c, Progress& progress, Walk& walk) {
    Level& top = walk.top;
    while (top.untried || walk.depth) {
        if (top.untried) {
            const int k = highest_bit(top.untried);
            top.untried ^= Bits(1) << k;
            sync_block();
            if (leads_block()) progress.below[walk.depth] = top;
            sync_block();
            ++walk.depth;
            top = {0, k, 1, top.spent + progress.first_costs.at(k), top.spent};
            progress.point.add(k, progress.gaps.at(k) >= 0 ? 1 : -1);
        } else {
            const Axis axis = {progress.gaps.at(top.k), plan.pitch[c][top.k], target.half[c].at(top.k)};
            top.spent = top.spent_below + axis.cost_at(top.rank + 1);
            const bool fits = top.spent <= walk.reach;
            progress.point.add(top.k, (fits ? axis.offset(top.rank + 1) : 0) - axis.offset(top.rank));
            if (!fits) {
                top = progress.below[--walk.depth];
                continue;
            }
            ++top.rank;
        }
        top.untried = at_most(progress.first_costs, walk.reach - top.spent) & ~Bits(1) << top.k;
        return true;
    }
    return false;
}

// Goes on to a point that no earlier shell held. `per_launch` counts down this launch's visits.
INLINE Outcome next_point(const Plan& plan, const Target& target, int c, Progress& progress, Walk& walk, int& per_launch) {
    while (per_launch-- > 0) {
        while (!advance(plan, target, c, progress, walk)) {
            if (walk.reach >= progress.slack) return EXHAUSTED;
            walk.covered = walk.reach;
            walk.reach = smaller(2 * walk.reach + SHELL_GROWTH, progress.slack);
            walk.top.untried = at_most(progress.first_costs, walk.reach);
        }
        if (walk.visits_left-- == 0) return GAVE_UP;
        if (walk.top.spent > walk.covered) return GOING;
    }
    return PAUSED;
}

// Tries the nearest point, and prepares the walk from it.
INLINE Outcome start_channel(const Plan& plan, const Target& target, int c, int budget, Progress& progress, Walk& walk) {
    int matches = false, slack = 0;
    if (tile() == 0) {
        const Block& nearest = progress.coefficients[c];
        matches = channel_matches(plan, target, c, nearest);
        if (!matches)
            slack = (plan.radius > 0 ? radius_squared(plan, target, c) : UNBOUNDED_REACH) - lattice_cost(plan, target, c, nearest);
    }
    if (from_tile(matches, 0)) return FOUND;
    slack = from_tile(slack, 0);
    if (slack < 0) return EXHAUSTED;
    sync_block();
    DEALT(i, 0, 8) {
        const Line pitch = load(plan.pitch[c] + 8 * i), half = target.half[c][i];
        const Line gap = target.centre[c][i] - progress.coefficients[c][i] * pitch;
        const Line close = excess(gap, half), next = excess(pitch - magnitude(gap), half);
        progress.point.set(i, progress.coefficients[c][i]);
        progress.gaps.set(i, gap);
        progress.first_costs.set(i, most(next * next - close * close, splat(0)));
    }
    if (leads_block()) progress.slack = slack;
    sync_block();
    walk = {{at_most(progress.first_costs, 0), 0, 0, 0, 0}, 0, -1, 0, budget};
    return GOING;
}

// A lone tile has the walk to itself, and needs no copy of its point.
template <class Shared> INLINE const Block& own_or_only(const Block& own, const Shared& shared) {
    if constexpr (TILES == 1) return shared;
    else return own;
}

// Each tile tries one of the next points, and the earliest match counts.
INLINE Outcome walk_channel(const Plan& plan, const Target& target, int c, Progress& progress, Walk& walk, int& per_launch) {
    Outcome outcome = GOING;
    while (outcome == GOING) {
        Block own;
        int ready = 0;
        ROLLED for (; ready < TILES && (outcome = next_point(plan, target, c, progress, walk, per_launch)) == GOING; ++ready) {
            sync_block();
            if (TILES > 1 && tile() == ready) own = progress.point;
            sync_block();
        }
        const Block& tried = own_or_only(own, progress.point);
        const int winner = first_tile_where(tile() < ready && channel_matches(plan, target, c, tried));
        if (tile() == winner) progress.coefficients[c] = tried;
        if (winner >= 0) outcome = FOUND;
    }
    return outcome;
}

// `budget` counts visits. After `per_launch` of them the sweep is kept in `paused`, for a launch that `resumes`.
// Status INCOMPATIBLE means that a channel's ball holds no match: the caller knows if that is a proof.
INLINE void sweep(Index item, Problem problem, int budget, int per_launch, int resumes, Rows<int> paused,
                  Rows<short> candidates, Byte* status) {
    SHARED Target target;
    SHARED Progress progress;
    const Plan& plan = *problem.plan;
    short* candidate = candidates.at(item, 64 * plan.channels);
    int* kept = paused.exist() ? paused.at(item, PROGRESS_WORDS) : nullptr;
    if (tile() == 0) load_target(problem, item, target);
    sync_block();
    if (resumes) {
        copy_progress(reinterpret_cast<int*>(&progress), kept);
    } else {
        DEALT(c, 0, plan.channels) {
            Block nearest;
            nearest_point(plan, target, c, nearest);
            progress.coefficients[c] = nearest;
        }
    }
    sync_block();
    Walk walk = resumes ? progress.walk : Walk{};
    int outcome = resumes ? progress.outcome : FOUND;
    ROLLED for (int c = resumes ? progress.channel : plan.channels - 1; c >= 0 && outcome != EXHAUSTED; --c, resumes = false) {
        Outcome here = resumes ? GOING : start_channel(plan, target, c, c ? CHROMA_BUDGETS * budget : budget, progress, walk);
        if (here == GOING) here = walk_channel(plan, target, c, progress, walk, per_launch);
        sync_block();
        if (here == PAUSED) {
            if (leads_block()) progress.walk = walk, progress.channel = c, progress.outcome = outcome, status[item] = PAUSED_STATUS;
            sync_block();
            copy_progress(kept, reinterpret_cast<const int*>(&progress));
            return;
        }
        if (here != FOUND) outcome = here;
    }
    DEALT(c, 0, plan.channels) store_rows(candidate + 64 * c, progress.coefficients[c]);
    if (tile() != 0) return;
    Status result = outcome == EXHAUSTED ? INCOMPATIBLE : UNSOLVED;
    if (outcome == FOUND) {
        Evaluation tried;
        copy_channels(plan, tried.coefficients, progress.coefficients);
        if (evaluate(plan, target, tried) == 0) result = COMPATIBLE;
    }
    if (leads_tile()) status[item] = result;
}

}  // namespace
