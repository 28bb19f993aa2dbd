"""What the options pin of a history."""

from gpucompat.arrays import Ints
from gpucompat.jpeg.tables import as_array, standard_tables
from gpucompat.options import Options, Tables


def tables_of(stage: int | Tables, channels: int) -> Ints:
    return standard_tables(stage, channels) if isinstance(stage, int) else as_array(stage, channels)


def first_tables(options: Options, channels: int) -> Ints | None:
    stage = options.qf1 or options.qtables1
    return tables_of(stage, channels) if stage else None


def last_tables(options: Options, channels: int) -> Ints | None:
    stage = options.qf2 or options.qtables2
    return tables_of(stage, channels) if stage else None


def provenance(
    options: Options, channels: int, compressions: int, decoded: bool
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the parts that were given, and of those estimated. A JPEG's header counts as neither."""
    parts: dict[str, object] = {"qf1": options.qf1 or options.qtables1}
    if options.between:
        parts["between"] = options.between
    if decoded and compressions > 1:
        parts["qf2"] = options.qf2 or options.qtables2
    if decoded:
        parts["grid"] = options.grid
    stages = [options.dct_of("idct", number) for number in range(1, compressions + decoded)]
    stages += [options.dct_of("fdct", number) for number in range(2, compressions + 1)]
    parts["dct"] = all(stages)
    if channels == 3:
        parts |= {"subsampling1": options.subsampling1, "upsampling": options.upsampling}
        if decoded or options.colour:
            parts["colour"] = options.colour
    given = tuple(name for name, value in parts.items() if value)
    return given, tuple(name for name in parts if name not in given)
