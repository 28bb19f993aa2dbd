"""The subsampling, upsampling and chroma tables of one compression, once its luma is known."""

from dataclasses import dataclass
from itertools import product
from typing import get_args

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.forensics.estimation.resampling import (
    Layout,
    Pair,
    Resampling,
    block_dct,
    block_idct,
    middle,
    tiled,
    windows,
)
from gpucompat.forensics.estimation.sample import Sample
from gpucompat.forensics.estimation.spectrum import LENIENT, Spectrum
from gpucompat.forensics.estimation.steps import safe_steps
from gpucompat.names import SAMPLING_FACTORS, Subsampling, Upsampling
from gpucompat.observation import JpegObservation, Observation

_UNITS_COMPARED = 40
_UNITS_RANKED = 160
_UNITS_MEASURED = 1536
# Mean square errors per sample that rounding explains: in pixels, and beyond a later quantisation.
_ROUNDING_IN_PIXELS = 0.25
_ROUNDING_BEYOND_BOX = 0.04
_CHROMA_NOISE = 0.4
_CONVINCING = 40.0


@dataclass(frozen=True, eq=False)
class ChromaFit:
    """`tables` and `undetermined` are (2, 8, 8). `confirmed` is False where the layout is only a guess."""

    layout: Layout
    tables: Ints
    undetermined: Flags
    confirmed: bool = True


def layouts(
    grid: Pair,
    subsampling: Subsampling | None,
    upsampling: Upsampling | None,
    last: Layout | None,
    cropped: bool,
) -> list[Layout]:
    """Every layout that the flags and a later compression allow, the most usual first."""
    usual: list[Subsampling] = [*([last.subsampling] if last else []), "4:4:4", "4:2:0", *SAMPLING_FACTORS]
    found = []
    for name in [subsampling] if subsampling else dict.fromkeys(usual):
        factors = SAMPLING_FACTORS[name]
        methods = (upsampling,) if upsampling else get_args(Upsampling)[: 2 if 2 in factors else 1]
        starts = [_origins(grid[axis], factors[axis], last, axis, cropped) for axis in (0, 1)]
        found += [Layout(name, method, (top, left)) for method, top, left in product(methods, *starts)]
    return found


def _origins(start: int, factor: int, last: Layout | None, axis: int, cropped: bool) -> list[int]:
    """Where whole units may start on one axis. Two compressions share their units."""
    period = 8 * (last.factors[axis] if last else 1)
    known = last.origin[axis] if last else start
    return list(range(known, max(period, 8 * factor), period)) if cropped else [known]


