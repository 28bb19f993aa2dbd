// One observed block, and the exact forward pipeline that candidates are held against.
// NumPy reference: backends/target.py.
#pragma once
#include "codec.h"
#include "colour.h"

namespace {

// Caps each term, so that 192 squares fit an int. A capped distance is still a lower bound.
constexpr int LARGEST_EXCESS = 2047;
// Above every cost.
constexpr int OUTSIDE = 0x7fffffff;

struct Target {
    SharedBlock<short> seen[3];  // the observed coefficients, or YCC samples
    SharedBlock<int> centre[3];  // of the box that the unquantised coefficients must lie in
    SharedBlock<int> half[3];
    SharedBlock<Byte> rgb[3];   // the observed pixels, if they have colour
    SharedBlock<Byte> side[2];  // chroma (SIDE), or the lowest and highest luma (LIMITS)
    Byte stagger[32];           // puts the targets of a warp's four tiles in different banks
};

// A candidate and what the pipeline makes of it.
struct Evaluation {
    Block coefficients[3];
    Block decoded[3];  // before clipping
    Block spectrum[3];  // of the samples that the next encoder reads; on the way, those samples
};

INLINE Line at_limit(Triple t, int limit) { return (t.a == limit) | (t.b == limit) | (t.c == limit); }

OUTLINE void load_pixels(const Plan& plan, const Byte* pixels, Target& target) {
    if (plan.link == GREY) {
        target.seen[0] = load_columns(pixels);
    } else {
        ROLLED for (int c = 0; c < 3; ++c) target.rgb[c] = load_columns(pixels + 64 * c);
        ROLLED for (int i = 0; i < 8; ++i) set_line(target.seen, i, reread(plan, line_of(target.rgb, i)));
    }
    // Observed samples give a box too, as wide as the rounding of their DCT.
    ROLLED for (int c = 0; c < plan.channels; ++c) {
        Block spectrum;
        measure(target.seen[c], spectrum);
        target.centre[c] = spectrum;
        FOR8(i) target.half[c].set(i, load(plan.half_width[c] + 8 * i));
    }
    if (plan.link != LIMITS) return;
    ROLLED for (int i = 0; i < 8; ++i) {
        target.side[0].set(i, at_limit(line_of(target.rgb, i), 0) & target.seen[0][i]);
        target.side[1].set(i, choose(at_limit(line_of(target.rgb, i), 255), target.seen[0][i], splat(255)));
    }
}

// The encoder rounds to eighths before it quantises, which moves each box towards zero.
INLINE Line box_centre(const Plan& plan, int c, int i, Line seen) {
    return seen * load(plan.last_step[c] + 8 * i) * UNIT - sign(seen);
}
INLINE Line box_half(const Plan& plan, int c, int i, Line seen) { return load(plan.half_width[c] + 8 * i) + (seen == 0); }

OUTLINE void load_box(const Plan& plan, int c, const short* observed, Target& target) {
    FOR8(i) {
        const Line seen = widen(observed + 8 * i);
        target.seen[c].set(i, seen);
        target.centre[c].set(i, box_centre(plan, c, i, seen));
        target.half[c].set(i, box_half(plan, c, i, seen));
    }
}

// One tile loads it all.
INLINE void load_target(const Problem& problem, Index item, Target& target) {
    const Plan& plan = *problem.plan;
    if (plan.sees_pixels) load_pixels(plan, problem.pixels(item), target);
    else ROLLED for (int c = 0; c < plan.channels; ++c) load_box(plan, c, problem.coefficients(item, c), target);
    if (plan.link != SIDE) return;
    ROLLED for (int c = 0; c < 2; ++c) target.side[c] = load_columns(problem.side.at(item, 128) + 64 * c);
}

INLINE void load_candidate(const Plan& plan, const short* candidate, Block* to) {
    ROLLED for (int c = 0; c < plan.channels; ++c) load_rows(to[c], candidate + 64 * c);
}

INLINE void store_candidate(const Plan& plan, short* candidate, const Block* from) {
    ROLLED for (int c = 0; c < plan.channels; ++c) store_rows(candidate + 64 * c, from[c]);
}

template <class To, class From> INLINE void copy_channels(const Plan& plan, To* to, const From* from) {
    ROLLED for (int c = 0; c < plan.channels; ++c) to[c] = from[c];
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

// The cost of an evaluation whose channels are decoded: 0 exactly when it is an antecedent.
OUTLINE int cost_of_decoded(const Plan& plan, const Target& target, Evaluation& tried) {
    if (render(plan, target, tried.decoded, tried.spectrum)) return 0;
    // islow's box is its quantiser, so its cost alone decides.
    const bool needs_encoding = plan.fdct != ISLOW;
    bool misses = plan.sees_pixels;
    int cost = 0;
    ROLLED for (int c = 0; c < plan.channels; ++c) {
        if (needs_encoding && !misses) misses = !encodes_to_seen(plan, target, c, tried.spectrum[c]);
        measure(tried.spectrum[c], tried.spectrum[c]);
        cost += box_cost(target, c, tried.spectrum[c]);
    }
    return misses ? cost + 1 : needs_encoding ? 0 : cost;
}

OUTLINE int evaluate(const Plan& plan, const Target& target, Evaluation& tried) {
    ROLLED for (int c = 0; c < plan.channels; ++c) decode(plan, c, tried.coefficients[c], tried.decoded[c]);
    return cost_of_decoded(plan, target, tried);
}

}  // namespace
