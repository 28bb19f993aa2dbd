// Lattice decoding through the clipping. Twin of backends/reference/declip.py, which explains it.
#pragma once
#include "descend.h"
#include "screen.h"

namespace {

constexpr int MOST_ACTIVE = 96;

// Too large for a CUDA thread's stack, so the launcher lends it.
struct Workspace {
    short columns[MOST_ACTIVE][192];        // weighted response to each active coefficient, times 2^13
    float upper[MOST_ACTIVE][MOST_ACTIVE];  // the normal equations, then L transposed without its diagonal
    float lower[MOST_ACTIVE][MOST_ACTIVE];  // L without its diagonal
    float inverse_diagonal[MOST_ACTIVE], spread[MOST_ACTIVE], mean[MOST_ACTIVE], value[MOST_ACTIVE];
    short residual[192];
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
OUTLINE void factor(const Plan& plan, int active, float stiffness, Workspace& work) {
    for (int k = 0; k < active; ++k) {
        float* row = work.upper[k];
        const float inverse = 1.0f / larger(row[k], stiffness);
        work.inverse_diagonal[k] = inverse;
        work.spread[k] = plan.noise * sqrtf(inverse);
        for (int j = k & ~7; j <= k; ++j) row[j] = 0.0f;
        for (int i = k + 1; i < active; ++i) {
            work.lower[i][k] = row[i] * inverse;
            subtract_scaled(work.upper[i], row, work.lower[i][k], i, active);
        }
        for (int j = k & ~7; j < active; j += 8) store(row + j, load(row + j) * inverse);
    }
}

OUTLINE void linearise(const Plan& plan, const Target& target, const Trial& trial, int active, float stiffness, Workspace& work) {
    Block slopes[3][3];
    find_slopes(plan, target, trial, slopes);
    for (int a = 0; a < active; ++a) {
        ROLLED for (int out = 0; out < plan.channels; ++out)
            find_response(slopes[out][plan.order[a] >> 6], plan.order[a] & 63, plan.weight[out], work.columns[a] + 64 * out);
    }
    for (int a = 0; a < active; ++a) {
        store(work.upper[a] + (a & ~7), splat(0.0f));
        store(work.lower[a] + (a & ~7), splat(0.0f));
        for (int b = a; b < active; ++b)
            work.upper[a][b] = float(dot(work.columns[a], work.columns[b], 64 * plan.channels)) * (1.0f / (1 << 26));
        work.upper[a][a] += stiffness;
    }
    factor(plan, active, stiffness, work);
}

// The least-squares change of each active coefficient, given no change in the later ones.
OUTLINE void find_means(const Plan& plan, const Target& target, const Trial& trial, int active, float stiffness, Workspace& work) {
    ROLLED for (int c = 0; c < plan.channels; ++c) {
        ROLLED for (int i = 0; i < 8; ++i) {
            Line gap = target.centre[c][i] - trial.spectrum[c][i];
            gap = gap - ((least(most(gap, -target.half[c][i]), target.half[c][i]) * int(TUNE[0])) >> 3);
            narrow(work.residual + 64 * c + 8 * i, (clamp(gap, -1023, 1023) * load(plan.weight[c] + 8 * i) + 32) >> 6);
        }
    }
    for (int a = 0; a < active; ++a) {
        const int c = plan.order[a] >> 6, k = plan.order[a] & 63;
        const int overshoot = trial.coefficients[c].at(k) * plan.pitch[c][k] - trial.spectrum[c].at(k);
        work.mean[a] = float(dot(work.columns[a], work.residual, 64 * plan.channels)) * (1.0f / (1 << 19)) - stiffness * (TUNE[3] / UNIT) * float(overshoot);
    }
    for (int a = 0; a < active; ++a) subtract_scaled(work.mean, work.upper[a], work.mean[a], a, active);
    for (int a = 0; a < active; a += 8) store(work.mean + a, load(work.mean + a) * load(work.inverse_diagonal + a));
}

// A fixed bell-shaped sequence of about unit variance, the same on every back end.
INLINE unsigned scramble(unsigned draw, unsigned position) {
    unsigned bits = (draw * 97u + position + 1u) * 2654435761u;
    bits = (bits ^ (bits >> 15)) * 2246822519u;
    return (bits ^ (bits >> 13)) * 3266489917u;
}
INLINE float dither(unsigned draw, unsigned position) {
    const unsigned bits = scramble(draw, position);
    return float(int((bits >> 24) + (bits >> 16 & 255) + (bits >> 8 & 255)) - 382) * (1.0f / 128);
}

// Rounds the active coefficients one at a time, coarsest first, each given those before it.
OUTLINE bool draw_move(const Plan& plan, int active, int draw, float heat, Workspace& work, Block* coefficients) {
    bool moved = false;
    const unsigned bits = scramble(draw, 96);
    const int kind = heat == 0.0f ? 99 : bits >> 28;
    const int forced = kind < TUNE[10] + TUNE[11] ? ((bits >> 20 & 255) * (bits >> 12 & 255) * smaller(active,int(TUNE[14]))) >> 16 : -1;
    const int way = bits & 2048 ? 1 : -1;
    if (kind < TUNE[11]) { coefficients[plan.order[forced] >> 6].add(plan.order[forced] & 63, way); return true; }
    if (forced >= 0) heat = TUNE[15];
    for (int a = 0; a < active; a += 8) store(work.value + a, load(work.mean + a) * (forced >= 0 ? TUNE[12] : 1.0f));
    for (int a = active - 1; a >= 0; --a) {
        const int c = plan.order[a] >> 6, k = plan.order[a] & 63;
        const float wanted = work.value[a] + work.spread[a] * (heat * dither(draw, a));
        const int change = a == forced ? way : nearest(smaller(larger(wanted * (UNIT * plan.inverse_pitch[c][k]), -16.0f), 16.0f));
        if (change == 0) continue;
        moved = true;
        coefficients[c].add(k, change);
        subtract_scaled(work.value, work.lower[a], float(change * plan.pitch[c][k]) * (1.0f / UNIT), 0, a);
    }
    return moved;
}

// Replaces each candidate by the best one met. `active` is a multiple of 8.
INLINE void declip(Index block, Workspace* workspace, const Plan* plan, const short* observed, const short* side,
                   int active, int rounds, int draws, int seed, short* candidates, int* costs) {
    Workspace& work = *workspace;
    Target target;
    Trial trial;
    load_target({*plan, observed, side}, block, target);
    load_candidate(*plan, candidates, block, trial.coefficients);
    int best = evaluate(*plan, target, trial);
    Block base[3];
    ROLLED for (int c = 0; c < plan->channels; ++c) base[c] = trial.coefficients[c];
    for (int round = 0; round < rounds && best > 0; ++round) {
        if (round > 0) {
            if (round % int(TUNE[7]) == 0) load_candidate(*plan, candidates, block, base);
            if (round % int(TUNE[13]) == 0) for (int c = 0; c < plan->channels; ++c) nearest_point(*plan, target, c, base[c]);
            ROLLED for (int c = 0; c < plan->channels; ++c) trial.coefficients[c] = base[c];
            evaluate(*plan, target, trial);
        }
        const float cyc[3] = {1.0f, TUNE[8], TUNE[9]};
        const float stiffness = plan->stiffness * cyc[round % 3];
        linearise(*plan, target, trial, active, stiffness, work);
        find_means(*plan, target, trial, active, stiffness, work);
        int current = 0x3fffffff;
        for (int draw = 0; draw < draws && best > 0; ++draw) {
            ROLLED for (int c = 0; c < plan->channels; ++c) trial.coefficients[c] = base[c];
            const float heat = draw == 0 ? 0.0f : TUNE[1] + TUNE[4] * float(draw & 7) * 0.125f;
            if (!draw_move(*plan, active, seed + round * draws + draw, heat, work, trial.coefficients)) continue;
            const int cost = evaluate(*plan, target, trial);
            if (cost < best) {
                best = cost;
                store_candidate(*plan, candidates, block, trial.coefficients);
            }
            if (cost == 0 || cost > TUNE[2] * float(current) + TUNE[5]) continue;
            current = cost;
            ROLLED for (int c = 0; c < plan->channels; ++c) base[c] = trial.coefficients[c];
            find_means(*plan, target, trial, active, stiffness, work);
        }
    }
    costs[block] = best;
}

}  // namespace
