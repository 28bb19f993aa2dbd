// The kernels for any processor, with the vectors that all of its kind have.
#include "cpu_table.h"

#define KERNEL_TABLE PORTABLE_KERNELS
#include "cpu_kernels.h"
