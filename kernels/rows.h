// Chosen rows of an array that stays in the back end. NumPy reference: backends/reference/rows.py.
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

// A row is `words` ints, a multiple of eight.
INLINE void copy_rows(Index item, int words, Rows<const int> source, Rows<int> target) {
    const int* from = source.at(item, words);
    int* to = target.at(item, words);
    for (int i = 0; i < words; i += 8) store(to + i, load(from + i));
}

// Each row of the target is a row of `first` and then one of `second`, of so many `words` each.
INLINE void join_rows(Index item, int words, Rows<const int> first, Rows<const int> second, Rows<int> target) {
    const int *left = first.at(item, words), *right = second.at(item, words);
    int* to = target.at(item, 2 * words);
    for (int i = 0; i < words; i += 8) store(to + i, load(left + i)), store(to + words + i, load(right + i));
}

INLINE Line wrapped_to_short(Line a) { return (a << 16) >> 16; }

// Multiplies each row of `size` shorts by as many factors.
INLINE void scale_rows(Index item, int size, const short* factors, Rows<short> rows) {
    short* row = rows.at(item, size);
    for (int i = 0; i < size; i += 8) narrow(row + i, wrapped_to_short(widen(row + i) * widen(factors + i)));
}

// Of a row of so many blocks of coefficients: those that are not zero, the DC coefficients apart.
INLINE void count_detail(Index item, int blocks, Rows<const short> rows, Byte* counts) {
    const short* row = rows.at(item, 64 * blocks);
    Line zeros = splat(0);
    ROLLED for (int block = 0; block < blocks; ++block, row += 64) {
        zeros = zeros - ((widen(row) == 0) | (lane_numbers() == 0));
        UNROLL for (int i = 1; i < 8; ++i) zeros = zeros - (widen(row + 8 * i) == 0);
    }
    const int count = 64 * blocks - total(zeros);
    if (leads_tile()) counts[item] = Byte(count);
}

}  // namespace
