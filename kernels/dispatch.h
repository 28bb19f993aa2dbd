// The list of kernels, and how one is called with its arguments packed as 64-bit words.
#pragma once
#include "chroma.h"
#include "declip.h"
#include "descend.h"
#include "expand.h"
#include "survey.h"
#include "sweep.h"

#define FOR_EACH_KERNEL(X)                                                                             \
    X(screen) X(sweep) X(descend) X(declip) X(cost_moves) X(keep_best)                                 \
    X(decode_chroma) X(upsample) X(shrink) X(refine_chroma) X(survey)

namespace {

template <class T> struct Argument {
    static INLINE T from(long long word, Index) { return T(word); }
};
template <class T> struct Argument<T*> {
    static INLINE T* from(long long word, Index) { return reinterpret_cast<T*>(word); }
};
template <> struct Argument<Loan> {
    static INLINE Loan from(long long word, Index worker) { return {reinterpret_cast<Byte*>(word), worker}; }
};

// NVRTC has no std::index_sequence.
template <int... I> struct Positions {};
template <int N, int... I> struct Count : Count<N - 1, N - 1, I...> {};
template <int... I> struct Count<0, I...> : Positions<I...> {};

template <auto Body> struct Entry;

template <class... Parameters, void (*Body)(Index, Parameters...)> struct Entry<Body> {
    static constexpr int ARITY = sizeof...(Parameters);

    // Worker `worker` of `workers` takes every so-manyth item.
    static INLINE void run(Index count, const long long* words, Index worker, Index workers) {
        over(count, words, worker, workers, Count<ARITY>());
    }

    template <int... I>
    static INLINE void over(Index count, const long long* words, Index worker, Index workers, Positions<I...>) {
        for (Index item = worker; item < count; item += workers)
            Body(item, Argument<Parameters>::from(words[I], worker)...);
    }
};

}  // namespace
