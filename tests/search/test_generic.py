import re
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from PIL import Image
from support.arithmetic import hard_blocks, photo_blocks, read_planes

from gpucompat.errors import UsageError
from gpucompat.jpeg import blocks
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.pipeline import Ball, Clip, Compress, Decompress, Pipeline, RgbToYcc
from gpucompat.jpeg.tables import standard_tables
from gpucompat.names import Status
from gpucompat.search.generic import solve_pipeline


def chain(qualities, channels=1, decoded=True, variant="islow"):
    steps = [standard_tables(quality, channels) for quality in qualities]
    return Pipeline.of([Compression(each, fdct=variant, idct=variant) for each in steps], decoded=decoded)


def first_coefficients(samples, quality):
    return Compress(standard_tables(quality, samples.shape[1])).forward(samples)


def mid_grey_noise(count, channels=1):
    return np.random.default_rng(0).integers(70, 180, (count, channels, 8, 8))


class Negative:
    def forward(self, blocks):
        return 255 - blocks

    def backward(self, blocks):
        return 255 - blocks


def test_three_compressions_match_pillow(tmp_path):
    image, planes = Image.fromarray(skimage.data.astronaut()[320:384, 160:288]), []
    for quality in (60, 85, 95):
        path = tmp_path / f"{quality}.jpg"
        image.save(path, quality=quality, subsampling="4:4:4")
        planes.append(np.stack(read_planes(path), axis=2).reshape(-1, 3, 8, 8))
        image = Image.open(path)
    pixels = np.moveaxis(blocks.split(np.moveaxis(np.asarray(image), -1, 0)), 0, 2).reshape(-1, 3, 8, 8)
    assert np.array_equal(chain([60, 85, 95], 3, decoded=False).forward(planes[0]), planes[2])
    assert np.array_equal(chain([60, 85, 95], 3).forward(planes[0]), pixels)


def test_backward_undoes_forward():
    pipeline, coefficients = (
        chain([50, 98], 3),
        first_coefficients(RgbToYcc().forward(mid_grey_noise(50, 3)), 50),
    )
    assert np.array_equal(np.rint(pipeline.backward(pipeline.forward(coefficients))), coefficients)


@pytest.mark.parametrize("variant", ["islow", "float", "exact"])
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("qualities", [[30], [100], [75, 90], [100, 100], [95, 50], [60, 99, 100]])
def test_the_ball_holds_the_true_antecedent(qualities, channels, variant):
    samples = np.stack([hard_blocks(60, seed) for seed in range(channels)], axis=1)
    coefficients = first_coefficients(np.concatenate([samples, samples // 16 + 120]), qualities[0])
    pipeline = chain(qualities, channels, len(qualities) == 1, variant)
    observed = pipeline.forward(coefficients)
    ball = pipeline.enclose(Ball(observed.astype(float), np.zeros(observed.shape[:2])))
    assert (np.linalg.norm((coefficients - ball.centre) * ball.scale, axis=(2, 3)) <= ball.radius).all()
    # A coarse last table makes the ball reach 0 or 255, the sooner for passing through RGB.
    assert np.isfinite(ball.radius).any() or qualities[-1] <= (90 if channels == 3 else 50)


@pytest.mark.parametrize(
    ("qualities", "channels", "decoded"),
    [([90], 1, True), ([75], 3, True), ([90, 95], 1, False), ([60, 85, 95], 1, True)],
)
def test_untouched_blocks_are_solved_and_never_refuted(qualities, channels, decoded):
    samples = photo_blocks(60)[:, None].repeat(channels, axis=1)
    if channels == 3:
        samples = RgbToYcc().forward(samples * [[[9]], [[8]], [[7]]] // 8)
    pipeline = chain(qualities, channels, decoded)
    observed = pipeline.forward(first_coefficients(samples, qualities[0]))
    status, antecedents = solve_pipeline(observed, pipeline, 30)
    solved = status == Status.COMPATIBLE
    assert solved.mean() > 0.85
    assert Status.INCOMPATIBLE not in status
    assert np.array_equal(pipeline.forward(antecedents[solved]), observed[solved])


def test_clipped_blocks_are_never_refuted():
    pipeline = chain([50])
    observed = pipeline.forward(first_coefficients(hard_blocks(10)[:, None], 50))
    assert set(solve_pipeline(observed, pipeline, 5).status) == {Status.COMPATIBLE, Status.UNSOLVED}


def test_one_changed_sample_is_refuted_by_exhaustion():
    pipeline = chain([85])
    observed = pipeline.forward(first_coefficients(mid_grey_noise(20), 85))
    observed[:, 0, 3, 3] += 1
    assert set(solve_pipeline(observed, pipeline, 100).status) == {Status.INCOMPATIBLE}


@pytest.mark.parametrize(
    ("pipeline", "expected"),
    [
        (chain([75]), Status.INCOMPATIBLE),
        (chain([75], variant="ifast"), Status.UNSOLVED),
        (Pipeline([chain([75]), Negative()]), Status.UNSOLVED),
    ],
)
def test_only_a_bounded_pipeline_refutes(pipeline, expected):
    assert set(solve_pipeline(mid_grey_noise(10), pipeline, 5).status) == {expected}


def test_pixel_antecedents_stay_within_their_limits():
    pipeline = Pipeline([Compress(standard_tables(95, 1))])
    status, antecedents = solve_pipeline(pipeline.forward(hard_blocks(10)[:60, None]), pipeline, 20)
    solved = antecedents[status == Status.COMPATIBLE]
    assert Status.INCOMPATIBLE not in status
    assert (antecedents.min(), antecedents.max()) == (solved.min(), solved.max()) == (0, 255)


def test_no_blocks():
    assert solve_pipeline(mid_grey_noise(0), chain([75])).antecedents.shape == (0, 1, 8, 8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve_pipeline(mid_grey_noise(2)[0], chain([75])), "shape"),
        (lambda: solve_pipeline(mid_grey_noise(2) / 2, chain([75])), "integers"),
        (lambda: solve_pipeline(mid_grey_noise(2), chain([75], 3)), "three channels"),
        (lambda: solve_pipeline(mid_grey_noise(2), Pipeline([Decompress(standard_tables(75))])), "3 tables"),
        (lambda: Pipeline([Clip(), print]), "forward"),
        (lambda: Decompress(np.zeros((8, 8), int)), "steps"),
        (lambda: Pipeline.of([], decoded=True), "at least one"),
        (lambda: Pipeline.of([Compression(standard_tables(75), "4:2:0")], decoded=True), "Subsampled"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(UsageError, match=message):
        call()


def test_the_example_in_the_docs(capsys):
    page = (Path(__file__).parents[2] / "docs" / "pipelines.md").read_text(encoding="utf-8")
    code, output = re.search(r"```python\n(.*?)```\s+```text\n(.*?)```", page, re.DOTALL).groups()
    exec(code, {})
    assert capsys.readouterr().out == output
