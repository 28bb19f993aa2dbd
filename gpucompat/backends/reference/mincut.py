"""The set of blocks whose evidence, less the cost of its boundary, is greatest."""

import numpy as np

from gpucompat.arrays import Flags, Ints


def cut(width: int, gains: Ints, across: Ints, down: Ints, chosen: Flags) -> None:
    """The maps are flat, and have a border of one block that holds nothing.

    Gains flow towards losses in waves, as in push-relabel with a global relabelling before each wave. What
    the gains that are left can still reach is the set.
    """
    excess, steps = gains.astype(np.int64), (1, -1, width, -width)
    room = np.array([across, np.roll(across, 1), down, np.roll(down, width)], np.int64)
    while True:
        # Only what the gains can reach matters, and that is mostly a small part of the picture.
        reached = _spread(np.flatnonzero(excess > 0), room, steps, excess < 0)
        if not (excess[np.concatenate(reached)] < 0).any():
            chosen[np.concatenate(reached)] = True
            return
        _push_wave(np.concatenate(reached), excess, room, steps)


def _spread(start: Ints, room: Ints, steps: tuple[int, ...], last: Flags, back: bool = False) -> list[Ints]:
    """Breadth first along edges with room, or against them. Blocks that are `last` lead no further."""
    seen, rings = np.zeros(len(last), np.bool_), [start]
    seen[start] = True
    front = start
    while len(front):
        found = []
        for way, step in enumerate(steps):
            near = front[(room[way ^ 1, front + step] if back else room[way, front]) > 0] + step
            found.append(near[~seen[near]])
            seen[near] = True
        rings.append(np.concatenate(found))
        front = rings[-1][~last[rings[-1]]]
    return rings


def _push_wave(reached: Ints, excess: Ints, room: Ints, steps: tuple[int, ...]) -> None:
    outside = np.ones(len(excess), np.bool_)
    outside[reached] = False
    rings = _spread(reached[excess[reached] < 0], room, steps, outside, back=True)
    distance = np.full(len(excess), -1)
    for number, ring in enumerate(rings):
        distance[ring[~outside[ring]]] = number
    for number in range(len(rings) - 1, 0, -1):
        ring = rings[number][excess[rings[number]] > 0]
        for way, step in enumerate(steps if len(ring) else ()):
            flow = np.minimum(excess[ring], room[way, ring]) * (distance[ring + step] == number - 1)
            excess[ring] -= flow
            excess[ring + step] += flow
            room[way, ring] -= flow
            room[way ^ 1, ring + step] += flow
