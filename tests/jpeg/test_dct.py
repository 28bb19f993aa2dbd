import jpeglib
import numpy as np
import pytest
from PIL import Image
from support.arithmetic import as_image, hard_blocks, read_pixels, read_planes, write_jpeg

from gpucompat.errors import UsageError
from gpucompat.jpeg import dct, tables

BLOCKS = hard_blocks(40)
MATCHED = {
    "islow": ["6b", "7", "8d", "9a", "9f", "turbo120", "turbo210"],
    "ifast": ["6b", "7", "8d", "9a", "turbo120", "turbo210"],
    "float": ["8a", "8d", "9a", "turbo140", "turbo210"],
}


def assert_matches_jpeglib(path, table, variant):
    write_jpeg(path, as_image(BLOCKS), table[None], variant)
    coefficients = read_planes(path)[0][0]
    assert np.array_equal(dct.encode(BLOCKS, table, variant), coefficients)
    assert np.array_equal(
        as_image(dct.decode(coefficients, table, variant)), read_pixels(path, variant)[..., 0]
    )


@pytest.mark.parametrize("variant", MATCHED)
def test_every_quality_matches_jpeglib(tmp_path, variant):
    with jpeglib.version("turbo210"):
        for quality in range(1, 101):
            assert_matches_jpeglib(tmp_path / "a.jpg", tables.standard_tables(quality)[0], variant)


@pytest.mark.parametrize(("variant", "version"), [(name, v) for name in MATCHED for v in MATCHED[name]])
def test_custom_tables_match_each_version(tmp_path, variant, version):
    rng = np.random.default_rng(0)
    with jpeglib.version(version):
        for largest in (1, 4, 30, 255):
            assert_matches_jpeglib(tmp_path / "a.jpg", rng.integers(1, largest + 1, (8, 8)), variant)


def test_every_quality_matches_pillow(tmp_path):
    path = tmp_path / "a.jpg"
    for quality in range(1, 101):
        Image.fromarray(as_image(BLOCKS)).save(path, quality=quality)
        table, coefficients = tables.standard_tables(quality)[0], read_planes(path)[0][0]
        assert np.array_equal(dct.encode(BLOCKS, table), coefficients)
        with Image.open(path) as image:
            assert np.array_equal(as_image(dct.decode(coefficients, table)), image)


def test_c_and_simd_agree_with_us_within_the_documented_range(tmp_path):
    rng, table, path = np.random.default_rng(1), np.full((8, 8), 8), tmp_path / "a.jpg"
    coefficients = np.rint(dct.ideal_dct((BLOCKS - 127.5) * rng.uniform(3.5, 4, (len(BLOCKS), 1, 1))) / 8)
    coefficients = coefficients.astype(np.int16)
    unclipped = dct.decode(coefficients, table, clip=False)
    within = (unclipped.min(axis=(1, 2)) >= -384) & (unclipped.max(axis=(1, 2)) <= 639)
    assert unclipped[within].min() < -375
    assert unclipped[within].max() > 630
    jpeglib.from_dct(Y=coefficients[None, within], qt=table[None]).write_dct(str(path))
    expected = as_image(dct.decode(coefficients[within], table))
    assert np.array_equal(expected, read_pixels(path)[..., 0])
    with Image.open(path) as image:
        assert np.array_equal(expected, image)


def test_decoding_saturates_where_the_c_code_wraps():
    coefficients = np.zeros((2, 8, 8), np.int16)
    coefficients[:, 0, 0] = 700, -700
    assert dct.decode(coefficients, np.full((8, 8), 8))[:, 0, 0].tolist() == [255, 0]


def test_the_ideal_and_exact_dcts_follow_the_definition():
    frequency, place = np.indices((8, 8))
    matrix = np.cos((2 * place + 1) * frequency * np.pi / 16) / np.where(frequency, 2, np.sqrt(8))
    expected = matrix @ (BLOCKS - 128.0) @ matrix.T
    assert np.abs(dct.ideal_dct(BLOCKS - 128.0) - expected).max() < 1e-10
    assert np.abs(dct.ideal_idct(expected) + 128 - BLOCKS).max() < 1e-10
    table = tables.standard_tables(80)[0]
    coefficients = dct.encode(BLOCKS, table, "exact")
    assert np.abs(coefficients - expected / table).max() < 0.5 + 1e-10
    samples = matrix.T @ (coefficients * table) @ matrix + 128
    assert np.abs(dct.decode(coefficients, table, "exact", clip=False) - samples).max() < 0.5 + 1e-10


@pytest.mark.parametrize(("variant", "tolerance"), [("islow", 0.3), ("float", 1e-3), ("exact", 1e-10)])
def test_gains_scale_the_transform_to_the_ideal_one(variant, tolerance):
    scaled = dct.transform(BLOCKS, variant) / dct.forward_gains(variant)
    assert np.abs(scaled - dct.ideal_dct(BLOCKS - 128.0)).max() < tolerance


@pytest.mark.parametrize("variant", ["islow", "ifast", "float", "exact"])
def test_batches_of_any_shape(variant):
    table, many = tables.standard_tables(70), np.resize(BLOCKS, (500, 3, 8, 8))
    coefficients = dct.encode(many, table, variant)
    assert np.array_equal(coefficients[-1, 2], dct.encode(many[-1, 2], table[2], variant))
    assert dct.decode(coefficients[:0], table, variant).shape == (0, 3, 8, 8)


def test_bad_arguments_are_named():
    with pytest.raises(UsageError, match="Unknown DCT"):
        dct.encode(BLOCKS, np.ones((8, 8), int), "quick")
    with pytest.raises(UsageError, match="shape"):
        dct.encode(BLOCKS.reshape(-1, 64), np.ones((8, 8), int))
