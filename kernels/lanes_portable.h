// What crosses lanes, on any processor. The loops are short and regular, so that compilers vectorise them.
#pragma once

namespace {

template <class T> INLINE Line widen(const T* from) {
    int values[8];
    FOR8(i) values[i] = from[i];
    return load_own(values);
}

template <class T> INLINE void narrow(T* to, Line a) {
    int values[8];
    store_own(values, least(most(a, splat(LOWEST<T>)), splat(HIGHEST<T>)));
    FOR8(i) to[i] = T(values[i]);
}

INLINE bool any(Line a) {
    FOR_PARTS(p) a.part[0] |= a.part[p];
    int values[8], bits = 0;
    store_own(values, a);
    UNROLL for (int i = 0; i < PART_LANES; ++i) bits |= values[i];
    return bits != 0;
}

INLINE int total(Line a) {
    int values[8];
    unsigned sum = 0;
    store_own(values, a);
    FOR8(i) sum += unsigned(values[i]);
    return int(sum);
}

INLINE int lanes_where(Line mask) {
    const int bits[8] = {1, 2, 4, 8, 16, 32, 64, 128};
    return total(mask & load_own(bits));
}

INLINE Line pick(Line a, Line from) {
    int values[8], picked[8];
    store_own(values, a);
    store_own(picked, from);
    FOR8(i) picked[i] = values[picked[i]];
    return load_own(picked);
}

#ifdef VECTOR_PARTS

#ifdef __clang__
#define SHUFFLED(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLED(a, b, ...) __builtin_shuffle(a, b, IntPart{__VA_ARGS__})
#endif

// Three perfect shuffles transpose eight by eight.
INLINE void transpose(Line* x) {
    UNROLL for (int round = 0; round < 3; ++round) {
        Line y[8];
        FOR8(i) {
            const IntPart a = x[i >> 1].part[i & 1], b = x[4 + (i >> 1)].part[i & 1];
            y[i] = {{SHUFFLED(a, b, 0, 4, 1, 5), SHUFFLED(a, b, 2, 6, 3, 7)}};
        }
        FOR8(i) x[i] = y[i];
    }
}

#else

INLINE void transpose(Line* x) { swap_across_diagonal([x](int i, int j) -> int& { return x[i].part[j]; }); }

#endif

INLINE Line dots(const short* eight, const short* other, int stride, int runs) {
    int sums[8] = {};
    for (; runs; --runs, eight += 8 * RUN, other += stride) {
        FOR8(i) {
            int sum = 0;
            for (int j = 0; j < RUN; ++j) sum += eight[RUN * i + j] * other[j];
            sums[i] += sum;
        }
    }
    return load_own(sums);
}

}  // namespace
