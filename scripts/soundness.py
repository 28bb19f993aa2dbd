"""Count the refuted blocks of untouched images with random tones and histories. Fails on any."""

from typing import get_args

import numpy as np
from experiment import load_photos, new_parser, positive, run
from PIL import Image, ImageEnhance

from gpucompat.arrays import Bytes
from gpucompat.backends.selection import select_backend
from gpucompat.evidence import libjpeg
from gpucompat.history.model import History
from gpucompat.jpeg.compression import Compression
from gpucompat.lab.forgery import forge
from gpucompat.lab.recipe import Recipe
from gpucompat.names import Status, Subsampling
from gpucompat.options import Options
from gpucompat.verdict.block_test import solve_frame
from gpucompat.verdict.framing import frame

_ENHANCERS = (ImageEnhance.Contrast, ImageEnhance.Color, ImageEnhance.Brightness, ImageEnhance.Sharpness)


def retouched(photo: Bytes, rng: np.random.Generator) -> Bytes:
    image = Image.fromarray(photo[rng.integers(8) :, rng.integers(8) :])
    for enhancer in _ENHANCERS:
        if rng.random() < 1 / 3:
            image = enhancer(image).enhance(rng.uniform(0.3, 2.2))
    return np.atleast_3d(np.array(image.convert("L") if rng.random() < 0.1 else image))


def random_recipe(rng: np.random.Generator, grey: bool) -> Recipe:
    names: tuple[Subsampling, ...] = ("4:4:4",) if grey else ("4:4:4", *get_args(Subsampling))
    first, second = (names[index] for index in rng.integers(len(names), size=2))
    qf1 = int(rng.integers(10, 97))
    if rng.random() < 0.2:
        return Recipe(qf1=qf1, subsampling=first)
    qf2 = int(rng.integers(max(10, qf1 - 15), 101))
    second = second if rng.random() < 0.2 else first
    return Recipe(qf1=qf1, qf2=qf2, lossless=rng.random() < 0.25, subsampling=first, subsampling2=second)


def main() -> None:
    parser = new_parser(__doc__, one_search=False)
    parser.add_argument("--images", type=positive, default=1000)
    args = parser.parse_args()
    photos, rng, backend = load_photos(args), np.random.default_rng(args.seed), select_backend(args.backend)
    tested = refuted = 0
    for number in range(args.images):
        photo = retouched(photos[number % len(photos)], rng)
        recipe = random_recipe(rng, grey=photo.shape[2] == 1)
        stages = (recipe.qf1, recipe.subsampling), (recipe.qf2, recipe.subsampling2 or recipe.subsampling)
        compressions = (
            Compression(libjpeg.standard_tables(qf, photo.shape[2]), name) for qf, name in stages if qf
        )
        history = History(tuple(compressions), decoded=not recipe.ends_as_jpeg)
        framed = frame(forge(photo, "none", recipe).observation(), history)
        status = framed.as_map(solve_frame(backend, framed, history, Options()).solution.status)[
            framed.testable
        ]
        tested += len(status)
        if count := int((status == Status.INCOMPATIBLE).sum()):
            refuted += count
            print(f"Image {number}: {count} refuted under {recipe}.")
    print(f"{refuted} of {tested:,} untouched blocks were refuted.")
    raise SystemExit(bool(refuted))


if __name__ == "__main__":
    run(main)
