// How the extension module finds the kernels of each instruction set.
#pragma once
#include <math.h>
#include <string.h>

// A pointer or an integer argument.
typedef long long Word;

struct Kernel {
    const char* name;
    int words;
    void (*run)(long long count, const Word* words);
};

#if defined(__x86_64__) || defined(__i386__) || (defined(_M_X64) && !defined(_M_ARM64EC)) || defined(_M_IX86)
#define HAS_X86_BUILDS 1
#include <immintrin.h>
#endif

// GCC and Clang compile what lies between these for one instruction set. MSVC takes any intrinsic anywhere.
#define PRAGMA(text) _Pragma(#text)
#if defined(__clang__)
#define BEGIN_TARGET(name) PRAGMA(clang attribute push(__attribute__((target(name))), apply_to = function))
#define END_TARGET PRAGMA(clang attribute pop)
#elif defined(__GNUC__)
#define BEGIN_TARGET(name) PRAGMA(GCC target(name))
#define END_TARGET
#else
#define BEGIN_TARGET(name)
#define END_TARGET
#endif

// Each ends with a null name.
extern const Kernel PORTABLE_KERNELS[], SSE41_KERNELS[], AVX2_KERNELS[];
