// The kernels for any processor.
#include "cpu_table.h"

#define KERNEL_TABLE PORTABLE_KERNELS
#if defined(__x86_64__)
// Without AVX2 the compiler vectorises plain arrays better than it splits wide vectors.
#define GPUCOMPAT_SCALAR_LANES 1
#endif
#include "cpu_kernels.h"
