import gc
import os
import struct
from concurrent.futures import ThreadPoolExecutor

import jpeglib
import numpy as np
import pytest
from PIL import Image
from support.files import encode, exif, fault_of, jpeg_segment, observation_of, picture, reading_of

from gpucompat.errors import ImageError, UnreadableError, UntestableError
from gpucompat.io.images import jpeg as jpeg_reader
from gpucompat.io.images import libjpeg_portable
from gpucompat.io.readers import read_image

PICTURE = picture()
BASELINE = encode(PICTURE, "JPEG")
PROGRESSIVE = encode(PICTURE, "JPEG", progressive=True)
FRAME = BASELINE.index(b"\xff\xc0")
SCAN = BASELINE.index(b"\xff\xda")


@pytest.fixture(autouse=True)
def silence(capfd):
    yield
    assert capfd.readouterr() == ("", "")


def patched(data, position, replacement):
    return data[:position] + replacement + data[position + len(replacement) :]


def arithmetic(folder):
    (folder / "plain.jpg").write_bytes(BASELINE)
    with jpeglib.version("turbo210"):
        jpeglib.read_dct(str(folder / "plain.jpg")).write_dct(
            str(folder / "coded.jpg"), flags=["+ARITH_CODE"]
        )
    data = (folder / "coded.jpg").read_bytes()
    assert b"\xff\xc9" in data
    return data


def without_huffman_tables(_):
    return BASELINE[: BASELINE.index(b"\xff\xc4")] + BASELINE[SCAN:]


def sampled(folder, factors):
    image = jpeglib.from_spatial(PICTURE)
    image.samp_factor = np.array(factors)
    image.write_spatial(str(folder / "sampled.jpg"), qt=80)
    return folder / "sampled.jpg"


