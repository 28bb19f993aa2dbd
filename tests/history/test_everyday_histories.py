"""The histories that phones, screenshots and scanners make, and how a new one is added."""

import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from support.histories import BOX, jpeg, observed, pasted, photo, round_trip, scan, shares, suspected

from gpucompat import Options
from gpucompat.errors import UntestableError
from gpucompat.history.colour_spaces import CONVERSIONS, convert
from gpucompat.history.description import changes_of, summarise
from gpucompat.history.estimate import estimate_history
from gpucompat.history.hypotheses import HYPOTHESES
from gpucompat.history.hypotheses.base import Hypothesis, Restored, statistical_history
from gpucompat.history.turning import shows_turn
from gpucompat.jpeg.tables import standard_tables
from gpucompat.lab.simulation.lettering import page_of_text, painted, write
from gpucompat.lab.simulation.pictures import Scenario, Seeds
from gpucompat.lab.simulation.processing import PROCESSING
from gpucompat.lab.simulation.steps import blurred, to_bytes

# Steps of 1 at the lowest frequencies, as a phone has them.
PHONE_TABLES = np.stack([np.maximum(np.add.outer(np.arange(8), np.arange(8)) - 1, 1).clip(0, 9)] * 3)


def with_a_clone(host, box=BOX):
    return pasted(host, np.roll(host, (43, 21), (0, 1)), box)


def camera_picture():
    pixels = np.tile(photo(), (3, 3, 1))
    return to_bytes(pixels + np.random.default_rng(0).normal(0, 4, (*pixels.shape[:2], 1)))


def test_a_cameras_table_is_read_step_by_step_behind_an_export():
    host, box = round_trip(camera_picture(), PHONE_TABLES), np.s_[400:800, 600:1100]
    untouched, forged = (scan(jpeg(each, 90)) for each in (host, with_a_clone(host, box)))
    table, read = untouched.history.compressions[0].tables[0], ~untouched.history.undetermined[0]
    assert changes_of(untouched.history) == ("coarser",) and untouched.verdict != "tampered"
    assert read.sum() >= 6 and (table == PHONE_TABLES[0])[read].mean() > 0.8
    found, false = suspected(forged, box)
    assert found > 0.7 and false < 0.03


@pytest.mark.parametrize("quality", [90, 95])
def test_a_large_picture_that_was_compressed_once_shows_no_table(quality):
    assert scan(jpeg(camera_picture(), quality)).reason == "compressed_once"


@pytest.mark.parametrize("seed", range(4))
def test_a_table_that_is_only_like_a_turned_one_is_not_said_to_be_turned(seed):
    turned = standard_tables(80).swapaxes(1, 2)
    errors = np.random.default_rng(seed).choice([-2, -1, 0, 0, 1, 2], turned.shape)
    for tables, is_turned in ((turned, True), (turned + errors, False)):
        buffer = io.BytesIO()
        Image.fromarray(photo()).save(buffer, "JPEG", qtables=tables.reshape(3, 64)[:2].tolist())
        picture = observed(jpeg(np.asarray(Image.open(buffer)), 95))
        history = estimate_history(picture, Options())
        first = replace(history.compressions[0], tables=turned)
        alike = replace(history, compressions=(first, history.compressions[1]), exact=False)
        assert shows_turn(picture, alike) == is_turned
        assert ("turned" in changes_of(replace(history, exact=False))) == is_turned


@pytest.mark.parametrize(
    ("zoom", "method"), [(1.25, "LANCZOS"), (1.5, "BILINEAR"), (2, "BICUBIC"), (3, "BILINEAR")]
)
def test_a_scaled_picture_in_a_screenshot(zoom, method):
    host, size = round_trip(photo("chelsea"), 80), (round(448 * zoom), round(288 * zoom))
    findings = []
    for pixels in (host, with_a_clone(host)):
        shape = size[1] + 110, size[0] + 150
        page = painted(
            np.full((*shape, 3), 245, np.uint8), page_of_text(shape, np.random.default_rng(0)), (0, 0, 0)
        )
        page[61 : 61 + size[1], 83 : 83 + size[0]] = Image.fromarray(pixels).resize(
            size, Image.Resampling[method]
        )
        findings.append(scan(page))
    untouched, forged = findings
    assert untouched.verdict != "tampered" and untouched.history.changes == ("resized", "page")
    assert tuple(untouched.picture) == (83, 61, *size) and untouched.history.resizing.size == (288, 448)
    truth = tuple(
        slice(round(start + zoom * part.start), round(start + zoom * part.stop))
        for start, part in zip((61, 83), BOX, strict=True)
    )
    found, false = shares(forged, truth)
    assert found > 0.85 and false < 0.03


