"""Searches for untouched blocks of case E that clipped between the compressions and are refuted for it."""

import io

import numpy as np
import pytest
from PIL import Image

from gpucompat import Compression, Status, standard_tables
from gpucompat.backends import bounds
from gpucompat.backends.plan import UNIT, Link, Plan
from gpucompat.backends.resident import Planar
from gpucompat.backends.selection import select_backend
from gpucompat.backends.target import load_target
from gpucompat.evidence import libjpeg
from gpucompat.jpeg import dct
from gpucompat.search.budget import Budget
from gpucompat.search.picture import Picture, solve_picture

GENERATIONS = 16
OVERSHOOT = 384
TO_YCC = np.array([[0.299, 0.587, 0.114], [-0.1687, -0.3313, 0.5], [0.5, -0.4187, -0.0813]])
# Statuses and margins need no long search.
BRIEF = Budget(declipping=())


def spiky_tiles(rng, count, size, channels):
    """Noisy tiles with a few pixels beyond a limit, where the ringing of a first compression can put them."""
    shape = count, size, size, channels
    noise = rng.normal(size=(count, size, size, 1)) + rng.normal(size=shape) * rng.random((count, 1, 1, 1))
    tiles = rng.uniform(40, 215, (count, 1, 1, 1)) + noise * rng.uniform(0, 25, (count, 1, 1, 1))
    for _ in range(2):
        spikes = 127.5 + rng.choice([-1, 1], (count, 1)) * (110 + rng.exponential(50, (count, 1)))
        tiles[np.arange(count), *rng.integers(size, size=(2, count))] = spikes + rng.normal(0, 8, shape[::3])
    return tiles


def quantised(tiles, compression):
    """A file of a column of tiles. An encoder would clip them first."""
    samples = tiles.reshape(-1, *tiles.shape[2:])
    height, width, channels = samples.shape
    planes = []
    for channel, plane in enumerate((samples @ TO_YCC.T if channels == 3 else samples).transpose(2, 0, 1)):
        down, across = compression.factors if channel else (1, 1)
        plane = plane.reshape(height // down, down, width // across, across).mean(axis=(1, 3))
        blocks = plane.reshape(len(plane) // 8, 8, -1, 8).swapaxes(1, 2) - (0 if channel else 128)
        planes.append(np.rint(dct.ideal_dct(blocks) / compression.tables[channel]).astype(np.int16))
    return libjpeg.pack(planes, compression, height, width)


def recompressed(tiles, first, last):
    """The picture that libjpeg makes of tiles, and how far from a limit each block that clipped now seems."""
    between = libjpeg.decode(quantised(tiles, first), first)
    stored = libjpeg.encode(between, last)
    after = np.atleast_3d(Image.open(io.BytesIO(stored))).astype(int)
    height, width, channels = between.shape
    room = np.minimum(after, 255 - after).reshape(height // 8, 8, width // 8, 8, channels).min(axis=(1, 3, 4))
    clipped = np.isin(between, (0, 255)).reshape(height // 8, 8, width // 8, 8, channels).any(axis=(1, 3, 4))
    planes = [each.reshape(-1, 1, 64).astype(np.int16) for each in libjpeg.unpack(stored)]
    joint = channels == 3 and first.subsampling == "4:4:4"
    blocks = np.concatenate(planes, axis=1) if joint else planes[0]
    chroma = Planar.of(planes[1:]) if channels == 3 and not joint else None
    picture = Picture(blocks, chroma, height, width, (first, last), decoded=False, joint=joint)
    return picture, np.where(clipped, room, -1).reshape(len(tiles), -1)


def margins_of(solved):
    problem = solved.links[0].problem
    return bounds.largest_errors(load_target(problem.plan, problem.observed, problem.side))[:, 0] / UNIT


def search(seed, qualities, channels, subsampling, against_margin, count=512, generations=GENERATIONS):
    """Breed the tiles whose clipping is hidden best, in grey levels or against their own margin.

    Gives how many blocks were refuted, and the furthest from a limit that a clipped block seemed.
    """
    rng, size = np.random.default_rng(seed), 8 if subsampling == "4:4:4" else 16
    first, last = (Compression(standard_tables(each, channels), subsampling) for each in qualities)
    tiles, refuted, deepest = spiky_tiles(rng, count, size, channels), 0, 0
    for _ in range(generations):
        picture, hidden = recompressed(tiles, first, last)
        solved = solve_picture(select_backend("native"), picture, BRIEF, lambda _: np.arange(0))
        refuted += int((solved.solution.status == Status.INCOMPATIBLE).sum())
        deepest = max(deepest, hidden.max())
        fitness = hidden - against_margin * margins_of(solved).reshape(hidden.shape)
        fitness = np.where(hidden >= 0, fitness, -np.inf).max(axis=1)
        parents = tiles[np.argsort(-fitness, kind="stable")[: count // 8]]
        changes = rng.normal(0, 6, (7, *parents.shape)) * (rng.random((7, *parents.shape)) < 0.1)
        tiles = np.concatenate([parents, *(parents + changes)]).clip(-OVERSHOOT, 255 + OVERSHOOT)
    return refuted, deepest


@pytest.mark.parametrize(("channels", "subsampling"), [(1, "4:4:4"), (3, "4:4:4"), (3, "4:2:0")])
@pytest.mark.parametrize("qualities", [(90, 95), (50, 75), (80, 83)])
def test_no_block_is_refuted_for_clipping_that_the_last_compression_hides(qualities, channels, subsampling):
    refuted, deepest = search(0, qualities, channels, subsampling, against_margin=False)
    assert deepest >= 8
    assert refuted == search(1, qualities, channels, subsampling, against_margin=True)[0] == 0


@pytest.mark.parametrize("quality", [60, 75, 95, 100])
def test_the_largest_error_is_reached_at_a_corner_of_the_box_and_never_passed(quality):
    first, last = (Compression(standard_tables(each, 1)) for each in (quality, quality))
    target = load_target(Plan(first, last, Link.GREY), np.ones((1, 1, 64), np.int16), None)
    basis = dct.ideal_dct(np.eye(64).reshape(64, 8, 8)).reshape(64, 64)
    corner = (np.abs(basis) @ last.tables.ravel() / 2).max()
    assert corner + 1.5 < bounds.largest_errors(target)[0, 0] / UNIT < 1.03 * corner + 2.5
