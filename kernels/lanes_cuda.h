// What crosses lanes, where each lane is a thread: shuffles and votes within a tile.
#pragma once

namespace {

template <class T> INLINE Line widen(const T* from) { return {{from[first_lane()]}}; }
template <class T> INLINE void narrow(T* to, Line a) { to[first_lane()] = T(smaller(larger(a.part[0], LOWEST<T>), HIGHEST<T>)); }

INLINE bool any(Line a) { return __any_sync(tile_mask(), a.part[0] != 0); }
INLINE int total(Line a) { return tile_total(a.part[0]); }
INLINE int lanes_where(Line mask) { return __ballot_sync(tile_mask(), mask.part[0] != 0) >> 8 * tile() & 255; }
INLINE Line pick(Line a, Line from) { return {{__shfl_sync(tile_mask(), a.part[0], from.part[0], 8)}}; }

// Each round swaps one bit of the line's number with that bit of the lane's.
template <class Own> INLINE void exchange(Own own) {
    UNROLL for (int bit = 1; bit < 8; bit *= 2) {
        const bool is_upper = first_lane() & bit;
        FOR8(i) {
            if (i & bit) continue;
            const auto first = own(i), second = own(i | bit);
            const auto received = __shfl_xor_sync(tile_mask(), is_upper ? first : second, bit);
            own(i) = is_upper ? received : first;
            own(i | bit) = is_upper ? second : received;
        }
    }
}
INLINE void transpose(Line* x) { exchange([x](int i) -> int& { return x[i].part[0]; }); }
INLINE void transpose(double (*x)[1]) { exchange([x](int i) -> double& { return x[i][0]; }); }

// The device multiplies pairs of shorts only by bytes, so the low and high bytes of `b` are summed apart.
INLINE void add_products(int a, int b, int& low, int& high) {
#if __CUDA_ARCH__ < 610
    // The first Pascal has no dp2a.
    low = unsigned(low) + unsigned(short(a) * short(b)) + unsigned((a >> 16) * (b >> 16));
#else
    const int bytes = __byte_perm(b, 0, 0x3120);
    asm("dp2a.lo.s32.u32 %0, %1, %2, %0;" : "+r"(low) : "r"(a), "r"(bytes));
    asm("dp2a.hi.s32.s32 %0, %1, %2, %0;" : "+r"(high) : "r"(a), "r"(bytes));
#endif
}

INLINE Line dots(const short* eight, const short* other, int stride, int runs) {
    const short* own = eight + RUN * first_lane();
    int low = 0, high = 0;
    ROLLED for (; runs; runs -= 4, own += 32 * RUN, other += 4 * stride) {
        FOR8(i) {
            const int4 a = reinterpret_cast<const int4*>(own + 8 * RUN * (i >> 1))[i & 1];
            const int4 b = reinterpret_cast<const int4*>(other + stride * (i >> 1))[i & 1];
            add_products(a.x, b.x, low, high);
            add_products(a.y, b.y, low, high);
            add_products(a.z, b.z, low, high);
            add_products(a.w, b.w, low, high);
        }
    }
    return splat(low) + (splat(high) << 8);
}

}  // namespace
