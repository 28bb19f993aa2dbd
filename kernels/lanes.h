// Eight numbers that move together: one line of a block, as ints (Line) or floats (Floats).
//
// A CPU holds a line in vector registers, and a device in eight threads. Integers wrap, as NumPy's do.
// Comparisons give -1 where true and 0 where false. Besides arithmetic, each instruction set gives:
//
//   widen, narrow   from and to eight shorts or bytes in memory, with saturation
//   any, total      over the lanes
//   lanes_where     a mask as eight bits
//   pick            lane i of the result is lane from[i] of `a`
//   transpose       of eight lines
//   dots            eight dot products with one `other` vector of shorts. Vectors are cut into a multiple of
//                   four runs. The runs of the `eight` are interleaved, and the other's are `stride` apart.
#pragma once
#include "threads.h"

#define FOR_PARTS(p) UNROLL for (int p = 0; p < PARTS; ++p)
#define PARTWISE(Result, ...)                                                                          \
    Result result;                                                                                     \
    FOR_PARTS(p) result.part[p] = __VA_ARGS__;                                                         \
    return result;
#define LANEWISE(Result, Operand, name, ...)                                                           \
    INLINE Result name(Operand left, Operand right) {                                                  \
        Result result;                                                                                 \
        FOR_PARTS(p) {                                                                                 \
            const auto a = left.part[p], b = right.part[p];                                            \
            result.part[p] = __VA_ARGS__;                                                              \
        }                                                                                              \
        return result;                                                                                 \
    }

namespace {

constexpr int RUN = 16;
template <class T> constexpr int LOWEST = sizeof(T) == 1 ? 0 : -32768;
template <class T> constexpr int HIGHEST = sizeof(T) == 1 ? 255 : 32767;

#ifndef __CUDACC__
template <class At> INLINE void swap_across_diagonal(At at) {
    FOR8(i) FOR8(j) if (j < i) {
        const auto kept = at(i, j);
        at(i, j) = at(j, i);
        at(j, i) = kept;
    }
}
INLINE void transpose(double (*x)[8]) { swap_across_diagonal([x](int i, int j) -> double& { return x[i][j]; }); }
#endif

}  // namespace

#ifdef X86_VECTOR_BITS
#include "lanes_x86.h"
#else
#include "lanes_plain.h"
#ifdef __CUDACC__
#include "lanes_cuda.h"
#else
#include "lanes_portable.h"
#endif
#endif

namespace {

#define WITH_SCALAR(op)                                                                                \
    INLINE auto operator op(Line a, int b) { return a op splat(b); }                                   \
    INLINE auto operator op(Floats a, float b) { return a op splat(b); }
WITH_SCALAR(+)
WITH_SCALAR(-)
WITH_SCALAR(*)
WITH_SCALAR(<)
INLINE Line operator==(Line a, int b) { return a == splat(b); }

// Eight consecutive numbers in memory.
template <class T> INLINE auto load(const T* from) { return load_own(from + first_lane()); }
template <class T, class Lanes> INLINE void store(T* to, Lanes a) { store_own(to + first_lane(), a); }

INLINE Line lane_numbers() {
    int numbers[LANES_PER_THREAD];
    FOR_OWN(j) numbers[j] = first_lane() + j;
    return load_own(numbers);
}
INLINE Line operator-(Line a) { return splat(0) - a; }
INLINE Line operator~(Line a) { return a ^ splat(-1); }
INLINE Line shift_unsigned(Line a, int bits) { return (a >> bits) & splat(int(0xffffffffu >> bits)); }
INLINE Line sign(Line a) { return (a < 0) - (splat(0) < a); }
INLINE Line choose(Line mask, Line yes, Line no) { return (mask & yes) | (~mask & no); }
INLINE Floats only_where(Line mask, Floats a) { return as_floats(mask & as_bits(a)); }
INLINE Line clamp(Line a, int low, int high) { return least(most(a, splat(low)), splat(high)); }

// Halves go to even: adding 1.5 times 2^23 (2^52) leaves no bits for a fraction.
constexpr float FLOAT_ROUNDER = 12582912.0f;
INLINE Line nearest(Floats a) { return truncated((a + FLOAT_ROUNDER) - FLOAT_ROUNDER); }
INLINE int nearest(double a) { return int((a + 6755399441055744.0) - 6755399441055744.0); }
INLINE Line round_down(Floats a) { return truncated(a) + (a < to_floats(truncated(a))); }

INLINE void transpose(Floats* x) {
    Line bits[8];
    FOR8(i) bits[i] = as_bits(x[i]);
    transpose(bits);
    FOR8(i) x[i] = as_floats(bits[i]);
}

INLINE Floats broadcast(Floats a, int lane) { return as_floats(pick(as_bits(a), splat(lane))); }

INLINE int lane_of(Line a, int lane) {
    int own[LANES_PER_THREAD];
    store_own(own, pick(a, splat(lane)));
    return own[0];
}

INLINE int lowest(Line a) {
    UNROLL for (int bit = 1; bit < 8; bit *= 2) a = least(a, pick(a, lane_numbers() ^ splat(bit)));
    int own[LANES_PER_THREAD];
    store_own(own, a);
    return own[0];
}
INLINE int highest(Line a) { return -lowest(-a); }

// The entries of a table that eight consecutive numbers select.
template <class T> INLINE auto gather(const T* table, const int* numbers) {
    T own[LANES_PER_THREAD];
    FOR_OWN(j) own[j] = table[numbers[first_lane() + j]];
    return load_own(own);
}

}  // namespace
