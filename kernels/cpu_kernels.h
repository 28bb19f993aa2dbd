// The CPU entry points. Each instruction set includes this once, with KERNEL_TABLE naming its table.
#pragma once
#include "dispatch.h"

namespace {

template <auto Body> void run_items(long long count, const Word* words) {
    for (Index item = 0; item < count; ++item) Entry<Body>::call(item, words);
}

}  // namespace

#define TABLE_ROW(name, threads) {#name, Entry<name>::WORDS, run_items<name>},
extern const Kernel KERNEL_TABLE[] = {FOR_EACH_KERNEL(TABLE_ROW){nullptr, 0, nullptr}};
