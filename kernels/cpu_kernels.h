// The CPU entry points. Each instruction set includes this once, with KERNEL_TABLE naming its table.
#pragma once
#include "dispatch.h"
#include "groups.h"
#include "windows.h"
#include "ratios.h"

// Those that no device has. backends/host.py runs them.
#define FOR_EACH_HOST_KERNEL(X)                                                                                     \
    X(transcode, 0) X(inspect_stored, 0) X(find_distinct, 0) X(count_magnitudes, 0) X(slide, 0) X(sum_blocking, 0)  \
    X(count_by_activity, 0) X(weigh_by_activity, 0) X(first_occurrences, 0) X(centre_in_groups, 0)                  \
    X(decode_windows, 0) X(decode_pixels, 0) X(convert_windows, 0) X(inspect_lossless, 0) X(tabulate, 0)            \
    X(find_cells, 0) X(count_cells, 0) X(weigh_steps, 0) X(weigh_blocks, 0) X(sum_support, 0) X(weigh_qualities, 0)

namespace {

template <auto Body> void run_items(long long count, const Word* words) {
    for (Index item = 0; item < count; ++item) Entry<Body>::call(item, words);
}

}  // namespace

#define TABLE_ROW(name, ...) {#name, Entry<name>::WORDS, run_items<name>},
extern const Kernel KERNEL_TABLE[] = {FOR_EACH_KERNEL(TABLE_ROW) FOR_EACH_HOST_KERNEL(TABLE_ROW){nullptr, 0, nullptr}};
