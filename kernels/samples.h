// What the estimate of a history reads off a picture, on the host. backends/reference/samples.py is the reference implementation.
#pragma once
#include "screen.h"

namespace {

// BlockingArtefacts are measured in this many parts of a level, since rounding would hide those of smooth areas.
constexpr int FINE = 8;
// Mirror TILE and STEP_SIZES in backends/host_calls.py.
constexpr int TILE = 32, STEP_SIZES = 1024;

// A DCT of -1 is left out. The scaled tables have their DCT's number type.
INLINE void transcode(Index, int count, const int* blocks, int idct, const int* step, const Byte* multipliers, int fdct,
                      const int* last_step, const Byte* divisors, int* results) {
    Plan plan;
    const auto scaled_bytes = [](int dct) { return dct == EXACT ? 512 : dct == IFAST || dct == FLOAT ? 256 : 0; };
    plan.idct = idct, plan.fdct = fdct;
    memcpy(plan.step[0], step, 256), memcpy(plan.last_step[0], last_step, 256);
    memcpy(plan.multipliers, multipliers, scaled_bytes(idct)), memcpy(plan.divisors, divisors, scaled_bytes(fdct));
    for (Index n = 0; n < count; ++n) {
        Block block;
        FOR8(i) block[i] = load(blocks + 64 * n + 8 * i);
        if (idct >= 0) {
            decode(plan, 0, block, block);
            FOR8(i) block[i] = to_byte(block[i]);
        }
        if ((idct < 0) != (fdct < 0)) transpose(block.line);
        if (fdct >= 0) encode(plan, 0, block, block);
        FOR8(i) store(results + 64 * n + 8 * i, block[i]);
    }
}

constexpr int PLACES_AHEAD = 4;
constexpr Decoding LIBJPEG_COLOURS = {91881, -22554, -46802, 116130, COLOUR_HALF, 0, -1};

// The Y, Cb and Cr of one block of luma, with chroma enlarged by repetition. Luma is not clipped.
INLINE void decode_stored(int row, int column, const short* luma, const short* cb, const short* cr, int channels, int columns,
                          int chroma_columns, int down, int across, const int* steps, Block* planes) {
    Block stored;
    load_rows(stored, luma + 64 * (Index(row) * columns + column));
    decode_islow(steps, stored, planes[0]);
    const int rows_halved = highest_bit(down), columns_halved = highest_bit(across);
    for (int c = 1; c < channels; ++c) {
        load_rows(stored, (c == 1 ? cb : cr) + 64 * (Index(row >> rows_halved) * chroma_columns + (column >> columns_halved)));
        decode_islow(steps + 64 * c, stored, stored);
        const Line rows = (lane_numbers() + 8 * (row & (down - 1))) >> rows_halved;
        FOR8(i) planes[c][i] = to_byte(pick(stored[(8 * (column & (across - 1)) + i) >> columns_halved], rows));
    }
}

// `findings` gets a block's clipping, its headroom and the spread of its chroma.
INLINE void inspect(const Triple* rgb, const Block* planes, int channels, int* findings) {
    Line clipping = splat(0), headroom = splat(255);
    FOR8(i) {
        const Line red = depth(rgb[i].a), green = depth(rgb[i].b), blue = depth(rgb[i].c);
        const Line share = ((red < 1) & splat(77)) + ((green < 1) & splat(150)) + ((blue < 1) & splat(29));
        clipping = clipping + share * share, headroom = least(least(headroom, red), least(green, blue));
    }
    findings[0] = total(clipping), findings[1] = lowest(headroom), findings[2] = 0;
    for (int c = 1; c < channels; ++c) {
        Line sum = splat(0), squares = sum;
        FOR8(i) sum = sum + planes[c][i], squares = squares + planes[c][i] * planes[c][i];
        findings[2] += 64 * total(squares) - total(sum) * total(sum);
    }
}

// `places` holds a row and a column for each block.
INLINE void inspect_stored(Index item, int count, const int* places, const short* luma, const short* cb, const short* cr, int channels,
                           int columns, int chroma_columns, int down, int across, const int* steps, float* coefficients,
                           int* findings) {
    // The blocks lie far apart, so a later one is fetched while this one is decoded.
    const int* later = places + 2 * smaller(int(item) + PLACES_AHEAD, count - 1);
    const Index chroma = Index(later[0] >> highest_bit(down)) * chroma_columns + (later[1] >> highest_bit(across));
    const short* const coming[3] = {luma + 64 * (Index(later[0]) * columns + later[1]), channels > 1 ? cb + 64 * chroma : luma,
                                    channels > 1 ? cr + 64 * chroma : luma};
    for (const short* block : coming) prefetch(block), prefetch(block + 32), prefetch(block + 63);
    const int row = places[2 * item], column = places[2 * item + 1];
    const short* own = luma + 64 * (Index(row) * columns + column);
    FOR8(i) store(coefficients + 64 * item + 8 * i, to_floats(widen(own + 8 * i) * load(steps + 8 * i)));
    Block planes[3];
    decode_stored(row, column, luma, cb, cr, channels, columns, chroma_columns, down, across, steps, planes);
    Triple rgb[8];
    FOR8(i) rgb[i] = channels == 1 ? Triple{planes[0][i], planes[0][i], planes[0][i]} : to_rgb(LIBJPEG_COLOURS, line_of(planes, i));
    inspect(rgb, planes, channels, findings + 3 * item);
}

// Marks each block whose AC coefficients of 2 or more, rounded, are not all 0 and are like no earlier block's.
// `seen` is a hash table of zeros, with `slots` entries: a power of two, and more than `count`.
INLINE void find_distinct(Index, int count, const float* coefficients, const int* weights, int slots, int* seen, Byte* distinct) {
    for (Index n = 0; n < count; ++n) {
        Line sum = splat(0);
        FOR8(i) {
            const Line size = magnitude(nearest(load(coefficients + 64 * n + 8 * i)));
            sum = sum + (size & (splat(1) < size)) * load(weights + 8 * i);
        }
        const int digest = total(sum);
        int slot = digest >> 8 & (slots - 1);
        while (seen[slot] && seen[slot] != digest) slot = (slot + 1) & (slots - 1);
        distinct[n] = seen[slot] != digest, seen[slot] = digest;
    }
}

// An item is every `stride`th block. `counts` is (64, `bins`), and gets no count of zeros.
INLINE void count_magnitudes(Index item, const short* blocks, int stride, int bins, int* counts) {
    FOR8(i) {
        const Line sizes = least(magnitude(widen(blocks + 64 * item * stride + 8 * i)), splat(bins - 1));
        if (!any(sizes)) continue;
        int places[8], occupied[8];
        store(places, sizes + (lane_numbers() + 8 * i) * bins), store(occupied, least(sizes, splat(1)));
        FOR8(j) counts[places[j]] += occupied[j];
    }
}

// The place of a block's magnitude at each of the `count` frequencies, in (activity, frequency, `bins`) histograms.
// Its activity is the entry of `activities` for the sum of its AC magnitudes, each at most `bins`.
template <class Visit>
INLINE void visit_magnitudes(const short* block, const int* activities, int count, const int* frequencies, int bins, Visit visit) {
    int magnitudes[64];
    Line sum = splat(0);
    FOR8(i) {
        const Line sizes = least(magnitude(widen(block + 8 * i)), splat(bins));
        sum = sum + sizes;
        store(magnitudes + 8 * i, least(sizes, splat(bins - 1)));
    }
    const int first = activities[total(sum) - smaller(block[0] < 0 ? -block[0] : +block[0], bins)] * count * bins;
    for (int k = 0; k < count; ++k) visit(first + k * bins + magnitudes[frequencies[k]]);
}

INLINE void count_by_activity(Index item, const short* blocks, const int* activities, int count, const int* frequencies, int bins,
                              int* counts) {
    visit_magnitudes(blocks + 64 * item, activities, count, frequencies, bins, [counts](int place) { ++counts[place]; });
}

INLINE void weigh_by_activity(Index item, const short* blocks, const int* activities, int count, const int* frequencies, int bins,
                              const short* table, int* sums) {
    int sum = 0;
    visit_magnitudes(blocks + 64 * item, activities, count, frequencies, bins, [&](int place) { sum += table[place]; });
    sums[item] = sum;
}

// For each of the 64 offsets in a window of 16 by 16: the summed logs of its coefficients, and how many are small.
INLINE void slide(Index item, const int* windows, int floor, int small, int* logs, int* zeros) {
    Line columns[2][16];
    for (int half = 0; half < 2; ++half)
        for (int left = 0; left < 16; left += 8) {
            FOR8(i) columns[half][left + i] = load(windows + 256 * item + 128 * half + 16 * i + left);
            transpose(columns[half] + left);
        }
    for (int across = 0; across < 8; ++across) {
        Line rows[16];
        for (int half = 0; half < 2; ++half) {
            FOR8(i) rows[8 * half + i] = columns[half][across + i];
            islow::forward_pass<islow::CONSTANT_BITS - islow::PASS_BITS>(rows + 8 * half);
            transpose(rows + 8 * half);
        }
        for (int down = 0; down < 8; ++down) {
            Line x[8], sum = splat(0), count = sum;
            FOR8(i) x[i] = rows[down + i];
            islow::forward_pass<islow::CONSTANT_BITS + islow::PASS_BITS>(x);
            FOR8(i) {
                sum = sum + (as_bits(to_floats(magnitude(x[i]) + floor)) >> 13);
                count = count - (magnitude(x[i]) < small);
            }
            logs[64 * item + 8 * down + across] = total(sum), zeros[64 * item + 8 * down + across] = total(count);
        }
    }
}

// One row of blocks, or of pixels if there are no steps, as eight lines of `width` samples.
INLINE void read_lines(const Byte* source, Index stride, int pitch, const int* step, int width, int* lines) {
    if (!step) {
        for (int y = 0; y < 8; ++y)
            for (int x = 0; x < width; ++x) lines[y * width + x] = FINE * source[y * stride + x * pitch + pitch / 2];
        return;
    }
    for (int left = 0; left < width; left += 8) {
        Block block;
        load_rows(block, reinterpret_cast<const short*>(source) + 8 * left);
        decode_islow(step, block, block);
        transpose(block.line);
        FOR8(y) store(lines + y * width + left, block[y]);
    }
}

// `source` has `stride` bytes for a row of blocks, or for a line of pixels of `pitch` bytes.
INLINE void sum_blocking(Index, const Byte* source, Index stride, int pitch, const int* step, int rows, int columns,
                      int* buffer, const int* sizes, int* tiles, int* by_row, int* by_column) {
    const int width = TILE * columns;
    const auto size = [sizes](int a, int b, int c, int d) {
        const int difference = d - a - 3 * (c - b);
        return sizes[smaller(unsigned(difference < 0 ? -difference : difference), unsigned(STEP_SIZES - 1))];
    };
    const auto sizes_of = [sizes](const int* at) {
        int places[8];
        store(places, least(magnitude(load(at + 1) - load(at - 2) - (load(at) - load(at - 1)) * 3), splat(STEP_SIZES - 1)));
        return gather(sizes, places);
    };
    // The buffer holds eleven lines. The last three of the row before come first.
    int* lines = buffer + 3 * width;
    for (int top = 0; top < TILE * rows; top += 8) {
        memcpy(buffer, lines + 5 * width, 3 * sizeof(int) * width);
        read_lines(source + stride * (step ? top / 8 : top), stride, pitch, step, width, lines);
        for (int y = top ? -1 : 2; y < 7; ++y) {
            const int* line = lines + y * width;
            for (int column = 0; column < columns; ++column) {
                int sum = 0;
                FOR8(i) {
                    const int* at = line + TILE * column + 4 * i + 1;
                    sum += size(at[-2 * width], at[-width], at[0], at[width]);
                }
                tiles[8 * ((top + y) / TILE * columns + column) + (y & 7)] += sum, by_row[top + y] += sum;
            }
        }
        int* across = tiles + 8 * (rows + top / TILE) * columns;
        const int *upper = lines + width, *lower = lines + 5 * width;
        for (int left = 0; left < width; left += 8) {
            const Line x = lane_numbers() + left, inside = (splat(1) < x) & (x < width - 1);
            const Line sums = (sizes_of(upper + left) + sizes_of(lower + left)) & inside;
            store(across + 8 * (left / TILE), load(across + 8 * (left / TILE)) + sums);
            store(by_column + left, load(by_column + left) + sums);
        }
    }
}

}  // namespace
