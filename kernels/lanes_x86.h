// Lines in AVX2 or SSE4.1 registers. Intrinsics, because MSVC has no vector types of its own.
#pragma once
#include <immintrin.h>

namespace {

#if X86_VECTOR_BITS == 256
#define V(name) _mm256_##name
#define WHOLE(name) _mm256_##name##_si256
typedef __m256i IntPart;
typedef __m256 FloatPart;
#else
#define V(name) _mm_##name
#define WHOLE(name) _mm_##name##_si128
typedef __m128i IntPart;
typedef __m128 FloatPart;
#endif

constexpr int PARTS = 256 / X86_VECTOR_BITS, PART_LANES = 8 / PARTS;

struct Line {
    IntPart part[PARTS];
};
struct Floats {
    FloatPart part[PARTS];
};

INLINE IntPart load_part(const void* from) { return WHOLE(loadu)(static_cast<const IntPart*>(from)); }

INLINE Line splat(int a) { PARTWISE(Line, V(set1_epi32)(a)) }
INLINE Floats splat(float a) { PARTWISE(Floats, V(set1_ps)(a)) }
INLINE Line load_own(const int* from) { PARTWISE(Line, load_part(from + PART_LANES * p)) }
INLINE Floats load_own(const float* from) { PARTWISE(Floats, V(loadu_ps)(from + PART_LANES * p)) }
INLINE void store_own(int* to, Line a) { FOR_PARTS(p) WHOLE(storeu)(reinterpret_cast<IntPart*>(to) + p, a.part[p]); }
INLINE void store_own(float* to, Floats a) { FOR_PARTS(p) V(storeu_ps)(to + PART_LANES * p, a.part[p]); }
INLINE Floats to_floats(Line a) { PARTWISE(Floats, V(cvtepi32_ps)(a.part[p])) }
INLINE Line truncated(Floats a) { PARTWISE(Line, V(cvttps_epi32)(a.part[p])) }
INLINE Line as_bits(Floats a) { PARTWISE(Line, WHOLE(castps)(a.part[p])) }
INLINE Line operator>>(Line a, int bits) { PARTWISE(Line, V(srai_epi32)(a.part[p], bits)) }
INLINE Line operator<<(Line a, int bits) { PARTWISE(Line, V(slli_epi32)(a.part[p], bits)) }

LANEWISE(Line, Line, operator+, V(add_epi32)(a, b))
LANEWISE(Line, Line, operator-, V(sub_epi32)(a, b))
LANEWISE(Line, Line, operator*, V(mullo_epi32)(a, b))
LANEWISE(Line, Line, operator&, WHOLE(and)(a, b))
LANEWISE(Line, Line, operator|, WHOLE(or)(a, b))
LANEWISE(Line, Line, operator^, WHOLE(xor)(a, b))
LANEWISE(Line, Line, operator==, V(cmpeq_epi32)(a, b))
LANEWISE(Line, Line, operator<, V(cmpgt_epi32)(b, a))
LANEWISE(Line, Line, least, V(min_epi32)(a, b))
LANEWISE(Line, Line, most, V(max_epi32)(a, b))
LANEWISE(Floats, Floats, operator+, V(add_ps)(a, b))
LANEWISE(Floats, Floats, operator-, V(sub_ps)(a, b))
LANEWISE(Floats, Floats, operator*, V(mul_ps)(a, b))
LANEWISE(Floats, Floats, operator/, V(div_ps)(a, b))
LANEWISE(Floats, Floats, least, V(min_ps)(a, b))
LANEWISE(Floats, Floats, most, V(max_ps)(a, b))
INLINE Line magnitude(Line a) { PARTWISE(Line, V(abs_epi32)(a.part[p])) }

// Transposes each four by four square of `rows`.
INLINE void transpose_fours(IntPart* rows) {
    const IntPart low[2] = {V(unpacklo_epi32)(rows[0], rows[1]), V(unpacklo_epi32)(rows[2], rows[3])};
    const IntPart high[2] = {V(unpackhi_epi32)(rows[0], rows[1]), V(unpackhi_epi32)(rows[2], rows[3])};
    rows[0] = V(unpacklo_epi64)(low[0], low[1]);
    rows[1] = V(unpackhi_epi64)(low[0], low[1]);
    rows[2] = V(unpacklo_epi64)(high[0], high[1]);
    rows[3] = V(unpackhi_epi64)(high[0], high[1]);
}

#if X86_VECTOR_BITS == 256

LANEWISE(Line, Floats, operator<, _mm256_castps_si256(_mm256_cmp_ps(a, b, _CMP_LT_OQ)))
INLINE Floats as_floats(Line a) { return {{_mm256_castsi256_ps(a.part[0])}}; }
INLINE __m128i low_half(Line a) { return _mm256_castsi256_si128(a.part[0]); }
INLINE __m128i high_half(Line a) { return _mm256_extracti128_si256(a.part[0], 1); }
INLINE Line widen(const short* from) { return {{_mm256_cvtepi16_epi32(_mm_loadu_si128((const __m128i*)from))}}; }
INLINE Line widen(const Byte* from) { return {{_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i*)from))}}; }
INLINE bool any(Line a) { return !_mm256_testz_si256(a.part[0], a.part[0]); }
INLINE Line pick(Line a, Line from) { return {{_mm256_permutevar8x32_epi32(a.part[0], from.part[0])}}; }

