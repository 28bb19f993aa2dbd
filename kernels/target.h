// One observed block, and the exact forward pipeline that candidates are held against.
// Twin of backends/target.py.
#pragma once
#include "codec.h"
#include "colour.h"

namespace {

// Caps each term, so that 192 squares fit an int. A capped distance is still a lower bound.
constexpr int LARGEST_EXCESS = 2047;
// Above every cost.
constexpr int OUTSIDE = 0x7fffffff;

// A set of blocks as the host lays them out: (blocks, channels, 64) shorts in natural order.
struct Problem {
    const Plan& plan;
    const short* observed;
    const short* side;  // upsampled chroma, for the SIDE link

    INLINE int observed_channels() const { return plan.sees_pixels && plan.link != GREY ? 3 : plan.channels; }
};

struct Target {
    Block seen[3];    // the observed coefficients, or YCC samples
    Block centre[3];  // of the box that the unquantised coefficients must lie in
    Block half[3];
    Block rgb[3];   // the observed pixels, if they have colour
    Block side[2];  // chroma (SIDE), or the lowest and highest luma (LIMITS)
};

// A candidate and what the pipeline makes of it.
struct Trial {
    Block coefficients[3];
    Block decoded[3];  // before clipping
    Block samples[3];  // as the next encoder reads them
    Block spectrum[3];
};

INLINE Line at_limit(Triple t, int limit) { return (t.a == limit) | (t.b == limit) | (t.c == limit); }

OUTLINE void load_pixels(const Plan& plan, const short* observed, Target& target) {
    if (plan.link == GREY) {
        load_columns(target.seen[0], observed);
    } else {
        ROLLED for (int c = 0; c < 3; ++c) load_columns(target.rgb[c], observed + 64 * c);
        ROLLED for (int i = 0; i < 8; ++i) set_line(target.seen, i, reread(plan, line_of(target.rgb, i)));
    }
    if (plan.link != LIMITS) return;
    ROLLED for (int i = 0; i < 8; ++i) {
        target.side[0][i] = at_limit(line_of(target.rgb, i), 0) & target.seen[0][i];
        target.side[1][i] = choose(at_limit(line_of(target.rgb, i), 255), target.seen[0][i], splat(255));
    }
}

OUTLINE void load_box(const Plan& plan, int c, const short* observed, Target& target) {
    ROLLED for (int i = 0; i < 8; ++i) {
        // The encoder rounds to eighths before it quantises, which moves each box towards zero.
        const Line seen = widen(observed + 8 * i);
        target.seen[c][i] = seen;
        target.centre[c][i] = seen * load(plan.last_step[c] + 8 * i) * UNIT - sign(seen);
        target.half[c][i] = load(plan.half_width[c] + 8 * i) + (seen == 0);
    }
}

// Observed samples give a box too, as wide as the rounding of their DCT.
INLINE void measure_box(const Plan& plan, int c, Target& target) {
    measure(target.seen[c], target.centre[c]);
    FOR8(i) target.half[c][i] = load(plan.half_width[c] + 8 * i);
}

INLINE void load_target(const Problem& problem, Index block, Target& target) {
    const Plan& plan = problem.plan;
    const short* observed = problem.observed + block * problem.observed_channels() * 64;
    if (plan.sees_pixels) load_pixels(plan, observed, target);
    ROLLED for (int c = 0; c < plan.channels; ++c) {
        if (plan.sees_pixels) measure_box(plan, c, target);
        else load_box(plan, c, observed + 64 * c, target);
    }
    if (plan.link != SIDE) return;
    ROLLED for (int c = 0; c < 2; ++c) load_columns(target.side[c], problem.side + (2 * block + c) * 64);
}

INLINE void load_candidate(const Plan& plan, const short* candidates, Index index, Block* to) {
    ROLLED for (int c = 0; c < plan.channels; ++c) load_rows(to[c], candidates + (index * plan.channels + c) * 64);
}

INLINE void store_candidate(const Plan& plan, short* candidates, Index index, const Block* from) {
    ROLLED for (int c = 0; c < plan.channels; ++c) store_rows(candidates + (index * plan.channels + c) * 64, from[c]);
}

INLINE Line excess(Line gap, Line half) { return clamp(magnitude(gap) - half, 0, LARGEST_EXCESS); }

// The squared distance from one channel's unquantised coefficients to their box.
OUTLINE int box_cost(const Target& target, int c, const Block& spectrum) {
    Line sum = splat(0);
    FOR8(i) {
        const Line over = excess(spectrum[i] - target.centre[c][i], target.half[c][i]);
        sum = sum + over * over;
    }
    return total(sum);
}

// The same for the lattice point itself, free of rounding noise: what the bound limits.
INLINE int lattice_cost(const Plan& plan, const Target& target, int c, const Block& coefficients) {
    Block point;
    FOR8(i) point[i] = coefficients[i] * load(plan.pitch[c] + 8 * i);
    return box_cost(target, c, point);
}

INLINE bool is_islow_twice(const Plan& plan) { return !plan.sees_pixels && plan.idct == ISLOW && plan.fdct == ISLOW; }

// The usual case of one channel by itself, in one piece so that the block stays in registers.
OUTLINE int islow_cost(const Plan& plan, const Target& target, int c, const Block& coefficients) {
    Line x[8], sum = splat(0);
    FOR8(i) x[i] = coefficients[i] * load(plan.step[c] + 8 * i);
    islow::inverse(x);
    FOR8(i) x[i] = clamp(x[i], -LEVEL_SHIFT, LEVEL_SHIFT - 1);
    islow::forward(x);
    FOR8(i) {
        const Line over = excess((x[i] << 1) - target.centre[c][i], target.half[c][i]);
        sum = sum + over * over;
    }
    return total(sum);
}

// The clipped YCC samples of line i, for the links that have colour.
INLINE Triple decoded_line(const Plan& plan, const Target& target, const Block* decoded, int i) {
    if (plan.link == JOINT) return to_byte(line_of(decoded, i));
    return {to_byte(decoded[0][i]), target.side[0][i], target.side[1][i]};
}

// From decoded to re-read samples. Where pixels are observed, tells whether they are reproduced.
template <bool ANY_DECODER>
OUTLINE bool render_for(const Plan& plan, const Target& target, const Block* decoded, Block* samples) {
    Line differs = splat(0);
    if (plan.link == GREY) {
        FOR8(i) samples[0][i] = to_byte(decoded[0][i]);
    } else if (plan.link == LIMITS) {
        FOR8(i) samples[0][i] = least(most(decoded[0][i], target.side[0][i]), target.side[1][i]);
    } else if (plan.link == SIDE) {
        ROLLED for (int i = 0; i < 8; ++i)
            samples[0][i] = reread<ANY_DECODER>(plan, to_byte(to_rgb<ANY_DECODER>(plan, decoded_line(plan, target, decoded, i)))).a;
    } else {
        ROLLED for (int i = 0; i < 8; ++i) {
            const Triple rgb = to_byte(to_rgb<ANY_DECODER>(plan, to_byte(line_of(decoded, i))));
            set_line(samples, i, reread<ANY_DECODER>(plan, rgb));
            if (plan.sees_pixels)
                differs = differs | (rgb.a ^ target.rgb[0][i]) | (rgb.b ^ target.rgb[1][i]) | (rgb.c ^ target.rgb[2][i]);
        }
    }
    return plan.sees_pixels && (plan.link == JOINT ? !any(differs) : equal(samples[0], target.seen[0]));
}

// Choosing here keeps the other decoders out of libjpeg's inner loops.
INLINE bool render(const Plan& plan, const Target& target, const Block* decoded, Block* samples) {
    return plan.other_colours ? render_for<true>(plan, target, decoded, samples)
                              : render_for<false>(plan, target, decoded, samples);
}

INLINE bool encodes_to_seen(const Plan& plan, const Target& target, int c, const Block& samples) {
    Block coefficients;
    encode(plan, c, samples, coefficients);
    return equal(coefficients, target.seen[c]);
}

// The cost of a trial whose channels are decoded: 0 exactly when it is an antecedent.
INLINE int judge(const Plan& plan, const Target& target, Trial& trial) {
    if (render(plan, target, trial.decoded, trial.samples)) return 0;
    int cost = 0;
    ROLLED for (int c = 0; c < plan.channels; ++c) {
        measure(trial.samples[c], trial.spectrum[c]);
        cost += box_cost(target, c, trial.spectrum[c]);
    }
    if (plan.sees_pixels) return cost + 1;
    if (plan.fdct == ISLOW) return cost;  // its box is the quantiser
    ROLLED for (int c = 0; c < plan.channels; ++c)
        if (!encodes_to_seen(plan, target, c, trial.samples[c])) return cost + 1;
    return 0;
}

OUTLINE int evaluate(const Plan& plan, const Target& target, Trial& trial) {
    ROLLED for (int c = 0; c < plan.channels; ++c) decode(plan, c, trial.coefficients[c], trial.decoded[c]);
    return judge(plan, target, trial);
}

}  // namespace
