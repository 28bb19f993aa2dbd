// The kernels for AVX2, called only after a run-time check.
#include "cpu_table.h"

#ifdef HAS_X86_BUILDS
BEGIN_TARGET("avx2")
#define X86_VECTOR_BITS 256
#define KERNEL_TABLE AVX2_KERNELS
#include "cpu_kernels.h"
END_TARGET
#endif