FORMS = {
    "progressive": lambda _: PROGRESSIVE,
    "optimised": lambda _: encode(PICTURE, "JPEG", optimize=True),
    "arithmetic": arithmetic,
    "restarts": lambda _: encode(PICTURE, "JPEG", restart_marker_blocks=1),
    "trailing bytes": lambda _: BASELINE + b"\xff\xd8\xff\xda a video follows",
    "many segments": lambda _: BASELINE[:2] + jpeg_segment(0xFE, b"\xff\xd9") * 300 + BASELINE[2:],
    "thumbnail": lambda _: BASELINE[:2] + jpeg_segment(0xE1, encode(PICTURE[:8, :8], "JPEG")) + BASELINE[2:],
    "broken exif": lambda _: BASELINE[:2] + jpeg_segment(0xE1, b"Exif\0\0II*\0\xff\xff") + BASELINE[2:],
    "mpo": lambda _: encode(PICTURE, "MPO", save_all=True, append_images=[Image.new("RGB", (9, 9))]),
    "gap in the header": lambda _: BASELINE[:FRAME] + b"\0\0\xff\xff" + BASELINE[FRAME:],
    "unknown JFIF version": lambda _: patched(BASELINE, 11, b"\x07"),
    "zeroed scan fields": lambda _: patched(BASELINE, SCAN + 11, b"\0\0\0"),
    "stray marker in the header": lambda _: BASELINE[:FRAME] + b"\xff\x4a" + BASELINE[FRAME:],
    "a line before it": lambda _: b"\xef\xbb\xbf\r\n" + BASELINE,
    "zero padding": lambda _: BASELINE[:-2] + bytes(40) + BASELINE[-2:],
    "motion JPEG": without_huffman_tables,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_blocks(form, tmp_path):
    expected, found = observation_of(BASELINE, tmp_path), observation_of(FORMS[form](tmp_path), tmp_path)
    assert (found.height, found.width, found.compression.subsampling) == (43, 61, "4:2:0")
    np.testing.assert_array_equal(found.compression.tables, expected.compression.tables)
    for plane, other in zip(found.planes, expected.planes, strict=True):
        np.testing.assert_array_equal(plane, other)


@pytest.mark.parametrize(
    ("name", "factors"),
    [
        ("4:4:4", [[1, 1]] * 3),
        ("4:4:4", [[2, 1]] * 3),
        ("4:2:2", [[1, 2], [1, 1], [1, 1]]),
        ("4:2:2", [[2, 2], [2, 1], [2, 1]]),
        ("4:2:0", [[2, 2], [1, 1], [1, 1]]),
        ("4:4:0", [[2, 1], [1, 1], [1, 1]]),
        ("4:1:1", [[1, 4], [1, 1], [1, 1]]),
    ],
)
def test_planes_are_jpeglibs(name, factors, tmp_path):
    path = sampled(tmp_path, factors)
    found, expected = read_image(path), jpeglib.read_dct(str(path))
    assert found.compression.subsampling == name
    np.testing.assert_array_equal(found.compression.tables, expected.qt[expected.quant_tbl_no])
    for plane, other in zip(found.planes, (expected.Y, expected.Cb, expected.Cr), strict=True):
        assert plane.dtype == np.int16 and plane.flags.c_contiguous
        np.testing.assert_array_equal(plane, other)


@pytest.mark.parametrize("subsampling", [0, 2])
def test_grey_has_one_plane_whatever_its_sampling_factors(subsampling, tmp_path):
    found = observation_of(encode(PICTURE[..., 0], "JPEG", subsampling=subsampling), tmp_path)
    assert [plane.shape for plane in found.planes] == [(6, 8, 8, 8)]
    assert (found.compression.channels, found.compression.subsampling) == (1, "4:4:4")


def test_each_channel_has_its_own_table_with_steps_over_255(tmp_path, capfd):
    tables = np.random.default_rng(0).integers(1, 1000, (3, 64))
    data = encode(PICTURE, "JPEG", qtables=tables.tolist())
    capfd.readouterr()  # The encoder warns of such steps.
    found = observation_of(data, tmp_path)
    np.testing.assert_array_equal(found.compression.tables.reshape(3, 64), tables)


def test_a_plane_outlives_its_observation(tmp_path):
    plane = observation_of(BASELINE, tmp_path).planes[0][1:]
    copy = plane.copy()
    gc.collect()
    observation_of(encode(picture(seed=1), "JPEG"), tmp_path)
    np.testing.assert_array_equal(plane, copy)


@pytest.mark.parametrize("orientation", range(10))
def test_orientation_is_reported_and_not_applied(orientation, tmp_path):
    found = observation_of(encode(PICTURE, "JPEG", exif=exif(orientation)), tmp_path)
    assert found.orientation == (orientation if 1 <= orientation <= 8 else 1)
    np.testing.assert_array_equal(found.planes[0], observation_of(BASELINE, tmp_path).planes[0])


@pytest.mark.parametrize(
    ("data", "reason", "cause"),
    [
        (encode(Image.fromarray(PICTURE).convert("CMYK"), "JPEG"), "colour_space", "CMYK"),
        (encode(PICTURE, "JPEG", keep_rgb=True), "colour_space", "RGB-coded"),
        (patched(BASELINE, FRAME + 4, b"\x0c"), "bit_depth", "12-bit"),
        (patched(BASELINE, FRAME + 1, b"\xc3"), "unsupported_jpeg", "lossless"),
        (patched(BASELINE, FRAME + 14, b"\x21"), "unsupported_jpeg", "2x2, 2x1, 1x1"),
        (encode(PICTURE[:7], "JPEG"), "too_small", "61 x 7"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_tested_names_its_cause(data, reason, cause, tmp_path):
    reading = reading_of(data, tmp_path)
    assert isinstance(reading.content, UntestableError)
    assert (reading.content.reason, reading.header.width) == (reason, 61)
    assert cause in reading.content.message


@pytest.mark.parametrize("form", ["progressive", "optimised", "arithmetic", "restarts"])
def test_a_file_cut_anywhere_is_truncated(form, tmp_path):
    data = FORMS[form](tmp_path)
    for length in (*range(3, len(data) - 2, 23), len(data) - 3):
        assert fault_of(data[:length], tmp_path).reason == "truncated"


def test_arithmetic_coding_needs_its_end_marker(tmp_path):
    assert fault_of(arithmetic(tmp_path)[:-2], tmp_path).reason == "truncated"


def test_a_progressive_file_that_lacks_scans_is_truncated(tmp_path):
    assert (
        fault_of(PROGRESSIVE[: PROGRESSIVE.rindex(b"\xff\xda")] + b"\xff\xd9", tmp_path).reason == "truncated"
    )


RESTARTS = FORMS["restarts"](None)
DAMAGE = {
    "cut and closed": BASELINE[:-300] + b"\xff\xd9",
    "cut and closed after a harmless warning": FORMS["gap in the header"](None)[:-300] + b"\xff\xd9",
    "zeroed tail": BASELINE[:-500] + bytes(3000) + b"\xff\xd9",
    "text in place of its tail": BASELINE[:-40] + b"text" * 200 + b"\xff\xd9",
    "more blocks than its height": patched(BASELINE, FRAME + 5, struct.pack(">H", 32)),
    "lost restart interval": RESTARTS[: RESTARTS.index(b"\xff\xd2")]
    + RESTARTS[RESTARTS.index(b"\xff\xd3") :],
    "bad Huffman table": patched(BASELINE, BASELINE.index(b"\xff\xc4") + 5, b"\x05\x01\x00"),
    "overlong Huffman table": patched(BASELINE, BASELINE.index(b"\xff\xc4") + 5, b"\xf0" * 4),
    "zero step": patched(BASELINE, BASELINE.index(b"\xff\xdb") + 9, b"\0"),
    "missing table": patched(BASELINE, FRAME + 12, b"\x03"),
    "taller than its data": patched(BASELINE, FRAME + 5, struct.pack(">H", 400)),
    "no frame": b"\xff\xd8\xff\xd9",
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_an_error(damage, tmp_path):
    fault = fault_of(DAMAGE[damage], tmp_path)
    assert isinstance(fault, UnreadableError) and fault.reason == "damaged"


def test_a_huge_image_is_refused_from_its_header(tmp_path):
    header_only = patched(BASELINE, FRAME + 5, struct.pack(">HH", 60_000, 50_000))[:SCAN]
    fault = fault_of(header_only, tmp_path)
    assert fault.reason == "too_large" and "50000 x 60000" in fault.message
    assert reading_of(BASELINE, tmp_path, max_pixels=43 * 61).content.height == 43
    assert fault_of(BASELINE, tmp_path, max_pixels=43 * 61 - 1).reason == "too_large"


@pytest.mark.parametrize(
    "data", [BASELINE, PROGRESSIVE, RESTARTS], ids=["baseline", "progressive", "restarts"]
)
def test_random_damage_gives_an_observation_or_a_fault(data, tmp_path):
    rng = np.random.default_rng(0)
    faults = 0
    for position, value in zip(rng.integers(3, 700, 300), rng.bytes(300), strict=True):
        content = reading_of(patched(data, position, bytes([value])), tmp_path).content
        faults += isinstance(content, ImageError)
        assert isinstance(content, ImageError) or content.planes[0].shape[0] == -(-content.height // 8)
    assert 0 < faults < 300


def test_threads_do_not_share_their_faults(tmp_path):
    (tmp_path / "0").write_bytes(BASELINE)
    (tmp_path / "1").write_bytes(DAMAGE["cut and closed"])

    def is_sound(index):
        try:
            return read_image(tmp_path / str(index % 2)).width == 61
        except UnreadableError:
            return False

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(is_sound, range(80))) == [True, False] * 40


def test_the_portable_decoder_agrees(tmp_path, monkeypatch):
    expected = observation_of(PROGRESSIVE, tmp_path)
    monkeypatch.setattr(jpeg_reader, "read_coefficients", libjpeg_portable.read_coefficients)
    for plane, other in zip(observation_of(PROGRESSIVE, tmp_path).planes, expected.planes, strict=True):
        np.testing.assert_array_equal(plane, other)
    for damage in ("cut and closed", "bad Huffman table"):
        assert fault_of(DAMAGE[damage], tmp_path).reason == "damaged"


def test_any_file_name_will_do(tmp_path):
    path = tmp_path / os.fsdecode(b"caf\xe9 \n.PNG")
    path.write_bytes(BASELINE)
    assert read_image(path).format == "JPEG"
