// One channel between coefficients and samples, with the plan's DCTs, in place if need be. NumPy reference: jpeg/dct.py.
#pragma once
#include "aan.h"
#include "decoders.h"
#include "exact.h"
#include "islow.h"
#include "plan.h"

namespace {

constexpr int LEVEL_SHIFT = 128;

OUTLINE void decode_islow(const int* step, const Block& coefficients, Block& samples) {
    Line x[8];
    FOR8(i) x[i] = coefficients[i] * load(step + 8 * i);
    islow::inverse(x);
    FOR8(i) samples[i] = x[i] + LEVEL_SHIFT;
}

OUTLINE void decode_ifast(const int* multipliers, const Block& coefficients, Block& samples) {
    Line x[8];
    FOR8(i) x[i] = coefficients[i] * load(multipliers + 8 * i);
    aan::inverse_pass(x);
    transpose(x);
    aan::inverse_pass(x);
    FOR8(i) samples[i] = (x[i] >> 5) + LEVEL_SHIFT;  // 2 fractional bits, and the gain of 8
}

OUTLINE void decode_float(const float* multipliers, const Block& coefficients, Block& samples) {
    Floats x[8];
    FOR8(i) x[i] = to_floats(coefficients[i]) * load(multipliers + 8 * i);
    aan::inverse_pass(x);
    transpose(x);
    x[0] = x[0] + (LEVEL_SHIFT + 0.5f);
    aan::inverse_pass(x);
    FOR8(i) samples[i] = round_down(x[i]);
}

OUTLINE void decode_exact(const double* multipliers, const Block& coefficients, Block& samples) {
    exact::Square x;
    exact::spread(coefficients.line, x);
    exact::scale(x, multipliers);
    exact::inverse(x);
    exact::round(x, 0.125, samples.line);
    FOR8(i) samples[i] = samples[i] + LEVEL_SHIFT;
}

template <Dct IDCT> OUTLINE void decode_other(const int* step, const Block& coefficients, Block& samples) {
    Line x[8];
    FOR8(i) x[i] = coefficients[i] * load(step + 8 * i);
    if (IDCT == STB) islow::inverse<islow::Stb>(x);
    else if (IDCT == GO) golang::inverse(x);
    else ffmpeg::inverse(x);
    FOR8(i) samples[i] = x[i] + LEVEL_SHIFT;
}

// NumPy reference: jpeg/oriented.py.
OUTLINE void decode_oriented(const int* step, int idct, const Block& coefficients, Block& samples) {
    const bool turned = idct != MIRRORED, mirrored = idct != TURNED;
    Line x[8];
    FOR8(i) x[i] = coefficients[i] * load(step + 8 * i);
    if (turned) transpose(x);
    if (mirrored) FOR8(i) x[i] = x[i] * (splat(1) - (lane_numbers() & splat(1)) * 2);
    islow::inverse(x);
    if (mirrored) UNROLL for (int i = 0; i < 4; ++i) {
        const Line kept = x[i];
        x[i] = x[7 - i], x[7 - i] = kept;
    }
    if (turned) transpose(x);
    FOR8(i) samples[i] = x[i] + LEVEL_SHIFT;
}

OUTLINE void decode_rarer(const Plan& plan, int channel, const Block& coefficients, Block& samples) {
    if (plan.idct == IFAST) decode_ifast(plan.multipliers[channel].ifast, coefficients, samples);
    else if (plan.idct == FLOAT) decode_float(plan.multipliers[channel].floating, coefficients, samples);
    else if (plan.idct == EXACT) decode_exact(plan.multipliers[channel].exact, coefficients, samples);
    else if (plan.idct == STB) decode_other<STB>(plan.step[channel], coefficients, samples);
    else if (plan.idct == GO) decode_other<GO>(plan.step[channel], coefficients, samples);
    else if (plan.idct >= TURNED) decode_oriented(plan.step[channel], plan.idct, coefficients, samples);
    else decode_other<FFMPEG>(plan.step[channel], coefficients, samples);
}

// The samples are not yet clipped.
INLINE void decode(const Plan& plan, int channel, const Block& coefficients, Block& samples) {
    if (plan.idct == ISLOW) decode_islow(plan.step[channel], coefficients, samples);
    else decode_rarer(plan, channel, coefficients, samples);
}

// The unquantised islow coefficients in UNITs. They guide the search whatever the encoder was.
OUTLINE void measure(const Block& samples, Block& spectrum) {
    Line x[8];
    FOR8(i) x[i] = samples[i] - LEVEL_SHIFT;
    islow::forward(x);
    FOR8(i) spectrum[i] = x[i] << 1;
}

// Halves go away from zero. Float division is exact here, since the numerator is below 2^24.
INLINE Line divide_rounding(Line values, Line divisors) {
    const Line numerator = magnitude(values) + (divisors >> 1);
    return sign(values) * truncated(to_floats(numerator) / to_floats(divisors));
}

OUTLINE void encode_islow(const int* step, const Block& samples, Block& coefficients) {
    measure(samples, coefficients);
    ROLLED for (int i = 0; i < 8; ++i) coefficients[i] = divide_rounding(coefficients[i] >> 1, load(step + 8 * i) << 3);
}

OUTLINE void encode_ifast(const int* divisors, const Block& samples, Block& coefficients) {
    Line x[8];
    FOR8(i) x[i] = samples[i] - LEVEL_SHIFT;
    aan::forward(x);
    FOR8(i) coefficients[i] = x[i];
    ROLLED for (int i = 0; i < 8; ++i) coefficients[i] = divide_rounding(coefficients[i], load(divisors + 8 * i));
}

// libjpeg rounds by truncating after an offset, which costs low bits and so is part of the result.
OUTLINE void encode_float(const float* reciprocals, const Block& samples, Block& coefficients) {
    Floats x[8];
    FOR8(i) x[i] = to_floats(samples[i] - LEVEL_SHIFT);
    aan::forward(x);
    FOR8(i) coefficients[i] = truncated(x[i] * load(reciprocals + 8 * i) + 16384.5f) - 16384;
}

OUTLINE void encode_exact(const double* reciprocals, const Block& samples, Block& coefficients) {
    exact::Square x;
    FOR8(i) coefficients[i] = samples[i] - LEVEL_SHIFT;
    exact::spread(coefficients.line, x);
    exact::forward(x);
    exact::scale(x, reciprocals);
    exact::round(x, 1, coefficients.line);
}

INLINE void encode(const Plan& plan, int channel, const Block& samples, Block& coefficients) {
    if (plan.fdct == ISLOW) encode_islow(plan.last_step[channel], samples, coefficients);
    else if (plan.fdct == IFAST) encode_ifast(plan.divisors[channel].ifast, samples, coefficients);
    else if (plan.fdct == FLOAT) encode_float(plan.divisors[channel].floating, samples, coefficients);
    else encode_exact(plan.divisors[channel].exact, samples, coefficients);
}

}  // namespace
