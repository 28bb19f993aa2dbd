"""What a PDF draws over a picture is found and placed, and nothing else is."""

import io
import shutil
import subprocess

import img2pdf
import numpy as np
import pytest
from PIL import Image
from support.files import encode, pdf, pdf_image, pdf_stream, picture
from support.needs import needs

from gpucompat.io.containers.pdf import overlays, painting

JPEG = encode(picture(200, 200), "JPEG")
IMAGE = pdf_image(JPEG, size=(200, 200))
# One pixel to the point, from (100, 100) to (300, 300).
DRAW = "q 200 0 0 200 100 100 cm /X10 Do Q "
RESOURCES = (
    "/Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>"
    "/C<</Subtype/Type0/Encoding/Identity-H/ToUnicode 14 0 R/DescendantFonts[<</W[3[250 500]]>>]>>>>"
    "/ExtGState<</Clear<</ca 0/CA 0>>/Half<</ca 0.5>>>>/Properties<</Off 13 0 R>>"
    "/Shading<</S<</ShadingType 2>>>>/Pattern<</P 15 0 R>>"
)
OBJECTS = (
    pdf_stream("/Subtype/Form/BBox[0 0 20 10]", b"0 0 99 99 re f"),
    pdf_image(bytes(8), "/ImageMask true", (8, 8), depth=1),
    b"<</Type/OCG/Name(off)>>",
    pdf_stream("", b"2 beginbfchar <0003> <0020> <0004> <0039> endbfchar"),
    pdf_stream(
        "/PatternType 1/PaintType 1/BBox[0 0 200 200]/XStep 200/YStep 200/Matrix[1 0 0 1 -100 -100]"
        "/Resources<</XObject<</I 10 0 R>>>>",
        b"200 0 0 200 0 0 cm /I Do",
    ),
    pdf_stream("/Subtype/Form/BBox[0 0 20 10]", b""),
)
TEXT = "BT /F 20 Tf 150 200 Td (999) Tj ET "
TEXT_BOX, BOX = ("text", 50, 85, 34, 19), (50, 90, 20, 10)


def document(*contents, annotation=""):
    return pdf(
        IMAGE,
        *OBJECTS,
        pages=[each.encode() for each in contents],
        page=f"/MediaBox[0 0 600 800]/Annots[{annotation and f'<</Rect[150 200 170 210]{annotation}>>'}]",
        catalogue="/OCProperties<</OCGs[13 0 R]/D<</OFF[13 0 R]>>>>",
        resources=RESOURCES,
    )


@pytest.fixture
def header(unpack):
    return lambda data: next(iter(unpack(data).values())).header


def assert_boxes(header, *expected):
    assert [each.kind for each in header.overlays] == [kind for kind, *_ in expected]
    for found, (_, *box) in zip(header.overlays, expected, strict=True):
        np.testing.assert_allclose(found[:4], box, atol=2)
    assert [doubt.reason for doubt in header.doubts] == ["drawn_over"] * bool(expected)


