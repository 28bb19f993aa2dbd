"""The argument that refutes one block, worked out again and put into words."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.backends import bounds, calls
from gpucompat.backends.plan import UNIT, Link, Plan, Problem
from gpucompat.backends.protocol import Backend
from gpucompat.backends.target import Target, box_costs, excess, load_target
from gpucompat.jpeg.compression import Compression
from gpucompat.names import Status
from gpucompat.search.chain import Peeled, joint_bound
from gpucompat.search.enclosure import refuting_channels

CHANNELS = ("Y", "Cb", "Cr")
_COEFFICIENTS_SHOWN = 6
# At least what any scan allows itself.
_POINTS, _BRANCHES = 1 << 18, 4096


def refutation(backend: Backend, links: Sequence[Peeled], block: int) -> list[str]:
    """`links` run last first, and `block` is incompatible."""
    problems = [link.problem.take(np.array([block])) for link in links]
    if links[0].solution.status[block] != Status.INCOMPATIBLE:
        return _by_joint_bound(*problems)
    problem = problems[0]
    target = load_target(problem.plan, problem.observed, problem.side)
    if lines := _by_colour(target):
        return lines
    if not links[0].solution.unclipped[block]:
        return _by_ellipsoid(problem)
    lines = _by_bound(target) or _by_exhaustion(backend, target)
    if not problem.plan.sees_pixels:
        lines += ["", "No pixel clipped: all lie further from 0 and 255 than the last quantisation errs."]
    return lines


def misses(target: Target, channel: int) -> list[str]:
    """A table of the coefficients that lie furthest from the first compression's lattice."""
    centre, half = target.centre[0, channel], target.half[0, channel]
    points = (bounds.nearest_point(target) * target.plan.pitch)[0, channel]
    gaps = excess(centre - points, half)
    lines = [f"{'coefficient':<13}{'observed range':>22}{'step':>6}{'nearest multiple':>18}{'miss':>8}"]
    for k in np.argsort(-gaps, kind="stable")[: min(np.count_nonzero(gaps), _COEFFICIENTS_SHOWN)]:
        observed = f"{(centre[k] - half[k]) / UNIT:.2f} to {(centre[k] + half[k]) / UNIT:.2f}"
        lines.append(
            f"{f'{CHANNELS[channel]} ({k // 8}, {k % 8})':<13}{observed:>22}{target.plan.step[channel, k]:>6}"
            f"{points[k] / UNIT:>18.0f}{gaps[k] / UNIT:>8.2f}"
        )
    return lines


def lattice_costs(target: Target) -> Ints:
    """Per channel."""
    return box_costs(target, bounds.nearest_point(target) * target.plan.pitch)[0]


def _levels(cost: int) -> str:
    return f"{np.sqrt(cost) / UNIT:.2f}"


def _by_colour(target: Target) -> list[str]:
    if not target.plan.checks_colours or target.plan.link == Link.GREY:
        return []
    places = np.flatnonzero(bounds.impossible_pixels(target)[0])
    if not len(places):
        return []
    return [
        f"Proof by colour: {len(places)} of its pixels have a colour that no YCbCr triple decodes to.",
        *(f"pixel ({k // 8}, {k % 8}): RGB {tuple(target.rgb[0, :, k].tolist())}" for k in places[:3]),
    ]


def _by_bound(target: Target) -> list[str]:
    costs, radii = lattice_costs(target), bounds.radii_squared(target)[0]
    channel = int(np.argmax(costs / radii))
    if costs[channel] <= radii[channel]:
        return []
    return [
        f"Proof by bound: {CHANNELS[channel]} lies {_levels(costs[channel])} grey levels from the nearest "
        f"lattice point, and rounding explains at most {_levels(radii[channel])}.",
        "",
        *misses(target, channel),
    ]


def _by_exhaustion(backend: Backend, target: Target) -> list[str]:
    plan = target.plan
    for channel in reversed(range(plan.channels)):
        last = None if plan.last is None else _one_channel(plan.last, channel)
        alone = Problem(Plan(_one_channel(plan.first, channel), last, Link.GREY), target.seen[:, [channel]])
        if calls.sweep(backend, alone, _POINTS)[1][0] == Status.INCOMPATIBLE:
            return [
                f"Proof by exhaustion: an antecedent of {CHANNELS[channel]} would lie within "
                f"{_levels(bounds.radii_squared(target)[0, channel])} grey levels. The nearest lattice point "
                f"lies {_levels(lattice_costs(target)[channel])} away, and none in reach gives the block.",
                "",
                *misses(target, channel),
            ]
    return ["Proof by exhaustion: the best-first search tried every lattice point within the bound."]


def _one_channel(compression: Compression, channel: int) -> Compression:
    return replace(compression, tables=compression.tables[[channel]])


def _by_ellipsoid(problem: Problem) -> list[str]:
    pixels = problem.observed
    clipped = np.count_nonzero(((pixels == 0) | (pixels == 255)).any(axis=1))
    channel = refuting_channels(problem.plan, pixels, _BRANCHES)[0]
    return [
        f"Proof by enclosure: {clipped} of its pixels clip. Whatever they hide, no lattice point of "
        f"{CHANNELS[channel]} decodes to within rounding of the samples that the pixels allow."
    ]


def _by_joint_bound(outer: Problem, inner: Problem) -> list[str]:
    costs, allowed = (each[0] for each in joint_bound(outer, inner))
    channel = int(np.argmax(costs / allowed))
    return [
        f"Proof by bound: whichever second-stage block was decoded, {CHANNELS[channel]} lies at least "
        f"{_levels(costs[channel])} grey levels from the first lattice, and two roundings explain at most "
        f"{_levels(allowed[channel])}. The nearest second-stage block misses here:",
        "",
        *misses(load_target(inner.plan, inner.observed, inner.side), channel),
    ]
