"""Which DCTs and colour constants made the blocks, and whether any modelled codec did.

Each variant is run on the lattice point nearest to each sampled block. libjpeg's usual one wins unless a sign
test shows that another reproduces more blocks bit for bit.
"""

from collections.abc import Sequence
from itertools import product
from typing import get_args

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.history.codec.lattice import Lattice, Variant
from gpucompat.jpeg import colour
from gpucompat.jpeg.decoders import DECODERS
from gpucompat.jpeg.tables import is_turned
from gpucompat.names import Colour, Dct, Idct, Subsampling

_FAILURES_RETRIED = 32
# No alternative can win clearly by mending so few.
_FEW_FAILURES = 4
_MOST_ALTERNATIVE_CODECS = 4
# "Exact" needs this many reproduced blocks, and about the share that a simulation reproduces.
_LEAST_REPRODUCED = 6
_SHORTFALL = 0.02
# Photoshop matches the ideal DCT on nine blocks in ten, so only nearly every block shows that it was used.
IMITATED: tuple[Dct, ...] = ("float", "exact")
_BEYOND_IMITATION = 0.99
_INTEGER: tuple[Dct, ...] = ("islow", "ifast")
_AREAS_PER_SIDE = 3


def match_dcts(
    lattice: Lattice, blocks: Ints, corners: Ints, given: Sequence[Idct | None]
) -> tuple[Variant, bool]:
    """The variant that made (n, 8, 8) unclipped blocks, and whether it did so exactly."""
    variants: list[Variant] = list(product(*([name] if name else get_args(Dct) for name in given)))
    if not given[0]:
        # A transposed table mostly means a turn after decoding; other tables do not tell.
        variants.insert(0 if is_turned(lattice.table) else 1, ("turned", *variants[0][1:]))
    best, reproduced = _best_variant(lattice, blocks, variants)
    if not given[0] and (~reproduced).sum() > _FEW_FAILURES:
        # The other decoders are rare, so one must both beat libjpeg and be exact.
        other, same = _best_decoder(lattice, blocks, best, reproduced, variants[0])
        if other != best and is_exact(lattice, blocks, corners, given, other, same):
            return other, True
    return best, is_exact(lattice, blocks, corners, given, best, reproduced)


def match_decoder(
    lattice: Lattice, pixels: Ints, corners: Ints, given_idct: Idct | None, given_colour: Colour | None
) -> tuple[Idct, Colour, bool]:
    """The inverse DCT and colours that made (n, 1 or 3, 8, 8) unclipped blocks, and whether exactly."""
    if pixels.shape[1] == 1:
        (idct,), exact = match_dcts(lattice, pixels[:, 0].astype(np.int32), corners, [given_idct])
        return idct, given_colour or "libjpeg", exact
    # Colours come first, since they decide what luma was. Those of another decoder imply its DCT.
    name, decodable = match_colour(pixels, given_colour, given_idct)
    implied = next((idct for idct, decoder in DECODERS.items() if name in decoder.colours), None)
    luma = colour.undo(pixels, name, axis=1)[:, 0]
    (idct,), exact = match_dcts(lattice, luma, corners, [given_idct or implied])
    if idct in DECODERS and not (given_idct or implied):
        name, decodable = match_colour(pixels, given_colour, idct)
    return idct, name, exact and decodable


def earlier_colour(idct: Idct, subsampling: Subsampling, later: Colour) -> Colour:
    """The colours of a decoder whose pixels were compressed again, and then decoded with `later`."""
    if idct in DECODERS:
        return DECODERS[idct].colour_for(subsampling)
    return later if later in colour.WEIGHTS else "libjpeg"


def shows_trellis(lattice: Lattice, blocks: Ints, variant: Variant) -> bool:
    """Whether the encoder saved bits by rounding towards zero, where plain rounding errs both ways."""
    shrunk = (np.abs(lattice.run(lattice.nearest(blocks, variant), variant)) - np.abs(blocks)).reshape(-1, 64)
    # One wrong coefficient is the encoder's doing; many mean a wrong start or an edit.
    lone = shrunk[np.count_nonzero(shrunk, axis=1) == 1, 1:]
    down, up = (lone > 0).sum(), (lone < 0).sum()
    return bool(down - up > 3 * np.sqrt(down + up) and down > 3 * up)


def shows_ifast(coefficients: Floats, table: Ints, last: Ints | None) -> bool:
    """Whether the coarse arithmetic of ifast explains why blocks stray from a table of 64 steps."""
    lattice = Lattice(table.reshape(8, 8), None if last is None else last.reshape(8, 8))
    variants: list[Variant] = list(product(*[_INTEGER] * (1 if last is None else 2)))
    best, reproduced = _best_variant(lattice, lattice.blocks(coefficients[:192]), variants)
    return "ifast" in best and reproduced.sum() >= _LEAST_REPRODUCED


def match_colour(pixels: Ints, given: Colour | None, idct: Idct | None = None) -> tuple[Colour, bool]:
    """For (n, 3, 8, 8) unclipped blocks: the constants that can give most, and whether that is enough."""
    names = (given,) if given else DECODERS[idct].colours if idct in DECODERS else tuple(colour.WEIGHTS)
    best, decodable = _best_colour(pixels, names)
    # An edit of colour alone leaves luma on its lattice, and may cover a third of the picture.
    enough = 0.6 * len(pixels)
    if not (given or idct) and (~decodable).sum() > _FEW_FAILURES:
        others = [name for name in colour.DECODINGS if name not in names]
        mending, mended = _best_colour(pixels[~decodable][:_FAILURES_RETRIED], others)
        if mended.any():
            same = _best_colour(pixels, [mending])[1]
            if clearly_more(same, decodable) and same.sum() >= enough:
                return mending, True
    return best, bool(decodable.sum() >= enough)


