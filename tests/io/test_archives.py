"""tar, 7z, RAR, RTF, and the odd corners of ZIP."""

import bz2
import gzip
import hashlib
import io
import lzma
import struct
import subprocess
import sys
import tarfile
import zipfile
import zlib
from contextlib import closing

import numpy as np
import pytest
from support.files import (
    deflated_zeros,
    encode,
    fault_of,
    hashes,
    observation_of,
    picture,
    reasons,
    reasons_under_a_cap,
    zipped,
)
from support.needs import needs

from gpucompat.errors import ImageError
from gpucompat.io.containers import tar
from gpucompat.io.containers.tree import Listing
from gpucompat.io.formats import FORMATS, _function
from gpucompat.io.readers import Reader, read_file

PICTURES = {
    f"claim/{name}.jpg": encode(picture(seed=seed), "JPEG") for seed, name in enumerate(["a", "ä" * 70, "c"])
}
JPEG = PICTURES["claim/a.jpg"]
HASHES = {name: hashlib.sha256(data).hexdigest() for name, data in PICTURES.items()}


def tarred(members, format=tarfile.PAX_FORMAT):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w", format=format) as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return buffer.getvalue()


@pytest.fixture
def pack(tmp_path):
    """Run an archiver on a folder of the pictures and a text, and give the archive."""

    def pack(*command):
        needs(program=command[0])
        (tmp_path / "claim").mkdir(exist_ok=True)
        for name, content in {**PICTURES, "claim/notes.txt": b"hello " * 99}.items():
            (tmp_path / name).write_bytes(content)
        subprocess.run(
            [*command, "out.x", "claim"],
            cwd=tmp_path,
            check=True,
            capture_output=True,
            env={"LC_ALL": "C.UTF-8", "PATH": "/usr/bin:/bin"},
        )
        return (tmp_path / "out.x").read_bytes()

    return pack


def test_every_reader_in_the_table_exists():
    names = [f"images.{each.picture}" for each in FORMATS if each.picture]
    names += [f"containers.{each.members}" for each in FORMATS if each.members]
    assert all(callable(_function(name)) for name in names)


@pytest.mark.parametrize(
    "command",
    [
        "tar --format=gnu -cf",
        "tar --format=pax -czf",
        "7zz a -t7z",
        "7zz a -t7z -m0=PPMd -ms=off",
        "7zz a -tzip -mm=Deflate64",
    ],
)
def test_archives_as_their_usual_programs_write_them(command, pack, unpack, tmp_path):
    assert hashes(unpack(pack(*command.split()))) == HASHES
    assert read_file(tmp_path / "file", 99).content.others == ["claim/notes.txt"]


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_a_tar_in_each_compression_and_inside_others(compress, unpack):
    assert hashes(unpack(data := compress(tarred(PICTURES)))) == HASHES
    assert hashes(unpack(compress(tarred({"inner": data}) + tarred({"z": JPEG})))) == {
        **{f"inner/{name}": digest for name, digest in HASHES.items()},
        "z": HASHES["claim/a.jpg"],
    }


def test_a_single_compressed_file(unpack, tmp_path):
    assert hashes(unpack(gzip.compress(JPEG))) == {"content": HASHES["claim/a.jpg"]}
    assert observation_of(gzip.compress(b"a log"), tmp_path) == Listing()


def test_a_stored_rar(unpack):
    """There is no free writer, so this follows the layout of RAR 4's blocks."""

    def block(kind, flags, body):
        rest = struct.pack("<BHH", kind, flags, 7 + len(body)) + body
        return struct.pack("<H", zlib.crc32(rest) & 0xFFFF) + rest

    entry = struct.pack("<IIBIIBBHI", len(JPEG), len(JPEG), 3, zlib.crc32(JPEG), 0, 20, 0x30, 5, 0o100644)
    data = b"Rar!\x1a\7\0" + block(0x73, 0, bytes(6)) + block(0x74, 0x8000, entry + b"a.jpg") + JPEG
    assert hashes(unpack(data + block(0x7B, 0x4000, b""))) == {"a.jpg": HASHES["claim/a.jpg"]}


