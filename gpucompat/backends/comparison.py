"""Runs every kernel on made-up blocks, to hold a back end to the NumPy reference."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpucompat.arrays import Array, Ints
from gpucompat.backends import calls
from gpucompat.backends.layout import Layout
from gpucompat.backends.plan import Link, Plan, Problem
from gpucompat.backends.protocol import Backend
from gpucompat.backends.reference.backend import NumpyBackend
from gpucompat.backends.target import decode, encode
from gpucompat.jpeg import colour
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.decoders import DECODERS
from gpucompat.jpeg.tables import standard_tables
from gpucompat.names import Dct, Idct, Subsampling, Upsampling

Results = Iterator[tuple[str, Sequence[Array]]]


def plan_of(link: Link, qf1: int, qf2: int | None, dct: Dct = "islow") -> Plan:
    first, last = (Compression(standard_tables(each or 100, 3), fdct=dct, idct=dct) for each in (qf1, qf2))
    return Plan(first, last if qf2 else None, link)


def decoded_by(plan: Plan, idct: Idct, subsampling: Subsampling = "4:4:4") -> Plan:
    """The plan with another decoder, and the colours that it gives that subsampling."""
    decoder = DECODERS[idct]
    first = replace(
        plan.first, idct=idct, colour=decoder.colour_for(subsampling), upsampling=decoder.upsampling
    )
    return replace(plan, first=first)


def turned(plan: Plan, upsampling: Upsampling = "turned-mirrored") -> Plan:
    return replace(plan, first=replace(plan.first, idct="turned-mirrored", upsampling=upsampling))


def self_check_plans() -> list[Plan]:
    """Every link and every DCT, once."""
    return [
        plan_of(Link.JOINT, 90, 95),
        plan_of(Link.JOINT, 75, None),
        plan_of(Link.SIDE, 75, 90, "ifast"),
        plan_of(Link.GREY, 80, 92, "float"),
        plan_of(Link.LIMITS, 85, None, "exact"),
        decoded_by(plan_of(Link.JOINT, 80, None), "stb"),
        decoded_by(plan_of(Link.SIDE, 75, 90), "go"),
        decoded_by(plan_of(Link.SIDE, 85, None), "ffmpeg", "4:2:0"),
        turned(plan_of(Link.JOINT, 70, 85)),
    ]


def first_difference(backend: Backend, plans: Sequence[Plan], count: int = 24, seed: int = 0) -> str | None:
    """The first kernel whose results are not the reference's, if any."""
    for plan in plans:
        ours, reference = (_results(each, plan, count, seed) for each in (backend, NumpyBackend()))
        for (kernel, arrays), (_, expected) in zip(ours, reference, strict=True):
            if not all(map(np.array_equal, arrays, expected)):
                return kernel
    return None


def made_up_problem(plan: Plan, count: int, seed: int, edited_share: float = 0.25) -> Problem:
    """Blocks from flat to saturated that went through the plan's pipeline. The first ones are then edited."""
    rng = np.random.default_rng(seed)
    walks = rng.normal(0, 1, (count, 3, 8, 8)).cumsum(2).cumsum(3).reshape(count, 3, 64)
    contrast = rng.choice([0.2, 2, 6, 20], (count, 1, 1))
    pixels = rng.integers(0, 256, (count, 1, 1)) + contrast * (walks + 2 * walks[:, :1]) / 2
    tables = plan.first.tables.reshape(-1, 64)
    ycc = colour.rgb_to_ycc(np.clip(pixels, 0, 255).astype(np.int32), axis=1)
    ycc = np.clip(decode(encode(ycc, tables, plan.first.fdct), tables, plan.first.idct), 0, 255)
    output: Ints = ycc[:, :1] if plan.link == Link.GREY else colour.ycc_to_rgb(ycc, plan.first.colour, axis=1)
    edited = int(edited_share * count)
    output[:edited] = np.roll(output[:edited], 3, axis=-1)
    if plan.last is not None:
        samples = output if plan.link == Link.GREY else colour.rgb_to_ycc(output, axis=1)
        output = encode(samples[:, : plan.channels], plan.last_step, plan.fdct)
    return Problem(
        plan, output.astype(np.int16), ycc[:, 1:].astype(np.int16) if plan.link == Link.SIDE else None
    )


def _results(backend: Backend, plan: Plan, count: int, seed: int) -> Results:
    problem = made_up_problem(plan, count, seed)
    screening = calls.screen(backend, problem)
    starts = screening.candidates
    yield "screen", screening
    ratios = np.random.default_rng(seed).integers(-150, 150, (64, 256, 4))
    yield "survey", calls.survey(backend, problem, 3, np.linspace(0.5, 9, 64), ratios)
    yield "sweep", calls.sweep(backend, problem, 40)
    yield "descend", calls.descend(backend, problem, starts, 3)
    yield "declip", calls.declip(backend, problem, starts, calls.Declipping(24, 5, 6, seed))
    blocks = np.arange(0, count, 6)
    for as_paper, radius in ((False, 1 << 14), (True, 1 << 30)):
        radii = np.full((count, plan.channels), radius)
        yield "expand", calls.expand(backend, problem, radii, as_paper, blocks, starts[blocks], 5)
    if plan.link == Link.JOINT:
        subsamplings: tuple[Subsampling, ...] = ("4:2:0", "4:2:2", "4:4:0", "4:4:4")
        for subsampling in subsamplings:
            yield from _chroma_results(
                backend, replace(plan.first, subsampling=subsampling), problem, starts, seed
            )


def _chroma_results(
    backend: Backend, compression: Compression, problem: Problem, starts: Ints, seed: int
) -> Results:
    rng, plan, factors = np.random.default_rng(seed), problem.plan, compression.factors
    layout = Layout(compression, *rng.integers(8, 40, 2).tolist())
    blocks = layout.blocks_of_units.ravel()
    luma = np.resize(starts[:, :1], (len(blocks), 1, 64))
    chroma = np.resize(starts[:, 1:], (len(layout.blocks_of_units), 2, 64))
    yield "decode_chroma", [calls.decode_chroma(backend, plan, chroma)]
    side = calls.upsample(backend, layout, rng.integers(90, 170, layout.plane_shape, np.uint8), blocks)
    yield "upsample", [side]
    pixels = rng.integers(0, 256, (len(blocks), 3, 64), np.int16)
    for given in ((pixels, None), (None, side), (luma, side)):
        samples, clipped = calls.shrink(backend, plan, factors, *given)
        yield "shrink", [samples, clipped]
    observed = samples[::-1] if plan.sees_pixels else np.resize(problem.observed[:, 1:], chroma.shape)
    pulls = rng.uniform(-0.5, 0.5, chroma.shape)
    yield (
        "refine_chroma",
        calls.refine_chroma(backend, plan, plan.inverse_pitch[1:], observed, samples, pulls),
    )
