"""Runs every kernel on made-up blocks, to hold a back end to the NumPy reference."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpucompat.arrays import Array, Ints
from gpucompat.backends import calls, chroma_calls, row_calls
from gpucompat.backends.chroma_calls import ChromaFit, Planes
from gpucompat.backends.feature_calls import BlockFacts, ChromaFeatures, describe_blocks
from gpucompat.backends.layout import PLANE_MARGIN, Layout
from gpucompat.backends.network_calls import Convolution, FeatureMap, halve, interleave, sum_groups
from gpucompat.backends.plan import Link, Plan, Problem
from gpucompat.backends.protocol import Backend
from gpucompat.backends.reference.backend import NumpyBackend
from gpucompat.backends.resident import Planar, Rows
from gpucompat.backends.target import decode, encode
from gpucompat.jpeg import colour
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.decoders import DECODERS
from gpucompat.jpeg.tables import standard_tables
from gpucompat.names import SAMPLING_FACTORS, Dct, Idct, Oriented, Subsampling

Results = Iterator[tuple[str, Sequence[Array | Rows]]]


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


def turned(plan: Plan, way: Oriented = "turned-mirrored") -> Plan:
    return replace(plan, first=replace(plan.first, idct=way, upsampling=way))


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
        reference = results_of(NumpyBackend(), plan, count, seed)
        if kernel := first_unequal(results_of(backend, plan, count, seed), reference):
            return kernel
    return None


def results_of(backend: Backend, plan: Plan, count: int, seed: int) -> list[tuple[str, list[Array]]]:
    """Each kernel's name and what it gave."""
    return [
        (kernel, [(each.copy().array() if isinstance(each, Rows) else each) for each in results])
        for kernel, results in _results(backend, plan, count, seed)
    ]


def first_unequal(*both: Sequence[tuple[str, list[Array]]]) -> str | None:
    for (kernel, arrays), (_, expected) in zip(*both, strict=True):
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
    return Problem(plan, output, ycc[:, 1:] if plan.link == Link.SIDE else None)


