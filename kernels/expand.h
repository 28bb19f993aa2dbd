// The device's half of the best-first search: build and cost every neighbour, return the best few.
// NumPy reference: backends/reference/expand.py.
#pragma once
#include "target.h"

namespace {

// The paper's cost: the L1 distance between the pipeline's output and the observation.
OUTLINE int paper_cost(const Plan& plan, const Target& target, Evaluation& tried) {
    render(plan, target, tried.decoded, tried.spectrum);
    Line sum = splat(0);
    if (plan.sees_pixels && plan.link == JOINT) {
        ROLLED for (int i = 0; i < 8; ++i) {
            const Triple rgb = to_byte(to_rgb(plan, to_byte(line_of(tried.decoded, i))));
            sum = sum + magnitude(rgb.a - target.rgb[0][i]) + magnitude(rgb.b - target.rgb[1][i]) +
                  magnitude(rgb.c - target.rgb[2][i]);
        }
        return total(sum);
    }
    ROLLED for (int c = 0; c < plan.channels; ++c) {
        Block& output = tried.spectrum[c];
        if (!plan.sees_pixels) encode(plan, c, output, output);
        ROLLED for (int i = 0; i < 8; ++i) sum = sum + magnitude(output[i] - target.seen[c][i]);
    }
    return total(sum);
}

// What a step up, and a step down, of each coefficient adds to the node's squared distance. Gives that distance.
// The paper's sphere is about the box's centre.
INLINE int find_growth(const Plan& plan, const Target& target, int c, const Block& node, bool as_paper,
                       SharedBlock<int>* growth) {
    Line sum = splat(0);
    ROLLED for (int i = 0; i < 8; ++i) {
        const Line pitch = load(plan.pitch[c] + 8 * i), gap = target.centre[c][i] - node[i] * pitch;
        const Line half = as_paper ? splat(0) : target.half[c][i];
        const Line here = excess(gap, half), up = excess(gap - pitch, half), down = excess(gap + pitch, half);
        growth[0].set(i, up * up - here * here);
        growth[1].set(i, down * down - here * here);
        sum = sum + here * here;
    }
    return total(sum);
}

INLINE Bits without_lowest(Bits bits, int count) {
    UNROLL for (int n = 0; n < TILES; ++n) bits &= bits - (n < count);
    return bits;
}

// One item is one channel of one node: 128 moves that share the other channels' samples, dealt out among the tiles.
// The problem has one block for each node, and `radii` its squared radius per channel.
INLINE void cost_moves(Index item, Problem problem, const short* nodes, const int* radii, int as_paper, Rows<int> table) {
    SHARED Target target;
    SHARED SharedBlock<int> growth[2];
    const Plan& plan = *problem.plan;
    const int node = int(item) / plan.channels, c = int(item) % plan.channels;
    int* costs = table.at(node, 128 * plan.channels) + 128 * c;
    Evaluation tried;
    load_candidate(plan, nodes + Index(node) * 64 * plan.channels, tried.coefficients);
    int distance = 0;
    if (tile() == 0) {
        load_target(problem, node, target);
        distance = find_growth(plan, target, c, tried.coefficients[c], as_paper, growth);
    }
    DEALT(i, 0, 16) store(costs + 8 * i, splat(OUTSIDE));
    sync_block();
    const int room = radii[item] - from_tile(distance, 0);
    ROLLED for (int other = 0; other < plan.channels; ++other)
        if (other != c) decode(plan, other, tried.coefficients[other], tried.decoded[other]);

    const bool is_fused = !as_paper && plan.link == GREY && is_islow_twice(plan);
    ROLLED for (int down = 0; down < 2; ++down) {
        for (Bits left = without_lowest(at_most(growth[down], room), tile()); left; left = without_lowest(left, TILES)) {
            const int k = highest_bit(left & (0 - left));
            tried.coefficients[c].add(k, 1 - 2 * down);
            int cost;
            if (is_fused) {
                cost = islow_cost(plan, target, c, tried.coefficients[c]);
            } else {
                decode(plan, c, tried.coefficients[c], tried.decoded[c]);
                cost = as_paper ? paper_cost(plan, target, tried) : cost_of_decoded(plan, target, tried);
            }
            tried.coefficients[c].add(k, 2 * down - 1);
            if (leads_tile()) costs[2 * k + down] = cost;
        }
    }
}

// Picks one node's `keep` cheapest moves by insertion; ties go to the earlier move, and -1 pads.
INLINE void keep_best(Index node, Rows<const int> table, int count, int keep, int* best_moves, int* best_costs,
                      int* inside) {
    const int* costs = table.at(node, count);
    int* moves = best_moves + node * keep;
    int* kept = best_costs + node * keep;
    for (int slot = 0; slot < keep; ++slot) {
        moves[slot] = -1;
        kept[slot] = OUTSIDE;
    }
    int within = 0;
    for (int move = 0; move < count; ++move) {
        const int cost = costs[move];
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
