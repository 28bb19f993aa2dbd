// Lattice decoding through the clipping. NumPy reference: backends/reference/declip.py, which explains it.
//
// A thread block takes one JPEG block. Its tiles share the linear algebra, and each tries one of the next draws.
#pragma once
#include "screen.h"

namespace {

// Of 16 draws, how many force one coefficient, and how many of those leave the rest alone.
constexpr int FORCED_DRAWS = 6, LONE_DRAWS = 2;
// Only the finest coefficients are forced.
constexpr int FORCIBLE = 56;
// How often the walk goes back to the best point, and to the nearest one.
constexpr int ROUNDS_PER_RETURN = 3, ROUNDS_PER_RESTART = 4;
constexpr float STIFFENING = 6.0f;

// The point that draws start from, and what the pipeline makes of it.
struct Base {
    SharedBlock<int> coefficients[3], spectrum[3];
    SharedBlock<short> slopes[3][3];  // 2^8 times how each re-read sample follows each decoded one: [out][in]
    alignas(32) short residual[192];
};

// The linearised pipeline, whose size depends on the launch. backends/calls.py mirrors that size.
struct Model {
    int active, channels;
    float stiffness;
    float* numbers;
    short* columns;

    INLINE Model(Loan loan, int count, int planes)
        : active(count), channels(planes), stiffness(0), numbers(reinterpret_cast<float*>(loan.shared)),
          columns(reinterpret_cast<short*>(loan.global)) {}

