import io

import numpy as np
import pytest
from PIL import Image, JpegImagePlugin
from skimage import data
from support.results_folder import run_command

from gpucompat.errors import UsageError
from gpucompat.evidence.cells import any_in_blocks, whole_cells
from gpucompat.io.readers import read_image
from gpucompat.jpeg import blocks, codec
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.tables import standard_tables
from gpucompat.lab.forgery import forge
from gpucompat.lab.recipe import Recipe

PHOTO = data.chelsea()[50:205, 100:303]
EDITS = ("inpainting", "copy-move", "splicing")


def pillow_round_trip(pixels, quality, subsampling="4:4:4"):
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "JPEG", quality=quality, subsampling=subsampling)
    return np.asarray(Image.open(buffer))


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize(("quality", "subsampling"), [(10, "4:4:4"), (75, "4:2:0"), (100, "4:2:2")])
def test_only_the_mask_differs_from_pillows_decoding(edit, quality, subsampling):
    forgery = forge(PHOTO, edit, Recipe(qf1=quality, subsampling=subsampling, area=0.1), seed=quality)
    changed = (forgery.edited != pillow_round_trip(PHOTO, quality, subsampling)).any(2)
    assert not changed[~forgery.mask].any()
    assert np.array_equal(any_in_blocks(changed), any_in_blocks(forgery.mask))
    assert 0.08 < forgery.mask.mean() < 0.101


def test_the_second_compression_is_pillows():
    options = {"qf1": 75, "qf2": 90, "subsampling2": "4:2:0"}
    jpeg, png = (forge(PHOTO, "splicing", Recipe(**options, lossless=flag)) for flag in (False, True))
    opened = Image.open(io.BytesIO(jpeg.file_bytes()))
    assert (opened.format, JpegImagePlugin.get_sampling(opened)) == ("JPEG", 2)
    assert np.array_equal(opened, pillow_round_trip(jpeg.edited, 90, "4:2:0"))
    assert np.array_equal(opened, Image.open(io.BytesIO(png.file_bytes()), formats=["PNG"]))


@pytest.mark.parametrize("photo", [PHOTO, PHOTO[..., 1]])
def test_the_observation_is_what_the_file_gives(tmp_path, photo):
    forgery = forge(photo, "splicing", Recipe(qf1=75, qf2=90, subsampling="4:4:0"), donor=data.camera())
    (tmp_path / "a.jpg").write_bytes(forgery.file_bytes())
    read, made = read_image(tmp_path / "a.jpg"), forgery.observation()
    assert all(np.array_equal(a, b) for a, b in zip(read.planes, made.planes, strict=True))
    assert np.array_equal(read.compression.tables, made.compression.tables)
    assert read.compression.subsampling == made.compression.subsampling


@pytest.mark.parametrize("aligned", [True, False])
@pytest.mark.parametrize(("edit", "quality"), [("copy-move", 70), ("splicing", 50)])
def test_only_an_aligned_patch_survives_recompression_on_the_grid(edit, quality, aligned):
    recipe = Recipe(qf1=70, donor_qf=50, aligned=aligned, area=0.2)
    forgery = forge(PHOTO[:152, :200, 1], edit, recipe, donor=PHOTO[:77, :99, 0])
    own = Compression(standard_tables(quality, 1))
    again = codec.decompress(codec.compress(forgery.edited, own), own, 152, 200)
    survives = blocks.split((again == forgery.edited)[..., 0]).all((2, 3))[any_in_blocks(forgery.mask)]
    assert survives.mean() > 0.95 if aligned else survives.mean() < 0.05
    assert np.array_equal(forgery.mask, whole_cells(forgery.mask)) == aligned


def test_pasting_white_on_white_is_no_edit():
    assert not forge(np.full((64, 64), 255, np.uint8), "copy-move", Recipe(qf1=90)).mask.any()


@pytest.mark.parametrize(
    "options",
    [
        {"qf1": 0},
        {"qf2": 101},
        {"area": 1},
        {"area": float("nan")},
        {"dct": "exact"},
        {"subsampling2": "4:2:0"},
    ],
)
def test_a_bad_recipe_is_named(options):
    with pytest.raises(UsageError, match=next(iter(options))):
        Recipe(**{"qf1": 90} | options)


@pytest.fixture
def photos(tmp_path):
    for name in ("a/x.png", "b/x.bmp"):
        (tmp_path / "photos" / name).parent.mkdir(parents=True)
        Image.fromarray(PHOTO).save(tmp_path / "photos" / name)
    return tmp_path / "photos"


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*.*")}


def test_the_seed_decides_the_files_and_equal_names_do_not_collide(photos, tmp_path):
    for out, seed in (("one", 1), ("two", 1), ("three", -2)):
        assert (
            run_command("forge", photos, "--out", tmp_path / out, "--qf1", 90, "--qf2", 95, "--seed", seed)[0]
            == 0
        )
    assert contents(tmp_path / "one") == contents(tmp_path / "two") != contents(tmp_path / "three")
    assert len(contents(tmp_path / "one" / "images")) == len(contents(tmp_path / "one" / "masks")) == 8


def test_inputs_are_never_overwritten(photos):
    before = contents(photos)
    for out in (photos, photos / "a" / "x.png"):
        assert run_command("forge", photos, "--out", out, "--qf1", 90)[0] == 2
    assert contents(photos) == before


@pytest.mark.parametrize("image", [None, Image.new("RGB", (9, 99)), Image.new("I;16", (99, 99))])
def test_a_bad_photograph_is_named_before_anything_is_written(photos, tmp_path, image):
    (photos / "z.png").write_text("no image")
    if image:
        image.save(photos / "z.png")
    status, output = run_command("forge", photos, "--out", tmp_path / "out", "--qf1", 90)
    assert status == 2
    assert "z.png" in output
    assert not (tmp_path / "out").exists()
