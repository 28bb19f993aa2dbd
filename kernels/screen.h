// The first stage: the nearest lattice point, its exact check, and the bounds.
// NumPy reference: backends/reference/screen.py; backends/bounds.py explains the margin.
#pragma once
#include "target.h"

namespace {

constexpr int MARGIN_FLOOR = 2;
constexpr int MARGIN_SIGMAS_SQUARED = 12;
constexpr int WIDEST_STEP = 255;
// In UNITs: what the roundings of the reconstruction, the colour conversion and the forward DCT add to a sample.
constexpr int SAMPLE_ROUNDING = 28;
// The magnitudes of the DCT's basis in 256ths, rounded up, by frequency and position. The other half mirrors these.
TABLE int BASIS_MAGNITUDES[8][4] = {{91, 91, 91, 91}, {126, 107, 72, 25}, {119, 49, 49, 119}, {107, 25, 126, 72},
                                    {91, 91, 91, 91}, {72, 126, 25, 107}, {49, 119, 119, 49}, {25, 72, 107, 126}};

INLINE void nearest_point(const Plan& plan, const Target& target, int c, Block& point) {
    FOR8(i) point[i] = nearest(to_floats(target.centre[c][i]) * load(plan.inverse_pitch[c] + 8 * i));
}

// The bound on one channel's lattice_cost. The DCT constants' error grows with the block's contrast.
INLINE int radius_squared(const Plan& plan, const Target& target, int c) {
    Line energy = splat(0);
    FOR8(i) {
        const Line levels = clamp(target.centre[c][i] >> 4, -1024, 1024);
        const Line is_ac = splat(-i) < lane_numbers();
        energy = energy + (is_ac & (levels * levels));
    }
    const float radius = plan.radius + plan.radius_slope * smaller(sqrtf(float(total(energy))), 1020.0f);
    return int(radius * radius) + 1;
}

INLINE Line depth(Line samples) { return least(samples, splat(255) - samples); }

// Lowers `depths` (R, G, B, then YCC) to the room that these samples leave before a limit.
OUTLINE void lower_depths(const Plan& plan, const Target& target, const Block* samples, int* depths) {
    Line red = splat(255), green = red, blue = red, plain = red;
    ROLLED for (int i = 0; i < 8; ++i) {
        const Line luma = samples[0][i];
        const Triple ycc = plan.link == GREY ? Triple{luma, splat(128), splat(128)}
                           : plan.link == SIDE ? Triple{luma, target.side[0][i], target.side[1][i]}
                                               : line_of(samples, i);
        const Triple rgb = to_rgb(plan, to_byte(ycc));
        red = least(red, depth(rgb.a));
        green = least(green, depth(rgb.b));
        blue = least(blue, depth(rgb.c));
        plain = least(plain, least(depth(ycc.a), least(depth(ycc.b), depth(ycc.c))));
    }
    const int found[4] = {lowest(red), lowest(green), lowest(blue), lowest(plain)};
    UNROLL for (int k = 0; k < 4; ++k) depths[k] = smaller(depths[k], found[k]);
}

// A zero under a finer table is taken to have been zero before, so that quantising it lost nothing.
INLINE Line lost_nothing(const Plan& plan, const Target& target, int c, int i) {
    return (target.seen[c][i] == 0) & (least(load(plan.last_step[c] + 8 * i), splat(WIDEST_STEP)) < load(plan.step[c] + 8 * i));
}

// 768 times the variance that the last quantisation adds to a sample.
INLINE int quantisation_noise(const Plan& plan, const Target& target, int c) {
    Line sum = splat(0);
    FOR8(i) {
        const Line last = least(load(plan.last_step[c] + 8 * i), splat(WIDEST_STEP));
        sum = sum + (~lost_nothing(plan, target, c, i) & (last * last));
    }
    return total(sum);
}

// One pass of the inverse DCT with no cancellation. Gives the first four positions, twice.
INLINE void add_magnitudes(Line* x) {
    Line sums[4];
    UNROLL for (int p = 0; p < 4; ++p) {
        sums[p] = splat(255);
        FOR8(i) sums[p] = sums[p] + x[i] * BASIS_MAGNITUDES[i][p];
    }
    FOR8(i) x[i] = sums[i & 3] >> 8;
}

// In UNITs, the most that the last quantisation can have moved any sample.
OUTLINE int largest_error(const Plan& plan, const Target& target, int c) {
    Line x[8];
    FOR8(i) x[i] = ~lost_nothing(plan, target, c, i) & (load(plan.half_width[c] + 8 * i) + 1);
    add_magnitudes(x);
    transpose(x);
    add_magnitudes(x);
    return smaller(highest(most(most(x[0], x[1]), most(x[2], x[3]))), 256 * UNIT) + SAMPLE_ROUNDING;
}

INLINE bool exceeds_deviations(int room, int variance) {
    return room > 0 && 768 * room * room >= MARGIN_SIGMAS_SQUARED * variance;
}

// Of R, G, B and any sample. Each chroma channel counts by the square of its weight in the colour.
INLINE void colour_variances(int luma, int cb, int cr, int* variances) {
    variances[0] = luma + 2 * cr, variances[1] = luma + cb / 8 + cr / 2, variances[2] = luma + 3 * cb;
    variances[3] = larger(luma, larger(cb, cr));
}

INLINE int span(const SharedBlock<Byte>& samples) {
    Line low = samples[0], high = samples[0];
    FOR8(i) {
        low = least(low, samples[i]);
        high = most(high, samples[i]);
    }
    return highest(high) - lowest(low);
}

// Overwrites the evaluation's spectrum with the samples of the observed coefficients.
OUTLINE bool keeps_margin(const Plan& plan, const Target& target, Evaluation& start) {
    int depths[4] = {255, 255, 255, 255}, noise[3] = {0, 0, 0};
    lower_depths(plan, target, start.decoded, depths);
    ROLLED for (int c = 0; c < plan.channels; ++c) {
        decode_islow(plan.last_step[c], target.seen[c], start.spectrum[c]);
        noise[c] = quantisation_noise(plan, target, c);
    }
    lower_depths(plan, target, start.spectrum, depths);
    if (plan.link == SIDE) {
        ROLLED for (int c = 1; c < 3; ++c) {
            const int range = span(target.side[c - 1]);
            noise[c] = plan.side_variance + 12 * range * range;
        }
    }
    int variances[4], errors[3] = {0, 0, 0};
    bool kept = true;
    colour_variances(noise[0], noise[1], noise[2], variances);
    UNROLL for (int k = 0; k < 4; ++k) kept = kept && exceeds_deviations(depths[k] - MARGIN_FLOOR, variances[k]);
    if (!kept || plan.radius < 0) return kept;

    ROLLED for (int c = 0; c < plan.channels; ++c) errors[c] = largest_error(plan, target, c), noise[c] = 0;
    colour_variances(noise[0], noise[1], noise[2], variances);
    // The weights of chroma in R, G and B, in 256ths and rounded up.
    const int worst[4] = {256 * errors[0] + 359 * errors[2], 256 * errors[0] + 89 * errors[1] + 183 * errors[2],
                          256 * errors[0] + 454 * errors[1], 256 * larger(errors[0], larger(errors[1], errors[2]))};
    UNROLL for (int k = 0; k < 4; ++k)
        kept = kept && exceeds_deviations(depths[k] - MARGIN_FLOOR - worst[k] / (256 * UNIT), variances[k]);
    return kept;
}

// Whether no observed pixel is clipped; `impossible` is set if one is a colour no decoder gives.
OUTLINE bool inspect_pixels(const Plan& plan, const Target& target, bool& impossible) {
    Line clipped = splat(0), wrong = splat(0);
    ROLLED for (int i = 0; i < 8; ++i) {
        if (plan.link == GREY) {
            clipped = clipped | (depth(target.seen[0][i]) == 0);
            continue;
        }
        const Triple rgb = line_of(target.rgb, i), ycc = line_of(target.seen, i), again = to_rgb(plan, ycc);
        const Line here = at_limit(rgb, 0) | at_limit(rgb, 255);
        clipped = clipped | here | at_limit(ycc, 0) | at_limit(ycc, 255);
        const Line green_fits = (rgb.b == again.b) | (rgb.b == (plan.other_colours ? again.b : other_green(plan, ycc)));
        wrong = wrong | (~here & ((rgb.a ^ again.a) | ~green_fits | (rgb.c ^ again.c)));
    }
    impossible = plan.checks_colours && any(wrong);
    return !any(clipped);
}

// `unclipped` is worked out only for blocks that are not compatible at once.
INLINE void screen(Index item, Problem problem, Rows<short> candidates, Byte* status, int* costs, Byte* unclipped) {
    SHARED Target targets[TILES];
    const Plan& plan = *problem.plan;
    Target& target = targets[tile()];
    Evaluation start;
    load_target(problem, item, target);
    ROLLED for (int c = 0; c < plan.channels; ++c) nearest_point(plan, target, c, start.coefficients[c]);
    store_candidate(plan, candidates.at(item, 64 * plan.channels), start.coefficients);
    Status outcome = COMPATIBLE;
    int cost = 0;
    bool is_unclipped = false;
    if (evaluate(plan, target, start) != 0) {
        bool beyond_bound = false, impossible = false;
        ROLLED for (int c = 0; c < plan.channels; ++c) {
            const int distance = lattice_cost(plan, target, c, start.coefficients[c]);
            cost += distance;
            beyond_bound = beyond_bound || (plan.radius > 0 && distance > radius_squared(plan, target, c));
        }
        is_unclipped = plan.sees_pixels ? inspect_pixels(plan, target, impossible) : keeps_margin(plan, target, start);
        outcome = impossible || (is_unclipped && beyond_bound) ? INCOMPATIBLE : UNSOLVED;
    }
    if (!leads_tile()) return;
    status[item] = outcome;
    costs[item] = cost;
    unclipped[item] = is_unclipped;
}

}  // namespace
