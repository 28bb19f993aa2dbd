"""Local edits. Each is an outline, filled with some content: any outline goes with any content."""

from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw, ImageEnhance

from gpucompat.arrays import Bytes, Flags
from gpucompat.jpeg import colour
from gpucompat.lab.edits import random_blob
from gpucompat.lab.simulation import codecs
from gpucompat.lab.simulation.hosts import Photos, graphic, photograph
from gpucompat.lab.simulation.lettering import painted, write
from gpucompat.lab.simulation.steps import (
    Rng,
    Shape,
    Steps,
    blurred,
    log_uniform,
    noise,
    random_colour,
    to_bytes,
    weighted_choice,
)

# An outline gives the coverage of each pixel, from 0 to 255. A content gives a whole picture.
OUTLINES: Steps[Callable[[Shape, Rng], Bytes]] = Steps()
CONTENTS: Steps[Callable[[Bytes, Photos, Rng], Bytes]] = Steps()
# The side of a planted edit, in pixels.
PLANTED_SIDE = 48
# An edit shows if so many pixels change by more than so many levels.
_VISIBLE_PIXELS, _VISIBLE_LEVELS = 12, 4
_ATTEMPTS = 8
_SUBTLE = (
    ("blob", "hue"),
    ("rectangle_or_ellipse", "hue"),
    ("rectangle_or_ellipse", "hue"),
    ("all_but_a_band", "hue"),
    ("silhouette", "hue"),
    ("rectangle_or_ellipse", "paint"),
)
_TEXTURED = {"clone": 5, "photograph_piece": 3, "jpeg_piece": 2}
_STAMPED = {"blob": 3, "rectangle_or_ellipse": 3, "text": 3, "strokes": 1}
_COVERING = {"brushwork": 4, "background": 3, "all_but_a_band": 3}
# The chance that an outline is simply filled with paint, as in a note or a redaction.
_PAINTED = {"strokes": 0.8, "text": 0.8, "rectangle_or_ellipse": 0.15}


def random_edit(host: Bytes, photos: Photos, rng: Rng, from_jpeg: bool = True) -> tuple[Bytes, str]:
    """The edited picture, and the kind of edit. One that would hardly show is drawn again.

    Without `from_jpeg`, what is added has no compression of its own.
    """
    for _ in range(_ATTEMPTS):
        outline, content = OUTLINES.draw(rng), CONTENTS.draw(rng)
        if rng.random() < _PAINTED.get(outline, 0):
            content = "paint"
        if outline == "all_but_a_band" and content == "paint":
            # That would be the background of a caption, which is no edit.
            continue
        if outline == "all_but_a_band" and content == "clone_on_the_grid":
            # Its one straight edge may lie on the grid too, and leave no trace.
            continue
        if content == "jpeg_piece" and not from_jpeg:
            continue
        coverage = OUTLINES[outline]((host.shape[0], host.shape[1]), rng)
        if rng.random() < 0.2:
            coverage = blurred(coverage, log_uniform(0.5, 6, rng))
        if rng.random() < 0.08:
            coverage = to_bytes(coverage * np.float32(rng.uniform(0.15, 0.8)))
        edited = painted(host, coverage, CONTENTS[content](host, photos, rng))
        if shows(edited, host):
            return edited, f"{outline} of {content}"
    return planted_edit(host, photos, rng), "planted"


def subtle_edit(host: Bytes, photos: Photos, rng: Rng) -> tuple[Bytes, str]:
    """Of the kinds that leave least in luma: a change of hue, or flat paint, often on the block grid."""
    outline, content = _SUBTLE[rng.integers(len(_SUBTLE))]
    coverage = OUTLINES[outline]((host.shape[0], host.shape[1]), rng)
    if outline == "rectangle_or_ellipse" and rng.random() < 0.5:
        coverage = coverage[::8, ::8].repeat(8, 0).repeat(8, 1)[: host.shape[0], : host.shape[1]].copy()
    return painted(host, coverage, CONTENTS[content](host, photos, rng)), f"{outline} of {content}"


def large_edit(host: Bytes, photos: Photos, rng: Rng) -> tuple[Bytes, str]:
    """A textured object of 2 to 25% of the picture, for histories under which a small edit cannot show."""
    image, content = Image.new("L", host.shape[1::-1]), weighted_choice(_TEXTURED, rng)
    box = _random_box((host.shape[0], host.shape[1]), log_uniform(0.02, 0.25, rng) * host[..., 0].size, rng)
    draw = ImageDraw.Draw(image)
    (draw.rectangle if rng.random() < 0.5 else draw.ellipse)(box, 255)
    return painted(host, np.array(image), CONTENTS[content](host, photos, rng)), f"large {content}"


