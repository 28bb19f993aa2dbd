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

INLINE Line wrapped_to_short(Line a) { return (a << 16) >> 16; }

// Multiplies each row of `size` shorts by as many factors.
INLINE void scale_rows(Index item, int size, const short* factors, Rows<short> rows) {
    short* row = rows.at(item, size);
    for (int i = 0; i < size; i += 8) narrow(row + i, wrapped_to_short(widen(row + i) * widen(factors + i)));
}

}  // namespace
