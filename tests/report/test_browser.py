"""The report as a person meets it, in headless Chromium, opened from disk."""

import io
import re
import shutil
import subprocess
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from PIL import ExifTags, Image, ImageOps
from playwright.sync_api import expect, sync_playwright
from pypdf import PdfReader
from support.files import encode
from support.needs import needs
from support.results_folder import add_result, compression, run_command, tampered, true_case, write_records

from gpucompat.history.stored import history_to_json
from gpucompat.report.writer import write_report
from gpucompat.results.journal import Skip
from gpucompat.results.store import open_store
from gpucompat.verdict.finding import Box, Finding

CONTENT, CONSISTENT = true_case(compression(75), crop=(3, 5))
TAMPERED = tampered(CONSISTENT)
VERMILION, YELLOW = (213, 94, 0), (240, 228, 66)


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    needs(program=program or "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-background-networking"])


@pytest.fixture
def open_report(browser, tmp_path):
    page = browser.new_page(offline=True, viewport={"width": 1100, "height": 700})
    faults = []
    page.on("pageerror", faults.append)
    page.on(
        "request", lambda request: request.url.startswith(("file:", "blob:")) or faults.append(request.url)
    )

    def show():
        write_report(tmp_path / "out", tmp_path / "report")
        page.goto((tmp_path / "report" / "index.html").as_uri())
        page.wait_for_selector("#finding h2, #range:has-text('No file')")
        return page

    yield show
    page.close()
    assert not faults


@pytest.fixture
def add(tmp_path):
    return lambda name, finding, content=CONTENT, **fields: add_result(
        tmp_path / "out", tmp_path / name, content, finding, **fields
    )


def drawn(page, size):
    """The part of the canvas that the picture fills, scaled to `size`."""
    shot = Image.open(io.BytesIO(page.locator("canvas").screenshot())).convert("RGB")
    scale = min(shot.width / size[0], shot.height / size[1])
    left, top = (shot.width - scale * size[0]) / 2, (shot.height - scale * size[1]) / 2
    box = tuple(map(round, (left, top, shot.width - left, shot.height - top)))
    return np.asarray(shot.resize(size, Image.Resampling.BOX, box), int)


def test_a_finding_says_what_was_and_was_not_shown(add, open_report):
    add("a.png", TAMPERED)
    text = open_report().inner_text("#finding")
    for words in (
        "exact evidence",
        "Proved: 1 flagged block",
        "Suspected, not proved: 1 block",
        "For 1 undecided block",
        "edited, not malicious",
        "It has a grid of its own.",
        "quality 75, 4:4:4, islow DCT",
        "starts at row 5, column 3",
        "first quality",
    ):
        assert words in text


def test_tolerant_evidence_is_never_called_proof(add, open_report):
    add("a.png", replace(TAMPERED, evidence="tolerant", exact_channels=()))
    page = open_report()
    page.click("[data-layer=status]")
    text = page.inner_text("body").lower()
    assert "statistical evidence" in text and not re.search(r"\btolerant\b", text)
    assert "bit for bit" not in text
    assert "proved" not in text.replace("not proved", "")


@pytest.mark.parametrize(
    ("finding", "words"),
    [
        (CONSISTENT, "That the image is authentic"),
        (Finding("inconclusive", "once", "Compressed once.", 72, 96), "neither cleared nor accused"),
        (Finding("error", "damaged", "Damaged.", 0, 0), "could not be analysed"),
    ],
)
def test_no_other_verdict_reads_as_authentic(add, open_report, finding, words):
    add("a.png", finding)
    expect(open_report().locator("#finding")).to_contain_text(words)


