"""The subsampling, upsampling and chroma tables of one compression, once its luma table is known.

Each layout's upsampling is a linear map, which is inverted by least squares around the most colourful MCUs.
The right layout is the one under which the recovered coefficients lie on the lattice of the chroma tables.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.history.codec.layouts import Layout, Pair
from gpucompat.history.codec.resampling import (
    Resampling,
    block_dct,
    block_idct,
    middle,
    tiled,
    windows,
)
from gpucompat.history.sample import Sample
from gpucompat.history.tables.estimation import safe_steps
from gpucompat.history.tables.histograms import LENIENT, DctHistograms
from gpucompat.names import Upsampling
from gpucompat.observation import JpegObservation, Observation

_MCUS_COMPARED = 40
_MCUS_RANKED = 96
_MCUS_MEASURED = 512
# Mean square errors per sample that rounding explains: in pixels, and beyond a later quantisation.
_ROUNDING_IN_PIXELS = 0.25
_ROUNDING_BEYOND_BOX = 0.04
# A decoder that truncates lowers every sample by half a level, and a block's DC by 4.
_TRUNCATION = 4
_CHROMA_NOISE = 0.4
_CONVINCING_CHROMA = 40.0
# Shares of MCUs that fit: enough for any layout, enough for the usual one, and what a rarer one must add.
_CLEAR = 0.6
_FAINT = 0.3
_LEAST_SHARE_AHEAD = 0.1
_FINE_CHROMA_STEP = 4
# In standard deviations. Mirrors are rare, so the test must be strict.
_MIRROR_Z_SCORE = 4


@dataclass(frozen=True, eq=False)
class ChromaFit:
    """`tables` and `undetermined` are (2, 8, 8). `confirmed` is False where the layout is only a guess."""

    layout: Layout
    tables: Ints
    undetermined: Flags
    confirmed: bool = True


class ChromaProbe:
    """Chroma around blocks whose luma fits. `last` is a later compression that it passed through."""

    def __init__(self, observation: Observation, authentic: Sample, last: ChromaFit | None) -> None:
        self._observation, self._last = observation, last
        self._factors = last.layout.factors if last else (1, 1)
        # Only blocks whose colour varies tell layouts apart.
        order = np.argsort(-authentic.chroma_variance, kind="stable")
        self._anchors = authentic.corners[order]
        self._varied = int((authentic.chroma_variance > 0.05).sum())
        self._cache: dict[tuple[Pair, Pair, int], Floats] = {}

    def fit(self, candidates: list[Layout], tables: Ints | None, given: bool, measures: bool) -> ChromaFit:
        """`tables` are those that the user gave or luma suggests. Others are sought if it `measures`."""
        visible = [layout for layout in candidates if min(np.subtract(layout.factors, self._factors)) >= 0]
        known = np.zeros((2, 8, 8), np.bool_)
        if tables is not None and (layout := self._best_layout(visible, tables)):
            if self._is_ambiguous(layout, visible, tables):
                return ChromaFit(self._smoothest(visible), tables, ~known, confirmed=False)
            return ChromaFit(layout, tables, known)
        if not given and measures and (measured := self._measure(visible)):
            if tables is None or self._overrules(measured, tables):
                return measured
            # The standard tables, then, but upsampled in a way that we do not model.
            return ChromaFit(measured.layout, tables, ~known, confirmed=False)
        # Chroma that was stored finer than a later compression stores it leaves no lattice at all.
        hidden = [layout for layout in candidates if layout not in visible]
        guess = hidden[0] if hidden and tables is not None else self._smoothest(visible or candidates)
        return ChromaFit(
            guess, np.ones((2, 8, 8), np.int32) if tables is None else tables, known | (not given), False
        )

    def oriented(self, fit: ChromaFit, turned: bool) -> ChromaFit:
        """Fancy upsampling rounds alternate columns differently, which shows how the picture now lies."""
        layout, mirrored = fit.layout, False
        if layout.upsampling != "fancy" or 2 not in layout.factors:
            return fit
        both = layout.factors == (2, 2)
        if self._last is None:
            seen, resampling = self._windows(layout, min(self._varied, _MCUS_COMPARED))
            lost = (middle(seen) - resampling.samples(resampling.coefficients(seen))).clip(-1, 1)
            lost = lost.swapaxes(2, 3) if (turned if both else layout.factors[0] == 2) else lost
            # Even samples are rounded up further at 4:2:0, and odd ones where only one axis is halved.
            leads = (lost[..., ::2] - lost[..., 1::2]).sum(axis=(1, 2, 3)) * (1 if both else -1)
            mirrored = leads.sum() < -_MIRROR_Z_SCORE * np.linalg.norm(leads)
        names: tuple[Upsampling, ...] = ("fancy", "mirrored", "turned", "turned-mirrored")
        return replace(fit, layout=replace(layout, upsampling=names[2 * (turned and both) + mirrored]))

    def _is_ambiguous(self, layout: Layout, candidates: list[Layout], tables: Ints) -> bool:
        """Whether there is too little colour to tell the usual subsamplings apart, as on a page."""
        usual = [each for each in candidates if each.subsampling in ("4:4:4", "4:2:2", "4:2:0")]
        # After a crop the MCUs may start at any block.
        cropped = any(start % 8 for start in layout.origin)
        alternatives = {
            (each.factors, cropped and each.origin): each
            for each in reversed(usual)
            if each.factors != layout.factors
        }
        if self._last or not alternatives or (tables <= _FINE_CHROMA_STEP).mean() > 0.5:
            return False
        least = self._share(layout, tables) - _LEAST_SHARE_AHEAD
        # An alternative whose larger MCUs all clip is not ruled out.
        if not all(map(self._unclipped_mcus, alternatives.values())):
            return True
        return any(self._share(each, tables) > least for each in alternatives.values())

    def _unclipped_mcus(self, layout: Layout) -> int:
        """How many of the MCUs that are compared do not clip."""
        return len(self._windows(layout, min(self._varied, _MCUS_COMPARED))[0])

    def _overrules(self, measured: ChromaFit, tables: Ints) -> bool:
        differs = (measured.tables != tables)[~measured.undetermined].mean() > 0.25
        return bool(differs) and self._share(measured.layout, measured.tables) >= _CLEAR

    def _best_layout(self, candidates: list[Layout], tables: Ints) -> Layout | None:
        if not self._varied or not candidates:
            return self._smoothest(candidates) if candidates else None
        if self._last:
            return self._best_before_last(candidates, tables)
        fine = (tables <= _FINE_CHROMA_STEP).mean() > 0.5
        if fine:
            # Steps so fine fit any full-size chroma, so that explanation comes last.
            candidates = sorted(candidates, key=lambda layout: layout.subsampling == "4:4:4")
        best, to_beat = None, _CLEAR
        for layout in candidates:
            if to_beat <= 1 and (share := self._share(layout, tables)) >= to_beat:
                best, to_beat = layout, share + _LEAST_SHARE_AHEAD
        if fine and best and best.subsampling == "4:4:4":
            # Their nearest points are often wrong too, which the subsampled layouts suffer from most.
            subsampled = (layout for layout in candidates if layout.subsampling != "4:4:4")
            return next(
                (each for each in subsampled if self._fine_detail(each)[0] < _ROUNDING_IN_PIXELS / 2), best
            )
        return best

    def _best_before_last(self, candidates: list[Layout], tables: Ints) -> Layout | None:
        """A later compression lets several layouts fit, and the nearest point is often not the antecedent."""
        usual = candidates[0]
        # Full-size chroma is free enough to imitate subsampled chroma, but not the other way round.
        halved = [layout for layout in candidates if layout.subsampling == "4:2:0"]
        suspects = [*halved[: usual.subsampling == "4:4:4"], usual]
        shares: dict[Layout, float] = {}
        for layout in dict.fromkeys(suspects + candidates):
            shares[layout] = self._share(layout, tables)
            if layout in suspects and shares[layout] >= _CLEAR:
                return self._sharper(layout, shares[layout], candidates, tables)
        best = max(shares, key=lambda layout: shares[layout])
        if shares[best] >= max(_CLEAR, shares[usual] + _FAINT):
            return best
        return usual if shares[usual] >= _FAINT else None

    def _sharper(self, layout: Layout, share: float, candidates: list[Layout], tables: Ints) -> Layout:
        """The plain counterpart of a fancy layout, if it fits nearly everywhere and clearly better."""
        plain, least = (
            replace(layout, upsampling="plain"),
            max(share + _LEAST_SHARE_AHEAD, 1 - _LEAST_SHARE_AHEAD / 2),
        )
        return plain if least <= 1 and plain in candidates and self._share(plain, tables) >= least else layout

    def _share(self, layout: Layout, tables: Ints) -> float:
        """The share of MCUs whose nearest lattice points give them back, to within rounding."""
        seen, resampling = self._windows(layout, min(self._varied, _MCUS_COMPARED))
        coefficients = resampling.coefficients(seen)
        steps = tiled(tables, coefficients)
        predicted = resampling.samples(np.rint(coefficients / steps) * steps)
        predicted, stored = block_dct(predicted), block_dct(middle(seen))
        errors, allowed = np.abs(predicted - stored), _ROUNDING_IN_PIXELS
        if self._last:
            steps = tiled(self._last.tables, predicted)
            errors = np.maximum(np.abs(predicted - np.rint(stored / steps) * steps) - steps / 2, 0)
            allowed = _ROUNDING_BEYOND_BOX * (1 + 2 * (steps == 1).mean())
        errors[..., ::8, ::8] = np.maximum(errors[..., ::8, ::8] - _TRUNCATION, 0)
        return float((np.square(errors).mean(axis=(2, 3)).max(axis=1) < allowed).sum() / max(len(seen), 1))

    def _measure(self, candidates: list[Layout]) -> ChromaFit | None:
        """Tables entry by entry, under the layout whose lattice is sharpest."""
        if self._last:
            # Resampling between two compressions mixes neighbouring blocks, which blurs the histograms.
            candidates = [layout for layout in candidates if layout.subsampling == "4:4:4"]
        totals = [self._evidence(layout, _MCUS_RANKED)[:, 1:].max(axis=2).sum() for layout in candidates]
        if not totals or max(totals) < _CONVINCING_CHROMA:
            return None
        layout = candidates[int(np.argmax(totals))]
        evidence = self._evidence(layout, _MCUS_MEASURED)
        # Cb and Cr nearly always share a table: pool them unless they disagree.
        if evidence.max(axis=2).sum() - evidence.sum(axis=0).max(axis=1).sum() < _CONVINCING_CHROMA * 2:
            evidence = evidence.sum(axis=0, keepdims=True).repeat(2, axis=0)
        tables, undetermined = (
            np.reshape(part, (2, 8, 8)) for part in zip(*map(safe_steps, evidence), strict=True)
        )
        # Rounding patterns of the upsampler pass for small steps where the true ones are large and unused.
        tiny = 2 * tables < np.maximum.accumulate(np.maximum.accumulate(tables, axis=1), axis=2)
        tables, undetermined = np.where(tiny, 1, tables), undetermined | tiny
        return ChromaFit(layout, tables, undetermined) if (~undetermined).sum() >= 4 else None

    def _evidence(self, layout: Layout, count: int) -> Floats:
        """(2, 64, steps)"""
        seen, resampling = self._windows(layout, count)
        coefficients = resampling.middle_coefficients(seen).reshape(-1, 2, 64)
        evidence = []
        for channel in (0, 1):
            last = self._last.tables[channel].ravel() if self._last else None
            histograms = DctHistograms(coefficients[:, channel], last, _CHROMA_NOISE)
            evidence.append(histograms.step_evidence(outliers=LENIENT / 3))
        return np.stack(evidence)

    def _smoothest(self, candidates: list[Layout]) -> Layout:
        """With no lattice to go by: subsampled, if the chroma has next to no fine detail."""
        halved = next((layout for layout in candidates if layout.subsampling == "4:2:0"), None)
        if self._last or halved is None:
            return candidates[0]
        lost, variance = self._fine_detail(halved)
        return halved if lost < 0.05 * variance + _ROUNDING_IN_PIXELS or not variance else candidates[0]

    def _fine_detail(self, layout: Layout) -> tuple[float, float]:
        """The mean square of the chroma that this layout cannot hold, and of all its variation."""
        seen, resampling = self._windows(layout, min(self._varied, _MCUS_COMPARED))
        if not len(seen):
            return np.inf, 0
        lost = middle(seen) - resampling.samples(resampling.coefficients(seen))
        return float(np.square(lost).mean()), float(middle(seen).var(axis=(2, 3)).mean())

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
