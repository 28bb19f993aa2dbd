// The list of kernels, and how one is called with its arguments packed as 64-bit words.
#pragma once
#include "declip.h"
#include "descend.h"
#include "expand.h"
#include "features.h"
#include "network.h"
#include "refine.h"
#include "repeats.h"
#include "survey.h"
#include "sweep.h"

// Each with the threads that a device gives one item (a tile or a warp), and the warps of a thread block.
// Some devices hold only 16 thread blocks on a multiprocessor, so kernels that use no shared memory get four warps.
// The others must have one: their shared variables are one warp's, and limit their occupancy first.
#define FOR_EACH_KERNEL(X)                                                                                 \
    X(screen, 8, 1) X(descend, 8, 1) X(sweep, 32, 1) X(declip, 32, 1) X(expand, 32, 1)                     \
    X(survey, 8, 4) X(decode_chroma, 8, 4) X(encode_chroma, 8, 4) X(upsample, 8, 4) X(shrink, 8, 4)        \
    X(guess_chroma, 8, 4) X(refine_chroma, 8, 4) X(repaint_chroma, 8, 4)                                   \
    X(copy_rows, 8, 4) X(join_rows, 8, 4) X(scale_rows, 8, 4) X(hash_blocks, 8, 4) X(compare_blocks, 8, 4) \
    X(count_detail, 8, 4) X(describe_blocks, 8, 4) X(interleave, 8, 4) X(convolve, 8, 4) X(halve, 8, 4)    \
    X(sum_groups, 8, 4)

#ifdef __CUDACC__
extern __shared__ int4 lent_shared_memory[];
#endif

namespace {

// How many words a parameter takes, and how it is made of them.
template <class T> struct Argument {
    static constexpr int WORDS = 1;
    static INLINE T from(const long long* words, Index) { return T(*words); }
};
template <class T> INLINE T read(const long long* words) { return Argument<T>::from(words, 0); }

// Pointers stay generic: with __cvta_global_to_generic here, CUDA 12 and 13.0 never finish compiling.
template <class T> struct Argument<T*> {
    static constexpr int WORDS = 1;
    static INLINE T* from(const long long* words, Index) { return reinterpret_cast<T*>(*words); }
};
template <class T> struct Argument<Rows<T>> {
    static constexpr int WORDS = 2;
    static INLINE Rows<T> from(const long long* words, Index) { return {read<T*>(words), read<const int*>(words + 1)}; }
};
template <> struct Argument<Problem> {
    static constexpr int WORDS = 9;
    static INLINE Problem from(const long long* words, Index) {
        return {read<const Plan*>(words), read<Rows<const Byte>>(words + 1), read<Rows<const short>>(words + 3),
                read<Rows<const short>>(words + 5), read<Rows<const Byte>>(words + 7)};
    }
};
template <> struct Argument<ChromaFit> {
    static constexpr int WORDS = 6;
    static INLINE ChromaFit from(const long long* words, Index) {
        return {read<const Plan*>(words), read<const float*>(words + 1), read<Rows<const Byte>>(words + 2),
                read<Rows<short>>(words + 4)};
    }
};
// An address, and the bytes of global memory for each item. A CPU's items take turns with one loan.
template <> struct Argument<Loan> {
    static constexpr int WORDS = 2;
    static INLINE Loan from(const long long* words, [[maybe_unused]] Index item) {
#ifdef __CUDACC__
        return {read<Byte*>(words) + item * words[1], reinterpret_cast<Byte*>(lent_shared_memory)};
#else
        return {read<Byte*>(words), read<Byte*>(words) + words[1]};
#endif
    }
};

// Reads the parameters one after another, then calls the kernel with them.
template <auto Body, class... Waiting> struct Caller {
    template <class... Ready> static INLINE void call(Index item, const long long*, Ready... ready) { Body(item, ready...); }
};
template <auto Body, class Next, class... Waiting> struct Caller<Body, Next, Waiting...> {
    template <class... Ready> static INLINE void call(Index item, const long long* words, Ready... ready) {
        Caller<Body, Waiting...>::call(item, words + Argument<Next>::WORDS, ready..., Argument<Next>::from(words, item));
    }
};

template <auto Body> struct Entry;
template <class... Parameters, void (*Body)(Index, Parameters...)> struct Entry<Body> : Caller<Body, Parameters...> {
    static constexpr int WORDS = (Argument<Parameters>::WORDS + ...);
};

}  // namespace
