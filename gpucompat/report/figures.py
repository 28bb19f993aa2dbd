"""The figures of an exported finding: the picture, and the picture with blocks marked, drawn upright."""

from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from gpucompat.arrays import Flags
from gpucompat.names import Status
from gpucompat.report.account import flagged_words, is_about_the_document, overlay_label, status_words
from gpucompat.report.pictures import Maps, Views
from gpucompat.results.ranking import group_of
from gpucompat.results.record import Record

Colour = tuple[int, int, int]
# Okabe and Ito's, as in the report's viewer.
_VERMILION, _YELLOW, _PURPLE, _ORANGE = (213, 94, 0), (240, 228, 66), (204, 121, 167), (230, 159, 0)
# Of a sight map's levels: under this an edit would more likely be missed than found.
_LEAST_SIGHT = 12
# Pixels along the longer side: 300 per inch at half a page's width, or a little over.
_SIDE = 1400
# A tall picture is printed nearly twice as high.
_TALL_SIDE = 2200
MOST_CLOSE_UPS = 40
# A close-up's longer side, and the least that it shows around its box, in stored pixels.
_CLOSE_UP_SIDE, _CLOSE_UP_MARGIN = 800, 24
_OPACITY = 0.75
_TRANSPOSE = Image.Transpose
_TO_UPRIGHT = {
    **{
        2: _TRANSPOSE.FLIP_LEFT_RIGHT,
        3: _TRANSPOSE.ROTATE_180,
        4: _TRANSPOSE.FLIP_TOP_BOTTOM,
        5: _TRANSPOSE.TRANSPOSE,
    },
    **{6: _TRANSPOSE.ROTATE_270, 7: _TRANSPOSE.TRANSVERSE, 8: _TRANSPOSE.ROTATE_90},
}


@dataclass(frozen=True)
class Figure:
    caption: str
    image: Image.Image
    legend: list[tuple[Colour, str]]


def is_tall(record: Record) -> bool:
    """Whether the upright picture is like a receipt, so that its figures should take the page's height."""
    height, width = (record.get(name) or 0 for name in ("height", "width"))
    return width > 1.5 * height if (record.get("orientation") or 1) > 4 else height > 1.5 * width


def draw_figures(record: Record, views: Views) -> list[Figure]:
    sheet = _Sheet(record, views.picture)
    figures = [Figure("The picture", _upright(sheet.picture, record), [])] if views.picture else []
    if record.get("overlays"):
        figures.append(sheet.with_overlays())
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
    elif group_of(record) == "review" and (not is_about_the_document(record) or impossible.any()):
        words = status_words(record)
        marks = [
            (impossible, _VERMILION, words[Status.INCOMPATIBLE]),
            (undecided, _YELLOW, words[Status.UNSOLVED]),
        ]
        figures.append(sheet.marked("Where to look; this is no finding", views.maps, marks))
    if "sight" in layers and (blind := layers["sight"] < _LEAST_SIGHT).any():
        figures.append(sheet.marked("Blind spots", views.maps, [(blind, _PURPLE, "an edit would not show")]))
    return figures


def draw_close_ups(record: Record, views: Views) -> list[Figure]:
    """Each region and each box that is drawn over, in its surroundings and in the picture's own colours."""
    picture = views.picture
    if picture is None:
        return []
    boxes = [(f"Region {number}", box) for number, box in enumerate(record.get("regions") or (), 1)]
    boxes += [
        (f"Under {overlay_label(index)}: what the stored picture has there", box)
        for index, box in enumerate(record.get("overlays") or ())
    ]
    return [Figure(caption, _close_up(record, picture, box), []) for caption, box in boxes[:MOST_CLOSE_UPS]]


