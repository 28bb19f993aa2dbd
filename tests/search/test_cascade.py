"""The solver, on blocks that real libjpeg made."""

import numpy as np
import pytest
from support.arithmetic import hard_blocks
from support.histories import photo, saturated

from gpucompat import Compression, Status, UsageError, solve_blocks, standard_tables
from gpucompat.backends.comparison import made_up_problem, plan_of
from gpucompat.backends.plan import Link, Problem
from gpucompat.backends.selection import select_backend
from gpucompat.evidence import libjpeg
from gpucompat.jpeg.colour import ycc_to_rgb
from gpucompat.search import cascade, repeats
from gpucompat.search.budget import Budget
from gpucompat.search.solution import Solution


def history(*qualities, channels=3, dct="islow", colour="libjpeg"):
    return [
        Compression(standard_tables(each, channels), fdct=dct, idct=dct, colour=colour) for each in qualities
    ]


def strip(blocks):
    return np.ascontiguousarray(blocks.transpose(0, 2, 3, 1), np.uint8).reshape(-1, 8, blocks.shape[1])


def through(pixels, compressions, decoded):
    """(n, channels, 8, 8) of a strip of blocks, after real libjpeg."""
    for compression in compressions:
        stored = libjpeg.encode(pixels, compression)
        pixels = libjpeg.decode(stored, compression)
    if decoded:
        return pixels.reshape(-1, 8, 8, pixels.shape[2]).transpose(0, 3, 1, 2)
    return np.concatenate(libjpeg.unpack(stored), axis=1)


def pieces(pixels, count, seed=0):
    corners = np.random.default_rng(seed).integers(0, np.subtract(pixels.shape[:2], 8), (count, 2))
    return np.concatenate([pixels[y : y + 8, x : x + 8] for y, x in corners])


@pytest.mark.parametrize("seed", range(24))
def test_no_block_made_by_the_pipeline_is_incompatible(seed):
    rng = np.random.default_rng(seed)
    count, decoded = [(1, True), (2, False), (2, True)][seed % 3]
    channels, dct = 1 if seed % 4 == 3 else 3, ["islow", "islow", "float", "ifast", "islow"][seed % 5]
    hard = np.stack([rng.permutation(hard_blocks(12, seed)) for _ in range(channels)], axis=1)
    natural = [pieces(each, 150, seed)[..., :channels] for each in (photo(), saturated(photo()))]
    compressions = history(*sorted(rng.integers(1, 101, count).tolist()), channels=channels, dct=dct)
    blocks = through(np.concatenate([strip(hard), *natural]), compressions, decoded)
    status = solve_blocks(blocks, compressions, decoded=decoded).status
    assert not (status == Status.INCOMPATIBLE).any()
    assert (status == Status.COMPATIBLE).any()


@pytest.mark.parametrize(("qualities", "decoded"), [((85,), True), ((75, 90), False), ((75, 90), True)])
def test_antecedents_give_their_blocks_in_real_libjpeg(qualities, decoded):
    compressions = history(*qualities)
    blocks = through(pieces(saturated(photo()), 400), compressions, decoded)
    status, score, antecedents = solve_blocks(blocks, compressions, decoded=decoded)
    found = status == Status.COMPATIBLE
    assert found.mean() > 0.9
    assert np.array_equal(score == 0, found) or len(qualities) + decoded == 3
    stored = libjpeg.pack(np.split(antecedents, 3, axis=1), compressions[0], 8 * len(blocks), 8)
    pixels = libjpeg.decode(stored, compressions[0])
    again = through(pixels, compressions[1:], decoded)
    assert np.array_equal(again[found], blocks[found])


@pytest.mark.parametrize(("qualities", "decoded", "least"), [((90,), True, 0.97), ((75, 90), False, 0.5)])
def test_blocks_that_missed_the_first_compression_are_refuted(qualities, decoded, least):
    compressions = history(*qualities)
    blocks = through(pieces(photo("chelsea"), 400), compressions[1:], decoded)
    status = solve_blocks(blocks, compressions, decoded=decoded).status
    assert (status == Status.INCOMPATIBLE).mean() > least
    assert (status == Status.COMPATIBLE).mean() < 0.02