OVER = {
    "text": (DRAW + TEXT, TEXT_BOX),
    "text in outline": (DRAW + "1 Tr " + TEXT, TEXT_BOX),
    "text after an OCR layer": (DRAW + "q 3 Tr " + TEXT + "Q " + TEXT, TEXT_BOX),
    "faint text": (DRAW + "/Half gs " + TEXT, TEXT_BOX),
    "text kerned onto it": (DRAW + "BT /F 20 Tf 0 200 Td [-7500 (999)] TJ ET", TEXT_BOX),
    "text on a later line": (DRAW + "BT /F 20 Tf 150 400 Td 100 TL T* (999) ' ET", TEXT_BOX),
    "two-byte text": (DRAW + "BT /C 20 Tf 145 200 Td <00030004> Tj ET", ("text", 50, 85, 10, 19)),
    "a white box": (DRAW + "1 g 150 200 20 10 re f", ("shape", *BOX)),
    "a box that covers all": (DRAW + "0 0 600 800 re f", ("shape", 0, 0, 200, 200)),
    "a thin bar": (DRAW + "150 200 20 0.2 re f", ("shape", 50, 99, 20, 1)),
    "a stroke": (DRAW + "0 w 0 0 m 600 600 l S", ("shape", 0, 0, 200, 200)),
    "a clipped fill": (DRAW + "150 200 20 10 re W n 0 0 600 800 re f", ("shape", *BOX)),
    "a shading": (DRAW + "150 200 20 10 re W n /S sh", ("shape", *BOX)),
    "a form": (DRAW + "1 0 0 1 150 200 cm /X11 Do", ("shape", *BOX)),
    "a stencil": (DRAW + "20 0 0 10 150 200 cm /X12 Do", ("picture", *BOX)),
    "a copy of itself": (DRAW + "20 0 0 10 150 200 cm /X10 Do", ("picture", *BOX)),
    "an inline image": (
        DRAW + "20 0 0 10 150 200 cm BI /W 1 /H 1 /BPC 8 /CS /G ID x EI Q",
        ("picture", *BOX),
    ),
    "a turned picture": (
        "q 0 200 -200 0 300 100 cm /X10 Do Q 150 200 20 10 re f",
        ("shape", 100, 50, 10, 20),
    ),
    "a picture as a pattern": ("/P scn 100 100 200 200 re f 0 g " + TEXT, TEXT_BOX),
    "a picture by an escaped name": (DRAW.replace("X10", "X#310 % hidden\n") + TEXT, TEXT_BOX),
    "after wrong operands": (DRAW + "1 cm Q Q /Gone Do " + TEXT, TEXT_BOX),
}
NOT_OVER = {
    "nothing": DRAW,
    "text under": TEXT + DRAW,
    "a box under": "0 0 600 800 re f " + DRAW,
    "an OCR layer": DRAW + "3 Tr " + TEXT,
    "clear text": DRAW + "/Clear gs " + TEXT,
    "a layer that is off": DRAW + "/OC /Off BDC " + TEXT + "EMC",
    "spaces": DRAW + "BT /F 20 Tf 150 200 Td (   ) Tj /C 20 Tf <0003> Tj ET",
    "a caption": DRAW + "BT /F 12 Tf 100 89 Td (Caption) Tj 0 212 Td (gypsy) Tj ET",
    "narrow letters before": DRAW + "BT /F 20 Tf 10 200 Td (iiiiiiiiiiiiiiiiiiii) Tj ET",
    "text on both sides": DRAW + "BT /F 20 Tf 60 200 Td [(999) -10500 (999)] TJ ET",
    "a stroked frame": DRAW + "4 w 100 100 200 200 re S",
    "a filled frame": DRAW + "90 90 220 220 re 101 101 198 198 re f*",
    "a line past the corner": DRAW + "0 190 m 190 0 l S",
    "a clip": DRAW + "150 200 20 10 re W n",
    "a fill that is clipped away": DRAW + "0 0 50 50 re W n 0 0 600 800 re f",
    "text on the part that is cropped": "q 100 100 200 50 re W n " + DRAW + "Q " + TEXT,
    "text by a tilted picture": "q 141 141 -141 141 300 100 cm /X10 Do Q BT /F 12 Tf 170 120 Td (9) Tj ET",
    "itself again": DRAW + DRAW,
    "tiles that overlap by a hair": DRAW + "1 0 0 1 199.5 0 cm " + DRAW,
}


@pytest.mark.parametrize("name", OVER)
def test_what_is_drawn_over_a_picture_is_placed_on_it(name, header):
    content, box = OVER[name]
    assert_boxes(header(document(content)), box)


@pytest.mark.parametrize("name", NOT_OVER)
def test_what_is_under_beside_or_invisible_is_no_overlay(name, header):
    assert_boxes(header(document(NOT_OVER[name])))


@pytest.mark.parametrize(
    ("annotation", "shows"),
    [
        ("/Subtype/FreeText/Contents(999)", True),
        ("/Subtype/Stamp/AP<</N 11 0 R>>", True),
        ("/Subtype/Link/AP<</N 11 0 R>>", True),
        ("/Subtype/Square/F 36", True),
        ("/Subtype/Widget/Parent<</FT/Tx/V(999)>>", True),
        ("/Subtype/Widget/FT/Tx/V(999)/AP<</N 16 0 R>>", True),
        ("/Subtype/Widget/FT/Btn/AS/Yes/AP<</N<</Yes 11 0 R>>>>", True),
        ("/Subtype/Widget/FT/Btn/AS/Off/AP<</N<</Yes 11 0 R>>>>", False),
        ("/Subtype/Widget/FT/Sig/AP<</N 16 0 R>>", False),
        ("/Subtype/Widget/FT/Tx/V()", False),
        ("/Subtype/Link", False),
        ("/Subtype/Popup", False),
        ("/Subtype/Square/F 2", False),
        ("/Subtype/Square/OC<</Type/OCMD/OCGs 13 0 R>>", False),
    ],
)
def test_an_annotation_counts_if_it_shows(annotation, shows, header):
    assert_boxes(header(document(DRAW, annotation=annotation)), *[("annotation", *BOX)] * shows)


def test_every_page_that_uses_a_picture_is_looked_at(header):
    assert [each.page for each in header(document(DRAW, TEXT, DRAW + TEXT)).overlays] == [3]
    form = pdf_stream("/Subtype/Form/BBox[0 0 999 999]/Resources<</XObject<</X10 10 0 R>>>>", DRAW.encode())
    data = pdf(IMAGE, form, pages=[b"/X11 Do", b"/X11 Do 150 200 20 10 re f"])
    assert [each.page for each in header(data).overlays] == [2]


