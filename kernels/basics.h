// What differs between compilers. No standard header is included on a device, because NVRTC has none.
#pragma once

#if defined(__CUDACC__)
#define INLINE __device__ __forceinline__
#define OUTLINE static __device__ __noinline__
#define TABLE static __device__ const
#define UNROLL _Pragma("unroll")
#define ROLLED _Pragma("unroll 1")
#elif defined(__GNUC__)
#define INLINE inline __attribute__((always_inline))
#define OUTLINE static __attribute__((noinline, unused))
#define TABLE static const
#define UNROLL _Pragma("GCC unroll 8")
#define ROLLED
#else
#include <intrin.h>
#define INLINE __forceinline
#define OUTLINE static __declspec(noinline)
#define TABLE static const
#define UNROLL
#define ROLLED
#endif

#define FOR8(i) UNROLL for (int i = 0; i < 8; ++i)

// Each build of these headers has its own symbols, so the linker cannot mix instruction sets.
namespace {

typedef long long Index;
typedef unsigned char Byte;
// A set of a block's 64 coefficients.
typedef unsigned long long Bits;

template <class T> INLINE T smaller(T a, T b) { return a < b ? a : b; }
template <class T> INLINE T larger(T a, T b) { return a < b ? b : a; }

#ifndef __CUDACC__
INLINE void prefetch([[maybe_unused]] const void* address) {
#if defined(__GNUC__)
    __builtin_prefetch(address);
#elif defined(_M_X64) || defined(_M_IX86)
    _mm_prefetch(static_cast<const char*>(address), _MM_HINT_T0);
#endif
}
#endif

// Some bit must be set.
INLINE int highest_bit(Bits bits) {
#if defined(__CUDACC__)
    return 63 - __clzll(bits);
#elif defined(__GNUC__)
    return 63 - __builtin_clzll(bits);
#else
    unsigned long position;
    if (_BitScanReverse(&position, unsigned(bits >> 32))) return int(position) + 32;
    _BitScanReverse(&position, unsigned(bits));
    return int(position);
#endif
}

}  // namespace
