"""Pictures inside ZIP, Office, PDF and TIFF files come out as they were stored."""

import base64
import bz2
import hashlib
import io
import struct
import sys
import zipfile
import zlib

import numpy as np
import pypdf
import pytest
import tifffile
from PIL import Image
from support.files import (
    deflated_zeros,
    encode,
    fault_of,
    hashes,
    jpeg_tiff,
    observation_of,
    pdf,
    pdf_image,
    pdf_stream,
    picture,
    reasons,
    reasons_under_a_cap,
    zipped,
)

from gpucompat.errors import ImageError, UnreadableError, UsageError
from gpucompat.io.containers import member
from gpucompat.io.containers.tree import Listing
from gpucompat.io.readers import read_file, read_image

COLOUR, GREY = picture(), picture(channels=1)
JPEG, PNG = encode(COLOUR, "JPEG"), encode(COLOUR, "PNG")
JPEG_HASH = hashlib.sha256(JPEG).hexdigest()


@pytest.fixture(autouse=True)
def silence(capfd):
    yield
    assert capfd.readouterr() == ("", "")


def pages(*images, **settings):
    first, *others = (
        Image.fromarray(each.squeeze()) if isinstance(each, np.ndarray) else each for each in images
    )
    return encode(first, "TIFF", save_all=True, append_images=others, **settings)


@pytest.mark.parametrize("method", ["STORED", "DEFLATED", "BZIP2", "LZMA"])
def test_members_of_a_zip_go_by_content(method, unpack, tmp_path):
    members = {"a/": b"", "a/été.dat": JPEG, "notes.txt": b"hello", "b.png": PNG, "empty.jpg": b""}
    found = unpack(zipped(members, getattr(zipfile, f"ZIP_{method}")))
    assert reasons(found) == {"a/été.dat": None, "b.png": None, "empty.jpg": "not_an_image"}
    assert (found["a/été.dat"].sha256, found["a/été.dat"].size) == (JPEG_HASH, len(JPEG))
    np.testing.assert_array_equal(found["b.png"].content.pixels, COLOUR)
    assert read_file(tmp_path / "file", 99).content.others == ["notes.txt"]


@pytest.mark.parametrize("mark", ["[Content_Types].xml", "META-INF/manifest.xml"])
def test_a_documents_own_parts_are_not_listed_but_hide_nothing(mark, tmp_path):
    members = {
        mark: b"<a/>",
        "content.xml": b"<a/>",
        "media/1.jpeg": JPEG,
        "media/2.emf": b"x",
        "b.xml": JPEG,
    }
    assert observation_of(zipped(members), tmp_path) == Listing(["media/1.jpeg", "b.xml"], ["media/2.emf"])


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_odd_and_equal_names_stay_apart_and_inside(unpack, tmp_path):
    names = ["../a.jpg", "/a.jpg", "a.jpg", "a.jpg", "C:\\x\\..\\b", "d", "d/e", "new\nline"]
    contents = [encode(picture(seed=seed), "JPEG") for seed in range(len(names))]
    found = unpack(zipped(list(zip(names, contents, strict=True))))
    assert list(found) == ["__/a.jpg", "a.jpg", "a.jpg~2", "a.jpg~3", "C:/x/__/b", "d~2", "d/e", "new_line"]
    assert list(hashes(found).values()) == [hashlib.sha256(each).hexdigest() for each in contents]
    assert [path.name for path in tmp_path.rglob("*")] == ["file"]


def test_containers_nest_to_a_limit(unpack):
    inner = zipped(
        {
            "scan.pdf": pdf(pdf_image(JPEG)),
            "two.tif": pages(GREY, COLOUR, compression="tiff_lzw"),
            "one.tif": pages(GREY),
        }
    )
    names = ["scan.pdf/page-1/image-10", "two.tif/page-1", "two.tif/page-2", "one.tif"]
    found = unpack(zipped({"a": zipped({"b": inner})}))
    assert reasons(found) == {f"a/b/{name}": None for name in names}
    np.testing.assert_array_equal(found["a/b/two.tif/page-2"].content.pixels, COLOUR)
    deeper = unpack(zipped({"a": zipped({"b": zipped({"c": inner})})}))
    assert reasons(deeper) == {
        "a/b/c/scan.pdf": "over_limit",
        "a/b/c/two.tif": "over_limit",
        "a/b/c/one.tif": None,
    }


def test_a_damaged_or_encrypted_member_costs_only_itself(unpack):
    data = bytearray(
        zipped({"locked": JPEG, "flipped": JPEG, "cut.zip": zipped({"a": JPEG})[:-30], "sound": JPEG}, 0)
    )
    data[data.rindex(b"locked") - 38] |= 1
    data[data.index(b"flipped") + 900] ^= 1
    assert reasons(unpack(data)) == {
        "locked": "encrypted",
        "flipped": "damaged",
        "cut.zip": "damaged",
        "sound": None,
    }


