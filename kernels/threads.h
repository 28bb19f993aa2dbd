// The threads that work on one item.
//
// On a device a warp is four tiles of eight threads, and each tile holds one line. Warps never wait for each other:
// a kernel that calls sync_block() or has SHARED variables is launched with one warp in each thread block.
// On a CPU one thread is the whole thread block: a single tile, whose eight lanes it holds itself.
#pragma once
#include "basics.h"

namespace {

#ifdef __CUDACC__

#define SHARED __shared__
constexpr int TILES = 4, LANES_PER_THREAD = 1;
constexpr unsigned WHOLE_WARP = 0xffffffffu;

INLINE int tile() { return threadIdx.x >> 3; }
INLINE int first_lane() { return threadIdx.x & 7; }
INLINE unsigned tile_mask() { return 0xffu << (threadIdx.x & 24); }

INLINE int tile_total(int value) {
    UNROLL for (int bit = 1; bit < 8; bit *= 2) value = unsigned(value) + __shfl_xor_sync(tile_mask(), value, bit);
    return value;
}

// Every thread of the block must reach these three.
INLINE void sync_block() { __syncwarp(); }
INLINE int from_tile(int value, int source) { return __shfl_sync(WHOLE_WARP, value, 8 * source); }
INLINE int first_tile_where(bool holds) { return (__ffs(__ballot_sync(WHOLE_WARP, holds)) - 1) >> 3; }

#else

#define SHARED
constexpr int TILES = 1, LANES_PER_THREAD = 8;

INLINE int tile() { return 0; }
INLINE int first_lane() { return 0; }
INLINE int tile_total(int value) { return value; }
INLINE void sync_block() {}
INLINE int from_tile(int value, int) { return value; }
INLINE int first_tile_where(bool holds) { return holds ? 0 : -1; }

#endif

// Over the lanes that this thread holds.
#define FOR_OWN(j) UNROLL for (int j = 0; j < LANES_PER_THREAD; ++j)
// Deals the numbers from `first` up to `end` out among the tiles.
#define DEALT(i, first, end) ROLLED for (int i = (first) + tile(); i < (end); i += TILES)

// One thread writes what a whole tile, or the whole block, has worked out.
INLINE bool leads_tile() { return first_lane() == 0; }
INLINE bool leads_block() { return leads_tile() && tile() == 0; }

}  // namespace
