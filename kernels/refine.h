// Fits an estimate of subsampled chroma to the observation. backends/reference/refine.py explains it.
#pragma once
#include "chroma.h"

namespace {

constexpr float PULL_KEPT = 0.625f;
constexpr float STALLED_PULL = 0.32f;
constexpr int HARMLESS_COST = UNIT * UNIT * 3 / 4;

// The bits of Refinement::flags. Of MOVED and RESTORED, the next bit is Cr's. Mirrors backends/chroma_calls.py.
constexpr int MOVED = 1, RESTORED = 4, ACTIVE = 16, CLIPPED = 32, CHANGED = 64;

// What one MCU keeps between the rounds. `cost` is the least that it has had.
struct Refinement {
    int cost, flags;
};

// Mirrors ChromaFit in backends/chroma_calls.py. Its rows are all the picture's MCUs.
struct ChromaFit {
    const Plan* plan;
    const float* steps_per_error;  // per UNIT, allowing for the blur of resampling
    Rows<const Byte> observed;     // samples, or the bytes of short coefficients
    Rows<short> coefficients;
};

// How far each coefficient of Cb (c = 0) or Cr should move, in steps, given the estimate's spectrum and the
// pulls that are left from `earlier`, if any. Gives the channel's cost.
OUTLINE int find_pulls(const ChromaFit& fit, int mcu, int c, const Block& spectrum, const float* earlier, Floats* pulls) {
    const Plan& plan = *fit.plan;
    const bool sees_pixels = plan.sees_pixels;
    Block seen;
    if (sees_pixels) measure(load_columns(fit.observed.at(mcu, 128) + 64 * c), seen);
    else load_rows(seen, reinterpret_cast<const short*>(fit.observed.at(mcu, 256)) + 64 * c);
    const float* steps_per_error = fit.steps_per_error + 64 * c;
    Line squares = splat(0);
    ROLLED for (int i = 0; i < 8; ++i) {
        const Line gap = (sees_pixels ? seen[i] : box_centre(plan, c + 1, i, seen[i])) - spectrum[i];
        const Line half = sees_pixels ? load(plan.half_width[c + 1] + 8 * i) : box_half(plan, c + 1, i, seen[i]);
        const Line over = excess(gap, half);
        const Floats pull = to_floats((splat(0) < over) & gap) * load(steps_per_error + 8 * i);
        pulls[i] = earlier ? load(earlier + 8 * i) * PULL_KEPT + pull : pull;
        squares = squares + over * over;
    }
    return total(squares);
}

INLINE Line whole_steps(Floats pull) { return clamp(nearest(pull), -32768, 32767); }

// The first estimate of every MCU: one move from neutral chroma.
INLINE void guess_chroma(Index mcu, ChromaFit fit, const Layout* layout, Rows<Byte> planes) {
    Block neutral, guess;
    FOR8(i) neutral[i] = splat(0);
    ROLLED for (int c = 0; c < 2; ++c) {
        Floats pulls[8];
        find_pulls(fit, int(mcu), c, neutral, nullptr, pulls);
        FOR8(i) guess[i] = whole_steps(pulls[i]);
        store_rows(fit.coefficients.at(mcu, 128) + 64 * c, guess);
        paint(*fit.plan, *layout, int(mcu), c, guess, planes.array);
    }
}

// The spectra of the chroma that the next encoder stores for one MCU. Tells whether a pixel clips.
OUTLINE bool predict_chroma(const Plan& reader, const Layout& layout, const Byte* planes, Rows<const short> luma, int mcu,
                            Block* spectra) {
    const int across = mcus_across(layout), last_row = (layout.height - 1) >> 3;
    const int top = mcu / across * layout.vertical, left = mcu % across * layout.horizontal;
    Block chroma[2];
    bool clips = false;
    FOR8(i) spectra[0][i] = spectra[1][i] = splat(0);
    ROLLED for (int b = 0; b < layout.vertical * layout.horizontal; ++b) {
        const int block = smaller(top + b / layout.horizontal, last_row) * layout.block_columns +
                          smaller(left + b % layout.horizontal, layout.block_columns - 1);
        enlarge(layout, planes, block, chroma);
        clips |= reread_chroma(reader, luma.at(block, 64), chroma);
        add_to_sums(layout.vertical, layout.horizontal, b, chroma, spectra);
    }
    ROLLED for (int c = 0; c < 2; ++c) {
        sums_to_means(layout.vertical, layout.horizontal, spectra[c]);
        transpose(spectra[c].line);
        measure(spectra[c], spectra[c]);
    }
    return clips;
}

// Gives one bit for each channel in which two MCUs' coefficients differ.
INLINE int differing_channels(const short* a, const short* b) {
    int channels = 0;
    ROLLED for (int c = 0; c < 2; ++c) {
        Line differs = splat(0);
        FOR8(i) differs = differs | (widen(a + 64 * c + 8 * i) ^ widen(b + 64 * c + 8 * i));
        channels |= int(any(differs)) << c;
    }
    return channels;
}

INLINE void copy_coefficients(short* to, const short* from) {
    ROLLED for (int i = 0; i < 128; i += 8) narrow(to + i, widen(from + i));
}

// One round for one MCU: cost it, then move its coefficients or settle on the best. It reads its neighbours in the
// planes, so `repaint_chroma` brings those up to date in a launch of its own. `kept` is its start, then its best.
INLINE void refine_chroma(Index item, ChromaFit fit, const Plan* reader, const Layout* layout, const int* mcus,
                          Rows<const short> luma, Rows<const Byte> planes, int round, int last_round,
                          Rows<Refinement> states, Rows<short> kept, Rows<float> left_over) {
    Refinement state = *states.at(item, 1);
    if (!(state.flags & ACTIVE)) return;
    const int mcu = mcus[item];
    Block spectra[2];
    Floats pulls[2][8];
    if (predict_chroma(*reader, *layout, planes.array, luma, mcu, spectra)) state.flags |= CLIPPED;
    float* earlier = left_over.at(item, 128);
    Line changes = splat(0), pulled = splat(0);
    int cost = 0;
    ROLLED for (int c = 0; c < 2; ++c) {
        cost += find_pulls(fit, mcu, c, spectra[c], round ? earlier + 64 * c : nullptr, pulls[c]);
        FOR8(i) changes = changes | nearest(pulls[c][i]);
        pulled = pulled | (splat(STALLED_PULL) < pulls[c][0]) | (pulls[c][0] < -STALLED_PULL);
    }
    const bool sees_pixels = fit.plan->sees_pixels, would_move = any(changes), stalled = lanes_where(pulled) & 1;
    const int felt = state.flags & CLIPPED ? cost : would_move ? cost / 3 : 0;
    const bool goes_on = round < last_round && (sees_pixels ? felt > 0 : felt > HARMLESS_COST || stalled);

    short *current = fit.coefficients.at(mcu, 128), *start = kept.at(item, 256), *best = start + 128;
    const bool is_best = round == 0 || cost <= state.cost;
    if (is_best) state.cost = cost;
    state.flags &= CLIPPED;
    if (goes_on) {
        if (round == 0) copy_coefficients(start, current);
        if (is_best) copy_coefficients(best, current);
        state.flags |= ACTIVE;
        ROLLED for (int c = 0; c < 2; ++c) {
            changes = splat(0);
            ROLLED for (int i = 0; i < 8; ++i) {
                const Line change = whole_steps(pulls[c][i]);
                short* line = current + 64 * c + 8 * i;
                store(earlier + 64 * c + 8 * i, only_where(change == 0, pulls[c][i]));
                narrow(line, wrapped_to_short(widen(line) + change));
                changes = changes | change;
            }
            if (any(changes)) state.flags |= MOVED << c;
        }
    } else if (round) {
        if (!is_best) {
            state.flags |= RESTORED * differing_channels(current, best);
            copy_coefficients(current, best);
        }
        if (differing_channels(current, start)) state.flags |= CHANGED;
    }
    if (leads_tile()) *states.at(item, 1) = state;
}

// Decodes into the planes the channels that have the `flag`: MOVED or RESTORED.
INLINE void repaint_chroma(Index item, const Plan* plan, const Layout* layout, const int* mcus, Rows<const short> coefficients,
                           Rows<const Refinement> states, int flag, Rows<Byte> planes) {
    const int flags = states.at(item, 1)->flags;
    ROLLED for (int c = 0; c < 2; ++c) {
        if (!(flags & flag << c)) continue;
        Block block;
        load_rows(block, coefficients.at(mcus[item], 128) + 64 * c);
        paint(*plan, *layout, mcus[item], c, block, planes.array);
    }
}

}  // namespace
