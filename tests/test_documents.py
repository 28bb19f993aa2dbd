"""Documents and mail from the scan to the export, and from Python, with nothing stood in for."""

import csv
import io
import json
import pickle
import re
from email.message import EmailMessage

import numpy as np
import pytest
from PIL import Image
from skimage import data
from support.files import encode, pdf, pdf_image, pdf_update, zipped
from support.results_folder import run_command, write_records
from support.scans import lines

from gpucompat import Status, UnreadableError, UsageError, export_finding, scan_image, scan_pictures

SIZE = 256, 192
PHOTO = data.chelsea()[60:252, 100:356]
HOST = np.array(Image.open(io.BytesIO(encode(PHOTO, "JPEG", quality=75, subsampling=0))))
EDITED = HOST.copy()
EDITED[32:80, 32:96] = HOST[51:99, 13:77]
TAGS = Image.Exif()
TAGS.update({272: "=<b>Camera", 305: "Editor 1.0"})
UNTOUCHED, FORGED = (encode(each, "JPEG", quality=95, subsampling=0, exif=TAGS) for each in (HOST, EDITED))
DRAW = b"q 256 0 0 192 0 0 cm /X10 Do Q "
COVER = DRAW + b"1 g 100 50 40 20 re f"


def document(jpeg, content=DRAW):
    return pdf(pdf_image(jpeg, size=SIZE), pages=[content])


def mail(jpeg):
    message = EmailMessage()
    message["Subject"] = "Claim"
    message.add_attachment(jpeg, "image", "jpeg", filename="a.jpg")
    return bytes(message)


FILES = {
    "plain.pdf": document(UNTOUCHED),
    "covered.pdf": document(UNTOUCHED, COVER),
    "covered-untestable.pdf": document(encode(PHOTO, "JPEG"), COVER),
    "covered-forged.pdf": document(FORGED, COVER),
    "replaced.pdf": pdf_update(document(FORGED), {10: pdf_image(UNTOUCHED, size=SIZE)}),
    "claim.eml": mail(FORGED),
    "once.jpg": encode(PHOTO, "JPEG"),
}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    (folder / "in").mkdir()
    for name, content in FILES.items():
        (folder / "in" / name).write_bytes(content)
    assert run_command("scan", folder / "in", "--out", folder / "out", "--jobs", 1, "--certificates")[0] == 0
    return folder


def records(case):
    return {
        each["path"].removeprefix(f"{case}/in/").replace("/page-1/image-10", ""): each
        for each in lines(case / "out")
    }


def test_a_document_is_not_cleared_while_something_lies_over_its_picture(case):
    found = records(case)
    assert {name: (each["verdict"], each["review"] and each["reason"]) for name, each in found.items()} == {
        "plain.pdf": ("consistent", False),
        "covered.pdf": ("inconclusive", "drawn_over"),
        "covered-untestable.pdf": ("inconclusive", "drawn_over"),
        "covered-forged.pdf": ("tampered", False),
        "replaced.pdf": ("inconclusive", "replaced_picture"),
        "replaced.pdf/revision-1": ("tampered", False),
        "claim.eml/a.jpg": ("tampered", False),
        "once.jpg": ("inconclusive", False),
    }
    for name in ("covered.pdf", "covered-forged.pdf"):
        assert found[name]["overlays"] == [
            {"x": 100, "y": 122, "width": 40, "height": 20, "kind": "shape", "page": 1}
        ]
    assert "draws a shape over" in found["covered-forged.pdf"]["notes"][-1]
    assert run_command("verify", case / "out")[0] == 0
    assert "draws a shape over" in run_command("explain", case / "in/covered.pdf", "--pixel", 0, 0)[1]


def test_an_untestable_picture_says_what_to_do(case):
    for message in (
        records(case)["once.jpg"]["message"],
        scan_image(HOST[:4]).message,
        scan_image(0 * HOST).message,
    ):
        assert "neither cleared nor accused" in message and "ask for" in message.lower()


def test_metadata_is_in_the_csv_and_the_export_as_text(case, tmp_path):
    assert run_command("report", case / "out", "--out", tmp_path / "report")[0] == 0
    with (tmp_path / "report/results.csv").open(encoding="utf-8-sig", newline="") as file:
        row = next(row for row in csv.DictReader(file) if "covered.pdf" in row["path"])
    cells = [row[name] for name in ("camera", "software", "content_credentials", "overlays")]
    assert cells == ["'=<b>Camera", "Editor 1.0", "false", "1"]
    assert run_command("export", case / "out", "covered.pdf", "--out", tmp_path / "a.html")[0] == 0
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "=&lt;b&gt;Camera" in page and "40 \u00d7 20 at x 100, y 122" in page and "Under A" in page
    assert "<h1>covered.pdf/page-1/image-10<" in page and str(case) not in page
    assert not re.search(r"Case [DEF]\b", page)