INLINE Line low_halves(IntPart a, IntPart b) { return {{_mm256_permute2x128_si256(a, b, 0x20)}}; }
INLINE Line high_halves(IntPart a, IntPart b) { return {{_mm256_permute2x128_si256(a, b, 0x31)}}; }
INLINE Line joined_sums(IntPart first, IntPart second) { return low_halves(first, second) + high_halves(first, second); }

INLINE void transpose(Line* x) {
    IntPart rows[8];
    FOR8(i) rows[i] = x[i].part[0];
    transpose_fours(rows);
    transpose_fours(rows + 4);
    UNROLL for (int i = 0; i < 4; ++i) {
        x[i] = low_halves(rows[i], rows[i + 4]);
        x[i + 4] = high_halves(rows[i], rows[i + 4]);
    }
}

#else

LANEWISE(Line, Floats, operator<, _mm_castps_si128(_mm_cmplt_ps(a, b)))
INLINE Floats as_floats(Line a) { PARTWISE(Floats, _mm_castsi128_ps(a.part[p])) }
INLINE __m128i low_half(Line a) { return a.part[0]; }
INLINE __m128i high_half(Line a) { return a.part[1]; }
INLINE Line widen(const short* from) { PARTWISE(Line, _mm_cvtepi16_epi32(_mm_loadl_epi64((const __m128i*)(from + 4 * p)))) }
INLINE Line widen(const Byte* from) {
    const __m128i bytes = _mm_loadl_epi64((const __m128i*)from);
    return {{_mm_cvtepu8_epi32(bytes), _mm_cvtepu8_epi32(_mm_srli_si128(bytes, 4))}};
}
INLINE bool any(Line a) {
    const __m128i both = _mm_or_si128(a.part[0], a.part[1]);
    return !_mm_testz_si128(both, both);
}
// A byte shuffle reads only the low four bits of each position, so one control serves both halves.
INLINE Line pick(Line a, Line from) {
    const Line bytes = from * splat(0x04040404) + splat(0x03020100), is_high = splat(3) < from;
    PARTWISE(Line, _mm_blendv_epi8(_mm_shuffle_epi8(a.part[0], bytes.part[p]), _mm_shuffle_epi8(a.part[1], bytes.part[p]),
                                   is_high.part[p]))
}
INLINE Line joined_sums(IntPart first, IntPart second) { return {{first, second}}; }

INLINE void transpose(Line* x) {
    IntPart rows[2][8];
    FOR_PARTS(p) {
        FOR8(i) rows[p][i] = x[i].part[p];
        transpose_fours(rows[p]);
        transpose_fours(rows[p] + 4);
    }
    FOR8(i) x[i] = {{rows[i >> 2][i & 3], rows[i >> 2][4 + (i & 3)]}};
}

#endif

INLINE __m128i saturate(Line a) { return _mm_packs_epi32(low_half(a), high_half(a)); }
INLINE void narrow(short* to, Line a) { _mm_storeu_si128((__m128i*)to, saturate(a)); }
INLINE void narrow(Byte* to, Line a) { _mm_storel_epi64((__m128i*)to, _mm_packus_epi16(saturate(a), saturate(a))); }

INLINE int lanes_where(Line mask) {
    int bits = 0;
    FOR_PARTS(p) bits |= V(movemask_ps)(as_floats(mask).part[p]) << 4 * p;
    return bits;
}

INLINE int total(Line a) {
    __m128i sum = _mm_add_epi32(low_half(a), high_half(a));
    sum = _mm_add_epi32(sum, _mm_unpackhi_epi64(sum, sum));
    return _mm_cvtsi128_si32(_mm_add_epi32(sum, _mm_srli_si128(sum, 4)));
}

INLINE Line dots(const short* eight, const short* other, int stride, int runs) {
    IntPart sums[8];
    FOR8(i) sums[i] = WHOLE(setzero)();
    for (; runs; --runs, eight += 8 * RUN, other += stride) {
        FOR_PARTS(p) {
            const IntPart shared = load_part(other + 8 * p);
            FOR8(i) sums[i] = V(add_epi32)(sums[i], V(madd_epi16)(load_part(eight + RUN * i + 8 * p), shared));
        }
    }
    transpose_fours(sums);
    transpose_fours(sums + 4);
    UNROLL for (int i = 1; i < 4; ++i) {
        sums[0] = V(add_epi32)(sums[0], sums[i]);
        sums[4] = V(add_epi32)(sums[4], sums[4 + i]);
    }
    return joined_sums(sums[0], sums[4]);
}

}  // namespace