@pytest.mark.parametrize(
    ("orientation", "kind"), [*((tag, "PNG") for tag in range(1, 9)), (6, "JPEG"), (8, "TIFF")]
)
def test_picture_and_overlay_are_upright_together(add, open_report, orientation, kind):
    exif, buffer = Image.Exif(), io.BytesIO()
    exif[ExifTags.Base.Orientation] = orientation
    stored = Image.open(io.BytesIO(CONTENT))
    stored.save(buffer, kind, exif=exif)
    add("a", TAMPERED, buffer.getvalue(), orientation=orientation)
    stored.paste(VERMILION, (11, 5, 19, 13))  # the proved block
    stored.info["exif"] = exif.tobytes()
    stored.getexif().update(exif)
    upright = ImageOps.exif_transpose(stored)
    page = open_report()
    page.fill("[type=range]", "100")
    difference = np.abs(drawn(page, upright.size) - upright).max(2)
    assert np.mean(difference[(np.asarray(upright) == VERMILION).all(2)] < 30) > 0.55
    page.click("[data-layer=picture]")
    assert np.median(np.abs(drawn(page, upright.size) - upright).max(2)) < 12


def test_zooming_and_pointing_read_the_right_block(add, open_report):
    add("a.png", TAMPERED)
    page = open_report()
    page.click("[data-layer=score]")
    expect(page.locator(".legend")).to_contain_text("grey levels")
    page.click(".regions button")
    page.click("[data-zoom='2']")
    box = page.locator("canvas").bounding_box()
    for shift, words in (
        (-200, "column 2: cannot fit (proved), misfit 10.0"),
        (200, "column 3: undecided, misfit 20.0"),
    ):
        page.mouse.move(box["x"] + box["width"] / 2 + shift, box["y"] + box["height"] / 2)
        expect(page.locator("output")).to_have_text(f"Block row 1, {words}, flagged")


def test_names_and_messages_stay_text(add, open_report):
    markup = '<b id="made">[red]&amp;<!--'
    add("a.png", TAMPERED, path=markup, message=markup, notes=[markup], format=markup)
    page = open_report()
    assert page.inner_text("#rows a") == page.inner_text("h2") == markup
    assert page.locator("#made").count() == 0


def test_a_changed_source_and_a_lost_map_are_said(add, open_report, tmp_path):
    record = add("a.png", TAMPERED)
    (tmp_path / "a.png").write_bytes(b"other")
    (tmp_path / "out" / record["status"]).unlink()
    page = open_report()
    expect(page.locator(".warning")).to_contain_text(["has changed since the scan", "status file is missing"])
    expect(page.locator("#rows")).to_contain_text("source changed")


def test_many_records_are_sorted_filtered_and_paged(add, open_report, tmp_path):
    record = add("a.png", CONSISTENT)
    verdicts = ["consistent", "inconclusive", "error"]
    records = [
        record | {"path": f"in/{n:04}", "source": f"{n}", "verdict": verdicts[n % 3]} for n in range(1200)
    ]
    records[1100] |= {"verdict": "tampered", "flagged": {"proved": 7, "suspected": 1}}
    write_records(tmp_path / "out", records)
    page = open_report()
    names = page.locator("#rows a")
    expect(names).to_have_count(100)
    expect(page.locator("h2")).to_have_text("in/1100")
    page.click("[data-key=path]")
    page.click("[data-key=path]")
    page.click("#next")
    expect(names.first).to_have_text("1099")
    page.click("#filters .error")
    page.fill("#search", "050")
    expect(names).to_have_text(["0509", "0506", "0503", "0500", "0050"])
    names.nth(3).click()
    expect(page.locator("h2")).to_have_text("in/0500")
    expect(page.locator(".warning")).to_contain_text("missing")


def test_strength_orders_each_verdict_and_review_stands_apart(add, open_report, tmp_path):
    record = add("a.png", TAMPERED)
    old = {name: value for name, value in record.items() if name not in ("review", "strength")}
    doubtful = {"verdict": "inconclusive", "reason": "new_doubt", "review": True}
    kinds = {
        "weak": record | {"strength": 20.4},
        "unranked": old,
        "strong": record | {"strength": 1500.0},
        "untested": old | {"verdict": "inconclusive", "reason": "flat"},
        "old doubt": old | {"verdict": "inconclusive", "reason": "other_codec"},
        "new doubt": record | doubtful | {"strength": 9.0},
    }
    write_records(tmp_path / "out", [each | {"path": name, "source": name} for name, each in kinds.items()])
    page = open_report()
    names = page.locator("#rows a")
    expect(names).to_have_text(["strong", "weak", "unranked", "new doubt", "old doubt", "untested"])
    expect(page.locator("#rows td:last-child").first).to_have_text("1500.0")
    page.click("#filters .review")
    expect(names).to_have_text(["new doubt", "old doubt"])
    page.click("text=Overview")
    expect(page.locator(".totals td")).to_contain_text(
        ["tampered", "3", "needs review", "1", "new doubt", "not testable"]
    )
    page.click("text=too little detail")
    expect(names).to_have_text(["untested"])


