// How the extension module finds the kernels of each instruction set.
#pragma once
#include <math.h>
#include <stddef.h>
#include <stdint.h>

#include <type_traits>
#include <utility>

// A pointer or an integer argument.
typedef intptr_t Word;

struct Kernel {
    const char* name;
    int arity;
    void (*run)(long long count, const Word* words);
};

#if defined(__GNUC__) && defined(__x86_64__)
#define HAS_AVX2_BUILD 1
#endif

// Each ends with a null name.
extern const Kernel PORTABLE_KERNELS[], AVX2_KERNELS[];