@pytest.mark.parametrize("search", ["cascade", "paper"])
@pytest.mark.parametrize(("qualities", "decoded"), [((90,), True), ((75, 90), False), ((75, 90), True)])
def test_back_ends_agree(qualities, decoded, search):
    compressions, pixels = history(*qualities), pieces(photo(), 48, seed=1)
    blocks = np.concatenate(
        [through(pixels, compressions, decoded), through(pixels[:64], compressions[1:], decoded)]
    )
    results = [
        solve_blocks(blocks, compressions, decoded=decoded, backend=name, search=search, max_iter=3)
        for name in ("native", "numpy")
    ]
    assert all(map(np.array_equal, *results))
    assert len(set(results[0].status)) > 1


def test_wrong_chroma_beside_a_block_refutes_nothing():
    problem = made_up_problem(plan_of(Link.SIDE, 50, None), 200, seed=0, edited_share=0)
    wrong = Problem(problem.plan, problem.observed, np.full_like(problem.side, 255))
    backend, budget = select_backend("native"), Budget(searched_blocks=200, iterations=200)
    solution = cascade.solve(backend, wrong, budget)
    assert (solution.unclipped & (solution.status == Status.UNSOLVED)).sum() > 20
    cascade.persist(backend, wrong, solution, solution.unsolved(), budget)
    assert not (solution.status == Status.INCOMPATIBLE).any()


def test_the_colours_of_libjpeg_9_are_not_refuted_under_the_older_constants():
    colours = np.random.default_rng(0).integers(20, 236, (6000, 1, 1, 3)).repeat(8, 1).repeat(8, 2)
    blocks = through(colours.astype(np.uint8).reshape(-1, 8, 3), history(95, colour="libjpeg9"), True)
    status = solve_blocks(blocks, history(95), decoded=True).status
    assert set(status) == {Status.COMPATIBLE, Status.UNSOLVED}


def test_the_papers_search_does_not_refute_them_either():
    ycc = np.stack(np.meshgrid([128], *[np.arange(64, 192)] * 2), axis=-1).reshape(-1, 3)
    older, newer = ycc_to_rgb(ycc), ycc_to_rgb(ycc, "libjpeg9")
    colours = newer[(older != newer).any(axis=1)].astype(np.uint8)
    pixels = colours[:, None, None].repeat(8, 1).repeat(8, 2).reshape(-1, 8, 3)
    blocks = through(pixels, history(75, colour="libjpeg9"), True)
    status = solve_blocks(blocks, history(75), decoded=True, search="paper").status
    assert Status.UNSOLVED in status and Status.INCOMPATIBLE not in status


def test_equal_blocks_are_found_and_a_hash_collision_merges_none(monkeypatch):
    problem = made_up_problem(plan_of(Link.SIDE, 75, 90), 8, seed=0)
    problem = Problem(problem.plan, problem.observed[[0, 1, 0, 2, 1, 0]], problem.side[[0, 1, 0, 2, 1, 3]])
    assert np.array_equal(repeats.find_repeats(select_backend("native"), problem), [[2, 4], [0, 1]])
    monkeypatch.setattr(repeats, "hash_blocks", lambda backend, rows: np.zeros(len(rows), np.uint64))
    assert np.array_equal(repeats.find_repeats(select_backend("native"), problem), [[2], [0]])


def test_no_block_is_searched_twice_in_one_launch():
    """Where a pass cannot take every block, its draw repeats some."""
    problem = made_up_problem(plan_of(Link.GREY, 90, 95), 1500, seed=0, edited_share=1)
    solution = Solution.screened(select_backend("native"), problem)
    solution.status[:], solution.unclipped[:], solution.costs[:] = Status.UNSOLVED, False, 1 << 20
    taken = cascade._taken_by(Budget().declipping[0], problem, solution, len(problem))
    assert 1000 < len(taken) == len(set(taken)) < len(problem)


@pytest.mark.parametrize(
    ("blocks", "qualities", "decoded", "complaint"),
    [
        (np.zeros((2, 8, 8), int), (90,), True, "shape"),
        (np.full((2, 3, 8, 8), 256), (90,), True, "between 0 and 255"),
        (np.zeros((2, 3, 8, 8), int), (90,), False, "at least two"),
        (np.zeros((2, 1, 8, 8), int), (90,), True, "do not suit"),
    ],
)
def test_wrong_blocks_are_named(blocks, qualities, decoded, complaint):
    with pytest.raises(UsageError, match=complaint):
        solve_blocks(blocks, history(*qualities), decoded=decoded)


def test_no_blocks_give_no_results():
    assert solve_blocks(np.zeros((0, 3, 8, 8), int), history(90), decoded=True).antecedents.shape == (
        0,
        3,
        8,
        8,
    )
