// The visited set and the priority queue of frontier.h. The standard ones are too slow for it.
#pragma once
#include <utility>
#include <vector>

#include "basics.h"

namespace frontier {

typedef unsigned long long Key;
typedef unsigned long long Hash;

// A set of hashes, by open addressing. It holds 0 from the start, which marks a free slot.
class HashSet {
  public:
    bool has(Hash hash) const { return slots[slot_of(hash)] == hash; }
    const Hash* home_of(Hash hash) const { return &slots[size_t(hash >> shift)]; }

    void add(Hash hash) {
        slots[slot_of(hash)] = hash;
        if (2 * ++count < slots.size()) return;
        std::vector<Hash> old(4 * slots.size());
        old.swap(slots);
        shift -= 2;
        for (Hash each : old)
            if (each) slots[slot_of(each)] = each;
    }

  private:
    std::vector<Hash> slots = std::vector<Hash>(32);
    size_t count = 0;
    int shift = 64 - 5;

    size_t slot_of(Hash hash) const {
        size_t slot = size_t(hash >> shift);
        while (slots[slot] && slots[slot] != hash) slot = (slot + 1) & (slots.size() - 1);
        return slot;
    }
};

// A heap with the least key on top. With four children to a place, it is half as deep as a binary one.
class Queue {
  public:
    bool is_empty() const { return !size; }
    const Key& top() const { return keys[0]; }
    const Key& last() const { return keys[size - 1]; }

    void push(Key key) {
        size_t place = size++;
        keys.push_back(NONE);
        for (; place && key < keys[(place - 1) / 4]; place = (place - 1) / 4) keys[place] = keys[(place - 1) / 4];
        keys[place] = key;
    }

    void replace_top(Key key) {
        Key* const heap = keys.data();
        size_t place = 0;
        for (size_t first = 1; first < size; first = 4 * place + 1) {
            const size_t left = first + (heap[first + 1] < heap[first]), right = first + 2 + (heap[first + 3] < heap[first + 2]);
            const size_t child = left + (right - left) * (heap[right] < heap[left]);
            if (key < heap[child]) break;
            heap[place] = heap[child];
            place = child;
        }
        heap[place] = key;
    }

    void pop() {
        const Key last = std::exchange(keys[--size], NONE);
        keys.pop_back();
        if (size) replace_top(last);
    }

  private:
    // Three of these follow the keys, so that a place has four children or none.
    static constexpr Key NONE = ~Key(0);
    std::vector<Key> keys = std::vector<Key>(3, NONE);
    size_t size = 0;
};

}  // namespace frontier
