"""Untouched pictures of the false alarm study that fail in whole areas, each for an innocent reason."""

import numpy as np
import pytest
from false_alarms import untouched
from PIL import Image
from support.histories import jpeg, photo, round_trip, saturated, scan

from gpucompat import Options
from gpucompat.verdict.analysis import analyse


@pytest.mark.parametrize(
    ("number", "change"),
    [(1312, "tone curve"), (1958, "made grey"), (2502, "turned"), (3119, "cropped")],
)
def test_a_picture_of_the_study_is_not_accused(number, change):
    past = untouched(None, 20, number)
    assert past.change == change
    assert analyse(past.observation, Options()).verdict != "tampered"


@pytest.mark.parametrize("qualities", [(70,), (85,), (71, 82), (88, 90), (75, 95)])
@pytest.mark.parametrize("name", ["coffee", "astronaut"])
def test_colours_that_clipped_before_a_picture_was_made_grey(name, qualities):
    pixels = np.array(Image.fromarray(round_trip(saturated(photo(name)), qualities[0])).convert("L"))
    assert scan(jpeg(pixels, qualities[1]) if qualities[1:] else pixels).verdict != "tampered"


@pytest.mark.parametrize("qualities", [(55, 65), (79, 92)])
@pytest.mark.parametrize("name", ["coffee", "astronaut"])
def test_repeated_saves_of_a_saturated_picture(name, qualities):
    pixels = round_trip(saturated(photo(name)), qualities[0])
    for _ in range(2):
        pixels = round_trip(pixels, qualities[1])
    assert scan(jpeg(pixels, qualities[1])).verdict != "tampered"


def test_a_page_with_too_little_colour_to_tell_its_subsampling():
    finding = analyse(untouched(None, 12, 1131).observation, Options())
    assert finding.verdict == "consistent" and "is a guess" in finding.history.notes[0]
