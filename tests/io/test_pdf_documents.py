"""A PDF's masks, revisions, attachments and encryption."""

import io
import subprocess
import zlib

import numpy as np
import pypdf
import pytest
from PIL import Image
from support.files import encode, fault_of, hashes, pdf, pdf_image, pdf_stream, pdf_update, picture, reasons
from support.needs import needs

from gpucompat import scan_pictures
from gpucompat.io.containers.pdf.masks import _resized

HIDDEN = np.zeros((43, 61), bool)
HIDDEN[16:32, 32:48] = True
PIXELS = np.where(HIDDEN[..., None], np.uint8(0), picture().clip(40))
JPEG, OTHER = (encode(each, "JPEG", quality=100) for each in (PIXELS, picture(seed=1)))
ALPHA = np.where(HIDDEN, 0, 255).astype(np.uint8)
GREY = {"colours": "/DeviceGray"}


def stencil(flags, entries=""):
    shape = f"/Subtype/Image/ImageMask true/Width {flags.shape[1]}/Height {len(flags)}"
    return pdf_stream(shape + entries, np.packbits(flags, axis=1).tobytes())


def fax(flags):
    tiff = Image.open(io.BytesIO(data := encode(Image.fromarray(flags), "TIFF", compression="group4")))
    entries = "/Filter/CCITTFaxDecode/DecodeParms<</K -1/Columns 61/BlackIs1 true>>/ImageMask true"
    return pdf_image(data[tiff.tag_v2[273][0] :][: tiff.tag_v2[279][0]], entries, depth=1, **GREY)


MASKS = {
    "soft": ("/SMask 11 0 R", pdf_image(ALPHA.tobytes(), "", **GREY)),
    "soft, inverted": ("/SMask 11 0 R", pdf_image((~ALPHA).tobytes(), "/Decode[1 0]", **GREY)),
    "soft, as JPEG": ("/SMask 11 0 R", pdf_image(encode(ALPHA, "JPEG"), **GREY)),
    "soft, as JPEG 2000": (
        "/SMask 11 0 R",
        pdf_image(encode(ALPHA, "JPEG2000"), "/Filter/JPXDecode", **GREY),
    ),
    "stencil": ("/Mask 11 0 R", stencil(HIDDEN)),
    "stencil, inverted": ("/Mask 11 0 R", stencil(~HIDDEN, "/Decode[1 0]")),
    "stencil, finer": ("/Mask 11 0 R", stencil(HIDDEN.repeat(3, 0).repeat(2, 1))),
    "stencil, as fax": ("/Mask 11 0 R", fax(HIDDEN)),
    "colour key": ("/Mask[0 20 0 20 0 20]", b"null"),
}


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize(
    ("data", "codec"), [(JPEG, "/Filter/DCTDecode"), (PIXELS.tobytes(), "")], ids=["JPEG", "raw"]
)
def test_what_any_mask_hides_is_transparent(mask, data, codec, unpack):
    entry, body = MASKS[mask]
    reading = unpack(pdf(pdf_image(data, codec + entry), body))["page-1/image-10"]
    np.testing.assert_array_equal(reading.content.transparent, HIDDEN)


def test_a_soft_mask_of_the_graphics_state_hides_too(unpack):
    group = pdf_stream("/Subtype/Form/Resources<</XObject<</M 11 0 R>>>>", b"/M Do")
    data = pdf(
        pdf_image(JPEG),
        MASKS["soft"][1],
        group,
        pages=[b"61 0 0 43 0 0 cm /G gs /X10 Do"],
        resources="/ExtGState<</G<</SMask<</S/Luminosity/G 12 0 R>>>>>>",
    )
    np.testing.assert_array_equal(unpack(data)["page-1/image-10"].content.transparent, HIDDEN)


def test_a_colour_key_of_a_palette_goes_by_index(unpack):
    indices = np.where(HIDDEN, 7, 9).astype(np.uint8)
    image = pdf_image(indices.tobytes(), "/Mask[7 7]", colours=f"[/Indexed/DeviceRGB 9<{'80' * 30}>]")
    np.testing.assert_array_equal(unpack(pdf(image))["page-1/image-10"].content.transparent, HIDDEN)


def test_a_mask_that_cannot_be_read_or_hides_all_leaves_nothing_to_test():
    for mask in (pdf_image(b"x", "/Filter/JBIG2Decode", **GREY), stencil(np.ones((1, 1), bool))):
        finding, *_ = scan_pictures(pdf(pdf_image(JPEG, "/Filter/DCTDecode/Mask 11 0 R"), mask))
        assert (finding.verdict, finding.reason) == ("inconclusive", "masked")


