// Chosen rows of an array that stays in the back end. Twin of backends/reference/rows.py.
#pragma once
#include "block.h"

namespace {

// Mirrors Rows in backends/resident.py. Without `numbers`, item i has row i.
template <class T> struct Rows {
    T* array;
    const int* numbers;

    INLINE bool exist() const { return array != nullptr; }
    INLINE T* at(Index item, int size) const { return array + (numbers ? numbers[item] : item) * size; }
};

// In these kernels a row is `words` ints, a multiple of eight.
INLINE void copy_rows(Index item, int words, Rows<const int> source, Rows<int> target) {
    const int* from = source.at(item, words);
    int* to = target.at(item, words);
    for (int i = 0; i < words; i += 8) store(to + i, load(from + i));
}

INLINE void compare_rows(Index item, int words, Rows<const int> left, Rows<const int> right, Byte* differ) {
    const int *a = left.at(item, words), *b = right.at(item, words);
    Line bits = splat(0);
    for (int i = 0; i < words; i += 8) bits = bits | (load(a + i) ^ load(b + i));
    const bool differs = any(bits);
    if (leads_tile()) differ[item] = differs;
}

INLINE Line stir(Line bits, unsigned odd) {
    bits = bits * int(odd);
    return bits ^ shift_unsigned(bits, 15);
}

// Two independent halves of a 64-bit hash.
INLINE void hash_rows(Index item, int words, Rows<const int> rows, int* hashes) {
    constexpr unsigned FIRST = 2654435761u, SECOND = 2246822519u;
    const int* from = rows.at(item, words);
    Line low = stir(lane_numbers() + 1, SECOND), high = stir(lane_numbers() + 1, FIRST);
    for (int i = 0; i < words; i += 8) {
        low = stir(low + load(from + i), FIRST);
        high = stir(high + load(from + i), SECOND);
    }
    const int halves[2] = {total(stir(low, SECOND)), total(stir(high, FIRST))};
    if (leads_tile()) hashes[2 * item] = halves[0], hashes[2 * item + 1] = halves[1];
}

INLINE Line wrapped_to_short(Line a) { return (a << 16) >> 16; }

// Multiplies each row of `size` shorts by as many factors.
INLINE void scale_rows(Index item, int size, const short* factors, Rows<short> rows) {
    short* row = rows.at(item, size);
    for (int i = 0; i < size; i += 8) narrow(row + i, wrapped_to_short(widen(row + i) * widen(factors + i)));
}

}  // namespace
