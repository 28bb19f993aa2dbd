// Eight numbers that move together: one line of a block.
//
// GCC and Clang map a line to vector registers. Elsewhere, NVRTC included, it is a plain array that
// unrolls into scalar registers. Integers wrap on overflow either way, as NumPy's do.
// No standard header is included, because NVRTC has none.
#pragma once

#if defined(__CUDACC__)
#define INLINE __device__ __forceinline__
#define OUTLINE static __device__ __noinline__
#define TABLE static __device__ const
#define UNROLL _Pragma("unroll")
#define ROLLED _Pragma("unroll 1")
#elif defined(__GNUC__)
#define INLINE inline __attribute__((always_inline))
#define OUTLINE static __attribute__((noinline, unused))
#define TABLE static const
#define UNROLL _Pragma("GCC unroll 8")
#define ROLLED
#else
#define INLINE __forceinline
#define OUTLINE static
#define TABLE static const
#define UNROLL
#define ROLLED
#endif

#if defined(__GNUC__) && !defined(__CUDACC__) && !defined(GPUCOMPAT_SCALAR_LANES)
#define VECTOR_LANES 1
#endif

#define FOR8(i) UNROLL for (int i = 0; i < 8; ++i)

// Each build of these headers has its own symbols, so the linker cannot mix instruction sets.
namespace {

typedef long long Index;
typedef unsigned char Byte;

template <class T> INLINE T smaller(T a, T b) { return a < b ? a : b; }
template <class T> INLINE T larger(T a, T b) { return a < b ? b : a; }

#ifdef VECTOR_LANES

template <class T> struct Lanes;
#define LANES_OF(T)                                                                                    \
    template <> struct Lanes<T> {                                                                      \
        typedef T Vector __attribute__((vector_size(8 * sizeof(T))));                                  \
        typedef T Unaligned __attribute__((vector_size(8 * sizeof(T)), aligned(1), may_alias));        \
        Vector v;                                                                                      \
    };
LANES_OF(Byte)
LANES_OF(short)
LANES_OF(int)
LANES_OF(float)
LANES_OF(double)

#define LANEWISE(Result, T, name, expression)                                                          \
    INLINE Lanes<Result> name(Lanes<T> left, Lanes<T> right) {                                         \
        const Lanes<T>::Vector a = left.v, b = right.v;                                                \
        return {expression};                                                                           \
    }
#define WRAPPING(op) a op b  // built with -fwrapv
#define MASK(condition) condition

template <class T> INLINE Lanes<T> splat(T a) { return {typename Lanes<T>::Vector{a, a, a, a, a, a, a, a}}; }
template <class T> INLINE Lanes<T> load(const T* from) {
    return {*reinterpret_cast<const typename Lanes<T>::Unaligned*>(from)};
}
template <class T> INLINE void store(T* to, Lanes<T> a) {
    *reinterpret_cast<typename Lanes<T>::Unaligned*>(to) = a.v;
}
template <class To, class From> INLINE Lanes<To> convert(Lanes<From> a) {
    return {__builtin_convertvector(a.v, typename Lanes<To>::Vector)};
}
INLINE Lanes<int> operator>>(Lanes<int> a, int bits) { return {a.v >> bits}; }
INLINE Lanes<int> operator<<(Lanes<int> a, int bits) { return {a.v << bits}; }

#else

template <class T> struct Lanes {
    T v[8];
};

#define LANEWISE(Result, T, name, expression)                                                          \
    INLINE Lanes<Result> name(Lanes<T> left, Lanes<T> right) {                                         \
        Lanes<Result> result;                                                                          \
        FOR8(i) {                                                                                      \
            const T a = left.v[i], b = right.v[i];                                                     \
            result.v[i] = expression;                                                                  \
        }                                                                                              \
        return result;                                                                                 \
    }
#define WRAPPING(op) int(unsigned(a) op unsigned(b))
#define MASK(condition) -int(condition)

template <class T> INLINE Lanes<T> splat(T a) { return {{a, a, a, a, a, a, a, a}}; }
template <class T> INLINE Lanes<T> load(const T* from) {
    Lanes<T> result;
    FOR8(i) result.v[i] = from[i];
    return result;
}
template <class T> INLINE void store(T* to, Lanes<T> a) { FOR8(i) to[i] = a.v[i]; }
template <class To, class From> INLINE Lanes<To> convert(Lanes<From> a) {
    Lanes<To> result;
    FOR8(i) result.v[i] = To(a.v[i]);
    return result;
}
INLINE Lanes<int> operator>>(Lanes<int> a, int bits) {
    FOR8(i) a.v[i] >>= bits;
    return a;
}
INLINE Lanes<int> operator<<(Lanes<int> a, int bits) {
    FOR8(i) a.v[i] = int(unsigned(a.v[i]) << bits);
    return a;
}

#endif

typedef Lanes<int> Line;

LANEWISE(int, int, operator+, WRAPPING(+))
LANEWISE(int, int, operator-, WRAPPING(-))
LANEWISE(int, int, operator*, WRAPPING(*))
LANEWISE(int, int, operator&, a & b)
LANEWISE(int, int, operator|, a | b)
LANEWISE(int, int, operator^, a ^ b)
// Comparisons give -1 where true and 0 where false.
LANEWISE(int, int, operator==, MASK(a == b))
LANEWISE(int, int, operator<, MASK(a < b))
LANEWISE(int, float, operator<, MASK(a < b))
LANEWISE(int, int, least, a < b ? a : b)
LANEWISE(int, int, most, a > b ? a : b)
LANEWISE(float, float, operator+, a + b)
LANEWISE(float, float, operator-, a - b)
LANEWISE(float, float, operator*, a * b)
LANEWISE(float, float, operator/, a / b)
LANEWISE(double, double, operator+, a + b)
LANEWISE(double, double, operator-, a - b)
LANEWISE(double, double, operator*, a * b)

#define WITH_SCALAR(op)                                                                                \
    template <class T> INLINE Lanes<T> operator op(Lanes<T> a, T b) { return a op splat(b); }
WITH_SCALAR(+)
WITH_SCALAR(-)
WITH_SCALAR(*)
WITH_SCALAR(==)
WITH_SCALAR(<)

INLINE Line lane_numbers() {
    const int numbers[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    return load(numbers);
}
INLINE Line operator-(Line a) { return splat(0) - a; }
INLINE Line operator~(Line a) { return a ^ splat(-1); }
INLINE Line magnitude(Line a) { return most(a, -a); }
INLINE Line sign(Line a) { return (a < 0) - (splat(0) < a); }
INLINE Line choose(Line mask, Line yes, Line no) { return (mask & yes) | (~mask & no); }
INLINE Line clamp(Line a, int low, int high) { return least(most(a, splat(low)), splat(high)); }

// Halves go to even: adding 1.5 times 2^23 (2^52) leaves no bits for a fraction.
constexpr float FLOAT_ROUNDER = 12582912.0f;
INLINE Line nearest(Lanes<float> a) { return convert<int>((a + FLOAT_ROUNDER) - FLOAT_ROUNDER); }
INLINE Line nearest(Lanes<double> a) { return convert<int>((a + 6755399441055744.0) - 6755399441055744.0); }
INLINE Line round_down(Lanes<float> a) { return convert<int>(a) + (a < convert<float>(convert<int>(a))); }
INLINE int nearest(float a) { return int((a + FLOAT_ROUNDER) - FLOAT_ROUNDER); }

#ifdef GPUCOMPAT_AVX2

INLINE Line widen(const short* from) {
    return {(Line::Vector)_mm256_cvtepi16_epi32(_mm_loadu_si128((const __m128i*)from))};
}
INLINE Line widen(const Byte* from) {
    return {(Line::Vector)_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i*)from))};
}
INLINE __m128i saturate(Line a) {
    return _mm_packs_epi32(_mm256_castsi256_si128((__m256i)a.v), _mm256_extracti128_si256((__m256i)a.v, 1));
}
INLINE void narrow(short* to, Line a) { _mm_storeu_si128((__m128i*)to, saturate(a)); }
INLINE void narrow(Byte* to, Line a) { _mm_storel_epi64((__m128i*)to, _mm_packus_epi16(saturate(a), saturate(a))); }
INLINE bool any(Line a) { return !_mm256_testz_si256((__m256i)a.v, (__m256i)a.v); }
// Lane i of the result is lane from[i] of `a`.
INLINE Line pick(Line a, Line from) {
    return {(Line::Vector)_mm256_permutevar8x32_epi32((__m256i)a.v, (__m256i)from.v)};
}
INLINE int total(Line a) {
    __m128i sum = _mm_add_epi32(_mm256_castsi256_si128((__m256i)a.v), _mm256_extracti128_si256((__m256i)a.v, 1));
    sum = _mm_add_epi32(sum, _mm_unpackhi_epi64(sum, sum));
    return _mm_cvtsi128_si32(_mm_add_epi32(sum, _mm_srli_si128(sum, 4)));
}
INLINE void transpose(Line* x) {
    __m256i pairs[8], fours[8];
    UNROLL for (int i = 0; i < 8; i += 2) {
        pairs[i] = _mm256_unpacklo_epi32((__m256i)x[i].v, (__m256i)x[i + 1].v);
        pairs[i + 1] = _mm256_unpackhi_epi32((__m256i)x[i].v, (__m256i)x[i + 1].v);
    }
    UNROLL for (int i = 0; i < 8; i += 2) {
        const int first = (i & 4) + (i >> 1 & 1);
        fours[i] = _mm256_unpacklo_epi64(pairs[first], pairs[first + 2]);
        fours[i + 1] = _mm256_unpackhi_epi64(pairs[first], pairs[first + 2]);
    }
    UNROLL for (int i = 0; i < 4; ++i) {
        x[i].v = (Line::Vector)_mm256_permute2x128_si256(fours[i], fours[i + 4], 0x20);
        x[i + 4].v = (Line::Vector)_mm256_permute2x128_si256(fours[i], fours[i + 4], 0x31);
    }
}
// `count` is a multiple of 16.
INLINE int dot(const short* a, const short* b, int count) {
    __m256i sum = _mm256_setzero_si256();
    for (int i = 0; i < count; i += 16) {
        const __m256i products =
            _mm256_madd_epi16(_mm256_loadu_si256((const __m256i*)(a + i)), _mm256_loadu_si256((const __m256i*)(b + i)));
        sum = _mm256_add_epi32(sum, products);
    }
    return total(Line{(Line::Vector)sum});
}

