import re

import numpy as np
import pytest
from PIL import Image
from support.histories import jpeg, observed, pasted, photo, round_trip
from support.results_folder import run_command

from gpucompat import Options, Status
from gpucompat.evidence import libjpeg
from gpucompat.evidence.explanation import explain_block
from gpucompat.evidence.region_explanation import explain_region
from gpucompat.verdict.analysis import analyse
from gpucompat.verdict.finding import Box


def edited(quality):
    host = round_trip(photo()[100:228, 260:452], quality, "4:4:4")
    return pasted(host, np.roll(host, (19, 13), (0, 1)), np.s_[32:80, 32:96])


def kinds_of_proof(content, **options):
    observation, options = observed(content), Options(**options)
    refuted = np.argwhere(analyse(observation, options).maps.status == Status.INCOMPATIBLE)
    texts = [explain_block(observation, options, *block) for block in refuted[::2].tolist()]
    for found in filter(
        None, (re.search(r"([\d.]+) grey levels.*at most ([\d.]+)\.", text) for text in texts)
    ):
        assert float(found[1]) >= float(found[2])
    return {re.search(r"Proof by (\w+)", text)[1] for text in texts}


def test_every_refuted_block_has_its_argument():
    pixels = edited(90)
    assert kinds_of_proof(pixels, qf1=90) >= {"bound", "enclosure"}
    pixels[32:80, 32:96, 0] ^= 1
    assert "colour" in kinds_of_proof(pixels, qf1=90)
    assert kinds_of_proof(round_trip(edited(60), 90, "4:4:4"), qf1=60, qf2=90) == {"bound"}


def test_exhaustion_is_explained():
    host = round_trip(photo("chelsea")[:96, :128], 75, "4:4:4")
    host[32:64, 32:80] += np.random.default_rng(0).integers(0, 2, (32, 48, 1), np.uint8)
    assert "exhaustion" in kinds_of_proof(jpeg(host, 100, "4:4:4"), qf1=75)


def test_the_antecedent_shown_is_what_the_first_file_held(tmp_path):
    content = jpeg(photo("chelsea")[:100, :128], 75, "4:4:4")
    (tmp_path / "first.jpg").write_bytes(content)
    Image.open(tmp_path / "first.jpg").save(tmp_path / "cat.png")
    status, output = run_command("explain", tmp_path / "cat.png", "--block", 2, 3)
    assert status == 0 and "is compatible" in output
    shown = [int(word) for line in output.splitlines() if line.startswith(" ") for word in line.split()]
    assert shown == np.ravel([plane[2, 3] for plane in libjpeg.unpack(content)]).tolist()

    assert "cut by the image's edge" in run_command("explain", tmp_path / "cat.png", "--block", 12, 0)[1]
    assert "No block was tested" in run_command("explain", tmp_path / "first.jpg", "--block", 0, 0)[1]


@pytest.mark.parametrize("block", [(16, 0), (0, -1)])
def test_a_block_outside_the_image_is_named(tmp_path, block):
    Image.fromarray(edited(80)).save(tmp_path / "a.png")
    status, output = run_command("explain", tmp_path / "a.png", "--block", *block)
    assert status == 2 and "rows 0 to 15 and columns 0 to 23" in output


def test_a_region_comes_with_its_signs_and_the_models_map():
    text = explain_region(observed(edited(85)), Options(), 1)
    assert re.search(r"\d\d% of its blocks are proved to have no antecedent, against 0% elsewhere", text)
    assert "\n########\n" in text and "is incompatible, and in the mask" in text


def test_no_block_is_offered_as_telling_where_none_speaks_for_an_edit():
    text = explain_region(observed(edited(85)), Options(), Box(144, 96, 40, 24))
    assert text.endswith(".....\n\nNo block in it speaks for an edit.")


@pytest.mark.parametrize("command", [("explain", "--block", 0, 0), ("history",)])
def test_a_file_that_cannot_be_read_is_named(tmp_path, command):
    status, output = run_command(command[0], tmp_path / "absent.jpg", *command[1:])
    assert status == 2 and "absent.jpg: The file does not exist." in output
