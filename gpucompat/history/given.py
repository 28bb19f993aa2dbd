"""What the options pin of a history."""

from dataclasses import replace

from gpucompat.arrays import Ints
from gpucompat.history.model import History
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.tables import as_array, standard_tables
from gpucompat.options import Options, Tables


def first_tables(options: Options, channels: int) -> Ints | None:
    stage = options.qf1 or options.qtables1
    return _tables(stage, channels) if stage else None


def last_tables(options: Options, channels: int) -> Ints | None:
    stage = options.qf2 or options.qtables2
    return _tables(stage, channels) if stage else None


def chain(options: Options, shown: History) -> History:
    """Three or more compressions, taken on trust. The last, and the grid, are those that the file shows."""
    last = shown.compressions[-1]
    if shown.decoded and (tables := last_tables(options, last.channels)) is not None:
        last = replace(last, tables=tables)
    earlier = [
        Compression(_tables(stage, last.channels), last.subsampling, upsampling=options.upsampling or "fancy")
        for stage in filter(None, (options.qf1, options.qtables1, *options.between))
    ]
    if options.subsampling1 and last.channels == 3:
        earlier[0] = replace(earlier[0], subsampling=options.subsampling1)
    compressions = tuple(
        replace(
            compression,
            fdct=options.dct_of("fdct", number) or compression.fdct,
            idct=options.dct_of("idct", number) or compression.idct,
            colour=last.colour,
        )
        for number, compression in enumerate([*earlier, last], 1)
    )
    notes = ("The chain of compressions was taken as given; earlier stages have the usual settings.",)
    return History(compressions, shown.decoded, shown.grid, shown.unit_grid, notes=notes)


def provenance(options: Options, history: History) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the parts that were given, and of those estimated. A JPEG's header is neither."""
    count, decoded = len(history.compressions), history.decoded
    coloured = history.compressions[0].channels == 3
    dcts = [options.dct_of("idct", number) for number in range(1, count + decoded)]
    dcts += [options.dct_of("fdct", number) for number in range(2, count + 1)]
    searched = not options.between
    # Name, whether it applies, whether it was given, and whether it is estimated otherwise.
    parts = [
        ("qf1", True, options.qf1 or options.qtables1, True),
        ("between", True, options.between, False),
        ("qf2", decoded and count > 1, options.qf2 or options.qtables2, True),
        ("grid", decoded or history.is_off_grid, options.grid, True),
        ("dct", True, all(dcts), searched),
        ("subsampling1", coloured, options.subsampling1, searched),
        ("upsampling", coloured, options.upsampling, searched),
        ("colour", coloured, options.colour, decoded),
    ]
    return (
        tuple(name for name, applies, pinned, _ in parts if applies and pinned),
        tuple(name for name, applies, pinned, estimated in parts if applies and estimated and not pinned),
    )


def _tables(stage: int | Tables, channels: int) -> Ints:
    return as_array(stage, channels) if isinstance(stage, tuple) else standard_tables(stage, channels)
