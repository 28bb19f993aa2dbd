// The CPU entry points. Each instruction set includes this once, with KERNEL_TABLE naming its table.
#pragma once
#include "chroma.h"
#include "declip.h"
#include "expand.h"
#include "sweep.h"

namespace {

template <class T> INLINE T argument(Word word) {
    if constexpr (std::is_pointer_v<T>) return reinterpret_cast<T>(word);
    else return static_cast<T>(word);
}

template <auto Body> struct Loop;

template <class... Arguments, void (*Body)(Index, Arguments...)> struct Loop<Body> {
    static constexpr int ARITY = sizeof...(Arguments);
    template <size_t... I> static void over(Index count, const Word* words, std::index_sequence<I...>) {
        for (Index item = 0; item < count; ++item) Body(item, argument<Arguments>(words[I])...);
    }
};

template <auto Body> void run(Index count, const Word* words) {
    Loop<Body>::over(count, words, std::make_index_sequence<Loop<Body>::ARITY>());
}

template <auto Body> constexpr Kernel kernel(const char* name) { return {name, Loop<Body>::ARITY, run<Body>}; }

}  // namespace

extern const Kernel KERNEL_TABLE[] = {
    kernel<screen>("screen"),
    kernel<sweep>("sweep"),
    kernel<descend>("descend"),
    kernel<declip>("declip"),
    kernel<cost_moves>("cost_moves"),
    kernel<keep_best>("keep_best"),
    kernel<decode_chroma>("decode_chroma"),
    kernel<upsample>("upsample"),
    kernel<shrink>("shrink"),
    kernel<refine_chroma>("refine_chroma"),
    {nullptr, 0, nullptr},
};
