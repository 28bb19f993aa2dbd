"""The figures of an exported finding: the picture, and the picture with blocks marked, drawn upright."""

from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from gpucompat.arrays import Flags
from gpucompat.names import Status
from gpucompat.report.account import flagged_words, status_words
from gpucompat.report.pictures import Maps, Views
from gpucompat.results.ranking import group_of
from gpucompat.results.record import Record

Colour = tuple[int, int, int]
# Okabe and Ito's, as in the report's viewer.
_VERMILION, _YELLOW, _PURPLE = (213, 94, 0), (240, 228, 66), (204, 121, 167)
# Of a sight map's levels: under 1.5 nats an edit would not show.
_LEAST_SIGHT = 12
# Pixels along the longer side: 300 per inch at half a page's width, or a little over.
_SIDE = 1400
_OPACITY = 0.75
_TURNS = Image.Transpose
_TO_UPRIGHT = {
    **{2: _TURNS.FLIP_LEFT_RIGHT, 3: _TURNS.ROTATE_180, 4: _TURNS.FLIP_TOP_BOTTOM, 5: _TURNS.TRANSPOSE},
    **{6: _TURNS.ROTATE_270, 7: _TURNS.TRANSVERSE, 8: _TURNS.ROTATE_90},
}


@dataclass(frozen=True)
class Figure:
    caption: str
    image: Image.Image
    legend: list[tuple[Colour, str]]


def draw_figures(record: Record, views: Views) -> list[Figure]:
    sheet = _Sheet(record, views.picture)
    figures = [Figure("The picture", sheet.upright(sheet.picture), [])] if views.picture else []
    if views.maps is None:
        return figures
    layers = views.maps.layers
    impossible, undecided = (layers["status"] == each for each in (Status.INCOMPATIBLE, Status.UNSOLVED))
    if "flagged" in layers:
        proved, suspected = (f"flagged, {words}" for words in flagged_words(record))
        marks = [
            (layers["flagged"] & impossible, _VERMILION, proved),
            (layers["flagged"] & ~impossible, _YELLOW, suspected),
        ]
        figures.append(sheet.marked("The mask: what does not fit", views.maps, marks))
    elif group_of(record) == "review":
        words = status_words(record)
        marks = [
            (impossible, _VERMILION, words[Status.INCOMPATIBLE]),
            (undecided, _YELLOW, words[Status.UNSOLVED]),
        ]
        figures.append(sheet.marked("Where to look; this is no finding", views.maps, marks))
    if "sight" in layers and (blind := layers["sight"] < _LEAST_SIGHT).any():
        figures.append(sheet.marked("Blind spots", views.maps, [(blind, _PURPLE, "an edit would not show")]))
    return figures


class _Sheet:
    """The stored image at the size at which it is drawn."""

    def __init__(self, record: Record, picture: Image.Image | None) -> None:
        self._record = record
        self._scale = _SIDE / max(record["width"], record["height"])
        size = max(1, round(self._scale * record["width"])), max(1, round(self._scale * record["height"]))
        self.picture = picture.convert("RGB").resize(size) if picture else Image.new("RGB", size, "grey")

    def upright(self, image: Image.Image) -> Image.Image:
        turn = _TO_UPRIGHT.get(self._record.get("orientation") or 1)
        return image if turn is None else image.transpose(turn)

    def marked(self, caption: str, maps: Maps, marks: list[tuple[Flags, Colour, str]]) -> Figure:
        # Without its own colours, or an orange picture would hide the marks.
        image = self.picture.convert("L").convert("RGB")
        right, bottom = maps.left + self._record["width"], maps.top + self._record["height"]
        box = maps.left / 8, maps.top / 8, right / 8, bottom / 8
        for blocks, colour, _ in marks:
            cover = Image.fromarray((blocks * (255 * _OPACITY)).astype(np.uint8))
            image.paste(colour, mask=cover.resize(image.size, Image.Resampling.BOX, box))
        image = self.upright(image)
        if tested := self._record.get("picture"):
            self._outline(image, tested, "tested part")
        for number, region in enumerate(self._record.get("regions") or (), 1):
            self._outline(image, region, str(number))
        return Figure(caption, image, [(colour, words) for blocks, colour, words in marks if blocks.any()])

    def _outline(self, image: Image.Image, box: Record, label: str) -> None:
        area = Image.new("1", self.picture.size)
        corners = box["x"], box["y"], box["x"] + box["width"], box["y"] + box["height"]
        ImageDraw.Draw(area).rectangle([self._scale * each for each in corners], 1)
        left, top, right, bottom = self.upright(area).getbbox() or (0, 0, 0, 0)
        pen, font = ImageDraw.Draw(image), ImageFont.load_default(40)
        pen.rectangle((left - 9, top - 9, right + 8, bottom + 8), outline="black", width=9)
        pen.rectangle((left - 7, top - 7, right + 6, bottom + 6), outline="white", width=5)
        left, top = max(0, left - 7), max(0, top - 55)
        pen.rectangle((left, top, left + pen.textlength(label, font) + 20, top + 48), "white")
        pen.text((left + 10, top), label, "black", font)