def test_blind_spots_the_tested_part_and_the_summary_are_shown(add, open_report):
    sight = np.full(CONSISTENT.maps.status.shape, 9.0)
    sight[:, :4] = 0.8
    maps = replace(CONSISTENT.maps, sight=sight)
    finding = replace(CONSISTENT, maps=maps, power=0.7, picture=Box(40, 16, 48, 40))
    history = history_to_json(finding.history) | {"summary": "Compressed, then turned."}
    add("a.png", finding, history=history)
    page = open_report()
    expect(page.locator("#finding")).to_contain_text("Compressed, then turned.")
    text = page.inner_text("#finding")
    assert "shown in 70% of the picture" in text and "only 48 \u00d7 40 at x 40, y 16 was tested" in text
    page.click("[data-layer=sight]")
    page.fill("[type=range]", "100")
    expect(page.locator(".legend")).to_contain_text("an edit would not show")
    is_purple = np.abs(drawn(page, (96, 72)) - (204, 121, 167)).max(2) < 12
    assert is_purple[2:-2, 2:25].all() and not is_purple[:, 29:].any()


def test_the_models_map_is_a_layer(add, open_report):
    suspicion = np.full(CONSISTENT.maps.status.shape, -9.0)
    suspicion[:, :4] = 5
    add("a.png", replace(CONSISTENT, maps=replace(CONSISTENT.maps, suspicion=suspicion)))
    page = open_report()
    page.click("[data-layer=suspicion]")
    page.fill("[type=range]", "100")
    expect(page.locator(".legend")).to_contain_text("the model says edited")
    is_marked = np.abs(drawn(page, (96, 72)) - (213, 94, 0)).max(2) < 12
    assert is_marked[2:-2, 2:25].all() and not is_marked[:, 29:].any()


def test_the_overview_has_the_scans_and_what_they_skipped(add, open_report, tmp_path):
    with open_store(tmp_path / "out", ["gpucompat", "scan", "my photos"], "<b>A-17") as store:
        store.skip(Skip("<i>notes.txt", str(tmp_path), "not_an_image"))
    add("a.png", TAMPERED)
    page = open_report()
    page.click("text=Overview")
    expect(page.locator("#scan")).to_contain_text("Case: <b>A-17")
    expect(page.locator(".skipped td")).to_have_text(["<i>notes.txt", "not an image"])
    expect(page.locator("#finding")).to_contain_text('gpucompat scan "my photos"')


def printed(page, folder):
    """The text and the pixels of each page of a print with the browser's defaults."""
    needs(program="pdftoppm")
    page.pdf(path=folder / "print.pdf")
    subprocess.run(["pdftoppm", "-r", "100", folder / "print.pdf", folder / "page"], check=True)
    text = " ".join(" ".join(each.extract_text() for each in PdfReader(folder / "print.pdf").pages).split())
    return text, [np.asarray(Image.open(path), int) for path in sorted(folder.glob("page-*"))]


def has_swatch(pixels, colour):
    return (np.abs(pixels - colour).max(2) < 4).sum() > 30


def test_a_print_of_the_report_has_only_the_open_finding(add, open_report, tmp_path):
    add("a.png", TAMPERED)
    add("other.png", CONSISTENT)
    text, sheets = printed(open_report(), tmp_path)
    assert "a.png" in text and "SHA-256" in text and "other.png" not in text
    assert has_swatch(sheets[0], YELLOW)


