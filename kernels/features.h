// The features that the network reads of each block. NumPy reference: backends/reference/features.py, which names them.
#pragma once
#include "survey.h"

namespace {

// These mirror backends/feature_calls.py.
constexpr int FEATURE_UNIT = 32, PER_NAT = 32, CHROMA_FEATURES = 4;
struct FeatureLayout {
    int rows, columns, stride;  // of the map of blocks; a row of each plane of results is padded to the `stride`
    int is_exact;
    int row_shift, column_shift, mcu_rows, mcu_columns;
};

// Straight between powers of two.
INLINE Floats exact_log2(Floats a) { return to_floats(as_bits(a) - (127 << 23)) * (1.0f / (1 << 23)); }

INLINE Floats square_root(Floats a) {
    float own[LANES_PER_THREAD];
    store_own(own, a);
    FOR_OWN(j) own[j] = sqrtf(own[j]);
    return load_own(own);
}

INLINE Floats signed_log(Floats a) {
    const Line sign_bit = as_bits(a) & splat(int(0x80000000u));
    return as_floats(as_bits(exact_log2(as_floats(as_bits(a) ^ sign_bit) + 1.0f)) | sign_bit) * 0.5f;
}

INLINE Line widen(const int* from) { return load(from); }

// Eight numbers of a row from `left` on. Beyond its ends, the nearest one is repeated.
template <class T> INLINE Line run_of(const T* row, int left, int columns) {
    if (left >= 0 && left + 8 <= columns) return widen(row + left);
    int own[LANES_PER_THREAD];
    FOR_OWN(j) own[j] = row[larger(0, smaller(left + first_lane() + j, columns - 1))];
    return load_own(own);
}

INLINE Line equal_neighbours(const int* digests, int y, int left, int rows, int columns) {
    const int* row = digests + Index(y) * columns;
    const Line own = run_of(row, left, columns), x = lane_numbers() + left;
    Line count = ((own == run_of(row, left - 1, columns)) & (splat(0) < x)) + ((own == run_of(row, left + 1, columns)) & (x < columns - 1));
    if (y > 0) count = count + (own == run_of(row - columns, left, columns));
    if (y < rows - 1) count = count + (own == run_of(row + columns, left, columns));
    return -count;
}

// An item is eight blocks of a row. `features` gets a plane of signed bytes for each feature. `for_host` gets the three
// groupings, and then the additive log likelihood ratio.
INLINE void describe_blocks(Index item, const FeatureLayout* given, Rows<const short> sums, Rows<const int> clipping,
                            Rows<const int> digests, Rows<const int> tones, const Byte* tested, const Byte* status,
                            const Byte* skipped, const Byte* unclipped, const int* costs, const Byte* artefacts,
                            Rows<const Byte> chroma, Rows<Byte> features, Byte* for_host) {
    const FeatureLayout layout = *given;
    const int y = int(item) / (layout.stride >> 3), left = 8 * (int(item) % (layout.stride >> 3)), columns = layout.columns;
    const Index first = Index(y) * columns, plane = Index(layout.rows) * layout.stride;
    const auto own = [&](const auto* map) { return run_of(map + first, left, columns); };
    const Line in_the_map = (lane_numbers() + left < columns) & splat(255);
    Line kept = (splat(0) < own(tested)) & in_the_map;
    Byte* next = features.array + 8 * item;
    const auto put = [&](Line value) { narrow(next, value & kept), next += plane; };
    const auto put_flag = [&](Line is_set) { put(is_set & splat(FEATURE_UNIT)); };
    const auto quantised = [](Floats value) { return clamp(nearest(value * float(FEATURE_UNIT)), -127, 127); };

    const Line outcome = own(status), is_searched = own(skipped) == 0;
    put_flag(splat(-1));
    put_flag((outcome == COMPATIBLE) & splat(-layout.is_exact));
    put_flag(outcome == INCOMPATIBLE);
    put_flag((outcome == UNSOLVED) & is_searched);
    put_flag((outcome == UNSOLVED) & ~is_searched);
    put_flag(splat(0) < own(unclipped));
    put(quantised(exact_log2(square_root(to_floats(own(costs))) * (2.0f / UNIT) + 1.0f) * 0.5f));

    Line lines[SURVEY_SUMS];
    FOR8(i) lines[i] = widen(sums.array + SURVEY_SUMS * (first + smaller(left + i, columns - 1)));
    transpose(lines);
    Floats nats[SURVEY_SUMS];
    FOR8(i) nats[i] = to_floats(lines[i]) * (1.0f / PER_NAT);
    const Line both_tones = own(tones.array), additive = quantised(least(most(nats[0], splat(-3.0f)), splat(3.0f)));
    const Floats detail = exact_log2(nats[6] + 1.0f + nats[7]), clipped = square_root(to_floats(own(clipping.array))) * (1.0f / 2048);
    const Floats brightness = to_floats(both_tones & splat(0xffff)) * (1.0f / (64 * 256));
    const Floats saturation = square_root(to_floats(both_tones >> 16) * (1.0f / (64 * 256)));
    UNROLL for (int i = 0; i < 3; ++i) put(quantised(signed_log(nats[i])));
    put(additive);
    put(own(artefacts));
    put(quantised(exact_log2(nats[3] + 1.0f) * 0.5f));
    put(quantised(nats[4] / square_root(nats[5] + 1.0f) * 0.5f));
    put(quantised(exact_log2(nats[5] + 1.0f) * 0.5f));
    put(quantised(detail / splat(3.0f)));
    put(quantised(exact_log2(nats[7] + 1.0f) * 0.5f));
    put(quantised(square_root(clipped) * 2.0f));
    put(quantised(brightness * 4.0f - 2.0f));
    put(quantised(saturation * 3.0f));
    put(equal_neighbours(digests.array, y, left, layout.rows, columns) * (FEATURE_UNIT / 2));
    ROLLED for (int k = 0; k < CHROMA_FEATURES; ++k) {
        const Index row = (Index(k) * layout.mcu_rows + (y >> layout.row_shift)) * layout.mcu_columns;
        const Line mcus = chroma.exist() ? run_of(chroma.array + row, left >> layout.column_shift, layout.mcu_columns) : splat(0);
        put(pick(mcus, lane_numbers() >> layout.column_shift));
    }

    const Line degree = -((splat(0.0f) < clipped) + (splat(0.13f) < clipped) + (splat(0.35f) < clipped));
    next = for_host + 8 * item, kept = in_the_map;
    put(truncated(least(detail, splat(7.0f))) * 4 + degree);
    put(truncated(brightness * 10.0f));
    put(truncated(saturation * 6.0f));
    put(additive);
}

}  // namespace
