// The CPU entry points. Each instruction set includes this once, with KERNEL_TABLE naming its table.
#pragma once
#include "dispatch.h"

namespace {

template <auto Body> void run_alone(long long count, const Word* words) { Entry<Body>::run(count, words, 0, 1); }

}  // namespace

#define TABLE_ROW(name) {#name, Entry<name>::ARITY, run_alone<name>},
extern const Kernel KERNEL_TABLE[] = {FOR_EACH_KERNEL(TABLE_ROW){nullptr, 0, nullptr}};