def test_an_encrypted_7z_says_so(pack, tmp_path):
    assert fault_of(pack("7zz", "a", "-t7z", "-psecret"), tmp_path).reason == "encrypted"


def test_without_the_extra_a_record_says_what_to_do(pack, unpack, tmp_path, monkeypatch):
    for name in ("libarchive", "stream_inflate"):
        monkeypatch.setitem(sys.modules, name, None)
    faults = [fault_of(head + bytes(99), tmp_path) for head in (b"7z\xbc\xaf\x27\x1c", b"Rar!\x1a\7\0")]
    faults.append(unpack(pack("7zz", "a", "-tzip", "-mm=Deflate64"))["claim/notes.txt"].content)
    assert [each.reason for each in faults] == ["unread_container", "unread_container", "unreadable"]
    assert all("Unpack" in each.message and "`archives` extra" in each.message for each in faults)


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
def test_a_cut_or_broken_tar_keeps_its_first_pictures_and_names_the_loss(compress, unpack):
    data = tarred(
        {"a": JPEG, "b": JPEG + np.random.default_rng(0).bytes(400_000), "c": JPEG}, tarfile.GNU_FORMAT
    )
    assert reasons(unpack(compress(data)[:300_000])) == {
        "a": None,
        "b": "truncated",
        "rest-of-archive": "truncated",
    }
    broken = data.replace(b"c" + bytes(99), b"d" + bytes(99))
    assert reasons(unpack(compress(broken))) == {"a": None, "b": None, "rest-of-archive": "damaged"}


def test_members_in_nearly_their_order_take_few_passes(tmp_path, monkeypatch):
    contents = {str(number): JPEG + bytes(number) for number in range(60)}
    (tmp_path / "a").write_bytes(gzip.compress(tarred(contents)))
    passes, entries = [], tar._entries
    monkeypatch.setattr(tar, "_entries", lambda *arguments: passes.append(1) or entries(*arguments))
    with closing(Reader()) as reader:
        for number in np.argsort(np.arange(60) + np.random.default_rng(0).uniform(0, 9, 60)):
            assert reader.stored_data(f"{tmp_path}/a/{number}") == contents[str(number)]
    assert len(passes) == 3


def tar_bomb(size, mebibytes, kind=tarfile.REGTYPE):
    info = tarfile.TarInfo("a.jpg")
    info.size, info.type = size, kind
    return b"\x1f\x8b\x08" + bytes(7) + deflated_zeros(info.tobuf(tarfile.GNU_FORMAT) + JPEG, mebibytes)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_tar_bombs_are_refused_under_a_memory_cap(tmp_path):
    greedy = bytearray(lzma.compress(tarred(PICTURES)))
    # The first block's header: its dictionary's size, and its checksum.
    greedy[16] = 39
    greedy[20:24] = struct.pack("<I", zlib.crc32(greedy[12:20]))
    bombs = [
        tar_bomb(3000 << 20, 3000),
        tar_bomb(900 << 20, 900, tarfile.GNUTYPE_LONGNAME),
        tar_bomb(900 << 20, 900, tarfile.XHDTYPE),
        b"\x1f\x8b\x08" + bytes(7) + deflated_zeros(JPEG, 3000),
        greedy,
    ]
    assert reasons_under_a_cap(bombs, tmp_path) == ["over_limit"] * len(bombs)


@pytest.mark.parametrize("form", ["tar", "tar.gz", "7z", "RTF"])
def test_random_damage_gives_pictures_or_faults(form, pack, unpack, tmp_path):
    makers = {"tar": lambda: tarred(PICTURES), "tar.gz": lambda: gzip.compress(tarred(PICTURES))}
    data = (makers | {"7z": lambda: pack("7zz", "a", "-t7z"), "RTF": lambda: RTF})[form]()
    rng, faults = np.random.default_rng(0), 0
    for position, value in zip(rng.integers(-200, 600, 60), rng.bytes(60), strict=True):
        (tmp_path / "a").write_bytes(damaged := data[:position] + bytes([value]) + data[position:][1:])
        is_read = isinstance(read_file(tmp_path / "a", 10**6).content, Listing)
        faults += not is_read or any(
            isinstance(each.content, ImageError) for each in unpack(damaged).values()
        )
    assert faults > 0


