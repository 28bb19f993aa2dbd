// The device's half of the best-first search: build and cost every neighbour, return the best few.
// Twin of backends/reference/expand.py.
#pragma once
#include "target.h"

namespace {

// The paper's cost: the L1 distance between the pipeline's output and the observation.
OUTLINE int paper_cost(const Plan& plan, const Target& target, Trial& trial) {
    render(plan, target, trial.decoded, trial.samples);
    Line sum = splat(0);
    if (plan.sees_pixels && plan.link == JOINT) {
        ROLLED for (int i = 0; i < 8; ++i) {
            const Triple rgb = to_byte(to_rgb(plan, to_byte(line_of(trial.decoded, i))));
            sum = sum + magnitude(rgb.a - target.rgb[0][i]) + magnitude(rgb.b - target.rgb[1][i]) +
                  magnitude(rgb.c - target.rgb[2][i]);
        }
        return total(sum);
    }
    ROLLED for (int c = 0; c < plan.channels; ++c) {
        if (!plan.sees_pixels) encode(plan, c, trial.samples[c], trial.spectrum[c]);
        const Block& output = plan.sees_pixels ? trial.samples[c] : trial.spectrum[c];
        ROLLED for (int i = 0; i < 8; ++i) sum = sum + magnitude(output[i] - target.seen[c][i]);
    }
    return total(sum);
}

INLINE int squared_excess(int gap, int half) {
    const int over = smaller(larger((gap < 0 ? -gap : gap) - half, 0), LARGEST_EXCESS);
    return over * over;
}

// One item is one row of one channel of one node: 16 moves that share the other channels' samples.
// `radii` holds each block's squared radius per channel; the paper's sphere is about the box's centre.
INLINE void cost_moves(Index item, const Plan* plan, const short* observed, const short* side, const int* blocks,
                       const short* nodes, const int* radii, int as_paper, int* costs) {
    const Index node = item / (8 * plan->channels), block = blocks[node];
    const int c = int(item / 8 % plan->channels), row = int(item % 8);
    Target target;
    Trial trial;
    load_target({*plan, observed, side}, block, target);
    load_candidate(*plan, nodes, node, trial.coefficients);
    if (as_paper) FOR8(i) target.half[c][i] = splat(0);
    const int room = radii[block * plan->channels + c] - lattice_cost(*plan, target, c, trial.coefficients[c]);
    ROLLED for (int other = 0; other < plan->channels; ++other)
        if (other != c) decode(*plan, other, trial.coefficients[other], trial.decoded[other]);

    const bool is_fused = !as_paper && plan->link == GREY && is_islow_twice(*plan);
    const Line kept = trial.coefficients[c][row];
    ROLLED for (int move = 0; move < 16; ++move) {
        const int k = 8 * row + move / 2, change = move & 1 ? -1 : 1;
        const int pitch = plan->pitch[c][k], half = target.half[c].at(k);
        const int gap = target.centre[c].at(k) - kept.v[move / 2] * pitch;
        int& cost = costs[16 * item + move];
        cost = OUTSIDE;
        if (squared_excess(gap - change * pitch, half) - squared_excess(gap, half) > room) continue;
        trial.coefficients[c][row] = kept + ((lane_numbers() == move / 2) & splat(change));
        if (is_fused) {
            cost = islow_cost(*plan, target, c, trial.coefficients[c]);
            continue;
        }
        decode(*plan, c, trial.coefficients[c], trial.decoded[c]);
        cost = as_paper ? paper_cost(*plan, target, trial) : judge(*plan, target, trial);
    }
}

// Picks one node's `keep` cheapest moves by insertion; ties go to the earlier move, and -1 pads.
INLINE void keep_best(Index node, const int* costs, int count, int keep, int* best_moves, int* best_costs, int* inside) {
    int* moves = best_moves + node * keep;
    int* kept = best_costs + node * keep;
    for (int slot = 0; slot < keep; ++slot) {
        moves[slot] = -1;
        kept[slot] = OUTSIDE;
    }
    int within = 0;
    for (int move = 0; move < count; ++move) {
        const int cost = costs[node * count + move];
        within += cost != OUTSIDE;
        if (cost >= kept[keep - 1]) continue;
        int slot = smaller(within, keep) - 1;
        for (; slot > 0 && kept[slot - 1] > cost; --slot) {
            kept[slot] = kept[slot - 1];
            moves[slot] = moves[slot - 1];
        }
        kept[slot] = cost;
        moves[slot] = move;
    }
    inside[node] = within;
}

}  // namespace
