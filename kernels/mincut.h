// The minimum cut of a map of blocks, on the host. Twin of backends/reference/mincut.py, which explains it.
#pragma once
#include <algorithm>
#include <vector>

namespace {

class GridFlow {
  public:
    // The maps have a border of one block that holds nothing.
    GridFlow(int size, int width, const int* gains, const int* across, const int* down)
        : steps{1, -1, width, -width}, excess(gains, gains + size), room(4 * size_t(size)), visit(size), distance(size) {
        for (int block = 0; block + width < size; ++block) {
            room[4 * size_t(block)] = room[4 * size_t(block + 1) + 1] = across[block];
            room[4 * size_t(block) + 2] = room[4 * size_t(block + width) + 3] = down[block];
            if (gains[block] > 0) reached.push_back(block);
        }
    }

    void cut(unsigned char* chosen) {
        for (spread(); !rings.empty(); spread()) push_wave();
        for (int block : reached) chosen[block] = 1;
    }

  private:
    const int steps[4];
    std::vector<long long> excess;
    std::vector<int> room, visit, distance, reached, rings;
    int wave = 0;

    // From the gains along edges with room, up to the first losses, which start `rings`.
    void spread() {
        ++wave;
        reached.erase(std::remove_if(reached.begin(), reached.end(), [&](int block) { return excess[block] <= 0; }), reached.end());
        rings.clear();
        for (int block : reached) visit[block] = wave;
        for (size_t next = 0; next < reached.size(); ++next) {
            const int block = reached[next];
            distance[block] = excess[block] < 0 ? 0 : -1;
            if (excess[block] < 0) rings.push_back(block);
            else for (int way = 0; way < 4; ++way) {
                const int near = block + steps[way];
                if (room[4 * size_t(block) + way] > 0 && visit[near] != wave) visit[near] = wave, reached.push_back(near);
            }
        }
    }

    void push_wave() {
        for (size_t next = 0; next < rings.size(); ++next)
            for (int way = 0; way < 4; ++way) {
                const int block = rings[next], near = block + steps[way];
                if (visit[near] == wave && distance[near] < 0 && room[4 * size_t(near) + (way ^ 1)] > 0)
                    distance[near] = distance[block] + 1, rings.push_back(near);
            }
        for (size_t next = rings.size(); next--;)
            for (int way = 0, block = rings[next]; way < 4 && excess[block] > 0 && distance[block] > 0; ++way) {
                const int near = block + steps[way];
                if (visit[near] != wave || distance[near] != distance[block] - 1) continue;
                const int flow = int(std::min<long long>(excess[block], room[4 * size_t(block) + way]));
                excess[block] -= flow, room[4 * size_t(block) + way] -= flow;
                excess[near] += flow, room[4 * size_t(near) + (way ^ 1)] += flow;
            }
    }
};

}  // namespace
