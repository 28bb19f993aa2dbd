"""One forgery in every kind of file, from the scan to the evidence, with nothing stood in for."""

import hashlib
import io
import json
import shutil
import subprocess
import sys
import zlib

import numpy as np
import pytest
from PIL import Image
from skimage import data
from support.files import encode, jpeg_tiff, pdf, pdf_image, zipped
from support.results_folder import run_command
from support.scans import lines

from gpucompat import Finding, Options, UnreadableError, UsageError, scan_image, solve_blocks

SIZE = 192, 128
HOST = np.array(
    Image.open(io.BytesIO(encode(data.coffee()[100:228, 260:452], "JPEG", quality=75, subsampling=0)))
)
EDITED = HOST.copy()
EDITED[32:80, 64:128] = HOST[51:99, 13:77]
BOX = {"x": 64, "y": 32, "width": 64, "height": 48}


def jpeg(pixels=EDITED, **settings):
    return encode(pixels, "JPEG", quality=95, subsampling=0, **settings)


TWO_PAGES = encode(HOST, "TIFF", save_all=True, append_images=[Image.fromarray(EDITED)])
# By the path of the forged picture.
FILES = {
    "plain.jpg": jpeg(),
    "no-end.jpg": jpeg()[:-2],
    "trailer.jpg": jpeg(progressive=True)[:-2] + b"\0\0\1\nImage_UTC_Data" * 9,
    "padded.jpg": jpeg(restart_marker_rows=1).replace(b"\xff\xd3", bytes(12) + b"\xff\xd3"),
    "a.docx/word/media/1.jpeg": zipped({"[Content_Types].xml": b"", "word/media/1.jpeg": jpeg()}),
    "a.zip/b.pdf/page-1/image-10": zipped({"b.pdf": pdf(pdf_image(jpeg(), size=SIZE))}),
    "a.pdf/page-1/image-10": pdf(pdf_image(zlib.compress(EDITED.tobytes()), "/Filter/FlateDecode", SIZE)),
    "pages.tif/page-2": TWO_PAGES,
    "strips.tif": jpeg_tiff([jpeg(EDITED[:64]), jpeg(EDITED[64:])], SIZE, {278: 64}),
    "a.tga": encode(EDITED, "TGA"),
}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    (folder / "in").mkdir()
    for path, content in FILES.items():
        (folder / "in" / path.partition("/")[0]).write_bytes(content)
    flags = ["--out", folder / "out", "--jobs", 1, "--certificates", "--fail-on", "tampered"]
    assert run_command("scan", folder / "in", *flags)[0] == 1
    return folder


def records(case):
    return {record["path"].removeprefix(f"{case}/in/"): record for record in lines(case / "out")}


def test_no_file_hides_the_forgery(case):
    found = records(case)
    assert found.pop("pages.tif/page-1")["verdict"] == "consistent" and found.keys() == FILES.keys()
    for record in found.values():
        [region] = record["regions"]
        assert record["verdict"] == "tampered" and all(abs(region[key] - BOX[key]) <= 16 for key in BOX)
        if record["history"]["case"] == "E":
            assert record["regions"] == found["plain.jpg"]["regions"]
    assert "no end marker" in found["no-end.jpg"]["notes"][-1]


def test_members_are_verified_reported_and_exported_wherever_they_move(case, tmp_path):
    assert run_command("verify", case / "out")[0] == 0
    moved = shutil.copytree(case / "in", tmp_path / "moved")
    assert run_command("report", case / "out", "--out", tmp_path / "report", "--images", moved)[0] == 0
    previews = [np.asarray(Image.open(path), int) for path in (tmp_path / "report/data/pictures").iterdir()]
    assert sum(np.abs(each - EDITED).mean() < 4 for each in previews) == len(FILES)
    assert run_command("export", case / "out", "a.zip", "--out", tmp_path / "a.html")[0] == 0
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert page.count("<img") >= 2 and hashlib.sha256((moved / "a.zip").read_bytes()).hexdigest() in page
    (moved / "a.zip").write_bytes(zipped({"b.pdf": pdf(pdf_image(jpeg(HOST), size=SIZE))}))
    status, output = run_command("verify", case / "out", "--images", moved)
    assert status == 1 and "10 verified, 1 failed" in output


def test_explain_takes_a_pixel_or_a_region_of_a_member(case):
    def explain(*place, path="a.docx/word/media/1.jpeg"):
        return run_command("explain", case / "in" / path, *place)

    assert explain("--pixel", 100, 41)[1].endswith(explain("--block", 5, 12)[1])
    assert "is incompatible, and in the mask" in explain("--region", 1, path="pages.tif/page-2")[1]
    assert "rows 0 to 1 and columns 1 to 2.\nIts blocks: 4 compatible" in explain("--region", "15,0,2,16")[1]
    assert "pages.tif/page-2. This is the first" in explain("--pixel", 0, 0, path="pages.tif")[1]
    for place in ([], ["--pixel", 192, 0], ["--region", 2], ["--region", "1,2"], ["--region", "0,0,0,5"]):
        status, output = explain(*place)
        assert (status, output.count("\n")) == (2, 1)


