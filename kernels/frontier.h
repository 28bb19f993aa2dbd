// The host's half of the best-first search: each block's priority queue and visited set.
// search/compiled_frontier.py drives it, and search/frontier.py is its NumPy reference.
#pragma once
#include <algorithm>
#include <functional>
#include <vector>

namespace frontier {

// A waiting node: its cost above its origin, so that keys sort by cost and then by age.
typedef long long Key;
typedef unsigned long long Hash;

// An origin is the number of the pop that found a node, above the move that leads there.
constexpr int MOVE_BITS = 9, ORIGIN_BITS = 31;
enum Status { COMPATIBLE, INCOMPATIBLE, UNSOLVED };

// Mirrors _PROGRESS in search/compiled_frontier.py.
struct Progress {
    Key cutoff;  // keys above this cannot be popped within the budget
    int popped, waiting, best_cost, status;
    int is_complete;  // false once a node may have been lost, after which an empty queue proves nothing
    int unused;
};

// Mirrors _Limits in search/compiled_frontier.py.
struct Limits {
    int size, budget, pops, width, capacity, slot_bits;
};

// The arrays of a group of blocks. Each but the first two has one row for each block.
struct Group {
    const Limits* limits;
    const Hash* move_hashes;
    const short* starts;
    short* best_nodes;
    Progress* progress;
    Key* queues;
    int* origins;  // of the popped nodes; pop 0 is the start
    Hash* hashes;  // likewise; a neighbour's is its parent's plus its move's
    int* slots;    // an open-addressing table of pop numbers plus one
};

// The back end's answer for a round's nodes: `width` costs each. Without `moves`, cost i is that of move i.
struct Expansion {
    const int *moves, *costs, *inside;
};

class Search {
  public:
    Search(const Group& group, long long block)
        : limits(*group.limits), move_hashes(group.move_hashes), start(group.starts + block * limits.size),
          best_node(group.best_nodes + block * limits.size), progress(group.progress[block]),
          queue(group.queues + block * limits.capacity), origins(group.origins + block * limits.budget),
          hashes(group.hashes + block * limits.budget), slots(group.slots + (block << limits.slot_bits)) {}

    // Queues the neighbours of pop `number`, which are in this `row` of the expansion.
    void take_neighbours(int number, const Expansion& expansion, long long row) {
        const int* costs = expansion.costs + row * limits.width;
        const int* moves = expansion.moves ? expansion.moves + row * limits.width : nullptr;
        if (moves && expansion.inside[row] > limits.width) progress.is_complete = false;
        if (progress.waiting + limits.width > limits.capacity) trim();
        // Later pops have greater origins, so they must cost less than the cutoff to stay below it.
        const int too_costly = int(progress.cutoff >> ORIGIN_BITS);
        int best_origin = -1;
        for (int n = 0; n < limits.width; ++n) {
            if (costs[n] >= too_costly) continue;
            const int origin = number << MOVE_BITS | (moves ? moves[n] : n);
            if (costs[n] < progress.best_cost) progress.best_cost = costs[n], best_origin = origin;
            queue[progress.waiting++] = Key(costs[n]) << ORIGIN_BITS | origin;
            std::push_heap(queue, queue + progress.waiting, std::greater<Key>());
        }
        if (best_origin >= 0) build(best_origin, best_node);
    }

    // Writes the next round's nodes and gives their number: none if the search has ended.
    int pop_round(short* nodes) {
        if (progress.best_cost == 0) progress.status = COMPATIBLE;
        else if (!has_unvisited() && progress.is_complete) progress.status = INCOMPATIBLE;
        int count = 0;
        while (progress.status == UNSOLVED && count < limits.pops && progress.popped < limits.budget && has_unvisited()) {
            const int origin = origin_of(queue[0]), number = progress.popped++;
            drop_cheapest();
            origins[number] = origin;
            hashes[number] = hash_of(origin);
            *slot_for(hashes[number]) = number + 1;
            build(origin, nodes + limits.size * count++);
        }
        return count;
    }

  private:
    const Limits limits;
    const Hash* move_hashes;
    const short* start;
    short* best_node;
    Progress& progress;
    Key* queue;
    int* origins;
    Hash* hashes;
    int* slots;

