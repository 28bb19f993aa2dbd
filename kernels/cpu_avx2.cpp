// The kernels for AVX2, called only after a run-time check.
#include "cpu_table.h"

#ifdef HAS_AVX2_BUILD
#include <immintrin.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2"))), apply_to = function)
#else
#pragma GCC target("avx2")
#endif

#define GPUCOMPAT_AVX2 1
#define KERNEL_TABLE AVX2_KERNELS
#include "cpu_kernels.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