def _results(backend: Backend, plan: Plan, count: int, seed: int) -> Results:
    """Each kernel's name and results. A small `per_launch` cuts the searches into several launches."""
    rng, problem = np.random.default_rng(seed), made_up_problem(plan, count, seed)
    screening = calls.screen(backend, problem)
    yield "screen", screening
    if plan.link == Link.JOINT and not plan.sees_pixels:
        problem = Problem(plan, Planar.of(np.split(problem.observed, 3, axis=1)))
    order = rng.permutation(count)
    problem, starts = problem.take(order), screening.candidates.take(order)
    survey = calls.survey(backend, problem, 3, np.linspace(0.5, 9, 64), rng.integers(-150, 150, (256, 64, 8)))
    yield "survey", [each.array() for each in survey]
    yield "sweep", calls.sweep(backend, problem, 40, per_launch=50)
    moved = starts.copy()
    yield "descend", [calls.descend(backend, problem, moved, 3), moved]
    moved = screening.candidates.copy().take(order)
    yield (
        "declip",
        [calls.declip(backend, problem, moved, calls.Declipping(24, 5, 6, seed), per_launch=1), moved],
    )
    blocks = np.arange(0, count, 6)
    for as_paper, radius in ((False, 1 << 14), (True, 1 << 30)):
        radii = Rows.of(np.full((count, plan.channels), radius), np.int32)
        requests = np.column_stack([blocks, np.resize([0, 5, 126], len(blocks))])
        yield "expand", [calls.expand(backend, problem, radii, as_paper, requests, starts.array()[blocks], 5)]
    yield "hash_blocks", [calls.hash_blocks(backend, problem)]
    yield (
        "compare_blocks",
        [calls.compare_blocks(backend, problem, np.arange(count), np.arange(count) // 2 * 2)],
    )
    row_calls.copy_rows(backend, starts.take(blocks), moved.take(blocks[::-1]))
    yield "copy_rows", [moved]
    luma = Rows.of(starts.array()[:, :1], np.int16)
    yield "join_rows", [row_calls.join_rows(backend, luma, luma.take(order))]
    yield "count_detail", [row_calls.count_detail(backend, starts)]
    row_calls.scale_rows(backend, moved.take(blocks), rng.integers(1, 999, (plan.channels, 64)))
    yield "scale_rows", [moved]
    yield from _feature_results(backend, rng)
    yield from _network_results(backend, rng)
    if plan.link == Link.JOINT:
        subsamplings: tuple[Subsampling, ...] = ("4:2:0", "4:2:2", "4:4:0", "4:4:4")
        for subsampling in subsamplings:
            layout = Layout(replace(plan.first, subsampling=subsampling), *rng.integers(8, 40, 2).tolist())
            yield from _chroma_results(backend, layout, problem, starts.array(), rng)


def _feature_results(backend: Backend, rng: np.random.Generator) -> Results:
    """On rows that mostly end within a run of eight blocks."""
    shape = 5, int(rng.integers(3, 28))
    count, factors = shape[0] * shape[1], list(SAMPLING_FACTORS.values())[rng.integers(len(SAMPLING_FACTORS))]
    sums = np.rint(rng.choice([3, 40, 900], (count, 1)) * rng.normal(size=(count, 8)))
    sums[:, [3, 5, 6, 7]] = np.abs(sums[:, [3, 5, 6, 7]])
    survey = calls.Survey(
        Rows.of(sums, np.int16),
        Rows.of(64 * 256**2 * rng.random(count) ** 6 * rng.integers(2, size=count), np.int32),
        Rows.of(rng.integers(3, size=count), np.int32),
        Rows.of(rng.integers(64 * 255 + 1, size=(count, 2)), np.int16),
    )
    tested, skipped, unclipped = rng.random((3, *shape)) < 0.8
    status, costs = rng.integers(3, size=shape, dtype=np.uint8), rng.integers(1000, size=shape) ** 3
    facts = BlockFacts(tested, status, skipped, unclipped, costs, rng.integers(-127, 128, shape))
    chroma = ChromaFeatures(rng.integers(-127, 128, (4, *-(np.negative(shape) // factors))), factors)
    for is_exact in (False, True):
        features, *for_host = describe_blocks(backend, survey, facts, is_exact, chroma if is_exact else None)
        yield "describe_blocks", [features.rows.array(), *for_host]


def _network_results(backend: Backend, rng: np.random.Generator) -> Results:
    """Two parts and then one, on rows that end within a run of cells."""
    shape = 2, 2 * int(rng.integers(3, 11))
    parts = [FeatureMap.of(rng.integers(-999, 1000, (*shape, channels))) for channels in (6, 3)]
    for outputs, terms in ((8, 1), (20, 3)):
        weights = rng.integers(-90, 91, (outputs, 3, 3, sum(part.channels for part in parts)))
        table = FeatureMap.of(rng.integers(-300, 300, (1, 5, outputs)))
        added = [table.take(rng.integers(5, size=shape)) for _ in range(terms)]
        parts = [
            Convolution(weights, rng.integers(-9999, 9999, outputs), 9)(backend, parts, added, -700, 900)
        ]
        yield "convolve", [parts[0].array()]
    sampled = parts[0].cells.take(rng.integers(len(parts[0].cells), size=600))
    for groups in (None, rng.integers(5, size=600, dtype=np.uint8)):
        yield "sum_groups", sum_groups(backend, sampled, groups, 5)
    yield "halve", [halve(backend, parts[0], 1, 800).array()]
    planes = Rows.of(rng.integers(-127, 128, (11, 4, 24)), np.int8)
    yield "interleave", [interleave(backend, planes, (1, 8), (4, 24), 2).cells]


def _chroma_results(
    backend: Backend, layout: Layout, problem: Problem, starts: Ints, rng: np.random.Generator
) -> Results:
    plan, blocks = problem.plan, layout.blocks_of_mcus.ravel()
    mcus = rng.permutation(len(layout.blocks_of_mcus))
    shape, count = (len(mcus), 2, 64), layout.blocks[0] * layout.blocks[1]
    chroma, planes = Rows.of(np.resize(starts[:, 1:], shape), np.int16), Planes.empty(layout)
    chroma_calls.decode_chroma(backend, plan, chroma, mcus, planes)
    yield "decode_chroma", [_visible(planes)]
    noise = Planes(layout, Rows.of(rng.integers(90, 170, layout.plane_shape), np.uint8))
    side = Rows.empty((len(blocks), 2, 64), np.uint8)
    chroma_calls.upsample(backend, noise, blocks, side)
    yield "upsample", [side]
    pixels = Rows.of(rng.integers(0, 256, (count, 3, 64)), np.uint8)
    luma = Rows.of(np.resize(starts[:, :1], (count, 1, 64)), np.int16)
    samples = Rows.empty(shape, np.uint8)
    for picture, decoded in ((pixels, None), (None, noise), (luma, noise)):
        yield (
            "shrink",
            [chroma_calls.shrink(backend, plan, layout, mcus, picture, decoded, samples), samples],
        )
    yield from _refinement_results(backend, layout, plan, luma, planes, np.sort(mcus[1:]))


def _refinement_results(
    backend: Backend, layout: Layout, plan: Plan, luma: Rows, truth: Planes, mcus: Ints
) -> Results:
    """The observation is what the `truth` leads to, so that some MCUs settle early and others clip."""
    every = np.arange(len(layout.blocks_of_mcus))
    observed = Rows.empty((len(every), 2, 64), np.uint8)
    chroma_calls.shrink(backend, plan, layout, every, luma, truth, observed)
    if not plan.sees_pixels:
        observed = chroma_calls.encode_chroma(backend, plan, observed)
        yield "encode_chroma", [observed]
    estimate = Rows.empty(observed.shape, np.int16), Planes.empty(layout)
    fit = ChromaFit(plan, plan, 1.3 * plan.inverse_pitch[1:], observed, *estimate)
    chroma_calls.guess_chroma(backend, fit)
    yield "guess_chroma", [fit.coefficients, _visible(fit.planes)]
    refined = chroma_calls.refine_chroma(backend, fit, luma, mcus, mcus % 5 == 0, 3)
    yield "refine_chroma", [*refined, fit.coefficients]
    yield "repaint_chroma", [_visible(fit.planes)]


def _visible(planes: Planes) -> Array:
    return planes.samples.array()[..., PLANE_MARGIN:-PLANE_MARGIN].copy()