def test_a_pixel_is_placed_on_a_shifted_grid(tmp_path):
    Image.fromarray(HOST[3:, 5:]).save(tmp_path / "a.png")
    assert "lies in block 1 0." in run_command("explain", tmp_path / "a.png", "--pixel", 2, 5)[1]


def test_a_finding_gives_the_record_of_a_scan(case):
    stored = dict.fromkeys(("mask", "status", "score", "sight", "suspicion", "certificate", "scan"))
    for path, name in (("plain.jpg",) * 2, ("pages.tif/page-2",) * 2, ("a.pdf", "a.pdf/page-1/image-10")):
        finding = scan_image(case / "in" / path, Options(certificates=True))
        assert json.loads(json.dumps(finding.to_record())) == records(case)[name] | stored
    assert Finding("inconclusive", "flat", "Flat.", 8, 16).to_record()["blocks"]["unchecked"] == 2


def test_scan_image_takes_bytes_files_and_pillow_images(case):
    expected = records(case)["plain.jpg"]
    with (case / "in/plain.jpg").open("rb") as file:
        for image in (jpeg(), bytearray(jpeg()), io.BytesIO(jpeg()), file):
            record = scan_image(image).to_record()
            assert (record["regions"], record["sha256"]) == (expected["regions"], expected["sha256"])
    image = Image.open(io.BytesIO(encode(HOST, "PNG")))
    assert scan_image(image).verdict == "consistent"
    image.paste(Image.fromarray(EDITED))
    assert scan_image(image.convert("RGBA")).regions == scan_image(EDITED).regions != ()
    assert scan_image(image.convert("CMYK")).reason == "colour_space"
    for damaged in (b"", jpeg()[:999], Image.open(io.BytesIO(jpeg()[:999])), case / "gone"):
        with pytest.raises(UnreadableError):
            scan_image(damaged)


def test_of_several_pictures_scan_image_clears_none_for_another():
    finding = scan_image(TWO_PAGES)
    assert (finding.verdict, finding.to_record()["member"]) == ("tampered", "page-2")
    with pytest.raises(UnreadableError, match=r"b\.jpg: The file is truncated"):
        scan_image(zipped({"a.jpg": jpeg(HOST), "b.jpg": jpeg()[:999]}))


def test_a_trailer_that_may_stand_for_lost_blocks_accuses_nobody():
    pixels = HOST.copy()
    pixels[-24:, -96:] = HOST[3:27, 5:101]
    assert scan_image(jpeg(pixels)[:-2]).verdict == "tampered"
    finding = scan_image(jpeg(pixels)[:-2] + b"a trailer" * 9)
    assert (finding.verdict, finding.reason, finding.review) == ("inconclusive", "doubtful_end", True)


@pytest.mark.parametrize(
    "given",
    [
        *({name: "80"} for name in ("qf1", "qf2", "max_iter", "max_pixels", "grid", "qtables1", "thorough")),
        *({"qf1": value} for value in (True, 80.5, [80], float("nan"))),
        *({"qtables2": value} for value in (5, [1] * 64, [["1"] * 64])),
        *({"qf1": 50, "between": value} for value in (80, ["80"], None)),
        {"grid": (1.5, 0)},
        {"dct": 1},
        {"backend": ["numpy"]},
        {"colour": np.zeros(2)},
        {"max_pixels": None},
    ],
    ids=str,
)
def test_an_option_of_the_wrong_type_is_a_usage_error(given):
    with pytest.raises(UsageError, match=list(given)[-1]):
        Options(**given)


def test_numpy_numbers_and_lists_are_taken_as_options():
    given = Options(qtables1=np.ones((1, 64), int), qf2=np.uint8(90), between=[80.0], grid=[1, 2])
    assert repr(given) == repr(Options(qtables1=((1,) * 64,), qf2=90, between=(80,), grid=(1, 2)))


@pytest.mark.parametrize(
    "call",
    [
        lambda: scan_image(5),
        lambda: scan_image(None),
        lambda: scan_image([[1]]),
        lambda: scan_image(io.StringIO("a")),
        lambda: scan_image(HOST, {"qf1": 80}),
        lambda: solve_blocks(np.zeros((1, 1, 8, 8), int), [80], decoded=True),
    ],
)
def test_an_argument_of_the_wrong_type_is_a_usage_error(call):
    with pytest.raises(UsageError):
        call()


def test_a_plain_file_loads_no_containers_library(case):
    code = "import sys, gpucompat.io.readers as r; r.read_image(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-P", "-c", code, case / "in/plain.jpg"], text=True)
    assert not {
        "pypdf",
        "PIL",
        "gpucompat.io.containers.zip",
        "email.parser",
        "gpucompat.io.images.jpeg_padding",
    } & set(modules.split())