class ChromaProbe:
    """Chroma around blocks whose luma fits. `last` is the later compression that it passed through, if any."""

    def __init__(self, observation: Observation, authentic: Sample, last: ChromaFit | None) -> None:
        self._observation, self._last = observation, last
        self._factors = last.layout.factors if last else (1, 1)
        # Only blocks whose colour varies tell layouts apart.
        order = np.argsort(-authentic.chroma_variance, kind="stable")
        self._anchors = authentic.corners[order]
        self._varied = int((authentic.chroma_variance > 0.05).sum())
        self._cache: dict[tuple[Pair, Pair, int], Floats] = {}

    def fit(self, candidates: list[Layout], tables: Ints | None, given: bool) -> ChromaFit:
        """`tables` are those that the user gave, or that the luma quality suggests."""
        visible = [layout for layout in candidates if min(np.subtract(layout.factors, self._factors)) >= 0]
        known = np.zeros((2, 8, 8), np.bool_)
        if tables is not None and (layout := self._best_layout(visible, tables)):
            return ChromaFit(layout, tables, known)
        if not given and (measured := self._measure(visible)):
            return measured
        # Chroma that was stored finer than a later compression stores it leaves no lattice at all.
        hidden = [layout for layout in candidates if layout not in visible]
        guess = hidden[0] if hidden and tables is not None else self._smoothest(visible or candidates)
        return ChromaFit(
            guess, np.ones((2, 8, 8), np.int32) if tables is None else tables, known | (not given), False
        )

    def _best_layout(self, candidates: list[Layout], tables: Ints) -> Layout | None:
        if not self._varied or not candidates:
            return candidates[0] if candidates else None
        # After a later compression the nearest point is often not the antecedent, so shares run lower.
        clear, least, lead = (0.6, 0.3, 0.3) if self._last else (0.95, 0.5, 0.0)
        shares = []
        for layout in candidates:
            shares.append(self._share(layout, tables))
            if shares[-1] >= (clear if len(shares) == 1 else 0.95):
                break
        best = int(np.argmax(shares))
        if shares[best] <= shares[0] + lead and shares[0] >= least:
            best = 0
        return candidates[best] if shares[best] >= (0.6 if best and self._last else least) else None

    def _share(self, layout: Layout, tables: Ints) -> float:
        """Of the units whose nearest lattice points give them back, to within rounding."""
        seen, resampling = self._windows(layout, min(self._varied, _UNITS_COMPARED))
        coefficients = resampling.coefficients(seen)
        steps = tiled(tables, coefficients)
        predicted = middle(resampling.samples(np.rint(coefficients / steps) * steps))
        errors, allowed = predicted - middle(seen), _ROUNDING_IN_PIXELS
        if self._last:
            steps = tiled(self._last.tables, predicted)
            stored = np.rint(block_dct(middle(seen)) / steps) * steps
            errors = np.maximum(np.abs(block_dct(predicted) - stored) - steps / 2, 0)
            allowed = _ROUNDING_BEYOND_BOX
        return float((np.square(errors).mean(axis=(2, 3)).max(axis=1) < allowed).sum() / max(len(seen), 1))

    def _measure(self, candidates: list[Layout]) -> ChromaFit | None:
        """Tables entry by entry, under the layout whose lattice is sharpest."""
        if self._last:
            # Resampling between two compressions mixes neighbouring blocks, which blurs the histograms.
            candidates = [layout for layout in candidates if layout.subsampling == "4:4:4"]
        totals = [self._evidence(layout, _UNITS_RANKED)[:, 1:].max(axis=2).sum() for layout in candidates]
        if not totals or max(totals) < _CONVINCING:
            return None
        layout = candidates[int(np.argmax(totals))]
        evidence = self._evidence(layout, _UNITS_MEASURED)
        # Cb and Cr nearly always share a table: pool them unless they disagree.
        if evidence.max(axis=2).sum() - evidence.sum(axis=0).max(axis=1).sum() < _CONVINCING * 2:
            evidence = evidence.sum(axis=0, keepdims=True).repeat(2, axis=0)
        tables, undetermined = (
            np.reshape(part, (2, 8, 8)) for part in zip(*map(safe_steps, evidence), strict=True)
        )
        return ChromaFit(layout, tables, undetermined) if (~undetermined).sum() >= 4 else None

    def _evidence(self, layout: Layout, count: int) -> Floats:
        """(2, 64, steps)"""
        seen, resampling = self._windows(layout, count)
        coefficients = middle(resampling.coefficients(seen)).reshape(-1, 2, 64)
        evidence = []
        for channel in (0, 1):
            last = self._last.tables[channel].ravel() if self._last else None
            spectrum = Spectrum(coefficients[:, channel], last, _CHROMA_NOISE)
            evidence.append(spectrum.step_evidence(outliers=LENIENT / 3))
        return np.stack(evidence)

    def _smoothest(self, candidates: list[Layout]) -> Layout:
        """With no lattice to go by: subsampled, if the chroma has next to no fine detail."""
        halved = next((layout for layout in candidates if layout.subsampling == "4:2:0"), None)
        if self._last or halved is None or not self._varied:
            return candidates[0]
        seen, resampling = self._windows(halved, min(self._varied, _UNITS_COMPARED))
        lost = middle(seen - resampling.samples(resampling.coefficients(seen)))
        return (
            halved
            if np.square(lost).sum() < 0.05 * middle(seen).var(axis=(2, 3)).sum() * 256
            else candidates[0]
        )

    def _windows(self, layout: Layout, count: int) -> tuple[Floats, Resampling]:
        """Up to `count` windows at the resolution of the later compression, and the map that fills them."""
        unit = layout.factors
        key = layout.origin, unit, count
        if key not in self._cache:
            anchors = self._anchors[: 4 * count]
            units = (anchors - layout.origin) // (8 * np.array(unit))
            distinct = np.sort(np.unique(units @ (1 << 32, 1), return_index=True)[1])[:count]
            seen, usable = windows(self._observation, anchors[distinct], layout.origin, unit)
            self._cache[key] = self._as_stored(seen[usable], unit)
        return self._cache[key], Resampling(layout, self._factors, unit)

    def _as_stored(self, seen: Floats, unit: Pair) -> Floats:
        if self._last is None or isinstance(self._observation, JpegObservation):
            return seen
        coefficients = Resampling(self._last.layout, (1, 1), unit).coefficients(seen)
        return block_idct(coefficients)
