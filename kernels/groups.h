// Sorts a picture's blocks into groups, on the host. NumPy reference: backends/reference/groups.py.
#pragma once
#include "lanes.h"

namespace {

// `slots` is an open-addressing table of places plus one, which starts empty. Its `size` is a power of two.
INLINE void first_occurrences(Index item, const Bits* hashes, Index size, int* slots, int* firsts) {
    Index slot = Index(hashes[item] & (size - 1));
    while (slots[slot] && hashes[slots[slot] - 1] != hashes[item]) slot = (slot + 1) & (size - 1);
    if (!slots[slot]) slots[slot] = int(item) + 1;
    firsts[item] = slots[slot] - 1;
}

// Subtracts from each tested value the mean of those in its group. Others become 0.
INLINE void centre_in_groups(Index, Index count, const signed char* values, const Byte* groups, const Byte* tested,
                             signed char* centred) {
    // Each group's sum above its size. Neighbours are mostly of one group, and need not wait for each other.
    long long totals[4][256] = {};
    for (Index i = 0; i < count; ++i) totals[i & 3][groups[i]] += tested[i] * ((values[i] + 128) * (1ll << 28) + 1);
    int means[256];
    for (int group = 0; group < 256; ++group) {
        const long long all = totals[0][group] + totals[1][group] + totals[2][group] + totals[3][group];
        const long long size = all & ((1 << 28) - 1);
        means[group] = size ? nearest(double((all >> 28) - 128 * size) / double(size)) : 0;
    }
    for (Index i = 0; i < count; ++i) centred[i] = (signed char)(tested[i] * larger(-127, smaller(values[i] - means[groups[i]], 127)));
}

}  // namespace
