// The CUDA entry points. One launch serves several calls, from as many images: row y of the grid is call y.
#include "dispatch.h"

// Mirrors CALL_WORDS in backends/parcel.py.
struct Call {
    long long count, words[23];
};

// Sixteen warps on a multiprocessor leave each thread 128 registers.
#define CUDA_ENTRY(name, THREADS)                                                                      \
    extern "C" __global__ void __launch_bounds__(32, 16) run_##name(const Call* calls) {               \
        static_assert(Entry<name>::WORDS <= 23, "the arguments must fit a Call");                      \
        const Call& call = calls[blockIdx.y];                                                          \
        const Index item = Index(blockIdx.x) * (32 / THREADS) + (THREADS == 32 ? 0 : threadIdx.x / THREADS); \
        if (item < call.count) Entry<name>::call(item, call.words);                                    \
    }

FOR_EACH_KERNEL(CUDA_ENTRY)