def stamp(host: Bytes, photos: Photos, rng: Rng) -> tuple[Bytes, str]:
    """A sticker, a date, a watermark or a drawing. Its colours often clip."""
    shape, outline = (host.shape[0], host.shape[1]), weighted_choice(_STAMPED, rng)
    content = "sticker" if outline in ("blob", "rectangle_or_ellipse") and rng.random() < 0.8 else "paint"
    coverage = min((OUTLINES[outline](shape, rng) for _ in range(2)), key=np.count_nonzero)
    return painted(host, coverage, CONTENTS[content](host, photos, rng)), f"{outline} of {content}"


def most_replaced(host: Bytes, photos: Photos, rng: Rng) -> tuple[Bytes, str]:
    """As by outpainting or a new background: what is left is a band, an object, or scraps between strokes."""
    shape, outline = (host.shape[0], host.shape[1]), weighted_choice(_COVERING, rng)
    coverage, least = OUTLINES[outline](shape, rng), 255 * rng.uniform(0.55, 0.93)
    while outline == "brushwork" and coverage.mean() < least:
        coverage = np.maximum(coverage, brushwork(shape, rng))
    content = weighted_choice({"photograph_piece": 3, "clone": 1, "inpainting": 1}, rng)
    return painted(host, coverage, CONTENTS[content](host, photos, rng)), f"{outline} of {content}"