def _close_up(record: Record, picture: Image.Image, box: Record) -> Image.Image:
    size = np.array([record["width"], record["height"]])
    start, extent = np.array([box["x"], box["y"]]), np.array([box["width"], box["height"]])
    margin = max(_CLOSE_UP_MARGIN, extent.max() // 4)
    low, high = np.clip(start - margin, 0, size - 1), np.clip(start + extent + margin, 1, size)
    zoom = _CLOSE_UP_SIDE / (high - low).max()
    left, top, right, bottom = (np.array([low, high]) * picture.size / size).ravel().tolist()
    width, height = np.maximum(1, np.rint(zoom * (high - low))).astype(int).tolist()
    image = picture.resize((width, height), Image.Resampling.LANCZOS, (left, top, right, bottom)).convert(
        "RGB"
    )
    outline = zoom * (np.array([start, start + extent]) - low) + [[-5], [5]]
    for colour, thickness in (("white", 6), (_VERMILION, 3)):
        ImageDraw.Draw(image).rectangle(outline.ravel().tolist(), outline=colour, width=thickness)
    return _upright(image, record)


def _upright(image: Image.Image, record: Record) -> Image.Image:
    turn = _TO_UPRIGHT.get(record.get("orientation") or 1)
    return image if turn is None else image.transpose(turn)


class _Sheet:
    """The stored image at the size at which it is drawn."""

    def __init__(self, record: Record, picture: Image.Image | None) -> None:
        self._record = record
        self._scale = (_TALL_SIDE if is_tall(record) else _SIDE) / max(record["width"], record["height"])
        size = max(1, round(self._scale * record["width"])), max(1, round(self._scale * record["height"]))
        self.picture = picture.convert("RGB").resize(size) if picture else Image.new("RGB", size, "grey")

    def with_overlays(self) -> Figure:
        image, boxes = self.picture.copy(), self._record["overlays"]
        pen = ImageDraw.Draw(image, "RGBA")
        for box in boxes:
            pen.rectangle(self._corners(box), (*_ORANGE, 90))
        image = _upright(image, self._record)
        for index, box in enumerate(boxes):
            # Text mostly lies on a box that blanks what was there, so its label goes clear of that one's.
            self._outline(image, box, overlay_label(index), is_label_below=box["kind"] == "text")
        return Figure("Where the document draws over it", image, [(_ORANGE, "drawn over")])

    def _corners(self, box: Record) -> list[float]:
        corners = box["x"], box["y"], box["x"] + box["width"], box["y"] + box["height"]
        return [self._scale * each for each in corners]

    def marked(self, caption: str, maps: Maps, marks: list[tuple[Flags, Colour, str]]) -> Figure:
        # Without its own colours, or an orange picture would hide the marks.
        image = self.picture.convert("L").convert("RGB")
        right, bottom = maps.left + self._record["width"], maps.top + self._record["height"]
        box = maps.left / 8, maps.top / 8, right / 8, bottom / 8
        for blocks, colour, _ in marks:
            cover = Image.fromarray((blocks * (255 * _OPACITY)).astype(np.uint8))
            image.paste(colour, mask=cover.resize(image.size, Image.Resampling.BOX, box))
        image = _upright(image, self._record)
        if tested := self._record.get("picture"):
            self._outline(image, tested, "tested part")
        for number, region in enumerate(self._record.get("regions") or (), 1):
            self._outline(image, region, str(number))
        return Figure(caption, image, [(colour, words) for blocks, colour, words in marks if blocks.any()])

    def _outline(self, image: Image.Image, box: Record, label: str, is_label_below: bool = False) -> None:
        area = Image.new("1", self.picture.size)
        ImageDraw.Draw(area).rectangle(self._corners(box), 1)
        left, top, right, bottom = _upright(area, self._record).getbbox() or (0, 0, 0, 0)
        pen, font = ImageDraw.Draw(image), ImageFont.load_default(40)
        pen.rectangle((left - 9, top - 9, right + 8, bottom + 8), outline="black", width=9)
        pen.rectangle((left - 7, top - 7, right + 6, bottom + 6), outline="white", width=5)
        left, top = (
            max(0, left - 7),
            min(bottom + 7, image.height - 48) if is_label_below else max(0, top - 55),
        )
        pen.rectangle((left, top, left + pen.textlength(label, font) + 20, top + 48), "white")
        pen.text((left + 10, top), label, "black", font)
