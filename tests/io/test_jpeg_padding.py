"""A JPEG whose blocks are all there is read, whatever lies around them; no other is."""

import re

import numpy as np
import pytest
from support.files import encode, observation_of, picture, reading_of

from gpucompat.errors import UnreadableError
from gpucompat.io.images import jpeg as jpeg_reader
from gpucompat.io.images import libjpeg_portable

PICTURE = picture(75, 101)
# Runs of empty blocks, and optimised codes that are all zeros.
PICTURE[40:, :64] = 90
RESTARTS = {"restart_marker_blocks": 3}
KINDS = {
    "baseline": encode(PICTURE, "JPEG", quality=90),
    "grey": encode(PICTURE[..., 0], "JPEG", optimize=True),
    "restarts": encode(PICTURE, "JPEG", subsampling=1, **RESTARTS),
    "progressive": encode(PICTURE, "JPEG", progressive=True, quality=95),
    "progressive restarts": encode(PICTURE, "JPEG", progressive=True, subsampling=0, **RESTARTS),
}
KINDS["motion JPEG"] = re.sub(rb"\xff\xc4.*?(?=\xff\xdd)", b"", KINDS["restarts"], count=1, flags=re.DOTALL)


def before_markers(padding):
    """After the coded data of every scan and restart interval."""

    def pad(data):
        start = data.index(b"\xff\xda") + 2
        ends = re.sub(rb"(?=\xff[\xd0-\xd7\xd9])", padding, data[start:])
        return data[:start] + ends

    return pad


FLAWS = {
    "no end marker": (lambda data: data[:-2], "no end marker"),
    "half an end marker": (lambda data: data[:-1], "no end marker"),
    "a phone's trailer": (
        lambda data: data[:-2] + b"\0\0\1\n\16\0\0\0Image_UTC_Data1700000000000SEFT",
        "trailer",
    ),
    "a random trailer": (lambda data: data[:-2] + np.random.default_rng(2).bytes(5000), "no end marker"),
    "a second picture": (lambda data: data[:-2] + encode(picture(), "JPEG"), "no end marker"),
    "zeros to the end": (lambda data: data[:-2] + bytes(999), "no end marker"),
    "zero padding": (before_markers(bytes(12)), "padding"),
    "text padding": (before_markers(b"some padding here"), "padding"),
}


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("kind", KINDS)
def test_whole_picture_data_is_read_with_a_note(kind, flaw, tmp_path):
    spoil, words = FLAWS[flaw]
    sound, reading = reading_of(KINDS[kind], tmp_path), reading_of(spoil(KINDS[kind]), tmp_path)
    assert not sound.header.notes and words in " ".join(reading.header.notes)
    np.testing.assert_equal(reading.content.planes, sound.content.planes)


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_is_an_error_though_a_trailer_follows(kind, tmp_path):
    data = KINDS[kind]
    for trailer in (b"", bytes(9000), np.random.default_rng(1).bytes(5000), encode(picture(), "JPEG")):
        for length in (len(data) // 2, len(data) * 3 // 4):
            assert isinstance(reading_of(data[:length] + trailer, tmp_path).content, UnreadableError)


@pytest.mark.parametrize("is_portable", [False, True])
def test_padding_hides_no_later_damage(is_portable, tmp_path, monkeypatch):
    """libjpeg gives only its first warning."""
    expected = observation_of(KINDS["restarts"], tmp_path).planes
    if is_portable:
        monkeypatch.setattr(jpeg_reader, "read_coefficients", libjpeg_portable.read_coefficients)
    padded = KINDS["restarts"].replace(b"\xff\xd1", bytes(20) + b"\xff\xd1", 1)
    np.testing.assert_equal(observation_of(padded, tmp_path).planes, expected)
    place = padded.rindex(b"\xff\xd5")
    assert reading_of(padded[: place - 30] + padded[place:], tmp_path).content.reason == "damaged"