def masked(pixels, hidden):
    jpeg = encode(np.where(hidden[..., None], np.uint8(255), pixels), "JPEG", quality=95, subsampling=0)
    alpha = pdf_image(np.where(hidden, 0, 255).astype(np.uint8).tobytes(), "", SIZE, "/DeviceGray")
    image = pdf_image(jpeg, "/Filter/DCTDecode/SMask 11 0 R", SIZE)
    return next(scan_pictures(pdf(image, alpha, pages=[DRAW])))


def test_what_a_mask_hides_is_unchecked_and_an_edit_beside_it_is_found():
    rows, columns = np.mgrid[:192, :256]
    hidden = np.hypot(rows - 140, columns - 190) < 37
    untouched, forged = masked(HOST, hidden), masked(EDITED, hidden)
    assert (untouched.verdict == "tampered", untouched.review, forged.verdict) == (False, False, "tampered")
    assert forged.mask[32:80, 32:96].mean() > 0.8 and not forged.mask[hidden].any()
    for finding in (untouched, forged):
        assert (finding.maps.status.repeat(8, 0).repeat(8, 1)[hidden] == Status.UNCHECKED).all()


def test_a_resumed_scan_tests_again_what_an_earlier_release_read_otherwise(tmp_path):
    (tmp_path / "a.zip").write_bytes(zipped({"??.jpg": UNTOUCHED}).replace(b"??.jpg", "ä.jpg".encode()))
    scan = ["scan", tmp_path / "a.zip", "--out", tmp_path / "out", "--jobs", 1]
    run_command(*scan, "--case", "A-17")
    [record] = lines(tmp_path / "out")
    garbled = {
        name: record[name].replace("ä", "ä".encode().decode("cp437")) for name in ("path", "source", "member")
    }
    for change in ({}, garbled):
        write_records(
            tmp_path / "out", [{name: record[name] for name in record if name != "overlays"} | change]
        )
        run_command(*scan)
        [again] = lines(tmp_path / "out")
        assert (again["member"], again["overlays"], again["case"]) == ("ä.jpg", [], "A-17")


def test_every_picture_of_a_file_from_python(case):
    archive = zipped({"a.jpg": UNTOUCHED, "b.jpg": FORGED[:999], "c.eml": mail(FORGED)})
    findings = list(scan_pictures(archive))
    assert [(each.member, each.verdict) for each in findings] == [
        ("a.jpg", "consistent"),
        ("b.jpg", "error"),
        ("c.eml/a.jpg", "tampered"),
    ]
    assert json.loads(json.dumps(findings[1].to_record()))["reason"] == "truncated"
    assert pickle.loads(pickle.dumps(findings[2])).metadata.software == "Editor 1.0"
    [covered] = scan_pictures(case / "in/covered.pdf")
    assert covered.overlays[0].kind == "shape" and covered.review
    with pytest.raises(UnreadableError):
        scan_pictures(b"no image")


def test_an_rgba_array_is_tested_where_it_is_opaque():
    alpha = np.full(HOST.shape[:2], 255, np.uint8)
    assert scan_image(np.dstack([EDITED, alpha])).regions == scan_image(EDITED).regions != ()
    alpha[32:80, 32:96] = 0
    finding = scan_image(np.dstack([EDITED, alpha]))
    assert finding.verdict == "consistent" and (finding.maps.status[4:10, 4:12] == Status.UNCHECKED).all()


def test_a_finding_is_exported_from_python(tmp_path):
    def figures(finding, **image):
        export_finding(finding, tmp_path / "a.html", **image)
        return re.findall('<img alt="(.*?)"', (tmp_path / "a.html").read_text(encoding="utf-8"))

    (tmp_path / "a.eml").write_bytes(message := mail(FORGED))
    stored, in_memory = scan_image(tmp_path / "a.eml"), scan_image(message)
    for found in (
        figures(stored),
        figures(in_memory, image=message),
        figures(scan_image(EDITED), image=EDITED),
    ):
        assert {"The picture", "Region 1"} <= set(found)
    for image in (None, mail(UNTOUCHED), EDITED):
        with pytest.raises(UsageError, match="image"):
            figures(in_memory, image=image)
    (tmp_path / "a.eml").unlink()
    with pytest.warns(UserWarning, match="source file is missing"):
        assert "The picture" not in figures(stored)
