import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from gpucompat.cli.main import app
from PIL import Image
from support.arithmetic import as_image, hard_blocks, photo_blocks, read_planes
from typer.testing import CliRunner

from gpucompat.errors import UsageError
from gpucompat.jpeg import dct
from gpucompat.jpeg.tables import standard_tables
from gpucompat.names import Status
from gpucompat.search.dual import find_pixels

ONES = standard_tables(100)[0]


def through_pillow(path, samples):
    Image.fromarray(as_image(samples)).save(path, quality=100)
    return read_planes(path)[0][0]


def test_real_libjpeg_confirms_the_antecedents(tmp_path):
    coefficients = through_pillow(tmp_path / "a.jpg", photo_blocks(150))
    status, samples = find_pixels(coefficients, ONES, max_iter=1000)
    solved = status == Status.COMPATIBLE
    assert solved.mean() > 0.9
    assert np.array_equal(through_pillow(tmp_path / "b.jpg", samples[solved]), coefficients[solved])


@pytest.mark.parametrize("variant", ["islow", "ifast", "float", "exact"])
@pytest.mark.parametrize("quality", [1, 50, 95, 100])
def test_untouched_blocks_are_never_incompatible(variant, quality):
    table = standard_tables(quality)[0]
    coefficients = dct.encode(hard_blocks(40, seed=quality), table, variant)
    status, samples = find_pixels(coefficients, table, variant, max_iter=10)
    solved = status == Status.COMPATIBLE
    assert Status.INCOMPATIBLE not in status
    assert solved.any()
    assert np.array_equal(dct.encode(samples[solved], table, variant), coefficients[solved])


def test_a_block_brighter_than_white_is_refuted():
    coefficients = np.zeros((3, 8, 8), int)
    coefficients[:, 0, 0] = 1016, 1018, -1026
    assert find_pixels(coefficients, ONES).status.tolist() == [0, 1, 1]


def test_the_curve_rises(tmp_path):
    Image.fromarray(skimage.data.coffee()).save(tmp_path / "coffee.png")
    script = Path(__file__).parents[2] / "scripts" / "dual_curve.py"
    options = ["--sample", "150", "--max-iter", "500", "--changes", "0", "1", "8"]
    run = subprocess.run(
        [sys.executable, script, tmp_path, *options], capture_output=True, text=True, check=True
    )
    none, one, many = (float(line.split("|")[2].strip(" %")) for line in run.stdout.splitlines()[-3:])
    assert none + 10 < one < many - 10


def test_shapes_and_bad_arguments():
    assert find_pixels(np.zeros((0, 8, 8), int), ONES).status.shape == (0,)
    assert (find_pixels(np.zeros((8, 8), int), ONES).antecedents == 128).all()
    with pytest.raises(UsageError, match="one channel"):
        find_pixels(np.zeros((3, 8, 8), int), standard_tables(100))
    with pytest.raises(UsageError, match="16 bits"):
        find_pixels(np.full((8, 8), 10**6), ONES)


def dual(*arguments):
    return CliRunner().invoke(app, ["dual", *map(str, arguments)])


@pytest.mark.parametrize(("subsampling", "channels"), [("4:4:4", ["Y", "Cb", "Cr"]), ("4:2:0", ["Y"])])
def test_the_command_samples_each_full_channel(tmp_path, subsampling, channels):
    path = tmp_path / "a.jpg"
    Image.fromarray(skimage.data.chelsea()[:83, :99]).save(path, quality=100, subsampling=subsampling)
    first, again = (dual(path, "--sample", 30, "--seed", 3, "--max-iter", 200, "--json") for _ in range(2))
    found = json.loads(first.stdout)
    assert first.stdout == again.stdout
    assert found["quality"] == 100
    assert [count["channel"] for count in found["channels"]] == channels
    for count in found["channels"]:
        assert (count["blocks"], count["sampled"], count["incompatible"]) == (11 * 13, 30, 0)
        assert count["without_antecedent"] == count["unsolved"] / 30 < 0.5


def test_the_command_says_when_it_has_no_power(tmp_path):
    Image.fromarray(skimage.data.camera()[:32, :32]).save(tmp_path / "a.jpg", quality=90)
    assert "clears nothing" in dual(tmp_path / "a.jpg").stdout


def test_the_command_needs_a_jpeg(tmp_path):
    Image.new("L", (16, 16)).save(tmp_path / "a.png")
    assert "needs a JPEG" in str(dual(tmp_path / "a.png").exception)
