"""What the steps of the simulation share."""

from collections.abc import Callable, Iterator, Mapping
from typing import Generic, TypeVar

import numpy as np
from PIL import Image, ImageFilter

from gpucompat.arrays import Array, Bytes

Rng = np.random.Generator
Shape = tuple[int, int]
Step = TypeVar("Step", bound=Callable[..., object])


class Steps(Generic[Step]):
    """Alternative steps by name, each with the weight by which it is drawn."""

    def __init__(self) -> None:
        self.by_name: dict[str, Step] = {}
        self.weights: dict[str, float] = {}

    def add(self, weight: float) -> Callable[[Step], Step]:
        def register(step: Step) -> Step:
            self.by_name[step.__name__], self.weights[step.__name__] = step, weight
            return step

        return register

    def draw(self, rng: Rng) -> str:
        return weighted_choice(self.weights, rng)

    def __getitem__(self, name: str) -> Step:
        return self.by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.by_name)


def weighted_choice(weights: Mapping[str, float], rng: Rng) -> str:
    totals = np.cumsum(list(weights.values()))
    return list(weights)[int(np.searchsorted(totals, rng.random() * totals[-1], side="right"))]


def log_uniform(low: float, high: float, rng: Rng) -> float:
    return float(low * (high / low) ** rng.random())


def to_bytes(pixels: Array) -> Bytes:
    return np.clip(pixels + np.float32(0.5), 0, 255).astype(np.uint8)


def filtered(pixels: Bytes, image_filter: ImageFilter.Filter | ImageFilter.MultibandFilter) -> Bytes:
    return np.array(Image.fromarray(pixels).filter(image_filter))


def blurred(pixels: Bytes, radius: float) -> Bytes:
    return filtered(pixels, ImageFilter.GaussianBlur(float(radius)))


def to_grey(pixels: Bytes) -> Bytes:
    """Still three channels, all alike."""
    return np.array(Image.fromarray(pixels).convert("L").convert("RGB"))


def noise(shape: tuple[int, ...], deviation: float, rng: Rng) -> Array:
    return np.float32(deviation) * rng.standard_normal(shape, np.float32)


def random_colour(rng: Rng) -> tuple[int, ...]:
    """Often black, white or a vivid colour, as people choose them."""
    kind = rng.random()
    if kind < 0.35:
        return (int(rng.choice([0, 255])),) * 3
    return tuple((rng.choice([0, 255], 3) if kind < 0.65 else rng.integers(0, 256, 3)).tolist())
