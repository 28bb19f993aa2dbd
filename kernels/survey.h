// What is measured of a block without any search. backends/reference/survey.py is the reference implementation.
#pragma once
#include "target.h"

namespace {

constexpr int SURVEY_BINS = 256, SURVEY_SUMS = 8;

INLINE Line near_limit(Line samples, int margin) { return (samples < margin + 1) | (splat(254 - margin) < samples); }

// `ratios` go by bin and then by frequency. The other way round, all the zeros' entries would share one cache set.
INLINE void survey(Index item, Problem problem, int margin, const float* bins_per_unit, const short* ratios,
                   Rows<short> sums, Rows<int> clipping, Rows<int> digests, Rows<short> tones) {
    const Plan& plan = *problem.plan;
    const int channels = problem.observed_channels();
    Block planes[3], luma, spectrum;
    ROLLED for (int c = 0; c < channels; ++c) {
        if (plan.sees_pixels) {
            planes[c] = load_columns(problem.pixels(item) + 64 * c);
        } else {
            load_rows(luma, problem.coefficients(item, c));
            if (c == 0) FOR8(i) spectrum[i] = luma[i] * load(plan.last_step[0] + 8 * i) * UNIT;
            decode_islow(plan.last_step[c], luma, planes[c]);
        }
    }
    const bool beside = !plan.sees_pixels && plan.link == SIDE;
    if (beside) ROLLED for (int c = 0; c < 2; ++c) planes[c + 1] = load_columns(problem.side.at(item, 128) + 64 * c);
    Line squares = splat(0), brightness = splat(0), saturation = splat(0);
    ROLLED for (int i = 0; i < 8; ++i) {
        luma[i] = planes[0][i];
        Line share = near_limit(luma[i], margin) & splat(256);
        if (channels == 3 || beside) {
            const Triple rgb = plan.sees_pixels ? line_of(planes, i) : to_rgb(plan, to_byte(line_of(planes, i)));
            if (plan.sees_pixels) luma[i] = reread(plan, rgb).a;
            share = (near_limit(rgb.a, margin) & splat(77)) + (near_limit(rgb.b, margin) & splat(150)) +
                    (near_limit(rgb.c, margin) & splat(29));
            saturation = saturation + to_byte(most(most(rgb.a, rgb.b), rgb.c)) - to_byte(least(least(rgb.a, rgb.b), rgb.c));
        }
        squares = squares + share * share, brightness = brightness + to_byte(luma[i]);
    }
    if (plan.sees_pixels) measure(luma, spectrum);
    Line digest = splat(0);
    int bins[8 * LANES_PER_THREAD];
    FOR8(i) {
        digest = digest * 1000003 + spectrum[i];
        const Floats place = to_floats(magnitude(spectrum[i])) * load(bins_per_unit + 8 * i);
        store_own(bins + LANES_PER_THREAD * i,
                  (least(nearest(place), splat(SURVEY_BINS - 1)) << 6) + lane_numbers() + 8 * i);
    }
    short found[SURVEY_SUMS] = {};
#ifdef X86_VECTOR_BITS
    // Compilers leave the plain loop scalar.
    __m128i all = _mm_setzero_si128();
    UNROLL for (int k = 0; k < 64; ++k) all = _mm_add_epi16(all, _mm_loadu_si128((const __m128i*)ratios + bins[k]));
    _mm_storeu_si128((__m128i*)found, all);
#else
    UNROLL for (int k = 0; k < 8 * LANES_PER_THREAD; ++k) FOR8(j) found[j] += ratios[SURVEY_SUMS * bins[k] + j];
#endif
    FOR8(j) found[j] = short(tile_total(found[j]));
    const Line odd = lane_numbers() * 2 + 40503;
    const int clipped = total(squares), mixed = total(digest * odd * odd * odd);
    const int bright = total(brightness), saturated = total(saturation);
    if (!leads_tile()) return;
    FOR8(j) sums.at(item, SURVEY_SUMS)[j] = found[j];
    tones.at(item, 2)[0] = short(bright), tones.at(item, 2)[1] = short(saturated);
    *clipping.at(item, 1) = clipped;
    *digests.at(item, 1) = mixed;
}

}  // namespace