def locked_pdf(password):
    writer, buffer = pypdf.PdfWriter(clone_from=io.BytesIO(pdf(pdf_image(JPEG)))), io.BytesIO()
    writer.encrypt(password, "owner", algorithm="RC4-128")
    writer.write(buffer)
    return buffer.getvalue()


def compound_file(stream):
    return b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1".ljust(1152, b"\0") + stream.encode("utf-16-le") + bytes(99)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (locked_pdf("secret"), "encrypted"),
        (compound_file("EncryptedPackage"), "encrypted"),
        (zipped({"META-INF/manifest.xml": b"<manifest:encryption-data/>"}), "encrypted"),
        (compound_file("WordDocument"), "unsupported_format"),
        (compound_file("Catalog"), "not_an_image"),
        (zipped({"a": JPEG})[:-30], "damaged"),
        (pdf(pdf_image(JPEG))[:900], "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_container_that_cannot_be_opened_says_why(data, reason, tmp_path):
    assert fault_of(data, tmp_path).reason == reason


def test_a_pdf_that_opens_with_no_password_is_read(unpack):
    assert list(hashes(unpack(locked_pdf(""))).values()) == [JPEG_HASH]


def test_a_pdfs_jpegs_are_found_wherever_they_are(unpack):
    form = "/Subtype/Form/Resources<</XObject<</A {} 0 R>>>>"
    objects = [
        pdf_image(JPEG),
        pdf_image(
            base64.a85encode(zlib.compress(JPEG)) + b"~>", "/Filter[/ASCII85Decode/FlateDecode/DCTDecode]"
        ),
        pdf_stream(form.format(13), b"/A Do"),
        pdf_image(JPEG),
        pdf_image(JPEG),
        pdf_stream("/Type/EmbeddedFile/Filter/FlateDecode", zlib.compress(zipped({"a.jpg": JPEG}))),
        pdf_image(bytes(344), "/ImageMask true", depth=1),
    ]
    inline = b"BI /W 61 /H 43 /BPC 8 /CS /RGB /F [/A85 /DCT] ID " + base64.a85encode(JPEG) + b"~> EI Q"
    attached = "/Names<</EmbeddedFiles<</Names[(x)<</F(more.zip)/EF<</F 15 0 R>>>>]>>>>"
    data = pdf(*objects, pages=(b"/X11 Do /X16 Do", b"/X10 Do /X11 Do /X12 Do", inline), catalogue=attached)
    names = ["page-1/image-11", "page-2/image-10", "page-2/image-13", "page-3/inline-image", "image-14"]
    found = unpack(data)
    assert hashes(found) == dict.fromkeys([*names, "attachments/more.zip/a.jpg"], JPEG_HASH)
    assert set(reasons(found).values()) == {None}


def test_a_stamp_on_a_page_is_found(unpack):
    stamp = pdf_stream("/Subtype/Form/Resources<</XObject<</A 10 0 R>>>>", b"/A Do")
    data = pdf(pdf_image(JPEG), stamp, pages=[b""], page="/Annots[<</Subtype/Stamp/AP<</N 11 0 R>>>>]")
    assert hashes(unpack(data)) == {"page-1/image-10": JPEG_HASH}


def png_data(pixels):
    data = encode(pixels, "PNG")
    return data[data.index(b"IDAT") + 4 : -16]


PALETTE = np.random.default_rng(0).integers(0, 256, (256, 3), np.uint8)
FLATE = "/Filter/FlateDecode"
STORED_SAMPLES = {
    "raw": (pdf_image(COLOUR.tobytes(), ""), COLOUR),
    "deflated grey": (pdf_image(zlib.compress(GREY.tobytes()), FLATE, colours="/DeviceGray"), GREY),
    "PNG rows": (
        pdf_image(png_data(COLOUR), FLATE + "/DecodeParms<</Predictor 15/Colors 3/Columns 61>>"),
        COLOUR,
    ),
    "differences": (
        pdf_image(
            zlib.compress(np.diff(COLOUR, axis=1, prepend=np.uint8(0)).tobytes()),
            FLATE + "/DecodeParms<</Predictor 2/Colors 3/Columns 61>>",
        ),
        COLOUR,
    ),
    "profile": (pdf_image(COLOUR.tobytes(), "", colours="[/ICCBased 11 0 R]"), COLOUR),
    "16 bits": (pdf_image(COLOUR.repeat(2).tobytes(), "", depth=16), COLOUR),
    "palette": (
        pdf_image(GREY.tobytes(), "", colours=f"[/Indexed/DeviceRGB 255<{PALETTE.tobytes().hex()}>]"),
        PALETTE[GREY[..., 0]],
    ),
}


@pytest.mark.parametrize("form", STORED_SAMPLES)
def test_a_pdfs_lossless_pictures_keep_their_samples(form, unpack):
    image, pixels = STORED_SAMPLES[form]
    (reading,) = unpack(pdf(image, pdf_stream("/N 3", b""))).values()
    np.testing.assert_array_equal(reading.content.pixels, pixels)


def test_what_a_soft_mask_hides_is_transparent(unpack):
    alpha = np.where(GREY > 200, 0, 255).astype(np.uint8)
    mask = pdf_image(alpha.tobytes(), "", colours="/DeviceGray")
    data = pdf(pdf_image(COLOUR.tobytes(), "/SMask 11 0 R"), mask).replace(b"/X11 11 0 R", b" " * 11)
    (reading,) = unpack(data).values()
    np.testing.assert_array_equal(reading.content.transparent, alpha[..., 0] == 0)


def test_a_pdfs_other_pictures_say_why_they_are_not_tested(unpack):
    objects = {
        "unsupported_format": pdf_image(b"any", "/Filter/JBIG2Decode"),
        "colour_space": pdf_image(bytes(4 * 61 * 43), "", colours="/DeviceCMYK"),
        "truncated": pdf_image(COLOUR.tobytes()[:-9], ""),
        "damaged": pdf_image(b"", "", size=("/wide", 1)),
        "too_large": pdf_image(b"", "", size=(4000, 4000)),
        None: pdf_image(JPEG),
    }
    assert list(reasons(unpack(pdf(*objects.values()))).values()) == list(objects)


@pytest.mark.parametrize("settings", [{}, {"compression": "tiff_lzw"}], ids=["raw", "LZW"])
def test_every_page_of_a_tiff(settings, unpack, tmp_path):
    found = unpack(pages(GREY, COLOUR, COLOUR[:20], **settings))
    for reading, pixels in zip(found.values(), (GREY, COLOUR, COLOUR[:20]), strict=True):
        np.testing.assert_array_equal(reading.content.pixels, pixels)
        assert not reading.header.has_more_pictures
    assert list(found) == ["page-1", "page-2", "page-3"] and len(set(hashes(found).values())) == 3
    np.testing.assert_array_equal(read_image(tmp_path / "file").pixels, GREY)


@pytest.mark.parametrize("settings", [{"bigtiff": True}, {"byteorder": ">"}], ids=["big", "big-endian"])
def test_a_thumbnail_is_no_page(settings, unpack, tmp_path):
    def write(*images):
        buffer = io.BytesIO()
        with tifffile.TiffWriter(buffer, **settings) as file:
            for pixels in images:
                file.write(pixels, subfiletype=int(len(pixels) < 43), metadata=None)
        return buffer.getvalue()

    np.testing.assert_array_equal(observation_of(write(COLOUR, COLOUR[:9]), tmp_path).pixels, COLOUR)
    found = unpack(write(GREY[..., 0], COLOUR[:9], COLOUR.astype(np.uint16) * 257))
    np.testing.assert_array_equal(found["page-2"].content.pixels, COLOUR)


def test_a_tiff_that_has_lost_a_page_says_so(unpack):
    data = pages(GREY, COLOUR, compression="tiff_lzw")
    assert reasons(unpack(data[: len(data) * 2 // 3])) == {"page-1": None, "page-2": "damaged"}


def jpeg_pieces(high, wide):
    return [
        encode(COLOUR[top : top + high, left : left + wide], "JPEG")
        for top in range(0, 43, high)
        for left in range(0, 61, wide)
    ]


JPEG_TIFFS = {
    "one strip": jpeg_tiff([JPEG], (61, 43), {}),
    "strips": jpeg_tiff(jpeg_pieces(16, 61), (61, 43), {278: 16}),
    "tiles": jpeg_tiff(jpeg_pieces(32, 16), (61, 43), {322: 16, 323: 32}),
    "old style": jpeg_tiff([JPEG], (61, 43), {513: 8}, compression=6),
}


@pytest.mark.parametrize("form", JPEG_TIFFS)
def test_jpeg_in_a_tiff_gives_the_jpegs_coefficients(form, tmp_path):
    found, expected = observation_of(JPEG_TIFFS[form], tmp_path), observation_of(JPEG, tmp_path)
    np.testing.assert_equal(
        (found.planes, vars(found.compression)), (expected.planes, vars(expected.compression))
    )
    assert (found.format, found.height, found.width) == ("TIFF", 43, 61)


def test_jpeg_pages_as_libtiff_writes_them(unpack, tmp_path):
    """Their tables are shared, in a tag."""
    ycbcr = Image.fromarray(COLOUR).convert("YCbCr")
    found = unpack(pages(GREY, ycbcr, compression="jpeg", quality=80, strip_size=1000))
    for reading, image in zip(found.values(), (GREY, ycbcr), strict=True):
        expected = observation_of(encode(image, "JPEG", quality=80, subsampling=0), tmp_path)
        np.testing.assert_equal(reading.content.planes, expected.planes)


def test_a_lost_strip_of_jpeg_is_an_error(tmp_path):
    data = jpeg_tiff(jpeg_pieces(16, 61)[:2], (61, 43), {278: 16})
    assert isinstance(fault_of(data, tmp_path), UnreadableError)


def test_one_picture_is_read_by_its_path(tmp_path):
    (tmp_path / "one").write_bytes(pdf(pdf_image(JPEG)))
    (tmp_path / "two").write_bytes(zipped({"a": JPEG, "b/c": PNG}))
    assert (read_image(tmp_path / "one").format, read_image(tmp_path / "two/b/c").format) == ("JPEG", "PNG")
    with pytest.raises(UsageError, match=r"2 pictures: .*two/a, .*two/b/c"):
        read_image(tmp_path / "two")
    with pytest.raises(UnreadableError, match="no member"):
        read_image(tmp_path / "two/d")


@pytest.mark.parametrize(
    "data",
    [
        zipped({"a": JPEG, "b": PNG}),
        pdf(pdf_image(JPEG), STORED_SAMPLES["palette"][0]),
        pages(GREY, GREY),
        JPEG_TIFFS["tiles"],
    ],
    ids=["ZIP", "PDF", "TIFF", "JPEG in TIFF"],
)
def test_random_damage_gives_pictures_or_faults(data, tmp_path):
    rng, path, faults = np.random.default_rng(0), tmp_path / "file", 0
    for position, value in zip(rng.integers(-400, 400, 120), rng.bytes(120), strict=True):
        path.write_bytes(data[:position] + bytes([value]) + data[position:][1:])
        content = read_file(path, 10**6).content
        names = content.pictures if isinstance(content, Listing) else []
        contents = [content, *(read_file(f"{path}/{name}", 10**6).content for name in names)]
        faults += any(isinstance(each, ImageError) for each in contents)
    assert 0 < faults < 120


def test_too_many_members_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(member, "MAX_MEMBERS", 5)
    three = zipped(dict.fromkeys("abc", JPEG))
    assert len(observation_of(zipped({"x": three}), tmp_path).pictures) == 3
    for data in (
        zipped(dict.fromkeys("abcdef", b"")),
        zipped(dict.fromkeys("xy", three)),
        pages(*[GREY] * 6),
    ):
        assert fault_of(data, tmp_path).reason == "over_limit"


def bomb(packed, size, copies=1, method=zipfile.ZIP_DEFLATED):
    """A ZIP whose members hold packed data as it is given, and claim a size."""
    data = bytearray(zipped({f"{number}.jpg": packed for number in range(copies)}, zipfile.ZIP_STORED))
    position = data.index(b"PK\1\2", copies * len(packed))
    while position > 0:
        struct.pack_into("<H", data, position + 10, method)
        struct.pack_into("<I", data, position + 24, size)
        position = data.find(b"PK\1\2", position + 1)
    return data


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_bombs_are_refused_under_a_memory_cap(tmp_path):
    huge = deflated_zeros(JPEG, 3000)
    entry = zipped({"a": b""}, zipfile.ZIP_STORED)[31:-22]
    crowd = entry * 600_000
    bombs = [
        (bomb(huge, 3000 << 20), "over_limit"),
        (bomb(huge, 5000), "damaged"),
        (bomb(deflated_zeros(JPEG, 500), 500 << 20, copies=4), "over_limit"),
        (bomb(bz2.compress(JPEG + bytes(1 << 24)), 5000, method=zipfile.ZIP_BZIP2), "damaged"),
        (b"PK\3\4" + crowd + struct.pack("<4s4xHHIIH", b"PK\5\6", 1, 1, len(crowd), 4, 0), "over_limit"),
        (pdf(pdf_image(b"x\x9c" + huge, FLATE)), "over_limit"),
        (pdf(pdf_image(b"x\x9c" + huge, FLATE, size=(20_000, 20_000))), "over_limit"),
        (pdf(pdf_image(b"x\x9c" + huge, "/Filter[/FlateDecode/DCTDecode]")), "over_limit"),
        (pdf(pdf_stream("/Subtype/Form" + FLATE, b"x\x9c" + huge)), "over_limit"),
    ]
    assert reasons_under_a_cap([data for data, _ in bombs], tmp_path) == [reason for _, reason in bombs]
