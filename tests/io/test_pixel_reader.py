import io
import os
import struct
import subprocess
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageFile
from support.files import encode, exif, fault_of, observation_of, picture, png16, png_chunk, reading_of
from support.needs import needs

from gpucompat.errors import ImageError, UnreadableError, UntestableError
from gpucompat.io.containers.tree import Listing
from gpucompat.io.readers import read_image

COLOUR, GREY = picture(), picture(channels=1)
OPAQUE = np.full_like(GREY, 255)
PNG = encode(COLOUR, "PNG")


@pytest.fixture(autouse=True)
def silence(capfd, recwarn):
    yield
    assert capfd.readouterr() == ("", "")
    assert not recwarn.list


def wide(samples, factor=257):
    return samples.astype(np.uint16) * np.uint16(factor)


def tiff(samples, **settings):
    buffer = io.BytesIO()
    tifffile.imwrite(buffer, samples.squeeze(), **settings)
    return buffer.getvalue()


def pnm16(samples):
    return b"P%d\n61 43\n65535\n" % (5 if samples.shape[2] == 1 else 6) + samples.astype(">u2").tobytes()


def qoi(pixels):
    """Older releases of Pillow write none."""
    body = np.dstack([np.full_like(GREY, 0xFE), np.broadcast_to(pixels, COLOUR.shape)]).tobytes()
    return b"qoif" + struct.pack(">IIBB", 61, 43, 3, 0) + body + bytes(7) + b"\1"


def with_chunk(kind, body):
    return PNG[:33] + png_chunk(kind, body) + PNG[33:]


