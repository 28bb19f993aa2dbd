// The kernels for SSE4.1, called only after a run-time check.
#include "cpu_table.h"

#ifdef HAS_X86_BUILDS
BEGIN_TARGET("sse4.1")
#define X86_VECTOR_BITS 128
#define KERNEL_TABLE SSE41_KERNELS
#include "cpu_kernels.h"
END_TARGET
#endif
