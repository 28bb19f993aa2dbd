// Runs the real __global__ kernels on the CPU, one emulated thread after another.
#include <math.h>

struct Extent {
    unsigned x, y;
};
static thread_local Extent threadIdx, blockIdx, blockDim;

#define __global__
#define __launch_bounds__(...)
// The lanes are plain arrays, as on a device.
#define GPUCOMPAT_SCALAR_LANES
#include "pasted.cu"

// Backwards, since a device promises no order and the native build goes forwards.
extern "C" void emulate(void (*kernel)(const Call*), unsigned columns, unsigned rows, unsigned threads, const Call* calls) {
    blockDim = {threads, 1};
    for (blockIdx.y = rows; blockIdx.y--;)
        for (blockIdx.x = columns; blockIdx.x--;)
            for (threadIdx.x = threads; threadIdx.x--;) kernel(calls);
}