    // A row of L without its diagonal, up to the end of the diagonal's line.
    INLINE float* lower(int a) const { return numbers + a * (active + 8); }
    // A row of the normal equations, then of L transposed without its diagonal, from the start of that line.
    INLINE float* upper(int a) const { return lower(a) + 8; }
    INLINE float* vector(int n) const { return lower(active) + n * active; }
    INLINE float* inverse_diagonal() const { return vector(0); }
    INLINE float* spread() const { return vector(1); }
    INLINE float* steps_per_level() const { return vector(2); }
    INLINE float* mean() const { return vector(3); }
    INLINE float* own_values() const { return vector(4 + tile()); }
    // The weighted response to one active coefficient, times 2^13. Eight at a time are interleaved, for `dots`.
    INLINE short* column(int a) const { return columns + (a & ~7) * 64 * channels + (a & 7) * RUN; }
};

// 2^10 times the orthonormal one-dimensional basis.
TABLE int COSINES[8][8] = {
    {362, 362, 362, 362, 362, 362, 362, 362},     {502, 426, 284, 100, -100, -284, -426, -502},
    {473, 196, -196, -473, -473, -196, 196, 473}, {426, -100, -502, -284, 284, 502, 100, -426},
    {362, -362, -362, 362, 362, -362, -362, 362}, {284, -502, 100, 426, -426, -100, 502, -284},
    {196, -473, 473, -196, -196, 473, -473, 196}, {100, -284, 426, -502, 502, -426, 284, -100},
};

// 2^7 times how YCC channel [in] reaches YCC channel [out] by way of colour [via]: THROUGH[out][in][via].
TABLE int THROUGH[3][3][3] = {
    {{38, 75, 15}, {0, -26, 26}, {54, -54, 0}},
    {{-22, -42, 64}, {0, 15, 113}, {-30, 30, 0}},
    {{64, -54, -10}, {0, 18, -18}, {90, 38, 0}},
};

// Twice the slope of a clamp: 2 inside, 1 on a limit, 0 beyond.
INLINE Line slope(Line value, Line low, Line high) { return clamp(least(value - low, high - value) + 1, 0, 2); }
INLINE Line slope(Line value) { return slope(value, splat(0), splat(255)); }

// From the samples that `base.slopes` is to describe.
OUTLINE void find_slopes(const Plan& plan, const Target& target, const Block* decoded, Base& base) {
    ROLLED for (int i = 0; i < 8; ++i) {
        if (plan.link == GREY) {
            base.slopes[0][0].set(i, slope(decoded[0][i]) << 7);
        } else if (plan.link == LIMITS) {
            base.slopes[0][0].set(i, slope(decoded[0][i], target.side[0][i], target.side[1][i]) << 7);
        } else {
            const Triple rgb = to_rgb(plan, decoded_line(plan, target, decoded, i));
            const Line red = slope(rgb.a), green = slope(rgb.b), blue = slope(rgb.c);
            UNROLL for (int in = 0; in < 3; ++in) {
                if (in >= plan.channels) break;
                const Line own = slope(decoded[in][i]);
                UNROLL for (int out = 0; out < 3; ++out) {
                    const int* via = THROUGH[out][in];
                    base.slopes[out][in].set(i, ((red * via[0] + green * via[1] + blue * via[2]) * own) >> 1);
                }
            }
        }
    }
}

OUTLINE void find_response(const SharedBlock<short>& slopes, int k, const int* weight, short* column) {
    Line x[8];
    FOR8(i) x[i] = (load(COSINES[k >> 3]) * COSINES[k & 7][i] * slopes[i] + (1 << 17)) >> 18;
    islow::forward(x);
    FOR8(i) narrow(column + 8 * RUN * (i >> 1) + 8 * (i & 1), (x[i] * load(weight + 8 * i) + 128) >> 8);
}

// Subtracts `scale` times `row` from `values`, over whole lines from `first` up to `end`.
INLINE void subtract_scaled(float* values, const float* row, float scale, int first, int end) {
    ROLLED for (int j = first & ~7; j < end; j += 8) store(values + j, load(values + j) - load(row + j) * scale);
}

// Factors the normal equations as L D L', in place.
INLINE void factor(const Plan& plan, const Model& model) {
    const int active = model.active;
    ROLLED for (int k = 0; k < active; ++k) {
        float* row = model.upper(k);
        const float inverse = 1.0f / larger(row[k], model.stiffness);
        DEALT(i, k + 1, active) {
            const float scale = row[i] * inverse;
            if (leads_tile()) model.lower(i)[k] = scale;
            subtract_scaled(model.upper(i), row, scale, i, active);
        }
        sync_block();
        DEALT(n, k >> 3, active >> 3)
            store(row + 8 * n, only_where(splat(k - 8 * n) < lane_numbers(), load(row + 8 * n) * inverse));
        const float spread = plan.noise * sqrtf(inverse);
        if (leads_block()) model.inverse_diagonal()[k] = inverse, model.spread()[k] = spread;
    }
    sync_block();
}

OUTLINE void linearise(const Plan& plan, const Base& base, Model model) {
    DEALT(a, 0, model.active) {
        const int c = plan.order[a] >> 6, k = plan.order[a] & 63;
        ROLLED for (int out = 0; out < model.channels; ++out)
            find_response(base.slopes[out][c], k, plan.weight[out], model.column(a) + 512 * out);
    }
    sync_block();
    DEALT(a, 0, model.active) {
        store(model.lower(a) + (a & ~7), splat(0.0f));
        ROLLED for (int b = a & ~7; b < model.active; b += 8) {
            const Floats products = to_floats(dots(model.column(b), model.column(a), 8 * RUN, 4 * model.channels));
            store(model.upper(a) + b,
                  products * (1.0f / (1 << 26)) + only_where(lane_numbers() == a - b, splat(model.stiffness)));
        }
    }
    sync_block();
    factor(plan, model);
}

// The least-squares change of each active coefficient, given no change in the later ones. Uses up the spectrum.
OUTLINE void find_means(const Plan& plan, const Target& target, Base& base, Model model) {
    DEALT(n, 0, 8 * model.channels) {
        const int c = n >> 3, i = n & 7;
        const Line spectrum = base.spectrum[c][i], gap = target.centre[c][i] - spectrum, half = target.half[c][i];
        const Line felt = clamp(gap - (least(most(gap, -half), half) >> 2), -1023, 1023);
        narrow(base.residual + 8 * n, (felt * load(plan.weight[c] + 8 * i) + 32) >> 6);
        base.spectrum[c].set(i, base.coefficients[c][i] * load(plan.pitch[c] + 8 * i) - spectrum);
    }
    sync_block();
    const int* overshoots = reinterpret_cast<const int*>(base.spectrum);
    float* mean = model.mean();
    DEALT(n, 0, model.active >> 3) {
        const Floats pull = to_floats(dots(model.column(8 * n), base.residual, RUN, 4 * model.channels));
        const Floats overshoot = to_floats(gather(overshoots, plan.order + 8 * n));
        store(mean + 8 * n, pull * (1.0f / (1 << 19)) - overshoot * (model.stiffness * (0.5f / UNIT)));
    }
    sync_block();
    // Forward substitution, a line at a time: first within the line, then from it to the later ones.
    ROLLED for (int a = 0; a < model.active; a += 8) {
        Floats line = load(mean + a), known[8];
        FOR8(i) {
            known[i] = broadcast(line, i);
            line = line - load(model.upper(a + i) + a) * known[i];
        }
        DEALT(n, a / 8 + 1, model.active >> 3) {
            Floats later = load(mean + 8 * n);
            FOR8(i) later = later - load(model.upper(a + i) + 8 * n) * known[i];
            store(mean + 8 * n, later);
        }
        sync_block();
        if (tile() == 0) store(mean + a, line * load(model.inverse_diagonal() + a));
    }
    sync_block();
}

// Fixed random bits, the same on every back end.
INLINE Line scramble(int draw, Line position) {
    Line bits = (splat(draw) * 193 + position + 1) * int(2654435761u);
    bits = (bits ^ shift_unsigned(bits, 15)) * int(2246822519u);
    return (bits ^ shift_unsigned(bits, 13)) * int(3266489917u);
}

// Bell-shaped, of about unit variance.
INLINE Floats dither(int draw, Line position) {
    const Line bits = scramble(draw, position), byte = splat(255);
    return to_floats(((bits >> 24) & byte) + ((bits >> 16) & byte) + ((bits >> 8) & byte) - 382) * (1.0f / 128);
}

// Rounds the active coefficients one at a time, coarsest first, each given those before it.
// Most stay as they are, so a whole line is rounded, and again after each of its changes.
OUTLINE bool draw_move(const Plan& plan, Model model, int draw, bool plain, Block* coefficients) {
    const unsigned bits = lane_of(scramble(draw, splat(192)), 0);
    const int kind = bits >> 28, way = bits & 2048 ? 1 : -1;
    const int favoured = ((bits >> 20 & 255) * (bits >> 12 & 255) * smaller(model.active, FORCIBLE)) >> 16;
    const int forced = !plain && kind < FORCED_DRAWS ? favoured : -1;
    if (forced >= 0 && kind < LONE_DRAWS) {
        coefficients[plan.order[forced] >> 6].add(plan.order[forced] & 63, way);
        return true;
    }
    const float heat = plain || forced >= 0 ? 0.0f : 1.0f;
    float* values = model.own_values();
    bool moved = false;
    ROLLED for (int a = 0; a < model.active; a += 8) store(values + a, load(model.mean() + a));
    ROLLED for (int first = model.active - 8; first >= 0; first -= 8) {
        const Line position = lane_numbers() + first;
        const Floats noise = load(model.spread() + first) * (dither(draw, position) * heat);
        for (int waiting = 255;;) {
            const Floats wanted = (load(values + first) + noise) * load(model.steps_per_level() + first);
            const Line changes =
                choose(position == forced, splat(way), nearest(least(most(splat(-16.0f), wanted), splat(16.0f))));
            const int moving = waiting & ~lanes_where(changes == 0);
            if (!moving) break;
            const int lane = highest_bit(moving), a = first + lane, change = lane_of(changes, lane);
            const int c = plan.order[a] >> 6, k = plan.order[a] & 63;
            moved = true;
            waiting = (1 << lane) - 1;
            coefficients[c].add(k, change);
            subtract_scaled(values, model.lower(a), float(change * plan.pitch[c][k]) * (1.0f / UNIT), 0, a);
        }
    }
    return moved;
}

INLINE void move_base(const Plan& plan, const Evaluation& tried, Base& base) {
    copy_channels(plan, base.coefficients, tried.coefficients);
    copy_channels(plan, base.spectrum, tried.spectrum);
}

// One tile chooses the round's base and evaluates it. Gives the cost.
INLINE int start_round(const Plan& plan, const Target& target, int round, const short* candidate, Base& base, Evaluation& tried) {
    if (round && round % ROUNDS_PER_RESTART == 0)
        ROLLED for (int c = 0; c < plan.channels; ++c) nearest_point(plan, target, c, tried.coefficients[c]);
    else if (round % ROUNDS_PER_RETURN == 0) load_candidate(plan, candidate, tried.coefficients);
    else copy_channels(plan, tried.coefficients, base.coefficients);
    const int cost = evaluate(plan, target, tried);
    if (cost == 0) return 0;
    move_base(plan, tried, base);
    find_slopes(plan, target, tried.decoded, base);
    return cost;
}

// Replaces each candidate by the best one met, and its cost likewise. `active` is a multiple of 8.
// Nothing else carries over a return to the best point, so `first_round` may be any multiple of ROUNDS_PER_RETURN.
INLINE void declip(Index item, Loan loan, Problem problem, int active, int first_round, int end_round, int draws, int seed,
                   Rows<short> candidates, int* costs) {
    SHARED Target target;
    SHARED Base base;
    const Plan& plan = *problem.plan;
    short* candidate = candidates.at(item, 64 * plan.channels);
    Model model(loan, active, plan.channels);
    Evaluation tried;
    int best = costs[item];
    if (tile() == 0) load_target(problem, item, target);
    DEALT(n, 0, active >> 3)
        store(model.steps_per_level() + 8 * n,
              gather(reinterpret_cast<const float*>(plan.inverse_pitch), plan.order + 8 * n) * float(UNIT));
    ROLLED for (int round = first_round; round < end_round && best > 0; ++round) {
        sync_block();
        int cost = 0;
        if (tile() == 0) {
            cost = start_round(plan, target, round, candidate, base, tried);
            if (cost < best) store_candidate(plan, candidate, tried.coefficients);
        }
        sync_block();
        best = smaller(best, from_tile(cost, 0));
        if (best == 0) break;
        model.stiffness = plan.stiffness * (round % ROUNDS_PER_RETURN == 1 ? STIFFENING : 1.0f);
        linearise(plan, base, model);
        int current = OUTSIDE, taken = 0;
        for (int draw = 0; draw < draws && best > 0;) {
            if (taken >= 0) find_means(plan, target, base, model);
            const int own = draw + tile();
            copy_channels(plan, tried.coefficients, base.coefficients);
            const bool moved = own < draws && draw_move(plan, model, seed + round * draws + own, own == 0, tried.coefficients);
            sync_block();
            cost = moved ? evaluate(plan, target, tried) : -1;
            // The draws count in order. Those after one that is taken had the wrong base, and are made again.
            int improved = taken = -1;
            for (int source = 0; source < TILES && taken < 0 && best > 0; ++source, ++draw) {
                const int found = from_tile(cost, source);
                if (found >= 0 && found < best) best = found, improved = source;
                if (found > 0 && found / 2 <= current) current = found, taken = source;
            }
            if (tile() == improved) store_candidate(plan, candidate, tried.coefficients);
            if (tile() == taken) move_base(plan, tried, base);
            sync_block();
        }
    }
    sync_block();
    if (leads_block()) costs[item] = best;
}

}  // namespace