def test_a_page_that_cannot_be_followed_leaves_a_doubt(header, monkeypatch):
    monkeypatch.setattr(painting, "_MAX_OPERATIONS", 5000)
    forms = [pdf_stream("/Subtype/Form", b"/X%d Do " % (number + 1) * 9) for number in range(11, 30)]
    for data in (pdf(IMAGE, *forms, pages=[DRAW.encode() + b"/X11 Do"]), document(DRAW + "(no end")):
        assert [doubt.reason for doubt in header(data).doubts] == ["unread_page"]


def test_a_heap_of_pictures_is_not_followed_for_ever(header, monkeypatch):
    monkeypatch.setattr(overlays, "_MAX_WORK", 100)
    found = header(document(("1 0 0 1 2 2 cm " + DRAW) * 20))
    assert [doubt.reason for doubt in found.doubts] == ["unread_page"]


def random_marks(rng):
    def numbers(count, low=0, high=400):
        return " ".join(f"{each:.2f}" for each in rng.uniform(low, high, count))

    angle = rng.uniform(0, 7) * rng.integers(2)
    turn = f"{np.cos(angle):.4f} {np.sin(angle):.4f} {-np.sin(angle):.4f} {np.cos(angle):.4f} {numbers(2)}"
    clip = f"{numbers(2)} m {numbers(2)} l {numbers(2)} l W n " * (rng.random() < 0.3)
    return clip + rng.choice(
        [
            f"{turn} cm 0 0 {numbers(2, 2, 90)} re f",
            f"{turn} cm BT /F {numbers(1, 8, 30)} Tf {numbers(1, 0, 5)} Tc (Total 1,999.00) Tj ET",
            f"{numbers(1, 1, 5)} w {numbers(2)} m {numbers(6)} c S",
            f"{numbers(2)} m {numbers(2)} l {numbers(2)} l {numbers(2)} l f*",
        ]
    )


def test_the_boxes_hold_the_ink_that_poppler_renders(header, tmp_path):
    needs(program="pdftoppm")
    rng = np.random.default_rng(0)
    marks = [random_marks(rng) for _ in range(60)]
    found = header(document(*(DRAW + each for each in marks))).overlays
    (tmp_path / "ink.pdf").write_bytes(document(*marks))
    window = ["-r", "72", "-x", "100", "-y", "500", "-W", "200", "-H", "200", "-gray"]
    subprocess.run(["pdftoppm", *window, tmp_path / "ink.pdf", tmp_path / "ink"], check=True)
    inked = 0
    for page, path in enumerate(sorted(tmp_path.glob("ink-*.pgm")), 1):
        ink, boxes = np.asarray(Image.open(path)) < 200, [each for each in found if each.page == page]
        assert ink.any() or not boxes, marks[page - 1]
        inked += bool(ink[6:-6, 6:-6].any())
        for x, y, width, height, *_ in boxes:
            ink[max(y - 4, 0) : y + height + 4, max(x - 4, 0) : x + width + 4] = False
        assert not ink[6:-6, 6:-6].any(), marks[page - 1]
    assert 20 < inked < 55


def test_pages_as_chromium_prints_them(unpack, tmp_path):
    needs(program="chromium")
    styles = [
        "",
        "float: left",
        "border: 3px solid; border-radius: 20px; box-shadow: 2px 2px 5px",
        "outline: 2px solid red",
        "float: right; transform: rotate(4deg); margin: 20px",
        "height: 60px; width: 200px; object-fit: cover",
    ]
    page = ""
    for number, style in enumerate([*styles, "position: absolute; z-index: -1"]):
        Image.fromarray(picture(120, 160, seed=number)).save(tmp_path / f"{number}.jpg")
        words = "Words that run <a href='#a'>beside</a> the picture, gypsy and jaunty. " * 9
        page += f"<p id=a style='clear: both'>Before <img src='{number}.jpg' style='{style}'> {words}"
    (tmp_path / "page.html").write_text(page)
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", f"--user-data-dir={tmp_path}/c"]
    command = [shutil.which("chromium"), *flags, f"--print-to-pdf={tmp_path}/a.pdf", tmp_path / "page.html"]
    subprocess.run(command, check=True, capture_output=True)
    found = {each.size: each.header for each in unpack((tmp_path / "a.pdf").read_bytes()).values()}
    *ordinary, covered = (found[(tmp_path / f"{n}.jpg").stat().st_size] for n in range(len(styles) + 1))
    assert [each.doubts for each in ordinary] == [[]] * len(styles)
    assert "text" in {each.kind for each in covered.overlays}


def test_pages_as_img2pdf_and_pillow_write_them(unpack):
    buffer = io.BytesIO()
    Image.fromarray(picture()).save(buffer, "PDF")
    for data in (img2pdf.convert([JPEG, encode(picture(), "PNG")]), buffer.getvalue()):
        assert {(each.header.width > 0, *each.header.doubts) for each in unpack(data).values()} == {(True,)}
