// What a block looks like before any search. Twin of backends/reference/survey.py.
#pragma once
#include "target.h"

namespace {

constexpr int SURVEY_BINS = 256;

INLINE Line near_limit(Line samples, int margin) { return (samples < margin + 1) | (splat(254 - margin) < samples); }

INLINE void survey(Index item, const Plan* plan_, const short* observed, const short* side, int margin,
                   const float* bins_per_unit, const short* ratios, short* sums, int* clipping, int* digests) {
    const Plan& plan = *plan_;
    const int channels = Problem{plan, observed, side}.observed_channels();
    Block planes[3], luma, spectrum;
    ROLLED for (int c = 0; c < channels; ++c) {
        const short* from = observed + (item * channels + c) * 64;
        if (plan.sees_pixels) {
            load_columns(planes[c], from);
        } else {
            load_rows(luma, from);
            if (c == 0) FOR8(i) spectrum[i] = luma[i] * load(plan.last_step[0] + 8 * i) * UNIT;
            decode_islow(plan.last_step[c], luma, planes[c]);
        }
    }
    const bool beside = !plan.sees_pixels && plan.link == SIDE;
    if (beside) ROLLED for (int c = 0; c < 2; ++c) load_columns(planes[c + 1], side + (2 * item + c) * 64);
    Line squares = splat(0);
    ROLLED for (int i = 0; i < 8; ++i) {
        luma[i] = planes[0][i];
        Line share = near_limit(luma[i], margin) & splat(256);
        if (channels == 3 || beside) {
            const Triple rgb = plan.sees_pixels ? line_of(planes, i) : to_rgb(plan, to_byte(line_of(planes, i)));
            if (plan.sees_pixels) luma[i] = reread(plan, rgb).a;
            share = (near_limit(rgb.a, margin) & splat(77)) + (near_limit(rgb.b, margin) & splat(150)) +
                    (near_limit(rgb.c, margin) & splat(29));
        }
        squares = squares + share * share;
    }
    clipping[item] = total(squares);
    if (plan.sees_pixels) measure(luma, spectrum);
    Line digest = splat(0);
    Block bins;
    FOR8(i) {
        digest = digest * 1000003 + spectrum[i];
        const Lanes<float> place = convert<float>(magnitude(spectrum[i])) * load(bins_per_unit + 8 * i);
        bins[i] = least(nearest(place), splat(SURVEY_BINS - 1)) + (lane_numbers() + 8 * i) * SURVEY_BINS;
    }
    const Line odd = lane_numbers() * 2 + 40503;
    digests[item] = total(digest * odd * odd * odd);
    short found[4] = {0, 0, 0, 0};
    ROLLED for (int k = 0; k < 64; ++k) UNROLL for (int j = 0; j < 4; ++j) found[j] += ratios[4 * bins.at(k) + j];
    UNROLL for (int j = 0; j < 4; ++j) sums[4 * item + j] = found[j];
}

}  // namespace
