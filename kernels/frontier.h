// The host's half of the best-first search: each block's priority queue and visited set.
// search/compiled_frontier.py drives it, and search/frontier.py is its NumPy reference.
//
// Three things keep the host's work small, and none changes the order in which nodes are popped:
// - Lazy successors (partial expansion): the back end sorts a node's moves, and only the cheapest untried one is queued.
// - Speculation: a search of one pop at a time has the next few nodes expanded too, since nearly all are popped later.
// - Group prefetching: nearly every step misses the cache, so searches take their steps in turn and wait together.
#pragma once
#include <algorithm>
#include <functional>
#include <limits>
#include <new>
#include <queue>
#include <string.h>
#include <unordered_map>
#include <utility>
#include <vector>

#include "containers.h"

namespace frontier {

// An origin is the number of the pop that found a node, above the move that leads there. The start is pop 0.
// A key is a node's cost above its origin, so that keys sort by cost and then by age.
constexpr int MOVE_BITS = 9, ORIGIN_BITS = 31, START = -1;
// Mirrors _MOVES_PER_ANSWER in search/compiled_frontier.py.
constexpr int MOVES_PER_ANSWER = 16;
enum Status { COMPATIBLE, INCOMPATIBLE, UNSOLVED };

// These two mirror search/compiled_frontier.py.
struct Limits {
    int blocks, size, budget, pops, keep, at_once, nodes_per_round;
};
struct Outcome {
    int status, best_cost, popped;
};

// These two are rows of `expand` in backends/calls.py.
struct Request {
    int block, passed_over;
};
struct Answer {
    int moves[MOVES_PER_ANSWER], costs[MOVES_PER_ANSWER], inside;
};

// The last three arrays have a row for each block.
struct Blocks {
    Limits limits;
    const Hash* move_hashes;  // a neighbour's hash is its parent's plus its move's
    const short* starts;
    short* best_nodes;
    Outcome* outcomes;
};

inline int move_of(int origin) { return origin & ((1 << MOVE_BITS) - 1); }

// A popped node. Its way from the start is kept in runs of seven moves, since following each parent would be slow.
struct Pop {
    Hash hash;
    // The last run, under a leading 1, and the pop whose way comes before it, or START.
    unsigned long long run;
    int before;
    // Among the expanded nodes.
    int index;
};

// One block's search. A round is `take`, then `step` until it gives false, then `ask`.
class Search {
  public:
    Search(const Blocks& blocks, int block) : blocks(&blocks), block(block) { add_node(0, START, 0); }

    // Takes the answers to the last round's requests, and gives the first that is not its own.
    const Answer* take(const Answer* answers) {
        for (size_t index = nodes.size() - unanswered; index < nodes.size(); ++index, ++answers) {
            nodes[index].count = short(std::min(answers->inside, blocks->limits.keep));
            is_complete &= nodes[index].count == answers->inside;
            keep_moves(nodes[index], *answers);
        }
        if (needs_moves) {
            keep_moves(top_parent(), *answers++);
            requeue_top();
        }
        unanswered = 0, needs_moves = false;
        return answers;
    }

    // Pops an expanded node, or tries the queue's cheapest move. False once the round has nothing more to do.
    bool step() {
        if (!unanswered && is_pop_due()) return pop(), true;
        if (best_cost == 0 || queue.is_empty()) return false;
        Node& parent = top_parent();
        if (parent.tried == parent.given) return needs_moves = unanswered < blocks->limits.nodes_per_round, false;
        const int origin = origin_of(queue.top());
        if (const Hash hash = hash_of(origin); visited.has(hash)) {
            if (is_complete) repeats.push_back(origin);
        } else {
            if (!wants_a_node()) return false;
            add_node(queue.top(), origin, hash);
        }
        ++top_parent().tried;
        requeue_top();
        return true;
    }

    INLINE void prefetch_step() const {
        if (queue.is_empty()) return;
        const Node& parent = nodes[pops[parent_of(queue.top())].index];
        prefetch(visited.home_of(hash_of(origin_of(queue.top()))));
        prefetch(&parent.tried), prefetch(&parent.costs[3]);
    }

    INLINE void prefetch_round() const {
        for (size_t index = nodes.size() - unanswered; index < nodes.size(); ++index)
            prefetch(&nodes[index].tried), prefetch(&nodes[index].costs[MOVES_PER_ANSWER - 1]);
        if (!expanded.empty()) prefetch(&expanded.top());
        if (!queue.is_empty()) prefetch(&queue.top()), prefetch(&queue.last()), prefetch(&pops.back());
    }

