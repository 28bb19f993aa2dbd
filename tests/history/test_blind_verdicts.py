"""The whole analysis with no flags."""

import numpy as np
import pytest
from support.histories import (
    CAMERA_TABLES,
    FORMS,
    jpeg,
    mozjpeg,
    observed,
    pasted,
    photo,
    round_trip,
    uncompressed_pictures,
)

from gpucompat.options import Options
from gpucompat.verdict.analysis import analyse


def verdict(content):
    return analyse(observed(content), Options()).verdict


@pytest.mark.parametrize("name", uncompressed_pictures())
@pytest.mark.parametrize("form", FORMS)
def test_a_picture_without_a_history_is_inconclusive(name, form):
    assert verdict(FORMS[form](uncompressed_pictures()[name])) == "inconclusive"


@pytest.mark.parametrize("name", uncompressed_pictures())
@pytest.mark.parametrize(
    "save",
    [lambda pixels: pixels, lambda pixels: jpeg(pixels, 92), lambda pixels: mozjpeg(pixels, 92)],
    ids="DET",
)
def test_an_untouched_picture_with_a_history_is_not_accused(name, save):
    assert verdict(save(round_trip(uncompressed_pictures()[name][:256, -320:], 75))) != "tampered"


def test_an_edit_is_localised_under_a_cameras_tables():
    host = round_trip(photo(), CAMERA_TABLES)
    forged = pasted(host, photo("astronaut"))
    mask, truth = analyse(observed(forged), Options()).mask, (forged != host).any(axis=2)
    assert np.mean(mask[truth]) > 0.95
    assert np.mean(mask[~truth]) < 0.01
