"""Edits that the shipped weights may not accuse. Each must still be sent to review, in the right place."""

import numpy as np
import pytest
from PIL import Image, ImageOps
from support.histories import BOX, jpeg, pasted, photo, round_trip, scan, suspected

from gpucompat import Status
from gpucompat.jpeg import colour
from gpucompat.lab.simulation.steps import blurred


def clone(pixels):
    return np.roll(pixels, (43, 21), (0, 1))


def paler(pixels):
    ycc = colour.rgb_to_ycc(pixels)
    ycc[..., 1:] = 128 + (ycc[..., 1:] - 128) // 2
    return colour.ycc_to_rgb(ycc)


# The first quality, what fills the box, and the save.
CASES = {
    "coarser save": (92, clone, lambda pixels: jpeg(pixels, 88)),
    "white box": (80, lambda pixels: np.full_like(pixels, 255), lambda pixels: jpeg(pixels, 90)),
    "faint blur": (70, lambda pixels: blurred(pixels, 0.7), lambda pixels: jpeg(pixels, 75)),
    "colour alone": (75, paler, lambda pixels: jpeg(pixels, 90)),
    "close qualities, decoded": (70, clone, lambda pixels: round_trip(pixels, 75)),
    "two more saves": (75, clone, lambda pixels: jpeg(round_trip(pixels, 85), 95)),
}


@pytest.mark.parametrize("case", CASES)
def test_an_edit_is_at_least_sent_to_review_and_its_absence_is_not_accused(case):
    quality, content, save = CASES[case]
    host = round_trip(photo(), quality)
    assert scan(save(host)).verdict != "tampered"
    found, false = suspected(scan(save(pasted(host, content(host)))))
    assert found > 0.4 and false < 0.1


def test_an_edit_inside_a_border_is_at_least_sent_to_review():
    host = round_trip(photo("chelsea"), 80)
    untouched, forged = (
        scan(np.array(ImageOps.expand(Image.fromarray(each), 20, (70, 130, 200))))
        for each in (host, pasted(host, clone(host)))
    )
    assert (untouched.verdict, tuple(untouched.picture)) == ("consistent", (20, 20, 448, 288))
    assert suspected(forged, tuple(slice(part.start + 20, part.stop + 20) for part in BOX))[0] > 0.9


def test_a_collage_is_at_least_sent_to_review():
    finding = scan(np.hstack([round_trip(photo()[:288], 85), round_trip(photo("chelsea"), 65)[:, 3:259]]))
    assert suspected(finding, np.s_[:, 592:])[0] > 0.9


def test_a_patch_is_named_with_its_own_history():
    pixels, box = photo().copy(), np.s_[131:251, 205:349]
    pixels[box] = round_trip(photo("chelsea"), 70)[96:216, 128:272]
    finding = scan(pixels)
    assert (finding.reason, finding.regions[0].origin.quality) == ("pasted_patch", 70) and finding.mask[
        box
    ].all()


def test_the_untouched_host_of_a_patch_has_no_incompatible_block():
    pixels = photo().copy()
    pixels[131:251, 205:349] = round_trip(photo("chelsea"), 70)[48:168, 64:208]
    finding = scan(pixels)
    assert finding.reason == "pasted_patch" and not (finding.maps.status == Status.INCOMPATIBLE).any()