    // Writes the next round's requests and their points. Gives their number: none if the search has ended.
    int ask(Request* requests, short* points) const {
        const size_t size = blocks->limits.size;
        for (int each = 0; each < unanswered; ++each) {
            requests[each] = {block, 0};
            build(nodes[nodes.size() - unanswered + each].origin, points + each * size);
        }
        if (needs_moves) {
            const Node& parent = nodes[pops[parent_of(queue.top())].index];
            requests[unanswered] = {block, parent.tried};
            build(parent.origin, points + unanswered * size);
        }
        return unanswered + needs_moves;
    }

    void end() const {
        const bool is_exhausted = best_cost && is_complete && queue.is_empty() && expanded.empty() && repeats_are_true();
        blocks->outcomes[block] = {best_cost == 0 ? COMPATIBLE : is_exhausted ? INCOMPATIBLE : UNSOLVED, best_cost, int(pops.size())};
        build(best_origin, blocks->best_nodes + block * size_t(blocks->limits.size));
    }

  private:
    // One that went to the back end.
    struct Node {
        Hash hash;
        int origin;
        // Of its moves in order of cost: how many were tried, how many the back end has given, and how many are kept.
        short tried, given, count;
        // Those of the last answer.
        short moves[MOVES_PER_ANSWER];
        int costs[MOVES_PER_ANSWER];

        // The commonest repeat needs no look-up.
        void pass_over_way_back() {
            tried += tried < count && tried < given && origin != START && moves[tried % MOVES_PER_ANSWER] == (move_of(origin) ^ 1);
        }
    };
    typedef std::pair<Key, int> Expanded;

    const Blocks* blocks;
    int block, unanswered = 0, best_cost = std::numeric_limits<int>::max(), best_origin = START;
    // Whether the round also asks for further moves of the top's parent.
    bool needs_moves = false;
    // False once a move was not kept, after which an empty queue proves nothing.
    bool is_complete = true;
    std::vector<Node> nodes;
    HashSet visited;
    // The nodes that are not yet popped, by index.
    std::priority_queue<Expanded, std::vector<Expanded>, std::greater<Expanded>> expanded;
    std::vector<Pop> pops;
    // Each popped node's cheapest untried move. One that has run out of given moves keeps its last key.
    Queue queue;
    // The origins that were dropped for having the hash of a node.
    std::vector<int> repeats;

    static int origin_of(Key key) { return int(key & ((Key(1) << ORIGIN_BITS) - 1)); }
    static int parent_of(Key key) { return origin_of(key) >> MOVE_BITS; }
    static Key next_key(const Node& node, int number) {
        const int slot = node.tried & (MOVES_PER_ANSWER - 1);
        return Key(node.costs[slot]) << ORIGIN_BITS | Key(number) << MOVE_BITS | node.moves[slot];
    }
    static void keep_moves(Node& node, const Answer& answer) {
        for (int slot = 0; slot < MOVES_PER_ANSWER; ++slot) node.moves[slot] = short(answer.moves[slot]);
        memcpy(node.costs, answer.costs, sizeof node.costs);
        node.given += MOVES_PER_ANSWER;
    }

    Node& top_parent() { return nodes[pops[parent_of(queue.top())].index]; }
    Hash hash_of(int origin) const { return pops[origin >> MOVE_BITS].hash + blocks->move_hashes[move_of(origin)]; }

    void build(int origin, short* point) const {
        const size_t size = blocks->limits.size;
        memcpy(point, blocks->starts + block * size, size * sizeof *point);
        if (origin == START) return;
        const auto add = [point](int move) { point[move_of(move) >> 1] += 1 - 2 * (move & 1); };
        add(origin);
        for (int number = origin >> MOVE_BITS; number != START;) {
            const Pop popped = pops[number];
            number = popped.before;
            for (auto run = popped.run; run > 1; run >>= MOVE_BITS) add(int(run & 0xffff));
        }
    }

    // Speculation grows with the search, so that the nodes which are never popped stay a small share.
    bool wants_a_node() const {
        const Limits& limits = blocks->limits;
        if (unanswered >= std::min(limits.nodes_per_round, limits.budget - int(pops.size()))) return false;
        return limits.pops > 1 || !unanswered || expanded.size() < pops.size() / 16;
    }