@pytest.mark.parametrize("name", ["Display P3 to sRGB", "sRGB to Display P3"])
def test_a_colour_profile_that_was_converted(name):
    host = round_trip(photo("chelsea"), 80)
    untouched, forged = (scan(convert(each, CONVERSIONS[name])) for each in (host, with_a_clone(host)))
    assert untouched.verdict == "consistent" and name in summarise(untouched.history)
    assert shares(forged)[0] > 0.9


def test_conversions_have_the_published_values():
    # Full red in sRGB is (0.9175, 0.2003, 0.1386) in Display P3, and (0.8586, 0, 0) in Adobe RGB.
    red = np.array([[255, 0, 0]], np.uint8)
    assert convert(red, CONVERSIONS["sRGB to Display P3"]).tolist() == [[234, 51, 35]]
    assert convert(red, CONVERSIONS["sRGB to Adobe RGB"]).tolist() == [[219, 0, 0]]


@pytest.mark.parametrize("quality", [75, 95])
def test_the_tenth_that_is_left_is_the_host(quality):
    replaced = np.s_[:360]
    finding = scan(pasted(round_trip(photo(), quality), photo()[::-1, ::-1], replaced))
    found, false = suspected(finding, replaced)
    assert finding.reason != "pasted_patch" and found > 0.9 and false < 0.2


def receipt(paper):
    coverage = page_of_text((400, 480), np.random.default_rng(3))
    return painted(np.full((400, 480, 3), paper, np.uint8), coverage, (0, 0, 0)), np.s_[100:160, 80:240]


@pytest.mark.parametrize("qf2", [None, 95])
def test_black_text_on_pure_white(qf2):
    page, box = receipt(255)
    host = round_trip(page, 75)
    untouched, forged = (scan(jpeg(each, qf2) if qf2 else each) for each in (host, with_a_clone(host, box)))
    assert untouched.verdict == "consistent" and "quality 75" in untouched.message
    assert shares(forged, box)[0] > 0.5
    assert scan(jpeg(page, qf2) if qf2 else page).history is None


@pytest.mark.parametrize(("quality", "seed"), [(90, 1), (92, 0)])
def test_no_subsampling_is_confirmed_while_every_mcu_of_a_coarser_one_clips(quality, seed):
    rng, coverage = np.random.default_rng(seed), np.zeros((400, 480), np.uint8)
    for top in range(10, 370, 36):
        write(coverage, top, 20, 18, 440, rng)
    page = blurred(painted(np.full((400, 480, 3), 250, np.uint8), coverage, (25, 25, 25)), 0.7)
    page = page * (1, 0.98, 0.93) + rng.normal(0, 2.5, (400, 480, 1))
    host = round_trip(to_bytes(1.04 * round_trip(to_bytes(page), 60)), quality)
    main = estimate_history(observed(host), Options())
    assert {each.compressions[-1].subsampling for each in (main, *main.others)} == {"4:2:0"}


@pytest.mark.parametrize("quality", [91, 94])
def test_the_last_compression_of_a_rescanned_receipt_is_tested_too(quality):
    page, box = receipt(250)
    host = round_trip(to_bytes(1.04 * round_trip(blurred(page, 0.7), 60)), quality)
    assert scan(host).verdict != "tampered" and shares(scan(with_a_clone(host, box)), box)[0] > 0.5


def test_the_quality_of_a_black_and_white_picture_is_read_through_its_clipping():
    pixels = round_trip(np.where(photo("camera") > 128, 255, 0).astype(np.uint8), 90)
    assert "quality 90" in summarise(estimate_history(observed(pixels), Options()))


