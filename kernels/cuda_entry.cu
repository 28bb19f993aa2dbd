// The CUDA entry points. One launch serves several calls, from as many images: row y of the grid is call y.
#include "dispatch.h"

// Mirrors CALL_WORDS in backends/parcel.py.
struct Call {
    long long count, workers, words[14];
};

// The launch bounds let a thread have all the registers it wants: held to 168, cost_moves spills.
#define CUDA_ENTRY(name)                                                                               \
    extern "C" __global__ void __launch_bounds__(THREADS_PER_BLOCK, 1) run_##name(const Call* calls) { \
        const Call& call = calls[blockIdx.y];                                                          \
        const Index worker = Index(blockIdx.x) * blockDim.x + threadIdx.x;                             \
        if (worker < call.workers) Entry<name>::run(call.count, call.words, worker, call.workers);     \
    }

FOR_EACH_KERNEL(CUDA_ENTRY)