    // A round of several pops has chosen them all beforehand.
    bool is_pop_due() const {
        if (expanded.empty() || blocks->limits.pops > 1) return !expanded.empty();
        return best_cost && int(pops.size()) < blocks->limits.budget && (queue.is_empty() || expanded.top().first < queue.top());
    }

    void pop() {
        const int index = expanded.top().second, number = int(pops.size());
        Node& node = nodes[index];
        expanded.pop();
        Pop& popped = pops.emplace_back(Pop{node.hash, 1, START, index});
        if (node.origin != START) {
            const int parent = node.origin >> MOVE_BITS;
            const bool is_full = pops[parent].run >> 7 * MOVE_BITS;
            popped.run = (is_full ? 1 : pops[parent].run) << MOVE_BITS | move_of(node.origin);
            popped.before = is_full ? parent : pops[parent].before;
        }
        if (!node.count) return;
        node.pass_over_way_back();
        if (node.tried < node.count) queue.push(next_key(node, number));
        if (node.costs[0] < best_cost) best_cost = node.costs[0], best_origin = number << MOVE_BITS | node.moves[0];
    }

    // A node's cost does not depend on its parent, so a later way to it cannot have a lesser key.
    void add_node(Key key, int origin, Hash hash) {
        // Most searches end early. The others are spared the copying as they grow.
        if (const int budget = blocks->limits.budget; nodes.size() == 16) nodes.reserve(budget + budget / 4), pops.reserve(budget);
        expanded.emplace(key, int(nodes.size()));
        nodes.push_back({hash, origin, 0, 0, 0, {}, {}});
        visited.add(hash);
        ++unanswered;
    }

    // Gives the top of the queue its parent's next move.
    void requeue_top() {
        Node& node = top_parent();
        node.pass_over_way_back();
        if (node.tried == node.count) queue.pop();
        else if (node.tried < node.given) queue.replace_top(next_key(node, parent_of(queue.top())));
    }

    // If a dropped node differs from the one that has its hash, it was lost.
    bool repeats_are_true() const {
        std::unordered_map<Hash, int> origin_by_hash;
        for (const Node& node : nodes) origin_by_hash[node.hash] = node.origin;
        const auto point_of = [&](int origin) {
            std::vector<short> point(blocks->limits.size);
            build(origin, point.data());
            return point;
        };
        return std::all_of(repeats.begin(), repeats.end(),
                           [&](int origin) { return point_of(origin) == point_of(origin_by_hash.at(hash_of(origin))); });
    }
};

// The searches of all blocks, so many at once. When one ends, the next block's begins.
class Frontiers {
  public:
    explicit Frontiers(const Blocks& blocks) : blocks(blocks) {}

    // Takes the answers to the last round's requests, and writes the next round's with their points. Gives their number.
    long long advance(const Answer* answers, Request* requests, short* points) {
        const size_t size = blocks.limits.size;
        long long count = 0;
        const auto goes_on = [&](const Search& search) {
            const int asked = search.ask(requests + count, points + count * size);
            count += asked;
            return asked > 0;
        };
        size_t running = 0;
        for (size_t first = 0; first < searches.size(); first += GROUP) {
            const size_t end = std::min(first + GROUP, searches.size());
            answers = run_round(searches.data() + first, searches.data() + end, answers);
            for (size_t each = first; each < end; ++each) {
                if (!goes_on(searches[each])) searches[each].end();
                else if (running++ != each) searches[running - 1] = std::move(searches[each]);
            }
        }
        searches.erase(searches.begin() + running, searches.end());
        while (begun < blocks.limits.blocks && int(searches.size()) < blocks.limits.at_once)
            goes_on(searches.emplace_back(blocks, begun++));
        return count;
    }

  private:
    // So many searches take their steps in turn.
    static constexpr size_t GROUP = 32;

    const Blocks blocks;
    std::vector<Search> searches;
    int begun = 0;

    static const Answer* run_round(Search* first, Search* end, const Answer* answers) {
        Search* busy[GROUP];
        size_t count = 0;
        for (Search* search = first; search < end; ++search) (busy[count++] = search)->prefetch_round();
        for (Search* search = first; search < end; ++search) answers = search->take(answers);
        while (count) {
            for (size_t each = 0; each < count; ++each) busy[each]->prefetch_step();
            count = std::remove_if(busy, busy + count, [](Search* search) { return !search->step(); }) - busy;
        }
        return answers;
    }
};

}  // namespace frontier