def retyped(page: Bytes, rng: Rng) -> Bytes:
    """A character or a few words of a document are painted out, typed anew or copied from elsewhere."""
    shape, grey = (page.shape[0], page.shape[1]), page[..., 1]
    paper, ink = np.median(page[::8, ::8], axis=(0, 1)), page.reshape(-1, 3)[grey.argmin()]
    inked, size = np.argwhere(grey <= (paper[1] + ink[1]) / 2), int(rng.integers(10, 31))
    height, width = size * 4 // 3, int(size * log_uniform(0.5, 6, rng))
    (top, left), source = (inked[rng.integers(len(inked), size=2)] - (height // 2, width // 2)).clip(0)
    box, edited, kind = np.s_[top : top + height, left : left + width], page.copy(), rng.random()
    if kind < 0.3 and ((shift := (top, left) - source) % 8).any():
        edited[box] = np.roll(page, shift, (0, 1))[box]
        return edited
    edited[box], coverage = paper, np.zeros(shape, np.uint8)
    if kind < 0.9:
        write(coverage, top, left, size, width, rng)
    return painted(edited, blurred(coverage, rng.choice([0, 0, 0.7])), tuple(ink.tolist()))


def planted_edit(host: Bytes, photos: Photos, rng: Rng) -> Bytes:
    """The edit that defines `power`: a square anywhere, cloned from near by or cut from a photograph."""
    top, left = rng.integers(0, np.maximum(np.subtract(host.shape[:2], PLANTED_SIDE), 0) + 1)
    square, edited = np.s_[top : top + PLANTED_SIDE, left : left + PLANTED_SIDE], host.copy()
    edited[square] = clone(host, photos, rng)[square]
    if rng.random() < 0.5 or not shows(edited[square], host[square]):
        height, width = edited[square].shape[:2]
        edited[square] = photograph(photos, (height, width), rng)
    return edited


def changed_pixels(edited: Bytes, host: Bytes) -> Flags:
    differs = edited != host
    return differs[..., 0] | differs[..., 1] | differs[..., 2]


def shows(edited: Bytes, host: Bytes) -> bool:
    differences = np.maximum(edited, host) - np.minimum(edited, host)
    return int(np.count_nonzero(differences > _VISIBLE_LEVELS)) >= 3 * _VISIBLE_PIXELS


def _box(shape: Shape, height: float, width: float, rng: Rng) -> tuple[int, int, int, int]:
    """Left, top, right and bottom, inclusive. It may touch the picture's edge."""
    size = np.minimum((height, width), shape).astype(int)
    top, left = rng.integers(-8, shape - size + 9).clip(0, shape - size).tolist()
    return left, top, left + int(size[1]) - 1, top + int(size[0]) - 1


def _random_box(shape: Shape, area: float, rng: Rng) -> tuple[int, int, int, int]:
    side, stretch = np.sqrt(area), log_uniform(0.5, 2, rng)
    return _box(shape, min(side / stretch, 0.8 * shape[0]), min(side * stretch, 0.8 * shape[1]), rng)


@OUTLINES.add(24)
def blob(shape: Shape, rng: Rng) -> Bytes:
    area = shape[0] * shape[1]
    left, top, right, bottom = _random_box(shape, log_uniform(max(900, area / 150), area * 0.7, rng), rng)
    coverage = np.zeros(shape, np.uint8)
    coverage[top : bottom + 1, left : right + 1] = 255 * random_blob(
        bottom + 1 - top, right + 1 - left, 0.4, rng
    )
    return coverage


@OUTLINES.add(25)
def rectangle_or_ellipse(shape: Shape, rng: Rng) -> Bytes:
    image, area = Image.new("L", shape[::-1]), shape[0] * shape[1]
    draw = ImageDraw.Draw(image)
    box = _random_box(shape, log_uniform(max(250, area / 400), area / 4, rng), rng)
    (draw.rectangle if rng.random() < 0.65 else draw.ellipse)(box, 255)
    return np.array(image)


@OUTLINES.add(13)
def spots(shape: Shape, rng: Rng) -> Bytes:
    image, side = Image.new("L", shape[::-1]), rng.uniform(7, 18)
    draw = ImageDraw.Draw(image)
    for _ in range(1 if rng.random() < 0.55 else int(log_uniform(2, 45, rng))):
        (draw.rectangle if rng.random() < 0.6 else draw.ellipse)(_box(shape, side, side, rng), 255)
    return np.array(image)


@OUTLINES.add(12)
def strokes(shape: Shape, rng: Rng) -> Bytes:
    """Rings, frames and scribbles."""
    image, width, kind = Image.new("L", shape[::-1]), int(log_uniform(1, 10, rng)), rng.random()
    draw, box = ImageDraw.Draw(image), _random_box(shape, log_uniform(1200, 50_000, rng), rng)
    if kind < 0.6:
        (draw.ellipse if kind < 0.4 else draw.rectangle)(box, outline=255, width=width)
    else:
        draw.line(rng.uniform(box[:2], box[2:], (rng.integers(2, 7), 2)).ravel().tolist(), 255, width)
    return np.array(image)


@OUTLINES.add(10)
def text(shape: Shape, rng: Rng) -> Bytes:
    """A date stamp, a watermark, or a few typed characters."""
    coverage, size = np.zeros(shape, np.uint8), int(log_uniform(10, 40, rng))
    width = int(size * log_uniform(0.8, 10, rng))
    left, top = _box(shape, 1.4 * size, width, rng)[:2]
    write(coverage, top, left, size, width, rng)
    return coverage


@OUTLINES.add(7)
def brushwork(shape: Shape, rng: Rng) -> Bytes:
    """Broad zigzags and boxes, as masks for inpainting are drawn. They may cover most of the picture."""
    image = Image.new("L", shape[::-1])
    draw = ImageDraw.Draw(image)
    for _ in range(int(log_uniform(1, 9, rng))):
        if rng.random() < 0.3:
            draw.rectangle(_random_box(shape, rng.uniform(0.02, 0.3) * shape[0] * shape[1], rng), 255)
        else:
            moves = rng.normal(0, min(shape) / 4, (rng.integers(2, 10), 2))
            corners = (rng.uniform(0, shape[::-1]) + moves.cumsum(axis=0) - moves[0]).clip(0, shape[::-1])
            draw.line(corners.ravel().tolist(), 255, int(min(shape) * rng.uniform(0.03, 0.2)), "curve")
    return np.array(image)


@OUTLINES.add(7)
def silhouette(shape: Shape, rng: Rng) -> Bytes:
    """A ragged shape with limbs and holes, such as a figure, a crowd or the ground."""
    rows, columns = np.ogrid[-1:1:24j, -1:1:24j]
    down, across = rng.uniform(-1.2, 1.2, 2)
    field = noise((24, 24), rng.uniform(0.03, 0.3), rng) - np.hypot(
        (rows - down) * log_uniform(0.4, 2.5, rng), columns - across
    )
    field -= np.quantile(field, 1 - log_uniform(0.02, 0.75, rng))
    smooth = Image.fromarray(field.astype(np.float32)).resize(shape[::-1], Image.Resampling.BICUBIC)
    return 255 * (np.array(smooth) > 0).astype(np.uint8)


@OUTLINES.add(8)
def background(shape: Shape, rng: Rng) -> Bytes:
    return 255 * (~random_blob(*shape, rng.uniform(0.08, 0.6), rng)).astype(np.uint8)


@OUTLINES.add(4)
def all_but_a_band(shape: Shape, rng: Rng) -> Bytes:
    coverage = np.full(shape, 255, np.uint8)
    lines = (coverage if rng.random() < 0.5 else coverage.T)[:: rng.choice([1, -1])]
    lines[: int(log_uniform(0.08, 0.7, rng) * len(lines))] = 0
    return coverage


@CONTENTS.add(18)
def photograph_piece(host: Bytes, photos: Photos, rng: Rng) -> Bytes:
    return photograph(photos, (host.shape[0], host.shape[1]), rng)


@CONTENTS.add(12)
def jpeg_piece(host: Bytes, photos: Photos, rng: Rng) -> Bytes:
    """It nearly always lands off the host's grid."""
    content = codecs.encode(
        photograph_piece(host, photos, rng), codecs.random_save(int(rng.integers(50, 97)), rng), rng
    )
    return np.roll(codecs.decode(content, "libjpeg", rng), rng.integers((1, 0), 8), (0, 1))


@CONTENTS.add(26)
def clone(host: Bytes, photos: Photos, rng: Rng) -> Bytes:
    off_grid = divmod(int(rng.integers(1, 64)), 8)
    return np.roll(host, 8 * rng.integers(1, 9, 2) * rng.choice([-1, 1], 2) + off_grid, (0, 1))


@CONTENTS.add(3)
def clone_on_the_grid(host: Bytes, photos: Photos, rng: Rng) -> Bytes:
    """Its blocks keep the host's history, so only those on the outline fail."""
    if rng.random() < 0.5:
        return np.roll(host, 16 * rng.integers(1, 7, 2) * rng.choice([-1, 1], 2), (0, 1))
    return np.roll(host[:, ::-1], -(host.shape[1] % 16), axis=1)


@CONTENTS.add(12)
def blur(host: Bytes, photos: Photos, rng: Rng) -> Bytes:
    return blurred(host, log_uniform(0.55, 2, rng) if rng.random() < 0.7 else rng.uniform(2, 10))


@CONTENTS.add(6)
def inpainting(host: Bytes, photos: Photos, rng: Rng) -> Bytes:
    """Smooth or resampled content of the same colours."""
    image = Image.fromarray(host)
    if rng.random() < 0.4:
        return np.array(image.rotate(rng.uniform(1, 12), Image.Resampling.BICUBIC))
    method = rng.choice([Image.Resampling.BICUBIC, Image.Resampling.NEAREST], p=(0.8, 0.2))
    smooth = np.array(image.reduce(int(rng.integers(3, 20))).resize(image.size, method))
    return to_bytes(smooth + noise((*host.shape[:2], 1), rng.choice([0, 1, 3]), rng))


@CONTENTS.add(6)
def retouch(host: Bytes, photos: Photos, rng: Rng) -> Bytes:
    if rng.random() < 0.6:
        return to_bytes(
            host * rng.uniform(0.75, 1.25, rng.choice([1, 3])).astype(np.float32) + rng.uniform(-10, 10)
        )
    enhancer = ImageEnhance.Color if rng.random() < 0.5 else ImageEnhance.Sharpness
    return np.array(enhancer(Image.fromarray(host)).enhance(rng.choice([0.2, 1.6, 2.5])))


@CONTENTS.add(7)
def hue(host: Bytes, photos: Photos, rng: Rng) -> Bytes:
    """Hue and saturation change, and luma stays."""
    ycc, turn = colour.rgb_to_ycc(host), np.radians(rng.uniform(-50, 50))
    rotation = rng.uniform(0.6, 1.3) * np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    ycc[..., 1:] = np.clip(np.rint((ycc[..., 1:] - 128) @ rotation) + 128, 0, 255)
    return colour.ycc_to_rgb(ycc).astype(np.uint8)


@CONTENTS.add(5)
def sticker(host: Bytes, photos: Photos, rng: Rng) -> Bytes:
    return graphic(photos, (host.shape[0], host.shape[1]), rng)


@CONTENTS.add(13)
def paint(host: Bytes, photos: Photos, rng: Rng) -> Bytes:
    """Any colour, or the picture's usual one, as when text is painted out."""
    usual = np.median(host[::16, ::16], axis=(0, 1))
    return np.full_like(host, usual if rng.random() < 0.25 else random_colour(rng))
