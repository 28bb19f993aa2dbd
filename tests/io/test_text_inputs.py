import os

import numpy as np
import pytest
from support.files import encode, picture

from gpucompat.errors import UsageError
from gpucompat.io.lists import read_path_list
from gpucompat.io.qtables import read_qtables

TABLES = (tuple(range(1, 65)), tuple(range(300, 364)))
ROWS = [" ".join(map(str, row)) for row in np.reshape(TABLES, (16, 8))]
TEXT = "# luma, then chroma: qualité\n" + "  # a row\n".join(ROWS) + "\n"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-32"]


def written(folder, data):
    (folder / "input").write_bytes(data)
    return folder / "input"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", [*ENCODINGS, "cp1252"])
def test_tables_from_text(encoding, newline, tmp_path):
    assert read_qtables(written(tmp_path, TEXT.replace("\n", newline).encode(encoding))) == TABLES


@pytest.mark.parametrize("separator", [",", ", ", ";", "\t"])
def test_tables_from_a_spreadsheet(separator, tmp_path):
    assert read_qtables(written(tmp_path, "\n".join(ROWS).replace(" ", separator).encode())) == TABLES


@pytest.mark.parametrize(
    ("cell", "separator"),
    [('"{}"', ","), ("{}.0", ","), ('"{}.00"', "\t"), ("{},0", ";"), ('"{},00"', ","), ('" {} "', ";")],
)
def test_numbers_as_a_spreadsheet_spells_them(cell, separator, tmp_path):
    rows = [separator.join(map(cell.format, row.split())) for row in ROWS]
    text = "\r\n".join([f"sep={separator}", f'"# luma"{separator}""', *rows, f'""{separator}""'])
    assert read_qtables(written(tmp_path, text.encode())) == TABLES


def test_tables_from_a_reference_jpeg(tmp_path):
    data = encode(picture(), "JPEG", qtables=[list(table) for table in TABLES])
    assert read_qtables(written(tmp_path, data)) == (*TABLES, TABLES[1])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "holds 0 numbers"),
        (b"1 " * 65, "holds 65 numbers"),
        (b"1 2\n3 0", "line 2: '0'"),
        (b"1.5", "'1.5'"),
        (b"1.000", "'1.000'"),
        (b'"6,5"', "'6,5'"),
        (b'"6', "'\"'"),
        (b"-3", "'-3'"),
        (b"32768", "'32768'"),
        (TEXT.encode("utf-16-le"), "byte-order mark"),
        (TEXT.encode("utf-16")[:-1], "marked as UTF-16"),
        (encode(picture(), "PNG"), "neither a JPEG nor text"),
        (encode(picture(), "JPEG")[:100], "truncated"),
        (encode(picture(), "JPEG", keep_rgb=True), "YCbCr"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_tables_are_refused_with_the_cause(data, cause, tmp_path):
    with pytest.raises(UsageError, match=cause):
        read_qtables(written(tmp_path, data))


@pytest.mark.parametrize("read", [read_qtables, read_path_list])
def test_a_missing_file_is_named(read, tmp_path):
    with pytest.raises(UsageError, match="gone"):
        read(tmp_path / "gone")


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_list_as_windows_writes_it(encoding, tmp_path):
    data = 'café.jpg\r\n\r\n"my photos/b.jpg" \r\n#1.jpg'.encode(encoding)
    assert read_path_list(written(tmp_path, data)) == ["café.jpg", "my photos/b.jpg", "#1.jpg"]


def test_a_list_keeps_odd_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / ' "a" ').touch()
    assert read_path_list(written(tmp_path, b' "a" \ncaf\xe9\n')) == [' "a" ', os.fsdecode(b"caf\xe9")]
    assert read_path_list(written(tmp_path, b"two\nlines\0b\0")) == ["two\nlines", "b"]


def test_a_list_in_a_legacy_code_page_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "café").touch()
    with pytest.raises(UsageError, match=r"line 2: 'café'.*UTF-8"):
        read_path_list(written(tmp_path, "a\ncafé\n".encode("cp1252")))


def test_a_list_in_unmarked_utf16_is_refused(tmp_path):
    with pytest.raises(UsageError, match="byte-order mark"):
        read_path_list(written(tmp_path, "a.jpg\nb.jpg\n".encode("utf-16-le")))
