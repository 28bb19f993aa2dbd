// Lattice decoding through the clipping. Twin of backends/reference/declip.py, which explains it.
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

// Too large for a CUDA thread's stack, so the launcher lends it. backends/calls.py mirrors its size.
struct Workspace {
    int active;
    float stiffness;
    float *triangles, *inverse_diagonal, *spread, *mean, *value;
    short *columns, *residual;

    INLINE Workspace(Loan loan, int count) : active(count), stiffness(0) {
        const Index bytes = 4 * active * (2 * active + 4) + 2 * 192 * (active + 1);
        triangles = reinterpret_cast<float*>(loan.memory + loan.worker * bytes);
        inverse_diagonal = triangles + 2 * active * active;
        spread = inverse_diagonal + active;
        mean = spread + active;
        value = mean + active;
        residual = reinterpret_cast<short*>(value + active);
        columns = residual + 192;
    }
    // A row of the normal equations, then of L transposed without its diagonal.
    INLINE float* upper(int a) const { return triangles + a * active; }
    // A row of L without its diagonal.
    INLINE float* lower(int a) const { return triangles + (active + a) * active; }
    // The weighted response to one active coefficient, times 2^13.
    INLINE short* column(int a) const { return columns + 192 * a; }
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

// 2^8 times how each re-read sample follows each decoded one: slopes[out][in].
OUTLINE void find_slopes(const Plan& plan, const Target& target, const Trial& trial, Block (*slopes)[3]) {
    ROLLED for (int i = 0; i < 8; ++i) {
        if (plan.link == GREY) {
            slopes[0][0][i] = slope(trial.decoded[0][i]) << 7;
        } else if (plan.link == LIMITS) {
            slopes[0][0][i] = slope(trial.decoded[0][i], target.side[0][i], target.side[1][i]) << 7;
        } else {
            const Triple rgb = to_rgb(plan, decoded_line(plan, target, trial.decoded, i));
            const Line red = slope(rgb.a), green = slope(rgb.b), blue = slope(rgb.c);
            ROLLED for (int in = 0; in < plan.channels; ++in) {
                const Line own = slope(trial.decoded[in][i]);
                ROLLED for (int out = 0; out < plan.channels; ++out) {
                    const int* via = THROUGH[out][in];
                    slopes[out][in][i] = ((red * via[0] + green * via[1] + blue * via[2]) * own) >> 1;
                }
            }
        }
    }
}

OUTLINE void find_response(const Block& slopes, int k, const int* weight, short* column) {
    Line x[8];
    FOR8(i) x[i] = (load(COSINES[k >> 3]) * COSINES[k & 7][i] * slopes[i] + (1 << 17)) >> 18;
    islow::forward(x);
    FOR8(i) narrow(column + 8 * i, (x[i] * load(weight + 8 * i) + 128) >> 8);
}

// Subtracts `scale` times `row` from `values`, over whole lines from `first` up to `end`.
INLINE void subtract_scaled(float* values, const float* row, float scale, int first, int end) {
    for (int j = first & ~7; j < end; j += 8) store(values + j, load(values + j) - load(row + j) * scale);
}

// Factors the normal equations as L D L', in place.
OUTLINE void factor(const Plan& plan, const Workspace& work) {
    const int active = work.active;
    for (int k = 0; k < active; ++k) {
        float* row = work.upper(k);
        const float inverse = 1.0f / larger(row[k], work.stiffness);
        work.inverse_diagonal[k] = inverse;
        work.spread[k] = plan.noise * sqrtf(inverse);
        for (int j = k & ~7; j <= k; ++j) row[j] = 0.0f;
        for (int i = k + 1; i < active; ++i) {
            work.lower(i)[k] = row[i] * inverse;
            subtract_scaled(work.upper(i), row, row[i] * inverse, i, active);
        }
        for (int j = k & ~7; j < active; j += 8) store(row + j, load(row + j) * inverse);
    }
}

OUTLINE void linearise(const Plan& plan, const Target& target, const Trial& trial, const Workspace& work) {
    Block slopes[3][3];
    find_slopes(plan, target, trial, slopes);
    for (int a = 0; a < work.active; ++a) {
        const int c = plan.order[a] >> 6, k = plan.order[a] & 63;
        ROLLED for (int out = 0; out < plan.channels; ++out)
            find_response(slopes[out][c], k, plan.weight[out], work.column(a) + 64 * out);
    }
    for (int a = 0; a < work.active; ++a) {
        store(work.upper(a) + (a & ~7), splat(0.0f));
        store(work.lower(a) + (a & ~7), splat(0.0f));
        for (int b = a; b < work.active; ++b)
            work.upper(a)[b] = float(dot(work.column(a), work.column(b), 64 * plan.channels)) * (1.0f / (1 << 26));
        work.upper(a)[a] += work.stiffness;
    }
    factor(plan, work);
}

// The least-squares change of each active coefficient, given no change in the later ones.
OUTLINE void find_means(const Plan& plan, const Target& target, const Trial& trial, const Workspace& work) {
    ROLLED for (int c = 0; c < plan.channels; ++c) {
        ROLLED for (int i = 0; i < 8; ++i) {
            const Line gap = target.centre[c][i] - trial.spectrum[c][i], half = target.half[c][i];
            const Line felt = clamp(gap - (least(most(gap, -half), half) >> 2), -1023, 1023);
            narrow(work.residual + 64 * c + 8 * i, (felt * load(plan.weight[c] + 8 * i) + 32) >> 6);
        }
    }
    for (int a = 0; a < work.active; ++a) {
        const int c = plan.order[a] >> 6, k = plan.order[a] & 63;
        const int overshoot = trial.coefficients[c].at(k) * plan.pitch[c][k] - trial.spectrum[c].at(k);
        work.mean[a] = float(dot(work.column(a), work.residual, 64 * plan.channels)) * (1.0f / (1 << 19)) -
                       work.stiffness * (0.5f / UNIT) * float(overshoot);
    }
    for (int a = 0; a < work.active; ++a) subtract_scaled(work.mean, work.upper(a), work.mean[a], a, work.active);
    for (int a = 0; a < work.active; a += 8) store(work.mean + a, load(work.mean + a) * load(work.inverse_diagonal + a));
}

// Fixed random bits, the same on every back end.
INLINE unsigned scramble(unsigned draw, unsigned position) {
    unsigned bits = (draw * 193u + position + 1u) * 2654435761u;
    bits = (bits ^ (bits >> 15)) * 2246822519u;
    return (bits ^ (bits >> 13)) * 3266489917u;
}

// Bell-shaped, of about unit variance.
INLINE float dither(unsigned draw, unsigned position) {
    const unsigned bits = scramble(draw, position);
    return float(int((bits >> 24) + (bits >> 16 & 255) + (bits >> 8 & 255)) - 382) * (1.0f / 128);
}

// Rounds the active coefficients one at a time, coarsest first, each given those before it.
OUTLINE bool draw_move(const Plan& plan, const Workspace& work, int draw, bool plain, Block* coefficients) {
    const unsigned bits = scramble(draw, 192);
    const int kind = bits >> 28, way = bits & 2048 ? 1 : -1;
    const int favoured = ((bits >> 20 & 255) * (bits >> 12 & 255) * smaller(work.active, FORCIBLE)) >> 16;
    const int forced = !plain && kind < FORCED_DRAWS ? favoured : -1;
    if (forced >= 0 && kind < LONE_DRAWS) {
        coefficients[plan.order[forced] >> 6].add(plan.order[forced] & 63, way);
        return true;
    }
    const float heat = plain || forced >= 0 ? 0.0f : 1.0f;
    bool moved = false;
    for (int a = 0; a < work.active; a += 8) store(work.value + a, load(work.mean + a));
    for (int a = work.active - 1; a >= 0; --a) {
        const int c = plan.order[a] >> 6, k = plan.order[a] & 63;
        const float wanted = (work.value[a] + work.spread[a] * (heat * dither(draw, a))) * (UNIT * plan.inverse_pitch[c][k]);
        const int change = a == forced ? way : nearest(smaller(larger(wanted, -16.0f), 16.0f));
        if (change == 0) continue;
        moved = true;
        coefficients[c].add(k, change);
        subtract_scaled(work.value, work.lower(a), float(change * plan.pitch[c][k]) * (1.0f / UNIT), 0, a);
    }
    return moved;
}

INLINE void copy_candidate(const Plan& plan, Block* to, const Block* from) {
    ROLLED for (int c = 0; c < plan.channels; ++c) to[c] = from[c];
}

// Replaces each candidate by the best one met. `active` is a multiple of 8.
INLINE void declip(Index block, Loan loan, const Plan* plan, const short* observed, const short* side, int active,
                   int rounds, int draws, int seed, short* candidates, int* costs) {
    Workspace work(loan, active);
    Target target;
    Trial trial;
    Block base[3];
    load_target({*plan, observed, side}, block, target);
    int best = OUTSIDE;
    for (int round = 0; round < rounds && best > 0; ++round) {
        if (round % ROUNDS_PER_RETURN == 0) load_candidate(*plan, candidates, block, base);
        if (round && round % ROUNDS_PER_RESTART == 0)
            ROLLED for (int c = 0; c < plan->channels; ++c) nearest_point(*plan, target, c, base[c]);
        copy_candidate(*plan, trial.coefficients, base);
        const int first = evaluate(*plan, target, trial);
        if (first < best) {
            best = first;
            store_candidate(*plan, candidates, block, base);
        }
        if (best == 0) break;
        work.stiffness = plan->stiffness * (round % ROUNDS_PER_RETURN == 1 ? STIFFENING : 1.0f);
        linearise(*plan, target, trial, work);
        find_means(*plan, target, trial, work);
        int current = OUTSIDE;
        for (int draw = 0; draw < draws && best > 0; ++draw) {
            copy_candidate(*plan, trial.coefficients, base);
            if (!draw_move(*plan, work, seed + round * draws + draw, draw == 0, trial.coefficients)) continue;
            const int cost = evaluate(*plan, target, trial);
            if (cost < best) {
                best = cost;
                store_candidate(*plan, candidates, block, trial.coefficients);
            }
            if (cost == 0 || cost / 2 > current) continue;
            current = cost;
            copy_candidate(*plan, base, trial.coefficients);
            find_means(*plan, target, trial, work);
        }
    }
    costs[block] = best;
}

}  // namespace