    static int origin_of(Key key) { return int(key & ((Key(1) << ORIGIN_BITS) - 1)); }
    static int move_of(int origin) { return origin & ((1 << MOVE_BITS) - 1); }
    Hash hash_of(int origin) const { return hashes[origin >> MOVE_BITS] + move_hashes[move_of(origin)]; }

    // Adds `sign` times the moves from the start to a node. Origin -1 is the start itself.
    void add_path(int origin, int sign, short* node) const {
        for (; origin >= 0; origin = origins[origin >> MOVE_BITS]) node[move_of(origin) >> 1] += origin & 1 ? -sign : sign;
    }

    void build(int origin, short* node) const {
        std::copy_n(start, limits.size, node);
        add_path(origin, 1, node);
    }

    // Two nodes have equal hashes. If they differ all the same, one of them is about to be lost.
    void confirm_equal(int origin, int other) {
        if (!progress.is_complete) return;
        short difference[1 << (MOVE_BITS - 1)] = {};
        add_path(origin, 1, difference);
        add_path(other, -1, difference);
        if (std::count(difference, difference + limits.size, 0) < limits.size) progress.is_complete = false;
    }

    // The slot of the popped node with this hash, or else a free one.
    int* slot_for(Hash hash) const {
        const Hash mask = (Hash(1) << limits.slot_bits) - 1;
        Hash slot = hash >> (64 - limits.slot_bits);
        while (slots[slot] && hashes[slots[slot] - 1] != hash) slot = (slot + 1) & mask;
        return slots + slot;
    }

    bool was_popped(int origin) {
        const int entry = *slot_for(hash_of(origin));
        if (entry) confirm_equal(origin, origins[entry - 1]);
        return entry;
    }

    void drop_cheapest() { std::pop_heap(queue, queue + progress.waiting--, std::greater<Key>()); }

    // Repeats are dropped only as they reach the top of the queue.
    bool has_unvisited() {
        while (progress.waiting && was_popped(origin_of(queue[0]))) drop_cheapest();
        return progress.waiting;
    }

    // Keeps each unvisited node's least key, and of those one more than the budget can pop. So a trimmed queue
    // never runs empty.
    void trim() {
        const int bits = limits.slot_bits + 2, wanted = limits.budget - progress.popped + 1;
        std::vector<int> entries(size_t(1) << bits);
        std::vector<Hash> kept_hashes(progress.waiting);
        int kept = 0;
        for (int n = 0; n < progress.waiting; ++n) {
            const Key key = queue[n];
            if (was_popped(origin_of(key))) continue;
            const Hash hash = hash_of(origin_of(key));
            size_t slot = size_t(hash >> (64 - bits));
            while (entries[slot] && kept_hashes[entries[slot] - 1] != hash) slot = (slot + 1) & (entries.size() - 1);
            if (entries[slot]) {
                Key& earlier = queue[entries[slot] - 1];
                confirm_equal(origin_of(key), origin_of(earlier));
                earlier = std::min(earlier, key);
            } else {
                queue[kept] = key, kept_hashes[kept] = hash, entries[slot] = kept + 1;
                ++kept;
            }
        }
        if (kept > wanted) {
            std::nth_element(queue, queue + wanted - 1, queue + kept);
            progress.cutoff = queue[wanted - 1], progress.is_complete = false, kept = wanted;
        }
        progress.waiting = kept;
        std::make_heap(queue, queue + kept, std::greater<Key>());
    }
};

// Takes the expansion of the `count` nodes that `owners` lists by block, and replaces both `owners` and `nodes` by
// the next round's. Gives their number.
inline long long advance(const Group& group, const Expansion& expansion, long long count, int* owners, short* nodes) {
    const std::vector<int> expanded(owners, owners + count);
    long long next = 0;
    for (long long first = 0, end = 0; first < count; first = end) {
        const int block = expanded[first];
        while (end < count && expanded[end] == block) ++end;
        Search search(group, block);
        for (long long row = first; row < end; ++row)
            search.take_neighbours(group.progress[block].popped - int(end - row), expansion, row);
        const int popped = search.pop_round(nodes + next * group.limits->size);
        std::fill_n(owners + next, popped, block);
        next += popped;
    }
    return next;
}

}  // namespace frontier
