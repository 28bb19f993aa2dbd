// Parts of a picture as samples, for the estimate of a history. NumPy reference: backends/reference/windows.py.
#pragma once
#include "samples.h"

namespace {

// An item is a window of the blocks in `down` chosen rows and `across` chosen columns. `step` is FINE times the table.
INLINE void decode_windows(Index item, int down, int across, const int* rows, const int* columns, const short* plane,
                           int plane_columns, const int* step, float* samples) {
    for (Index y = item * down; y < (item + 1) * down; ++y)
        for (Index x = 0; x < across; ++x) {
            Block block;
            load_rows(block, plane + 64 * (Index(rows[y]) * plane_columns + columns[item * across + x]));
            decode_islow(step, block, block);
            transpose(block.line);
            FOR8(i) store(samples + 8 * ((8 * y + i) * across + x), to_floats(block[i] - LEVEL_SHIFT) * (1.0f / FINE));
        }
}

// An item is a block of luma. `pixels` has whole blocks, and its channels are interleaved.
INLINE void decode_pixels(Index item, const short* luma, const short* cb, const short* cr, int channels, int columns,
                          int chroma_columns, int down, int across, const int* steps, Byte* pixels) {
    const int row = int(item / columns), column = int(item % columns);
    Block planes[3];
    decode_stored(row, column, luma, cb, cr, channels, columns, chroma_columns, down, across, steps, planes);
    if (channels == 3) FOR8(i) set_line(planes, i, to_rgb(LIBJPEG_COLOURS, to_byte(line_of(planes, i))));
    Byte bytes[3][64];
    for (int c = 0; c < channels; ++c) store_columns(bytes[c], 8, planes[c]);
    for (Index y = 0; y < 8; ++y) {
        Byte* to = pixels + 8 * channels * ((8 * row + y) * columns + column);
        if (channels == 1) memcpy(to, bytes[0] + 8 * y, 8);
        else FOR8(x) UNROLL for (int c = 0; c < 3; ++c) to[3 * x + c] = bytes[c][8 * y + x];
    }
}

// Eight pixels of one line, from `left` on. Beyond its ends, the nearest one is repeated.
INLINE Triple read_pixels(const Byte* line, int left, int width, int channels) {
    if (left >= 0 && left + 8 <= width && channels == 3) {
        const Line bytes[3] = {widen(line + 3 * left), widen(line + 3 * left + 8), widen(line + 3 * left + 16)};
        // Three and eight are coprime, so each lane holds this channel in exactly one of the three.
        const auto channel = [&](int c) {
            static const int THIRDS[10] = {0, 1, 2, 0, 1, 2, 0, 1, 2, 0}, PLACES[8] = {0, 3, 6, 9, 12, 15, 18, 21};
            const Line own = choose(load(THIRDS) == c, bytes[0], choose(load(THIRDS + 2) == c, bytes[1], bytes[2]));
            return pick(own, (load(PLACES) + c) & splat(7));
        };
        return {channel(0), channel(1), channel(2)};
    }
    int values[3][8];
    FOR8(x) UNROLL for (int c = 0; c < 3; ++c) values[c][x] = line[channels * larger(smaller(left + x, width - 1), 0) + c % channels];
    return {load(values[0]), load(values[1]), load(values[2])};
}

// An item is a window of `down` by `across` blocks from a corner. It gets luma, or Cb and Cr, less 128.
INLINE void convert_windows(Index item, int down, int across, const int* corners, const Byte* pixels, int height, int width,
                            int channels, int wants_chroma, float* samples) {
    const Index size = 64 * down * across;
    float* to = samples + item * size * (1 + wants_chroma);
    for (int y = 0; y < 8 * down; ++y) {
        const Byte* line = pixels + Index(larger(smaller(corners[2 * item] + y, height - 1), 0)) * width * channels;
        for (int x = 0; x < across; ++x, to += 8) {
            const Triple ycc = to_ycc(read_pixels(line, corners[2 * item + 1] + 8 * x, width, channels));
            store(to, to_floats((wants_chroma ? ycc.b : ycc.a) - LEVEL_SHIFT));
            if (wants_chroma) store(to + size, to_floats(ycc.c - LEVEL_SHIFT));
        }
    }
}

// As inspect_stored, of the pixels from each corner on. It gives luma samples less 128, not coefficients.
INLINE void inspect_lossless(Index item, int count, const int* corners, const Byte* pixels, int width, int channels, float* luma,
                           int* findings) {
    Block planes[3];
    Triple rgb[8];
    const int* later = corners + 2 * smaller(int(item) + PLACES_AHEAD, count - 1);
    FOR8(y) {
        prefetch(pixels + (Index(later[0] + y) * width + later[1] + 4) * channels);
        rgb[y] = read_pixels(pixels + Index(corners[2 * item] + y) * width * channels, corners[2 * item + 1], width, channels);
        set_line(planes, y, to_ycc(rgb[y]));
        store(luma + 64 * item + 8 * y, to_floats(planes[0][y] - LEVEL_SHIFT));
    }
    inspect(rgb, planes, channels, findings + 3 * item);
}

}  // namespace
