"""Camera, software, dates and Content Credentials are read from each format, and location never is."""

import struct
import subprocess
from dataclasses import asdict, replace

import numpy as np
import pytest
from PIL import Image
from support.files import encode, jpeg_segment, pdf, pdf_image, picture, png_chunk, reading_of
from support.needs import needs

from gpucompat.io.metadata import Metadata

JPEG, PNG = encode(picture(), "JPEG"), encode(picture(), "PNG")
FORMS = {
    "jpg": JPEG,
    "png": PNG,
    "tif": encode(picture(), "TIFF"),
    "webp": encode(picture(), "WEBP", lossless=True),
}


def metadata_of(data, folder):
    return reading_of(data, folder).header.metadata.result()


def test_entries_as_exiftool_writes_them(tmp_path):
    needs(program="exiftool")
    for suffix, data in FORMS.items():
        (tmp_path / f"a.{suffix}").write_bytes(data)
    entries = [
        *("-EXIF:Make=NIKON CORPORATION", "-EXIF:Model=NIKON D70", "-EXIF:Software=Éditeur 1.0"),
        *("-EXIF:DateTimeOriginal=2024:01:02 03:04:05", "-EXIF:OffsetTimeOriginal=+02:00"),
        *("-XMP:ModifyDate=2025:06:07 08:09:10", "-XMP:HistorySoftwareAgent=Paint & Co"),
        *("-GPSLatitude=48.8584", "-XMP:City=Paris"),
    ]
    subprocess.run(["exiftool", "-q", "-overwrite_original", *entries, tmp_path], check=True)
    expected = Metadata(
        "NIKON D70", "Éditeur 1.0; Paint & Co", "2024-01-02T03:04:05+02:00", "2025-06-07T08:09:10"
    )
    for suffix in FORMS:
        found = metadata_of((tmp_path / f"a.{suffix}").read_bytes(), tmp_path)
        # Programs come in the order of the file's blocks.
        assert found in (expected, replace(expected, software="Paint & Co; Éditeur 1.0")), suffix


def test_content_credentials_are_noticed(tmp_path):
    def store(kind):
        description = b"jumd" + kind + bytes.fromhex("00110010800000aa00389b71") + b"\3c2pa\0"
        return struct.pack(">I4sI", 12 + len(description), b"jumb", 4 + len(description)) + description

    def jpeg(kind):
        return JPEG[:2] + jpeg_segment(0xEB, b"JP\0\1\0\0\0\1" + store(kind)) + JPEG[2:]

    signed = [jpeg(b"c2pa"), PNG[:33] + png_chunk(b"caBX", store(b"c2pa")) + PNG[33:]]
    signed.append(encode(picture(), "TIFF", tiffinfo={52545: store(b"c2pa")}))
    assert all(metadata_of(data, tmp_path).content_credentials for data in signed)
    assert {metadata_of(data, tmp_path) for data in (*FORMS.values(), jpeg(b"json"))} == {Metadata()}


def test_a_pngs_own_entries_and_a_refused_file(tmp_path):
    chunks = png_chunk(b"tEXt", b"Software\0Paint") + png_chunk(b"tIME", b"\x07\xe8\1\2\3\4\5")
    found = metadata_of(PNG[:-12] + chunks + PNG[-12:], tmp_path)
    assert found == Metadata(software="Paint", modified="2024-01-02T03:04:05Z")
    tags = Image.Exif()
    tags.update({271: "Maker", 272: "One", 305: "x" * 999, 306: "0000:00:00 00:00:00"})
    cmyk = encode(Image.new("CMYK", (9, 9)), "JPEG", exif=tags)
    assert metadata_of(cmyk, tmp_path) == Metadata("Maker One", "x" * 197 + "...")


def test_a_picture_in_a_pdf_has_the_documents_entries(unpack):
    facts = b"<</Creator(Scanner)/Producer(Editor)/ModDate(D:20240102030405+01'00')/CreationDate(never)>>"
    (reading,) = unpack(pdf(pdf_image(JPEG), facts).replace(b"/Root", b"/Info 11 0 R/Root")).values()
    assert reading.header.metadata.result() == Metadata(
        document_software="Scanner; Editor",
        document_created="never",
        document_modified="2024-01-02T03:04:05+01:00",
    )


@pytest.mark.parametrize("format", ["JPEG", "WEBP"])
def test_broken_metadata_never_costs_the_picture(format, tmp_path):
    tags, rng = Image.Exif(), np.random.default_rng(0)
    tags.update({271: "Maker", 274: 6, 305: "Editor", 34665: {36867: "2024:01:02 03:04:05"}})
    for _ in range(100):
        block = np.frombuffer(tags.tobytes(), np.uint8).copy()
        block[rng.integers(6, len(block), 3)] = rng.integers(0, 256, 3)
        reading = reading_of(encode(picture(9, 9), format, exif=block.tobytes(), lossless=True), tmp_path)
        assert reading.content.width == 9
        assert all(
            isinstance(each, str | bool | None) for each in asdict(reading.header.metadata.result()).values()
        )