def test_an_export_stands_alone_and_prints(add, browser, tmp_path):
    record = add("a.png", TAMPERED, case="<b>A-17")
    add("other.png", CONSISTENT)
    assert run_command("export", tmp_path / "out", "a.png", "--out", tmp_path / "alone.html")[0] == 0
    shutil.rmtree(tmp_path / "out")
    requests = []
    with closing(browser.new_page(offline=True, java_script_enabled=False)) as page:
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "alone.html").as_uri())
        text, sheets = printed(page, tmp_path)
    assert [url for url in requests if not url.startswith("data:")] == [(tmp_path / "alone.html").as_uri()]
    for words in ("<b>A-17", record["sha256"], "What was not shown", "How to check it", "Glossary", "proved"):
        assert words in text
    assert "other.png" not in text and len(sheets) == 3
    # The marks on the picture are translucent, so only the legend has this colour.
    assert has_swatch(sheets[0], YELLOW)


def test_a_tall_receipt_takes_the_height_of_the_first_page(add, browser, tmp_path):
    content = encode(np.full((1200, 300, 3), VERMILION, np.uint8), "PNG")
    add("a.png", Finding("inconclusive", "flat", "Flat.", 1200, 300), content)
    assert run_command("export", tmp_path / "out", "a.png", "--out", tmp_path / "a.html")[0] == 0
    with closing(browser.new_page(offline=True)) as page:
        page.goto((tmp_path / "a.html").as_uri())
        first = printed(page, tmp_path)[1][0]
    assert 0.6 < (np.abs(first - VERMILION).max(2) < 9).any(axis=1).mean() < 0.8


def test_an_empty_scan(open_report, tmp_path):
    (tmp_path / "out").mkdir()
    write_records(tmp_path / "out", [])
    expect(open_report().locator("#scan")).to_contain_text("0 files")


def test_the_list_has_coverage_and_an_unfinished_scan_is_said_first(add, open_report, tmp_path):
    add("wide.png", replace(CONSISTENT, power=0.999), metadata={"software": "<i>Editor"})
    add("blind.png", replace(CONSISTENT, power=0.57))
    assert open_report().inner_text("#unfinished") == ""
    with pytest.raises(KeyboardInterrupt), open_store(tmp_path / "out"):
        raise KeyboardInterrupt
    page = open_report()
    assert "did not finish" in page.inner_text("#unfinished")
    page.click("[data-key=coverage]")
    assert page.locator("#rows td:nth-child(5)").all_inner_texts() == ["57%", "99%"]
    page.fill("#search", "editor")
    page.click("#rows tr")
    expect(page.locator("#finding")).to_contain_text("<i>Editor")


def test_what_is_drawn_over_a_picture_is_outlined_on_it(add, open_report):
    box = {"x": 30, "y": 40, "width": 40, "height": 20, "kind": "shape", "page": 2}
    add(
        "a.png", replace(CONSISTENT, verdict="inconclusive", reason="drawn_over", review=True), overlays=[box]
    )
    page = open_report()
    assert "The document draws over this picture" in page.inner_text("#finding")
    assert "40 \u00d7 20 at x 30, y 40\t2\tshape" in page.inner_text("#finding")
    orange = (np.abs(drawn(page, (960, 720)) - (255, 184, 31)).max(axis=2) < 20)[420:]
    rows, columns = np.nonzero(orange)
    np.testing.assert_allclose([columns.min(), columns.max(), 420 + rows.max()], [300, 700, 600], atol=12)


def test_nothing_overflows_a_phones_screen(add, open_report):
    add("long" * 30 + ".png", TAMPERED, metadata={"software": "x" * 200})
    page = open_report()
    page.set_viewport_size({"width": 390, "height": 844})
    overflow = """[...document.querySelectorAll("html, #scroller, #finding, .viewer, .wide")]
        .filter((node) => node.scrollWidth > node.clientWidth).map((node) => node.outerHTML.slice(0, 40))"""
    assert page.evaluate(overflow) == []
    assert page.locator("#rows td").first.bounding_box()["width"] > 150
    page.click("a[href='#overview']")
    expect(page.locator("#finding h2")).to_have_text("Overview")
    assert page.evaluate(overflow) == []
