// The list of kernels, and how one is called with its arguments packed as 64-bit words.
#pragma once
#include "declip.h"
#include "descend.h"
#include "expand.h"
#include "refine.h"
#include "repeats.h"
#include "survey.h"
#include "sweep.h"

// Each with the threads that a device gives one item: a thread, a tile or a thread block.
#define FOR_EACH_KERNEL(X)                                                                             \
    X(screen, 8) X(survey, 8) X(descend, 8) X(sweep, 32) X(declip, 32) X(cost_moves, 32) X(keep_best, 1) \
    X(decode_chroma, 8) X(encode_chroma, 8) X(upsample, 8) X(shrink, 8)                               \
    X(guess_chroma, 8) X(refine_chroma, 8) X(repaint_chroma, 8)                                        \
    X(copy_rows, 8) X(scale_rows, 8) X(hash_blocks, 8) X(compare_blocks, 8)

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
