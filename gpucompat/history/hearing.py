"""Lets the search overrule an unusual estimate.

The estimate reads unclipped blocks only. Where they are few they may all lie in an edit, or say little about
chroma, whereas the search can solve clipped ones too.
"""

from dataclasses import replace

from gpucompat.backends.protocol import Backend
from gpucompat.history.estimate import estimate_history
from gpucompat.history.model import History
from gpucompat.history.sample import draw
from gpucompat.names import Status
from gpucompat.observation import JpegObservation, Observation
from gpucompat.options import Options
from gpucompat.search.budget import Budget
from gpucompat.search.picture import solve_picture
from gpucompat.verdict.framing import frame
from gpucompat.verdict.support import has_texture

_SAMPLED = 256
_MOSTLY_CLIPPED = 0.7 * _SAMPLED
_BAND_BLOCKS = 2048
# Of the textured blocks: far more than other decoders reproduce, and a lead that is no accident.
_CONVINCING, _LEAD = 0.4, 0.1


def find_history(backend: Backend, observation: Observation, options: Options) -> History:
    """The history to test an image against. Raises UntestableError."""
    history = estimate_history(observation, options)
    usual = _usual(observation, history, options)
    if usual is None:
        return history
    band = _middle_band(observation)
    to_beat = _compatible_share(backend, band, history) + _LEAD if history.exact else 0
    return usual if _compatible_share(backend, band, usual) >= max(to_beat, _CONVINCING) else history


def _usual(observation: Observation, history: History, options: Options) -> History | None:
    first, *later = history.compressions
    usual = None
    if not later and (any(history.grid) or not history.exact) and not any(options.grid or ()):
        usual = replace(history, grid=(0, 0), unit_grid=(0, 0), exact=True)
    if len(later) == 1 and history.exact and not options.subsampling1 and first.channels == 3:
        # Full-size chroma can imitate subsampled chroma, and hidden chroma is only guessed.
        if first.factors < later[0].factors:
            usual = replace(history, compressions=(replace(first, subsampling=later[0].subsampling), *later))
        elif first.subsampling == "4:4:4" and not history.decoded:
            usual = replace(history, compressions=(replace(first, subsampling="4:2:0"), *later))
    return (
        usual if usual and (draw(observation, (0, 0), _SAMPLED).clipped > 0).sum() > _MOSTLY_CLIPPED else None
    )


def _middle_band(observation: Observation) -> Observation:
    """Whole rows of coding units."""
    height = 16 * max(4, 4 * _BAND_BLOCKS // observation.width)
    top = max(observation.height - height, 0) // 32 * 16
    rows = slice(top, min(top + height, observation.height))
    if not isinstance(observation, JpegObservation):
        hidden = observation.transparent
        return replace(
            observation, pixels=observation.pixels[rows], transparent=None if hidden is None else hidden[rows]
        )
    sizes = 8, *[8 * observation.compression.factors[0]] * 2
    planes = (
        plane[top // size : -(-rows.stop // size)]
        for plane, size in zip(observation.planes, sizes, strict=False)
    )
    return replace(observation, planes=tuple(planes), height=rows.stop - top)


def _compatible_share(backend: Backend, observation: Observation, history: History) -> float:
    framed = frame(observation, history)
    solution = solve_picture(
        backend, framed.picture, Budget(), lambda solution: solution.unsolved()[:0]
    ).solution
    counted = framed.testable.ravel() & has_texture(solution.candidates)
    return float((solution.status[counted] == Status.COMPATIBLE).sum() / max(counted.sum(), 1))
