// Lane-by-lane arithmetic with the language's own operators.
//
// A part is a 128-bit vector for GCC and Clang (NEON on ARM, SSE2 on x86), and otherwise one number.
#pragma once

namespace {

#if defined(__GNUC__) && !defined(__CUDACC__) && !defined(GPUCOMPAT_SCALAR_LANES)
#define VECTOR_PARTS 1
typedef int IntPart __attribute__((vector_size(16)));
typedef float FloatPart __attribute__((vector_size(16)));
#define REPEATED(Part, a) (Part{a, a, a, a})
#define CONVERTED(Part, a) __builtin_convertvector(a, Part)
#define WRAPPING(a, op, b) a op b  // built with -fwrapv
#define MASK(condition) condition
#else
typedef int IntPart;
typedef float FloatPart;
#define REPEATED(Part, a) a
#define CONVERTED(Part, a) Part(a)
#define WRAPPING(a, op, b) int(unsigned(a) op unsigned(b))
#define MASK(condition) -int(condition)
#endif

constexpr int PART_LANES = sizeof(IntPart) / sizeof(int), PARTS = LANES_PER_THREAD / PART_LANES;

struct Line {
    IntPart part[PARTS];
};
struct Floats {
    FloatPart part[PARTS];
};

template <class To, class From> INLINE To reread_as(const From* from) {
    To result;
    memcpy(&result, from, sizeof(To));
    return result;
}

#ifdef VECTOR_PARTS
template <class Part, class T> INLINE Part load_part(const T* from) { return reread_as<Part>(from); }
template <class T, class Part> INLINE void store_part(T* to, Part a) { memcpy(to, &a, sizeof(Part)); }
#else
template <class T> INLINE T load_part(const T* from) { return *from; }
template <class T> INLINE void store_part(T* to, T a) { *to = a; }
#endif

INLINE Line splat(int a) { PARTWISE(Line, REPEATED(IntPart, a)) }
INLINE Floats splat(float a) { PARTWISE(Floats, REPEATED(FloatPart, a)) }
INLINE Line load_own(const int* from) { PARTWISE(Line, load_part<IntPart>(from + PART_LANES * p)) }
INLINE Floats load_own(const float* from) { PARTWISE(Floats, load_part<FloatPart>(from + PART_LANES * p)) }
INLINE void store_own(int* to, Line a) { FOR_PARTS(p) store_part(to + PART_LANES * p, a.part[p]); }
INLINE void store_own(float* to, Floats a) { FOR_PARTS(p) store_part(to + PART_LANES * p, a.part[p]); }
INLINE Floats to_floats(Line a) { PARTWISE(Floats, CONVERTED(FloatPart, a.part[p])) }
INLINE Line truncated(Floats a) { PARTWISE(Line, CONVERTED(IntPart, a.part[p])) }
INLINE Line as_bits(Floats a) { PARTWISE(Line, reread_as<IntPart>(&a.part[p])) }
INLINE Floats as_floats(Line a) { PARTWISE(Floats, reread_as<FloatPart>(&a.part[p])) }
INLINE Line operator>>(Line a, int bits) { PARTWISE(Line, a.part[p] >> bits) }
INLINE Line operator<<(Line a, int bits) { PARTWISE(Line, WRAPPING(a.part[p], <<, bits)) }

LANEWISE(Line, Line, operator+, WRAPPING(a, +, b))
LANEWISE(Line, Line, operator-, WRAPPING(a, -, b))
LANEWISE(Line, Line, operator*, WRAPPING(a, *, b))
LANEWISE(Line, Line, operator&, a & b)
LANEWISE(Line, Line, operator|, a | b)
LANEWISE(Line, Line, operator^, a ^ b)
LANEWISE(Line, Line, operator==, MASK(a == b))
LANEWISE(Line, Line, operator<, MASK(a < b))
LANEWISE(Line, Line, least, a < b ? a : b)
LANEWISE(Line, Line, most, a > b ? a : b)
LANEWISE(Floats, Floats, operator+, a + b)
LANEWISE(Floats, Floats, operator-, a - b)
LANEWISE(Floats, Floats, operator*, a * b)
LANEWISE(Floats, Floats, operator/, a / b)
LANEWISE(Line, Floats, operator<, MASK(a < b))
LANEWISE(Floats, Floats, least, a < b ? a : b)
LANEWISE(Floats, Floats, most, a > b ? a : b)
INLINE Line magnitude(Line a) { return most(a, splat(0) - a); }

}  // namespace