def test_text_around_a_logo_is_part_of_the_document():
    page, box = receipt(255)
    page[:90], page[8:72, 160:288] = 255, photo()[200:264, 200:328]
    host = round_trip(blurred(page, 0.7), 84)
    assert scan(host).picture is None and shares(scan(with_a_clone(host, box)), box)[0] > 0.5


def test_a_logo_does_not_clear_a_page_of_text_that_was_never_compressed():
    page = receipt(255)[0]
    page[:110], page[8:104, 160:320] = 255, round_trip(photo()[200:296, 200:360], 80)
    assert scan(page).verdict != "consistent"


class Swapped(Hypothesis):
    """A toy: each even row has changed places with the next."""

    name = "swapped"

    def find(self, estimation):
        if estimation.is_nested:
            return None
        try:
            table = (
                estimation.estimate(self.undo(estimation.observation, None).observation)
                .compressions[0]
                .tables[0]
            )
        except UntestableError:
            return None
        return statistical_history(estimation.observation, table.ravel(), None, (0, 0), self.name)

    def undo(self, observation, history):
        return Restored(replace(observation, pixels=swap_rows(observation.pixels)))

    def sentence(self, history):
        return "Its rows were then swapped in pairs."


def swap_rows(array):
    return array[np.minimum(np.arange(len(array)) ^ 1, len(array) - 1)]


def test_a_new_hypothesis_needs_a_class_a_line_in_the_table_and_a_step_in_the_simulation(monkeypatch):
    monkeypatch.setattr(PROCESSING, "weights", {})
    monkeypatch.setattr(PROCESSING, "by_name", dict(PROCESSING.by_name))

    @PROCESSING.add(1)
    def swapped(canvas, rng):
        return canvas._replace(pixels=swap_rows(canvas.pixels), changed=swap_rows(canvas.changed))

    wanted = {"host": "photograph", "origin": "one JPEG", "processing": "swapped", "saves": "lossless"}
    scenarios = (Scenario([photo()], Seeds.draw(np.random.default_rng(number))) for number in range(200))
    picture = next(scenario for scenario in scenarios if wanted.items() <= scenario.steps.items()).picture(
        "planted"
    )
    assert "swapped" not in getattr(scan(picture.content).history, "changes", ())
    HYPOTHESES.insert(0, Swapped())
    try:
        finding = scan(picture.content)
        assert "swapped in pairs" in summarise(finding.history)
    finally:
        del HYPOTHESES[0]
    assert shares(finding, picture.changed)[0] > 0.8


class Doubled(Hypothesis):
    """A toy that changes the size: each pixel has become four."""

    name = "doubled"
    gives_places = True

    def find(self, estimation):
        if estimation.is_nested:
            return None
        inner = estimation.estimate(self.undo(estimation.observation, None).observation)
        table = inner.compressions[0].tables[0].ravel()
        return statistical_history(estimation.observation, table, None, inner.grid, self.name)

    def undo(self, observation, history):
        places = np.arange(observation.height) // 2, np.arange(observation.width) // 2
        halved = replace(observation, pixels=observation.pixels[::2, ::2].copy())
        return Restored(halved, places if self.gives_places else None)

    def sentence(self, history):
        return "Its pixels were then doubled."


@pytest.mark.parametrize("crop", [(0, 0), (3, 5), (7, 1)])
def test_the_mask_lies_on_the_edit_when_undoing_changes_the_size_and_the_grid_has_moved(monkeypatch, crop):
    host, truth = round_trip(photo(), 80), np.zeros(photo().shape[:2], bool)
    truth[BOX] = True
    edited, truth = (
        each[crop[0] :, crop[1] :].repeat(2, 0).repeat(2, 1)
        for each in (pasted(host, np.roll(host, (43, 21), (0, 1))), truth)
    )
    monkeypatch.setattr("gpucompat.history.estimate.HYPOTHESES", [Doubled()])
    monkeypatch.setattr("gpucompat.history.hypotheses.HYPOTHESES", [Doubled()])
    mask = scan(edited).mask
    centres = [np.mean(np.nonzero(each), axis=1) for each in (mask, truth)]
    assert mask.shape == truth.shape and np.abs(np.subtract(*centres)).max() < 7
    monkeypatch.setattr(Doubled, "gives_places", False)
    with pytest.raises(ValueError, match="must give `places`"):
        scan(edited)
