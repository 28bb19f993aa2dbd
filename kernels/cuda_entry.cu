// The CUDA entry points. One launch serves several calls, from as many images: row y of the grid is call y.
#include "dispatch.h"

// Mirrors CALL_WORDS in backends/launch_buffer.py.
struct Call {
    long long count, words[23];
};

// The launch bounds leave room for 16 warps in a multiprocessor's registers, at 128 a thread.
// A thread block is 32 threads wide and WARPS high, so threadIdx.x is the lane in every kernel.
#define CUDA_ENTRY(name, THREADS, WARPS)                                                               \
    extern "C" __global__ void __launch_bounds__(32 * WARPS, 16 / WARPS) run_##name(const Call* calls) { \
        static_assert(Entry<name>::WORDS <= 23, "the arguments must fit a Call");                      \
        const Call& call = calls[blockIdx.y];                                                          \
        const Index warp = Index(blockIdx.x) * WARPS + (WARPS == 1 ? 0 : threadIdx.y);                 \
        const Index item = warp * (32 / THREADS) + (THREADS == 32 ? 0 : threadIdx.x / THREADS);        \
        if (item < call.count) Entry<name>::call(item, call.words);                                    \
    }

FOR_EACH_KERNEL(CUDA_ENTRY)
