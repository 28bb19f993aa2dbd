"""Observed blocks, and the exact forward pipeline that candidates are held against.

Arrays are (n, channels, 64) in natural order. Coefficients are compared in UNITs.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Array, Flags, Ints
from gpucompat.backends.plan import UNIT, Link, Plan
from gpucompat.jpeg import colour, dct
from gpucompat.names import Dct, Idct

# Caps each term, so that 192 squares fit an int32. A capped distance is still a lower bound.
LARGEST_EXCESS = 2047


@dataclass(frozen=True, eq=False)
class Target:
    """Observed blocks, in the forms that candidates are compared with."""

    plan: Plan
    # The observed coefficients, or YCC samples.
    seen: Ints
    # The box that the unquantised coefficients must lie in.
    centre: Ints
    half: Ints
    # The observed pixels, if they have colour.
    rgb: Ints
    # Chroma (SIDE), or the lowest and highest luma (LIMITS).
    side: Ints

    def take(self, blocks: Array) -> "Target":
        return Target(self.plan, *(getattr(self, field.name)[blocks] for field in fields(self)[1:]))


class Evaluation(NamedTuple):
    """What the pipeline makes of candidates. A cost is 0 exactly for an antecedent."""

    decoded: Ints
    spectrum: Ints
    costs: Ints


def load_target(plan: Plan, observed: Ints, side: Ints | None) -> Target:
    seen: Ints = observed.astype(np.int32)
    nothing = seen[:, :0]
    rgb, given = nothing, nothing if side is None else side.astype(np.int32)
    if not plan.sees_pixels:
        return Target(plan, seen, *coefficient_box(seen, plan.last_step, plan.half_width), rgb, given)
    if plan.link != Link.GREY:
        rgb, seen = seen, reread(plan, seen)
    if plan.link == Link.LIMITS:
        low = np.where((rgb == 0).any(axis=1), seen[:, 0], 0)
        given = np.stack([low, np.where((rgb == 255).any(axis=1), seen[:, 0], 255)], axis=1)
    centre = measure(seen[:, : plan.channels])
    return Target(plan, seen, centre, np.broadcast_to(plan.half_width, centre.shape), rgb, given)


def coefficient_box(seen: Ints, step: Ints, half_width: Ints) -> tuple[Ints, Ints]:
    """Centres and half-widths. The encoder rounds to eighths first, which moves each box towards zero."""
    return seen * step * UNIT - np.sign(seen), half_width - (seen == 0)


def decode(coefficients: Ints, step: Ints, variant: Idct) -> Ints:
    """Samples, not yet clipped."""
    return dct.decode(_square(coefficients), _square(step), variant, clip=False).reshape(coefficients.shape)


def encode(samples: Ints, step: Ints, variant: Dct) -> Ints:
    return dct.encode(_square(samples), _square(step), variant).reshape(samples.shape)


def measure(samples: Ints) -> Ints:
    """The unquantised islow coefficients. They guide the search whatever the encoder was."""
    return 2 * dct.transform(_square(samples)).reshape(samples.shape)


def excess(gap: Ints, half: Ints) -> Ints:
    """How far each `gap` from a centre reaches beyond the `half`-width of its box, or 0 inside it."""
    return np.clip(np.abs(gap) - half, 0, LARGEST_EXCESS)


def box_costs(target: Target, spectrum: Ints) -> Ints:
    """(n, channels): squared distances to the box."""
    return (excess(spectrum - target.centre, target.half) ** 2).sum(axis=-1)


def clipped_ycc(target: Target, decoded: Ints) -> Ints:
    """For the links that have colour."""
    samples = np.clip(decoded, 0, 255)
    return samples if target.plan.link == Link.JOINT else np.concatenate([samples, target.side], axis=1)


def to_pixels(target: Target, decoded: Ints, clip: bool = True) -> Ints:
    return colour.ycc_to_rgb(clipped_ycc(target, decoded), target.plan.first.colour, axis=1, clip=clip)


def reread(plan: Plan, pixels: Ints) -> Ints:
    """The samples that the next encoder reads. Observed pixels are read as the decoder had them."""
    if plan.sees_pixels:
        return colour.undo(pixels, plan.first.colour, axis=1)
    return colour.rgb_to_ycc(pixels, axis=1)


def render(target: Target, decoded: Ints) -> tuple[Ints, Flags]:
    """The samples that the next encoder reads, and whether observed pixels are reproduced."""
    plan = target.plan
    if plan.link == Link.GREY:
        samples = np.clip(decoded, 0, 255)
    elif plan.link == Link.LIMITS:
        samples = np.clip(decoded, target.side[:, :1], target.side[:, 1:])
    else:
        pixels = to_pixels(target, decoded)
        samples = reread(plan, pixels)[:, : plan.channels]
    if not plan.sees_pixels:
        return samples, np.zeros(len(samples), np.bool_)
    same = pixels == target.rgb if plan.link == Link.JOINT else samples == target.seen[:, :1]
    return samples, same.all(axis=(1, 2))


def evaluate(target: Target, coefficients: Ints) -> Evaluation:
    """Run (n, channels, 64) candidates through the exact pipeline, and cost them.

    The cost is the squared distance of the result's spectrum from the box. It is 0 only for an antecedent.
    """
    plan = target.plan
    decoded = decode(coefficients, plan.step, plan.first.idct)
    samples, matches = render(target, decoded)
    spectrum = measure(samples)
    costs = box_costs(target, spectrum).sum(axis=1)
    if not plan.sees_pixels:
        if plan.fdct == "islow":  # its box is the quantiser
            return Evaluation(decoded, spectrum, costs)
        matches = (encode(samples, plan.last_step, plan.fdct) == target.seen).all(axis=(1, 2))
    return Evaluation(decoded, spectrum, np.where(matches, 0, costs + 1))


def recompress(target: Target, coefficients: Ints) -> Ints:
    """The coefficients that the last compression makes of these."""
    plan = target.plan
    samples, _ = render(target, decode(coefficients, plan.step, plan.first.idct))
    return encode(samples, plan.last_step, plan.fdct)


def nearest(values: Array) -> Ints:
    return np.rint(values).astype(np.int32)


def _square(flat: Ints) -> Ints:
    return flat.reshape(*flat.shape[:-1], 8, 8)