def test_a_pixel_is_hidden_if_any_part_of_it_is():
    rng = np.random.default_rng(0)
    for own, wanted in rng.integers(1, 12, (50, 2, 2)):
        hidden = rng.random(own) < 0.1
        common = (
            hidden.repeat(wanted[0], 0).repeat(wanted[1], 1).reshape(wanted[0], own[0], wanted[1], own[1])
        )
        np.testing.assert_array_equal(_resized(hidden, wanted), common.any(axis=(1, 3)))


def doubts(readings):
    return {name: [doubt.reason for doubt in each.header.doubts] for name, each in readings.items()}


FIRST = pdf(pdf_image(JPEG), pdf_image(encode(picture(seed=2), "JPEG")), pages=[b"/X10 Do", b"/X11 Do"])
KEPT = {"page-2/image-11": []}
EARLIER = {"revision-1/page-1/image-10": ["earlier_picture"]}
NEW_PAGE = b"<</Type/Page/Parent 2 0 R/Contents 13 0 R/Resources<</XObject<</X10 20 0 R>>>>>>"


@pytest.mark.parametrize(
    ("update", "expected"),
    [
        ({10: pdf_image(OTHER)}, {"page-1/image-10": ["replaced_picture"], **KEPT, **EARLIER}),
        (
            {20: pdf_image(OTHER), 12: NEW_PAGE},
            {"page-1/image-20": ["replaced_picture"], **KEPT, "image-10": [], **EARLIER},
        ),
        ({13: pdf_stream("", b"")}, {**KEPT, "image-10": [], **EARLIER}),
        ({10: pdf_image(JPEG)}, {"page-1/image-10": [], **KEPT}),
        ({20: b"<</Type/Sig>>"}, {"page-1/image-10": [], **KEPT}),
    ],
    ids=["same object", "new object", "no longer drawn", "written again", "signed"],
)
def test_a_picture_that_a_later_revision_dropped_gets_a_record(update, expected, unpack):
    assert doubts(unpack(pdf_update(FIRST, update))) == expected


def test_each_earlier_picture_is_given_once_as_it_was_stored(unpack):
    data = pdf_update(pdf_update(FIRST, {20: b"null"}), {10: pdf_image(OTHER)})
    found = hashes(unpack(pdf_update(data, {10: pdf_image(OTHER + b"x")})))
    assert list(found)[2:] == ["revision-1/page-1/image-10", "revision-3/page-1/image-10"]
    assert found["revision-1/page-1/image-10"] == hashes(unpack(FIRST))["page-1/image-10"]


def test_a_revision_as_pypdf_appends_it(unpack):
    writer, buffer = pypdf.PdfWriter(io.BytesIO(FIRST), incremental=True), io.BytesIO()
    writer.pages[0].images["/X10"].replace(Image.fromarray(picture(seed=3)))
    writer.write(buffer)
    assert doubts(unpack(buffer.getvalue())) == {"page-1/image-10": ["replaced_picture"], **KEPT, **EARLIER}


@pytest.mark.parametrize(("entries", "pack"), [("", bytes), ("/Filter/FlateDecode", zlib.compress)])
def test_an_attached_pdf_is_read_and_its_revisions_are_its_own(entries, pack, unpack):
    attached = pdf_stream("/Type/EmbeddedFile" + entries, pack(pdf_update(FIRST, {10: pdf_image(OTHER)})))
    names = "/Names<</EmbeddedFiles<</Names[(x)<</F(a.pdf)/EF<</F 10 0 R>>>>]>>>>"
    found = unpack(pdf(attached, pages=[b""], catalogue=names))
    assert reasons(found) == {
        f"attachments/a.pdf/{name}": None for name in ("page-1/image-10", *KEPT, *EARLIER)
    }


@pytest.mark.parametrize(
    "flags",
    [
        ["--linearize"],
        ["--linearize", "--object-streams=generate"],
        ["--encrypt", "", "owner", "128", "--use-aes=y", "--"],
        ["--encrypt", "", "owner", "256", "--"],
        ["--encrypt", "secret", "owner", "256", "--"],
    ],
    ids=" ".join,
)
def test_a_pdf_as_qpdf_rewrites_it(flags, unpack, tmp_path):
    needs(program="qpdf")
    (tmp_path / "a.pdf").write_bytes(FIRST)
    data = subprocess.run(["qpdf", *flags, tmp_path / "a.pdf", "-"], capture_output=True).stdout
    if "secret" in flags:
        assert fault_of(data, tmp_path).reason == "encrypted"
    else:
        found = unpack(data)
        assert list(hashes(found).values()) == list(hashes(unpack(FIRST)).values())
        assert list(doubts(found).values()) == [[], []]
