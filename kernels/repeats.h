// Hashes and compares observed blocks, to find identical ones. See backends/reference/repeats.py.
#pragma once
#include "plan.h"

namespace {

// One of the arrays that hold a block, as ints.
struct BlockPart {
    const int* words;
    int count;
};

// Parts 0 to 3 are the observed rows, Cb, Cr and the side. One that the problem lacks has no words.
INLINE BlockPart block_part(const Problem& problem, Index item, int part) {
    const int observed = problem.cb.exist() ? 128 : (problem.plan->sees_pixels ? 64 : 128) * problem.observed_channels();
    const void* start = nullptr;
    if (part == 0) start = problem.observed.at(item, observed);
    else if (part < 3 && problem.cb.exist()) start = problem.coefficients(item, part);
    else if (part == 3 && problem.side.exist()) start = problem.side.at(item, 128);
    return {static_cast<const int*>(start), !start ? 0 : part ? 32 : observed / 4};
}

INLINE Line stir(Line bits, unsigned odd) {
    bits = bits * int(odd);
    return bits ^ shift_unsigned(bits, 15);
}

// Two independent halves of a 64-bit hash.
INLINE void hash_blocks(Index item, Problem problem, int* hashes) {
    constexpr unsigned FIRST = 2654435761u, SECOND = 2246822519u;
    Line low = stir(lane_numbers() + 1, SECOND), high = stir(lane_numbers() + 1, FIRST);
    UNROLL for (int n = 0; n < 4; ++n) {
        const BlockPart part = block_part(problem, item, n);
        ROLLED for (int i = 0; i < part.count; i += 8) {
            low = stir(low + load(part.words + i), FIRST);
            high = stir(high + load(part.words + i), SECOND);
        }
    }
    const int halves[2] = {total(stir(low, SECOND)), total(stir(high, FIRST))};
    if (leads_tile()) hashes[2 * item] = halves[0], hashes[2 * item + 1] = halves[1];
}

// Both problems have the same plan and parts.
INLINE void compare_blocks(Index item, Problem left, Problem right, Byte* differ) {
    Line bits = splat(0);
    UNROLL for (int n = 0; n < 4; ++n) {
        const BlockPart a = block_part(left, item, n), b = block_part(right, item, n);
        ROLLED for (int i = 0; i < a.count; i += 8) bits = bits | (load(a.words + i) ^ load(b.words + i));
    }
    const bool differs = any(bits);
    if (leads_tile()) differ[item] = differs;
}

}  // namespace
