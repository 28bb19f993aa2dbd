// Eight lines. Coefficients are held row by row and samples column by column, so each DCT transposes only once.
#pragma once
#include "lanes.h"

namespace {

// A tile's own block. On a device each thread has one lane of it, in registers or on its stack.
struct alignas(16 > alignof(Line) ? 16 : alignof(Line)) Block {
    Line line[8];
    INLINE Line& operator[](int i) { return line[i]; }
    INLINE const Line& operator[](int i) const { return line[i]; }
    INLINE void set(int i, Line a) { line[i] = a; }
    INLINE void add(int k, int change) { line[k >> 3] = line[k >> 3] + ((lane_numbers() == (k & 7)) & splat(change)); }
#ifndef __CUDACC__
    INLINE int at(int k) const { return reinterpret_cast<const int*>(line)[k]; }
#endif
};

template <class T> INLINE void load_rows(Block& to, const T* from) { FOR8(i) to[i] = widen(from + 8 * i); }
template <class T> INLINE void store_rows(T* to, const Block& from) { FOR8(i) narrow(to + 8 * i, from[i]); }

#ifdef __CUDACC__

// A block in shared memory, where any thread can read any number. Its numbers must fit T.
template <class T> struct alignas(16) SharedBlock {
    T value[64];
    INLINE Line operator[](int i) const { return widen(value + 8 * i); }
    INLINE void set(int i, Line a) { value[8 * i + first_lane()] = T(a.part[0]); }
    INLINE int at(int k) const { return value[k]; }
    // Called by the whole thread block.
    INLINE void add(int k, int change) {
        if (leads_block()) value[k] += change;
    }
    INLINE void operator=(const Block& block) { FOR8(i) set(i, block[i]); }
    INLINE operator Block() const {
        Block block;
        load_rows(block, value);
        return block;
    }
};

// Called by the whole thread block.
INLINE Bits at_most(const SharedBlock<int>& values, int limit) {
    return __ballot_sync(WHOLE_WARP, values.at(threadIdx.x) <= limit) |
           Bits(__ballot_sync(WHOLE_WARP, values.at(threadIdx.x + 32) <= limit)) << 32;
}

// A thread's lane of the columns is one row, so it moves in one piece and needs no transpose.
INLINE Block load_columns(const Byte* from) {
    const uint2 row = reinterpret_cast<const uint2*>(from)[first_lane()];
    Block block;
    FOR8(i) block[i] = splat(int((i < 4 ? row.x : row.y) >> 8 * (i & 3) & 255));
    return block;
}
INLINE void store_columns(Byte* to, int stride, const Block& from) {
    uint2 row = {0, 0};
    FOR8(i) (i < 4 ? row.x : row.y) |= unsigned(clamp(from[i], 0, 255).part[0]) << 8 * (i & 3);
    *reinterpret_cast<uint2*>(to + stride * first_lane()) = row;
}

#else

template <class T> using SharedBlock = Block;

INLINE Bits at_most(const Block& values, int limit) {
    Bits above = 0;
    FOR8(i) above |= Bits(lanes_where(splat(limit) < values[i])) << 8 * i;
    return ~above;
}

INLINE Block load_columns(const Byte* from) {
    Block block;
    load_rows(block, from);
    transpose(block.line);
    return block;
}
INLINE void store_columns(Byte* to, int stride, Block from) {
    transpose(from.line);
    FOR8(i) narrow(to + stride * i, from[i]);
}

#endif

template <class Other> INLINE bool equal(const Block& a, const Other& b) {
    Line differs = splat(0);
    FOR8(i) differs = differs | (a[i] ^ b[i]);
    return !any(differs);
}

}  // namespace