RTF = (
    rb"{\rtf1 a \\pict {\*\shppict{\pict{\*\picprop{\sv 12}}\picw61\jpegblip{\*\blipuid 0a1b}%s}}"
    rb"{\nonshppict{\pict\wmetafile8 0100}}{\pict\jpegblip\bin%d %s}}"
) % (JPEG.hex("\n", -39).encode(), len(JPEG), JPEG)


def test_the_pictures_of_an_rtf(unpack):
    assert hashes(unpack(RTF)) == dict.fromkeys(["picture-1", "picture-2"], HASHES["claim/a.jpg"])
    others = unpack(rb"{\rtf1{\pict\wmetafile8 0100}{\object{\*\objdata 0105}}}")
    assert reasons(others) == {"picture-1": "unread_container", "object-2": "unread_container"}


def named(stored, extra=b""):
    """A ZIP with a name of these bytes, and no flag for UTF-8."""
    info = zipfile.ZipInfo("?" * len(stored))
    info.extra = extra
    return zipped([(info, JPEG)], zipfile.ZIP_STORED).replace(info.filename.encode(), stored)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Fotos/Schäden.jpg", "utf-8"),
        ("Scha\u0308den.jpg", "utf-8"),
        ("写真/表示ソフト.jpg", "cp932"),
        ("表.jpg", "cp932"),
        ("Schäden/Größe für Müller.jpg", "cp437"),
        ("été.jpg", "cp437"),
    ],
)
def test_a_zips_names_are_read_as_they_were_written(name, encoding, unpack, tmp_path):
    data = named(name.encode(encoding))
    assert list(unpack(data)) == [name]
    former = zipfile.ZipFile(io.BytesIO(data)).namelist()[0].replace("\\", "/")
    assert read_file(f"{tmp_path}/file/{former}", 10**6).sha256 == HASHES["claim/a.jpg"]


def test_other_encodings_gain_no_folder_and_a_unicode_field_wins(unpack):
    stored = "許功蓋.jpg".encode("big5")
    assert "/" not in next(iter(unpack(named(stored))))
    field = b"\1" + struct.pack("<I", zlib.crc32(stored)) + "許功蓋.jpg".encode()
    assert list(unpack(named(stored, struct.pack("<HH", 0x7075, len(field)) + field))) == ["許功蓋.jpg"]


@pytest.mark.parametrize(
    ("part", "xml", "may_draw"),
    [
        ("word/document.xml", "<wp:inline><a:blip/></wp:inline>" * 2, False),
        ("word/document.xml", "<wp:inline><a:blip/></wp:inline><wp:anchor >", True),
        ("ppt/slides/slide1.xml", "<p:spTree><p:pic><a:blip/><p:spPr/></p:pic>", False),
        ("ppt/slides/slide1.xml", "<p:pic><a:blip/></p:pic><p:sp>", True),
        ("xl/drawings/drawing1.xml", '<xdr:pic><a:blip/></xdr:pic><xdr:sp macro="">', True),
        ("content.xml", '<draw:frame text:anchor-type="as-char"><draw:image/>' * 2, False),
        ("content.xml", '<draw:frame text:anchor-type="as-char"><draw:image/><draw:rect a="b">', True),
    ],
)
def test_an_office_file_that_may_draw_over_a_picture_gets_a_note(part, xml, may_draw, unpack):
    (reading,) = unpack(zipped({"[Content_Types].xml": b"", part: xml, "media/1.jpg": JPEG})).values()
    assert ["drawn over" in note for note in reading.header.notes] == [True] * may_draw
