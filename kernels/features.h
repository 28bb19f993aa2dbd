// The network's features that follow from the survey. NumPy reference: backends/reference/features.py, which names them.
#pragma once
#include "survey.h"

namespace {

// These mirror backends/feature_calls.py.
constexpr int FEATURE_UNIT = 32, PER_NAT = 32, SURVEY_FEATURES = 12;

// Straight between powers of two.
INLINE Floats exact_log2(Floats a) { return to_floats(as_bits(a) - (127 << 23)) * (1.0f / (1 << 23)); }

INLINE Floats square_root(Floats a) {
    float own[8];
    store(own, a);
    FOR8(i) own[i] = sqrtf(own[i]);
    return load(own);
}

INLINE Floats signed_log(Floats a) {
    const Line sign_bit = as_bits(a) & splat(int(0x80000000u));
    return as_floats(as_bits(exact_log2(as_floats(as_bits(a) ^ sign_bit) + 1.0f)) | sign_bit) * 0.5f;
}

// An item is eight of the `count` blocks. `features` and `groups` have planes of `width` signed bytes.
INLINE void describe_blocks(Index item, int count, int width, const short* sums, const int* clipping, const short* tones,
                            Byte* features, Byte* groups) {
    Line columns[SURVEY_SUMS];
    int others[3][8];
    FOR8(i) {
        const Index block = smaller(int(8 * item) + i, count - 1);
        columns[i] = widen(sums + SURVEY_SUMS * block);
        others[0][i] = clipping[block], others[1][i] = tones[2 * block], others[2][i] = tones[2 * block + 1];
    }
    transpose(columns);
    Floats nats[SURVEY_SUMS];
    FOR8(i) nats[i] = to_floats(columns[i]) * (1.0f / PER_NAT);
    const Floats detail = exact_log2(nats[6] + 1.0f + nats[7]), clipped = square_root(to_floats(load(others[0]))) * (1.0f / 2048);
    const Floats brightness = to_floats(load(others[1])) * (1.0f / (64 * 256));
    const Floats saturation = square_root(to_floats(load(others[2])) * (1.0f / (64 * 256)));
    const Floats values[SURVEY_FEATURES] = {
        signed_log(nats[0]), signed_log(nats[1]), signed_log(nats[2]), least(most(nats[0], splat(-3.0f)), splat(3.0f)),
        exact_log2(nats[3] + 1.0f) * 0.5f, nats[4] / square_root(nats[5] + 1.0f) * 0.5f, exact_log2(nats[5] + 1.0f) * 0.5f,
        detail / splat(3.0f), exact_log2(nats[7] + 1.0f) * 0.5f, square_root(clipped) * 2.0f, brightness * 4.0f - 2.0f,
        saturation * 3.0f};
    for (Index k = 0; k < SURVEY_FEATURES; ++k)
        narrow(features + k * width + 8 * item, clamp(nearest(values[k] * float(FEATURE_UNIT)), -127, 127) & splat(255));
    const Line degree = -((splat(0.0f) < clipped) + (splat(0.13f) < clipped) + (splat(0.35f) < clipped));
    narrow(groups + 8 * item, truncated(least(detail, splat(7.0f))) * 4 + degree);
    narrow(groups + width + 8 * item, truncated(brightness * 10.0f));
    narrow(groups + 2 * Index(width) + 8 * item, truncated(saturation * 6.0f));
}

INLINE void centre_in_groups(Index, Index count, const signed char* values, const Byte* groups, const Byte* tested,
                             signed char* centred) {
    // Each group's sum above its size. Neighbours are mostly of one group, and need not wait for each other.
    long long totals[4][256] = {};
    for (Index i = 0; i < count; ++i) totals[i & 3][groups[i]] += tested[i] * ((values[i] + 128) * (1ll << 28) + 1);
    int means[256];
    for (int group = 0; group < 256; ++group) {
        const long long all = totals[0][group] + totals[1][group] + totals[2][group] + totals[3][group];
        const long long size = all & ((1 << 28) - 1);
        means[group] = size ? nearest(double((all >> 28) - 128 * size) / double(size)) : 0;
    }
    for (Index i = 0; i < count; ++i) centred[i] = (signed char)(tested[i] * larger(-127, smaller(values[i] - means[groups[i]], 127)));
}

}  // namespace
