// The CUDA entry points. One launch serves several calls, from as many images: row y of the grid is call y.
#include "dispatch.h"

// Mirrors CALL_WORDS in backends/parcel.py.
struct Call {
    long long count, workers, words[14];
};

// Six resident blocks leave each thread 168 registers. With eight, the searches spill.
#define CUDA_ENTRY(name)                                                                               \
    extern "C" __global__ void __launch_bounds__(THREADS_PER_BLOCK, 6) run_##name(const Call* calls) { \
        const Call& call = calls[blockIdx.y];                                                          \
        const Index worker = Index(blockIdx.x) * blockDim.x + threadIdx.x;                             \
        if (worker < call.workers) Entry<name>::run(call.count, call.words, worker, call.workers);     \
    }

FOR_EACH_KERNEL(CUDA_ENTRY)
