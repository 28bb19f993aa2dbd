"""The next best histories, for when the search does not bear out the estimate."""

from dataclasses import replace

from gpucompat.history.hypotheses.grey import MadeGrey
from gpucompat.history.model import History
from gpucompat.jpeg import colour
from gpucompat.jpeg.compression import Compression
from gpucompat.names import Oriented
from gpucompat.observation import JpegObservation, Observation
from gpucompat.options import Options

_BAND_BLOCKS = 512


def alternatives_to(history: History, options: Options) -> list[History]:
    """The more usual histories that a few unclipped blocks, or chroma with little detail, cannot rule out."""
    first, *later = history.compressions
    found: list[History] = []
    if not history.is_searched:
        return found
    if not history.exact or (any(history.grid) and not later and options.grid is None):
        grid = history.grid if later or options.grid else (0, 0)
        found.append(
            replace(
                history, grid=grid, unit_grid=history.unit_grid if grid == history.grid else grid, exact=True
            )
        )
    if first.channels == 3 and not options.subsampling1:
        # Full-size chroma can imitate subsampled chroma, and hidden chroma is only guessed.
        usual = later[0].subsampling if later and later[0].subsampling != "4:4:4" else "4:2:0"
        upsampling = options.upsampling or ("fancy" if first.upsampling == "plain" else first.upsampling)
        if (first.subsampling, first.upsampling) != (usual, upsampling):
            compressions = (replace(first, subsampling=usual, upsampling=upsampling), *later)
            found.append(replace(history, compressions=compressions, exact=True))
    return found


def tolerant(history: History) -> History:
    """The same tables, for when the search rejects the codec. A grey picture may then have been in colour."""
    grey = history.compressions[0].channels == 1
    return replace(history, exact=False, changes=(MadeGrey.name,) if grey else ())


def has_guessed_steps(history: History) -> bool:
    """Whether an exact search between a colour JPEG's two compressions would rest on a guess."""
    first, *later = history.compressions
    if not history.exact or history.case != "E" or first.channels == 1:
        return False
    drifts = any(colour.drift(each.colour) for each in history.compressions)
    return history.undetermined is not None or later[0].factors != first.factors or drifts


def mirrored(compression: Compression) -> Compression | None:
    """The same decoding, seen in a mirror. None unless it is libjpeg's usual one."""
    if compression.idct not in ("islow", "turned"):
        return None
    name: Oriented = "mirrored" if compression.idct == "islow" else "turned-mirrored"
    return replace(compression, idct=name, upsampling="plain" if compression.upsampling == "plain" else name)


def with_other_ties(compression: Compression) -> Compression | None:
    """The `float` DCT rounds halves up, and the ideal one to even. None for any other decoder."""
    if compression.idct not in ("float", "exact"):
        return None
    return replace(compression, idct="exact" if compression.idct == "float" else "float")


def middle_band(observation: Observation) -> Observation:
    """A band across the middle of the picture, in whole rows of MCUs."""
    height = 16 * max(4, 4 * _BAND_BLOCKS // observation.width)
    top = max(observation.height - height, 0) // 32 * 16
    rows = slice(top, min(top + height, observation.height))
    if observation.transparent is not None:
        observation = replace(observation, transparent=observation.transparent[rows])
    if not isinstance(observation, JpegObservation):
        return replace(observation, pixels=observation.pixels[rows])
    sizes = 8, *[8 * observation.compression.factors[0]] * 2
    planes = (
        plane[top // size : -(-rows.stop // size)]
        for plane, size in zip(observation.planes, sizes, strict=False)
    )
    return replace(observation, planes=tuple(planes), height=rows.stop - top)