FORMS = {
    "PNG": lambda pixels: encode(pixels, "PNG"),
    "TIFF": lambda pixels: encode(pixels, "TIFF"),
    "TIFF LZW": lambda pixels: encode(pixels, "TIFF", compression="tiff_lzw"),
    "TIFF tiled": lambda pixels: tiff(pixels, tile=(16, 16), compression="zlib"),
    "TIFF big": lambda pixels: tiff(pixels, bigtiff=True),
    "TGA": lambda pixels: encode(pixels, "TGA"),
    "TGA run-length": lambda pixels: encode(pixels, "TGA", rle=True, orientation=1, id_section=b"note"),
    "QOI": qoi,
    "SGI": lambda pixels: encode(pixels, "SGI"),
    "BMP": lambda pixels: encode(pixels, "BMP"),
    "PNM": lambda pixels: encode(pixels, "PPM"),
    "PNM plain": lambda pixels: (
        b"P%d # note\n61 43 255\n" % (2 + pixels.shape[2] // 3) + b" ".join(b"%d" % v for v in pixels.flat)
    ),
    "WebP": lambda pixels: encode(pixels, "WEBP", lossless=True),
    "WebP with metadata": lambda pixels: encode(pixels, "WEBP", lossless=True, exif=exif(6)),
    "PNG with opaque alpha": lambda pixels: encode(np.dstack([pixels, OPAQUE]), "PNG"),
    "TIFF with opaque alpha": lambda pixels: encode(np.dstack([pixels, OPAQUE]), "TIFF"),
    "PNG 16": lambda pixels: png16(wide(pixels)),
    "PNG 16 shifted": lambda pixels: png16(wide(pixels, 256)),
    "PNG 16 unscaled": lambda pixels: png16(wide(pixels, 1)),
    "PNG 16 with opaque alpha": lambda pixels: png16(wide(np.dstack([pixels, OPAQUE]))),
    "TIFF 16": lambda pixels: tiff(wide(pixels)),
    "TIFF 16 big-endian": lambda pixels: tiff(wide(pixels, 256), byteorder=">"),
    "TIFF 16 deflated": lambda pixels: tiff(wide(pixels, 256), compression="zlib"),
    "TIFF 16 deflated big-endian": lambda pixels: tiff(wide(pixels, 256), compression="zlib", byteorder=">"),
    "PNM 16": lambda pixels: pnm16(wide(pixels, 256)),
}


@pytest.mark.parametrize("pixels", [COLOUR, GREY], ids=["colour", "grey"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_pixels(form, pixels, tmp_path):
    found = observation_of(FORMS[form](pixels), tmp_path)
    np.testing.assert_array_equal(found.pixels, pixels, strict=True)
    assert found.pixels.flags.c_contiguous and found.transparent is None
    assert found.format == form.split()[0]


@pytest.mark.parametrize("pixels", [COLOUR, GREY, COLOUR[:, 1:]], ids=["colour", "grey", "even width"])
def test_pcx(pixels, tmp_path):
    data = encode(pixels, "PCX")
    np.testing.assert_array_equal(observation_of(data, tmp_path).pixels, pixels)
    assert isinstance(fault_of(data[: len(data) // 2], tmp_path), UnreadableError)


def test_grey_saved_as_rgb_is_one_channel_but_one_coloured_pixel_keeps_three(tmp_path):
    pixels = GREY.repeat(3, 2)
    np.testing.assert_array_equal(observation_of(encode(pixels, "PNG"), tmp_path).pixels, GREY)
    pixels[5, 7, 2] += 1
    np.testing.assert_array_equal(observation_of(encode(pixels, "PNG"), tmp_path).pixels, pixels)


@pytest.mark.parametrize("format", ["PNG", "TIFF", "BMP", "GIF", "TGA", "PCX"])
def test_a_palette_is_looked_up(format, tmp_path):
    palette = np.random.default_rng(0).integers(0, 256, (256, 3), np.uint8)
    image = Image.fromarray(GREY[..., 0])
    image.putpalette(palette.tobytes())
    np.testing.assert_array_equal(
        observation_of(encode(image, format), tmp_path).pixels, palette[GREY[..., 0]]
    )


def test_transparent_pixels_are_marked(tmp_path):
    hidden = GREY[..., 0] == GREY[3, 3, 0]
    with_alpha = np.dstack([COLOUR, OPAQUE[..., 0] - hidden])
    for data in (
        encode(with_alpha, "PNG"),
        png16(wide(with_alpha)),
        encode(GREY, "PNG", transparency=int(GREY[3, 3, 0])),
        png16(wide(GREY), png_chunk(b"tRNS", bytes(GREY[3, 3]) * 2)),
    ):
        np.testing.assert_array_equal(observation_of(data, tmp_path).transparent, hidden)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_stored_grid_is_kept_whatever_the_orientation(orientation, tmp_path):
    tag = [(274, "H", 1, orientation, True)]
    for data in (
        tiff(COLOUR, extratags=tag),
        tiff(COLOUR, extratags=tag, compression="zlib"),
        tiff(wide(COLOUR), extratags=tag),
        encode(COLOUR, "PNG", exif=exif(orientation)),
        encode(COLOUR, "WEBP", lossless=True, exif=exif(orientation)),
    ):
        reading = reading_of(data, tmp_path)
        np.testing.assert_array_equal(reading.content.pixels, COLOUR)
        assert (reading.content.orientation, reading.header.height, reading.header.width) == (
            orientation,
            43,
            61,
        )


def test_large_metadata_is_no_obstacle(tmp_path):
    data = with_chunk(b"zTXt", b"history\0\0" + zlib.compress(bytes(5_000_000))) + b"trailing"
    np.testing.assert_array_equal(observation_of(data, tmp_path).pixels, COLOUR)


@pytest.mark.parametrize("format", ["PNG", "GIF", "WEBP"])
def test_the_first_of_several_frames_is_read(format, tmp_path):
    data = encode(GREY, format, save_all=True, append_images=[Image.new("L", (61, 43))], lossless=True)
    reading = reading_of(data, tmp_path)
    np.testing.assert_array_equal(reading.content.pixels, GREY)
    assert reading.header.has_more_pictures
    assert not reading_of(encode(GREY, format, lossless=True), tmp_path).header.has_more_pictures


def deep(pixels):
    samples = wide(pixels)
    samples[20, 30, -1] ^= 0x40
    return samples


UNTESTABLE = {
    "16-bit PNG": (png16(deep(COLOUR)), "bit_depth", "16-bit"),
    "16-bit grey PNG": (png16(deep(GREY)), "bit_depth", "16-bit"),
    "16-bit TIFF": (tiff(deep(COLOUR)), "bit_depth", "16-bit"),
    "16-bit deflated TIFF": (tiff(deep(COLOUR), compression="zlib"), "bit_depth", "16-bit"),
    "16-bit planar TIFF": (
        tiff(deep(COLOUR).transpose(2, 0, 1), photometric="rgb", planarconfig="separate", compression="zlib"),
        "bit_depth",
        "more than 8 bits",
    ),
    "16-bit PNM": (pnm16(deep(COLOUR)), "bit_depth", "16-bit"),
    "float TIFF": (tiff(GREY.astype(np.float32)), "bit_depth", "more than 8 bits"),
    "float colour TIFF": (tiff(COLOUR.astype(np.float32), photometric="rgb"), "unsupported_format", "TIFF"),
    "CMYK TIFF": (encode(Image.fromarray(COLOUR).convert("CMYK"), "TIFF"), "colour_space", "CMYK"),
    "RGB JPEG in TIFF": (encode(COLOUR, "TIFF", compression="jpeg"), "colour_space", "coded as RGB"),
    "raw file's preview": (tiff(COLOUR, subfiletype=1), "unsupported_format", "preview"),
    "lossy WebP": (encode(COLOUR, "WEBP"), "lossy_format", "lossy WebP"),
    "lossy WebP with alpha": (encode(np.dstack([COLOUR, GREY]), "WEBP"), "lossy_format", "lossy WebP"),
    "HEIC": (b"\0\0\0\x18ftypheic\0\0\0\0mif1heic", "unsupported_format", "HEIC"),
    "AVIF": (b"\0\0\0\x18ftypavif\0\0\0\0mif1miaf", "unsupported_format", "AVIF"),
    "JPEG 2000": (b"\0\0\0\x0cjP  \r\n\x87\n", "unsupported_format", "JPEG 2000"),
    "narrow": (encode(COLOUR[:, :7], "PNG"), "too_small", "7 x 43"),
}


@pytest.mark.parametrize("form", UNTESTABLE)
def test_what_cannot_be_tested_names_its_cause(form, tmp_path):
    data, reason, cause = UNTESTABLE[form]
    fault = fault_of(data, tmp_path)
    assert isinstance(fault, UntestableError)
    assert fault.reason == reason and cause in fault.message


@pytest.mark.parametrize("form", FORMS)
def test_a_truncated_file_is_an_error(form, tmp_path, monkeypatch):
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    data = FORMS[form](COLOUR)
    for length in (30, len(data) // 2, len(data) * 9 // 10):
        fault = fault_of(data[:length], tmp_path)
        assert isinstance(fault, UnreadableError) and fault.reason in ("truncated", "damaged")
    assert ImageFile.LOAD_TRUNCATED_IMAGES


def test_no_flipped_bit_of_a_png_goes_unnoticed(tmp_path):
    for position in range(4, PNG.index(b"IEND") - 4, 37):
        data = bytearray(PNG)
        data[position] ^= 4
        assert isinstance(fault_of(data, tmp_path), UnreadableError)


def test_a_png_needs_its_rows_but_not_its_end_chunk(tmp_path):
    for lost in (1, 7, 12):
        np.testing.assert_array_equal(observation_of(PNG[:-lost], tmp_path).pixels, COLOUR)
    assert "no end chunk" in reading_of(PNG[:-12], tmp_path).header.notes[0]
    assert fault_of(PNG[:-13], tmp_path).reason == "truncated"
    large = encode(picture(300, 300), "PNG")
    assert fault_of(large[: large.rindex(b"IDAT") - 4], tmp_path).reason == "truncated"


@pytest.mark.parametrize("flags", ["-c none", "-c lzw:2", "-c zip -t -w 16 -l 16"])
def test_a_big_endian_bigtiff_as_libtiff_writes_it(flags, unpack, tmp_path):
    needs(program="tiffcp")
    (tmp_path / "a.tif").write_bytes(encode(COLOUR, "TIFF", exif=exif(6)))
    for pages in (1, 2):
        subprocess.run(
            ["tiffcp", "-8", "-B", *flags.split(), *["a.tif"] * pages, "b.tif"], cwd=tmp_path, check=True
        )
        data = (tmp_path / "b.tif").read_bytes()
        reading = reading_of(data, tmp_path) if pages == 1 else unpack(data)["page-2"]
        np.testing.assert_array_equal(reading.content.pixels, COLOUR)
        assert data.startswith(b"MM\0+") and reading.header.orientation == 6


def test_a_png_with_fewer_rows_than_it_claims_is_an_error(tmp_path):
    assert isinstance(fault_of(png16(wide(COLOUR), size=(61, 50)), tmp_path), UnreadableError)
    assert not observation_of(png16(wide(0 * COLOUR)), tmp_path).pixels.any()


@pytest.mark.parametrize("form", ["TIFF", "TIFF LZW", "TIFF 16", "BMP", "PNM 16", "WebP with metadata"])
def test_random_damage_gives_an_observation_or_a_fault(form, tmp_path):
    sound, rng = FORMS[form](COLOUR), np.random.default_rng(0)
    for position, value in zip(rng.integers(-150, 150, 100), rng.bytes(100), strict=True):
        data = bytearray(sound)
        data[position] = value
        content = reading_of(data, tmp_path).content
        assert isinstance(content, ImageError | Listing) or content.pixels.dtype == np.uint8


@pytest.mark.parametrize("form", ["PNG", "TIFF", "BMP", "PNM", "WebP", "WebP with metadata"])
def test_our_pixel_limit_counts_and_pillows_does_not(form, tmp_path, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    data = FORMS[form](COLOUR)
    assert reading_of(data, tmp_path, max_pixels=43 * 61).content.width == 61
    assert fault_of(data, tmp_path, max_pixels=43 * 61 - 1).reason == "too_large"
    assert Image.MAX_IMAGE_PIXELS == 10


def test_a_huge_image_is_refused_from_its_header(tmp_path):
    assert fault_of(png16(wide(GREY), size=(10**5, 10**5))[:33], tmp_path).reason == "too_large"


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"BMW service notes, 2019",
        b"P1 priority\n",
        b"\0\0\0\x18ftypmp42",
        bytes(99),
        b"\n\0\1\1",
        b"On %PDF-1.4 files",
        b"\0\0\1\0\1\0\x10\x10" + bytes(99),
    ],
)
def test_other_files_are_no_images(data, tmp_path):
    assert fault_of(data, tmp_path).reason == "not_an_image"


def test_a_missing_file_a_folder_and_a_pipe_are_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, reason in (("gone", "missing"), (".", "unreadable"), ("pipe", "not_an_image")):
        with pytest.raises(UnreadableError) as caught:
            read_image(tmp_path / name)
        assert caught.value.reason == reason