def is_exact(
    lattice: Lattice,
    blocks: Ints,
    corners: Ints,
    given: Sequence[Idct | None],
    best: Variant,
    reproduced: Flags,
) -> bool:
    """Whether a variant reproduces as many blocks as it would if it had made them.

    The nearest lattice point is not always the antecedent, so even the right variant misses some blocks. The
    share to expect comes from a parametric bootstrap.
    """
    if reproduced.sum() < _LEAST_REPRODUCED or reproduced.all():
        return bool(reproduced.sum() >= _LEAST_REPRODUCED)
    seen, count = _without_worst_third(reproduced, corners)
    if any(name in IMITATED and not pinned for name, pinned in zip(best, given, strict=True)):
        return seen >= _BEYOND_IMITATION
    due = _without_worst_third(_simulate(lattice, blocks, best), corners)[0]
    allowance = 3 * np.sqrt((due * (1 - due) + seen * (1 - seen)) / count)
    # With too wide an allowance the comparison could not fail.
    return bool(allowance < 0.6 * due and seen >= due - _SHORTFALL - allowance)


def clearly_more(successes: Flags, usual: Flags) -> bool:
    """A sign test on the blocks where two hypotheses differ."""
    gained, lost = (successes & ~usual).sum(), (usual & ~successes).sum()
    return bool(gained - lost > 2 * np.sqrt(gained + lost))


def _best_colour(pixels: Ints, names: Sequence[Colour]) -> tuple[Colour, Flags]:
    """The first of those that can give most blocks, and these blocks."""
    found: dict[Colour, Flags] = {}
    for name in names:
        found[name] = np.asarray(colour.is_decodable(pixels, name, axis=1).all(axis=(1, 2)))
        if found[name].all():
            break
    return max(found.items(), key=lambda item: item[1].sum())


def _best_variant(lattice: Lattice, blocks: Ints, variants: list[Variant]) -> tuple[Variant, Flags]:
    """The first variant wins unless another reproduces clearly more blocks."""
    best, *alternatives = variants
    reproduced = usual = lattice.reproduces(blocks, best)
    for variant in _promising(lattice, blocks[~usual][:_FAILURES_RETRIED], alternatives, usual):
        same = lattice.reproduces(blocks, variant)
        if clearly_more(same, usual) and same.sum() > reproduced.sum():
            best, reproduced = variant, same
    return best, reproduced


def _best_decoder(
    lattice: Lattice, blocks: Ints, libjpegs: Variant, usual: Flags, first: Variant
) -> tuple[Variant, Flags]:
    """libjpeg's best variant wins unless another decoder, before its encoder or the first, does better."""
    best, reproduced = libjpegs, usual
    failures = blocks[~usual][:_FAILURES_RETRIED]
    for encoder in dict.fromkeys((first[1:], libjpegs[1:])):
        # The nearest points are the same for all these decoders.
        points = lattice.nearest(failures, ("islow", *encoder))
        for variant in [(idct, *encoder) for idct in DECODERS]:
            if (lattice.run(points, variant) == failures).all(axis=(1, 2)).sum() < 2:
                continue
            same = lattice.reproduces(blocks, variant)
            if clearly_more(same, usual) and same.sum() > reproduced.sum():
                best, reproduced = variant, same
    return best, reproduced


def _promising(lattice: Lattice, failures: Ints, alternatives: list[Variant], usual: Flags) -> list[Variant]:
    """The few alternatives that mend enough of the usual variant's failures to have a chance."""
    if len(failures) <= _FEW_FAILURES:
        return []
    if len(alternatives) <= _MOST_ALTERNATIVE_CODECS:
        return alternatives
    # The ideal DCT differs from float only in ties, which a sample this small does not show.
    alternatives = [variant for variant in alternatives if "exact" not in variant or len(set(variant)) == 1]
    mended = {variant: lattice.reproduces(failures, variant).mean() for variant in alternatives}
    leading = sorted(alternatives, key=lambda variant: -mended[variant])[:_MOST_ALTERNATIVE_CODECS]
    return [
        variant for variant in alternatives if variant in leading and mended[variant] > 0.7 * usual.mean()
    ]


def _simulate(lattice: Lattice, blocks: Ints, variant: Variant) -> Flags:
    """The bootstrap sample: makes similar blocks with the variant itself, and flags those it reproduces.

    Two coefficients of each block are changed by one step, so that the rounding errors are new.
    """
    points = lattice.nearest(blocks, variant)
    points[:, 0, 1] += 1
    points[:, 1, 0] -= 1
    return lattice.reproduces(lattice.run(points, variant), variant)


def _without_worst_third(successes: Flags, corners: Ints) -> tuple[float, int]:
    """The rate of success and the number of blocks, leaving out the tiles where a faint edit may lie."""
    tiles = (corners * _AREAS_PER_SIDE // (corners.max(axis=0) + 1)) @ (_AREAS_PER_SIDE, 1)
    rates = np.bincount(tiles, successes) / np.maximum(np.bincount(tiles), 1)
    kept = np.sort(rates[tiles])[len(tiles) // 3 :]
    return float(kept.mean()), len(kept)
