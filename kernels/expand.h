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

// Writes the costs of those of one channel's 128 moves that fit the `room` left in the sphere, dealt out among the tiles.
INLINE void cost_moves(const Plan& plan, const Target& target, int c, const SharedBlock<int>* growth, int room,
                       bool as_paper, Evaluation& tried, int* costs) {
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

// The costs of a node's moves in parts of 64, and the least in each lane of each part.
struct alignas(32) MoveCosts {
    int costs[6 * 64], lows[6 * 8];

    // Strikes move `k` of this part out, if there is such a move.
    INLINE void strike(int part, int k) {
        Line low = splat(OUTSIDE);
        FOR8(i) {
            int* line = costs + 64 * part + 8 * i;
            const Line left = load(line) | ((lane_numbers() + 8 * i == k) & splat(OUTSIDE));
            store(line, left);
            low = least(low, left);
        }
        store(lows + 8 * part, low);
    }

    // Takes the cheapest move out, the earliest of equals. Gives -1 if none is left.
    INLINE int take_cheapest(int parts, int& cost) {
        Line low = load(lows), numbers = splat(64);
        ROLLED for (int part = 1; part < parts; ++part) low = least(low, load(lows + 8 * part));
        if ((cost = lowest(low)) == OUTSIDE) return -1;
        int part = 0;
        ROLLED for (int later = 1, is_found = 0; later < parts; ++later)
            part += !(is_found |= any(load(lows + 8 * (later - 1)) == cost));
        FOR8(i) numbers = least(numbers, (lane_numbers() + 8 * i) | (~(load(costs + 64 * part + 8 * i) == cost) & splat(64)));
        const int k = lowest(numbers);
        strike(part, k);
        return 64 * part + k;
    }
};

// Selection sort by one tile, in which each thread touches only its own lanes. `best` gets `keep` moves, as many costs,
// and the number of moves inside the sphere.
INLINE void keep_best(MoveCosts& moves, int parts, int passed_over, int keep, int* best) {
    Line inside = splat(0);
    ROLLED for (int part = 0; part < parts; ++part) {
        FOR8(i) inside = inside - (load(moves.costs + 64 * part + 8 * i) < OUTSIDE);
        moves.strike(part, -1);
    }
    ROLLED for (int slot = -passed_over; slot < keep; ++slot) {
        int cost;
        const int move = moves.take_cheapest(parts, cost);
        if (slot >= 0 && leads_tile()) best[slot] = move, best[keep + slot] = cost;
    }
    const int count = total(inside);
    if (leads_tile()) best[2 * keep] = count;
}

// An item is a node. Its request names its block, and how many of its cheapest moves to pass over.
// `radii` has each block's squared radius per channel.
INLINE void expand(Index item, Problem problem, Rows<const int> radii, const int* requests, const short* nodes, int as_paper,
                   int keep, int* best) {
    SHARED Target target;
    SHARED SharedBlock<int> growth[2];
    SHARED MoveCosts moves;
    const Plan& plan = *problem.plan;
    const int block = requests[2 * item];
    Evaluation tried;
    load_candidate(plan, nodes + item * 64 * plan.channels, tried.coefficients);
    if (tile() == 0) load_target(problem, block, target);
    DEALT(i, 0, 16 * plan.channels) store(moves.costs + 8 * i, splat(OUTSIDE));
    ROLLED for (int c = 0; c < plan.channels; ++c) {
        int distance = 0;
        if (tile() == 0) distance = find_growth(plan, target, c, tried.coefficients[c], as_paper, growth);
        sync_block();
        const int room = radii.at(block, plan.channels)[c] - from_tile(distance, 0);
        cost_moves(plan, target, c, growth, room, as_paper, tried, moves.costs + 128 * c);
        sync_block();
    }
    if (tile() == 0) keep_best(moves, 2 * plan.channels, requests[2 * item + 1], keep, best + item * (2 * keep + 1));
}

}  // namespace
