import jpeglib
import numpy as np
import pytest
from PIL import Image
from support.arithmetic import read_pixels, read_planes, write_jpeg

from gpucompat.errors import UsageError
from gpucompat.jpeg import codec, colour, tables
from gpucompat.jpeg.compression import Compression
from gpucompat.names import SAMPLING_FACTORS

SIZES = [(1, 1), (2, 3), (3, 4), (9, 5), (8, 8), (16, 16), (17, 33), (18, 20), (37, 54), (40, 24)]


def noise(height, width):
    rng = np.random.default_rng([height, width])
    return np.clip(rng.integers(-80, 336, (height, width, 3)), 0, 255).astype(np.uint8)


def assert_matches(path, pixels, compression, decoded):
    planes = codec.compress(pixels, compression)
    for ours, theirs in zip(planes, read_planes(path), strict=True):
        assert np.array_equal(ours, theirs)
    assert np.array_equal(codec.decompress(planes, compression, *pixels.shape[:2]), np.atleast_3d(decoded))


@pytest.mark.parametrize("subsampling", ["4:4:4", "4:2:2", "4:2:0"])
def test_every_quality_matches_pillow(tmp_path, subsampling):
    path = tmp_path / "a.jpg"
    for quality in range(1, 101):
        pixels = noise(*SIZES[quality % len(SIZES)])
        Image.fromarray(pixels).save(path, quality=quality, subsampling=subsampling)
        with Image.open(path) as image:
            assert_matches(path, pixels, Compression(tables.standard_tables(quality), subsampling), image)


@pytest.mark.parametrize("upsampling", ["fancy", "plain"])
@pytest.mark.parametrize("subsampling", SAMPLING_FACTORS)
def test_every_sampling_and_size_matches_jpeglib(tmp_path, subsampling, upsampling):
    path, steps = tmp_path / "a.jpg", np.random.default_rng(0).integers(1, 9, (3, 8, 8))
    compression = Compression(steps, subsampling, upsampling=upsampling)
    flags = ["-DO_FANCY_UPSAMPLING"] if upsampling == "plain" else []
    with jpeglib.version("turbo210"):
        for size in SIZES:
            write_jpeg(path, noise(*size), steps, factors=compression.factors)
            assert_matches(path, noise(*size), compression, read_pixels(path, flags=flags))


def test_grey_matches_pillow(tmp_path):
    path, pixels = tmp_path / "a.jpg", noise(21, 30)[..., 0]
    Image.fromarray(pixels).save(path, quality=85)
    with Image.open(path) as image:
        assert_matches(path, pixels, Compression(tables.standard_tables(85, 1)), image)


@pytest.mark.parametrize(("version", "variant"), [("6b", "libjpeg"), ("9a", "libjpeg9"), ("9f", "libjpeg9")])
def test_colour_constants_match_their_versions(tmp_path, version, variant):
    path, pixels, steps = tmp_path / "a.jpg", noise(256, 256), tables.standard_tables(100)
    other = "libjpeg9" if variant == "libjpeg" else "libjpeg"
    with jpeglib.version(version):
        write_jpeg(path, pixels, steps)
        decoded = read_pixels(path)
    assert_matches(path, pixels, Compression(steps, colour=variant), decoded)
    assert not np.array_equal(
        codec.decompress(read_planes(path), Compression(steps, colour=other), 256, 256), decoded
    )


@pytest.mark.parametrize("variant", ["libjpeg", "libjpeg9"])
def test_decodable_colours_are_exactly_what_the_decoder_gives(variant):
    reached, triples = np.zeros((256,) * 3, bool), np.indices((1, 256, 256)).reshape(3, -1)
    for triples[0] in range(256):
        reached[tuple(colour.ycc_to_rgb(triples, variant, axis=0))] = True
    for red in (0, 1, 77, 128, 254, 255):
        triples[0] = red
        assert np.array_equal(colour.is_decodable(triples, variant, axis=0), reached[red].ravel())
    assert colour.is_decodable(np.array([255, 0, 3], np.uint8), variant) == reached[255, 0, 3]


def test_the_ideal_colour_conversion_is_within_a_rounding_of_the_real_one():
    triples = noise(200, 200)
    for variant in colour.WEIGHTS:
        assert np.abs(colour.rgb_to_ycc(triples, variant) - colour.ideal_rgb_to_ycc(triples)).max() < 0.51
        assert (
            np.abs(colour.ycc_to_rgb(triples, variant, clip=False) - colour.ideal_ycc_to_rgb(triples)).max()
            < 0.51
        )


def test_qualities_are_recognised():
    for quality in range(1, 101):
        assert tables.quality_of(tables.standard_tables(quality)) == quality
        assert tables.quality_of(tables.standard_tables(quality, baseline=False)[0]) == quality
    assert tables.quality_of(tables.standard_tables(75) + np.eye(8, dtype=int)) is None


def test_the_last_table_given_repeats():
    assert tables.as_array(((1,) * 64, (2,) * 64), 3)[:, 0, 0].tolist() == [1, 2, 2]


def test_bad_arguments_are_named():
    with pytest.raises(UsageError, match="quality"):
        tables.standard_tables(0)
    with pytest.raises(UsageError, match="not '80'"):
        tables.standard_tables("80")
    with pytest.raises(UsageError, match="64 steps"):
        tables.as_array(((1,) * 63,), 1)
    with pytest.raises(UsageError, match="between"):
        tables.as_array(((0,) * 64,), 1)
    with pytest.raises(UsageError, match="channels"):
        codec.compress(noise(8, 8), Compression(tables.standard_tables(50, 1)))