#else

template <class T> INLINE Line widen(const T* from) { return convert<int>(load(from)); }
INLINE void narrow(short* to, Line a) { store(to, convert<short>(clamp(a, -32768, 32767))); }
INLINE void narrow(Byte* to, Line a) { store(to, convert<Byte>(clamp(a, 0, 255))); }
INLINE bool any(Line a) {
    int bits = 0;
    FOR8(i) bits |= a.v[i];
    return bits != 0;
}
INLINE Line pick(Line a, Line from) {
    Line result = a;
    FOR8(i) result.v[i] = a.v[from.v[i]];
    return result;
}
INLINE int total(Line a) {
    unsigned sum = 0;
    FOR8(i) sum += unsigned(a.v[i]);
    return int(sum);
}
INLINE int dot(const short* a, const short* b, int count) {
    int sum = 0;
    for (int i = 0; i < count; ++i) sum += a[i] * b[i];
    return sum;
}

#endif

template <class T> INLINE void transpose(Lanes<T>* x) {
    FOR8(i) FOR8(j) if (j < i) {
        const T kept = x[i].v[j];
        x[i].v[j] = x[j].v[i];
        x[j].v[i] = kept;
    }
}

INLINE int lowest(Line a) {
    int result = a.v[0];
    FOR8(i) result = smaller<int>(result, a.v[i]);
    return result;
}
INLINE int highest(Line a) { return -lowest(-a); }

// Coefficients are held row by row and samples column by column, so each DCT transposes only once.
struct Block {
    Line line[8];
    INLINE Line& operator[](int i) { return line[i]; }
    INLINE const Line& operator[](int i) const { return line[i]; }
    INLINE int at(int k) const { return line[k >> 3].v[k & 7]; }
    INLINE void add(int k, int change) { line[k >> 3].v[k & 7] += change; }
};

template <class T> INLINE void load_rows(Block& to, const T* from) { FOR8(i) to[i] = widen(from + 8 * i); }
template <class T> INLINE void store_rows(T* to, const Block& from) { FOR8(i) narrow(to + 8 * i, from[i]); }
template <class T> INLINE void load_columns(Block& to, const T* from) {
    load_rows(to, from);
    transpose(to.line);
}
template <class T> INLINE void store_columns(T* to, Block from) {
    transpose(from.line);
    store_rows(to, from);
}

INLINE bool equal(const Block& a, const Block& b) {
    Line differs = splat(0);
    FOR8(i) differs = differs | (a[i] ^ b[i]);
    return !any(differs);
}

}  // namespace
