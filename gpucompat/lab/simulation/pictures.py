"""One picture's scenario: a host, its compressions, perhaps an edit, whole-picture processing, and saves."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from gpucompat.arrays import Bytes, Flags
from gpucompat.lab.simulation import codecs
from gpucompat.lab.simulation.codecs import Save
from gpucompat.lab.simulation.hosts import HOSTS, Photos, with_glints
from gpucompat.lab.simulation.lettering import painted
from gpucompat.lab.simulation.local_edits import (
    blob,
    changed_pixels,
    jpeg_piece,
    large_edit,
    most_replaced,
    planted_edit,
    random_edit,
    rectangle_or_ellipse,
    retyped,
    shows,
    stamp,
    subtle_edit,
)
from gpucompat.lab.simulation.processing import PROCESSING, Canvas
from gpucompat.lab.simulation.steps import Rng, Shape, noise, to_bytes, weighted_choice
from gpucompat.observation import Observation

Editing = Literal["none", "random", "planted", "subtle", "large", "stamp", "most", "retyped"]

_SPECIAL_EDITS = {"subtle": subtle_edit, "large": large_edit, "stamp": stamp, "most": most_replaced}
# In pixels, each with its weight.
_SHAPES = {"256 256": 36, "256 384": 40, "384 512": 16, "512 768": 6.5, "768 1024": 1.5}
_CAMERA_SHAPES = {"512 768": 5, "768 1024": 4, "1024 1536": 1}
# What came before the edit.
_ORIGINS = {"one JPEG": 71, "two JPEGs": 8, "processed JPEG": 11, "never compressed": 8, "camera": 2}
_SAVES = {
    "lossless": 30,
    "finer": 33,
    "fine": 10,
    "finer, decoded": 10,
    "finer, repeated": 3,
    "twice finer": 6,
    "coarser": 9,
    "same": 1,
}
_EARLIER_PROCESSING = {
    "tone_curve": 4, "cropped": 2, "resized": 0.85, "stretched": 0.15, "softened": 1, "sharpened": 1,
}  # fmt: skip
_PROCESSING_STEPS = {"0": 52, "1": 41, "2": 7}
# The shares of pictures with glints, of those with an encoder that overshoots, and of retyped documents.
_GLINTS, _OVERSHOOT, _RETYPED = 0.1, 0.4, 0.4
_OLD_PAINT, _EDITED_AGAIN = 0.25, 0.15


class Picture(NamedTuple):
    """`content` is a JPEG file or pixels, and `changed` marks its edited pixels."""

    content: bytes | Bytes
    changed: Flags
    # The steps that were drawn, by stage: host, origin, edit, processing, saves and decoder.
    steps: dict[str, str]
    # The compressions that came after the edit.
    saves: list[Save]

    def observe(self) -> Observation:
        return codecs.observed(self.content)


class Seeds(NamedTuple):
    """Each stage has its own random numbers, so that one can be drawn again while the rest stay."""

    steps: int
    tables: int
    host: int
    paint: int
    first_codec: int
    edit: int
    later: int

    @classmethod
    def draw(cls, rng: Rng) -> "Seeds":
        return cls(*rng.integers(2**63, size=len(cls._fields)).tolist())

    def varied(self, rng: Rng) -> "Seeds":
        """The same steps, with the first table and about half of the other stages drawn again."""
        kept = (rng.random(len(self)) < 0.5).tolist()
        mixed = Seeds(
            *(old if keep else new for old, new, keep in zip(self, self.draw(rng), kept, strict=True))
        )
        return mixed._replace(steps=self.steps, tables=int(rng.integers(2**63)))


class Scenario:
    """All but the edit follows from the seeds, so the same picture can be had with and without one."""

    def __init__(self, photos: Photos, seeds: Seeds) -> None:
        self._photos, self._seeds, rng = photos, seeds, np.random.default_rng(seeds.steps)
        origin = weighted_choice(_ORIGINS, rng)
        self._decoder = codecs.random_decoder(rng)
        self._processing = [PROCESSING.draw(rng) for _ in range(int(weighted_choice(_PROCESSING_STEPS, rng)))]
        host, saves = HOSTS.draw(rng), weighted_choice(_SAVES, rng)
        if origin == "camera":
            host, saves, self._processing = "photograph", "exported", []
        lowest, highest = {"camera": (92, 98)}.get(origin, (40, 98) if rng.random() < 0.3 else (65, 96))
        about, rng = rng.integers(lowest, highest + 1), np.random.default_rng(seeds.tables)
        self._quality = int(np.clip(about + rng.integers(-3, 4), lowest, highest))
        self._first = codecs.random_save(self._quality, rng, own_tables=0.8 if origin == "camera" else 0.25)
        self.steps = {
            "host": host,
            "origin": origin,
            "processing": ", ".join(self._processing) or "none",
            "saves": saves,
            "decoder": self._decoder,
        }

    @cached_property
    def _host(self) -> Bytes:
        rng = np.random.default_rng(self._seeds.host)
        pixels = HOSTS[self.steps["host"]](self._photos, self._shape(rng), rng)
        pixels = self._before_any_compression(pixels, np.random.default_rng(self._seeds.paint))
        rng = np.random.default_rng([self._seeds.paint, 1])
        if has_glints := rng.random() < _GLINTS:
            pixels = with_glints(pixels, rng)
        overshoots = has_glints and rng.random() < _OVERSHOOT
        return self._until_the_edit(pixels, overshoots, np.random.default_rng(self._seeds.first_codec))

    @property
    def shape(self) -> Shape:
        """Of the host."""
        return self._shape(np.random.default_rng(self._seeds.host))

    @property
    def saves(self) -> list[Save]:
        """The compressions that come after the edit."""
        return self._later_saves(np.random.default_rng(self._seeds.later))

    @property
    def has_old_paint(self) -> bool:
        """Whether it was painted on or framed before every compression. That is content, and no edit."""
        return self._draws_old_paint(np.random.default_rng(self._seeds.paint))

    def picture(self, editing: Editing = "none") -> Picture:
        pixels, kind = self._edited(editing, np.random.default_rng([self._seeds.edit, len(editing)]))
        canvas, rng = (
            Canvas(pixels, changed_pixels(pixels, self._host)),
            np.random.default_rng(self._seeds.later),
        )
        saves = self._later_saves(rng)
        for name in self._processing:
            canvas = PROCESSING[name](canvas, rng)
        content: bytes | Bytes = np.ascontiguousarray(canvas.pixels)
        for save in saves:
            content = codecs.encode(self._pixels_of(content, rng), save, rng)
        if self.steps["saves"] == "finer, decoded":
            content = self._pixels_of(content, rng)
        return Picture(content, canvas.changed, self.steps | {"edit": kind}, saves)

    def _shape(self, rng: Rng) -> Shape:
        shapes = _CAMERA_SHAPES if self.steps["origin"] == "camera" else _SHAPES
        shape = np.array(weighted_choice(shapes, rng).split(), int)
        shape -= rng.integers(0, 30, 2) * (rng.random() < 0.5)
        return int(shape[0]), int(shape[1])

    def _before_any_compression(self, pixels: Bytes, rng: Rng) -> Bytes:
        if self.steps["origin"] == "camera":
            return to_bytes(pixels + noise((*pixels.shape[:2], 1), rng.uniform(1, 5), rng))
        if not self._draws_old_paint(rng):
            return pixels
        if rng.random() < 0.8:
            return random_edit(pixels, self._photos, rng, from_jpeg=False)[0]
        return self._framed(pixels, rng)

    def _draws_old_paint(self, rng: Rng) -> bool:
        return self.steps["origin"] not in ("camera", "never compressed") and rng.random() <= _OLD_PAINT

    def _until_the_edit(self, pixels: Bytes, overshoots: bool, rng: Rng) -> Bytes:
        origin = self.steps["origin"]
        if origin in ("two JPEGs", "processed JPEG"):
            older = codecs.random_save(self._quality - int(rng.integers(-8, 35)), rng)
            pixels = self._pixels_of(codecs.encode(pixels, older, rng), rng)
        if origin == "processed JPEG":
            name = weighted_choice(_EARLIER_PROCESSING, rng)
            pixels = np.ascontiguousarray(PROCESSING[name](Canvas(pixels, pixels[..., 0] < 0), rng).pixels)
        if origin == "never compressed":
            return pixels
        content = codecs.encode(pixels, self._first, rng)
        return self._pixels_of(codecs.with_overshoot(content, pixels, rng) if overshoots else content, rng)

    def _framed(self, pixels: Bytes, rng: Rng) -> Bytes:
        height, width = pixels.shape[:2]
        inner = pixels[: height * 2 // 3, : width * 2 // 3]
        return PROCESSING["surrounded"](Canvas(inner, inner[..., 0] < 0), rng).pixels[:height, :width]

    def _edited(self, editing: Editing, rng: Rng) -> tuple[Bytes, str]:
        if editing == "none":
            return self._host, "none"
        if editing in _SPECIAL_EDITS:
            return _SPECIAL_EDITS[editing](self._host, self._photos, rng)
        if editing == "planted":
            return planted_edit(self._host, self._photos, rng), "planted"
        if self.steps["origin"] != "never compressed":
            is_document = self.steps["host"] == "document"
            is_retyped = editing == "retyped" or (is_document and rng.random() < _RETYPED)
            if is_retyped and shows(edited := retyped(self._host, rng), self._host):
                return edited, "retyped"
            edited, kind = random_edit(self._host, self._photos, rng)
            while rng.random() < _EDITED_AGAIN:
                # A composite has several parts, and is retouched around them.
                edited, kind = random_edit(edited, self._photos, rng)[0], "several"
            return edited, kind
        outline: Callable[[Shape, Rng], Bytes] = blob if rng.random() < 0.4 else rectangle_or_ellipse
        shape = self._host.shape[0], self._host.shape[1]
        # Only a patch of some size has enough blocks for a table.
        coverage = max((outline(shape, rng) for _ in range(4)), key=np.count_nonzero)
        return painted(self._host, coverage, jpeg_piece(self._host, self._photos, rng)), "patch of a JPEG"

    def _later_saves(self, rng: Rng) -> list[Save]:
        quality, (rise, next_rise) = self._quality, rng.integers(2, 24, 2).tolist()
        fine = int(rng.choice([90, 92, 94, 95, 95, 96, 98, 100]))
        qualities = {
            "lossless": [],
            "fine": [fine],
            "exported": [int(rng.integers(88, 97))],
            "coarser": [quality - 1 - rise // 3],
            "twice finer": [quality + 3 + rise // 2, quality + 6 + (rise + next_rise) // 2],
        }.get(self.steps["saves"], [min(quality + rise, max(fine, quality + 2))])
        subsampling = self._first.subsampling if rng.random() < 0.75 else None
        saves = [codecs.random_save(each, rng, subsampling, own_tables=0.25) for each in qualities]
        return {"same": [self._first], "finer, repeated": 3 * saves}.get(self.steps["saves"], saves)

    def _pixels_of(self, content: bytes | Bytes, rng: Rng) -> Bytes:
        return codecs.decode(content, self._decoder, rng) if isinstance(content, bytes) else content
