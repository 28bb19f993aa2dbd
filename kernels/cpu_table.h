// How the extension module finds the kernels of each instruction set.
#pragma once
#include <math.h>

// A pointer or an integer argument.
typedef long long Word;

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
