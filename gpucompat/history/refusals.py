"""Why there is no history to test. The reasons are listed in docs/history.md."""

from gpucompat.arrays import Ints
from gpucompat.errors import UntestableError
from gpucompat.history.tables.naming import name_of
from gpucompat.jpeg.tables import quality_of


def too_small() -> UntestableError:
    return UntestableError("too_small", "The image holds no whole 8x8 block.")


def flat() -> UntestableError:
    return UntestableError(
        "flat", "The image has too few distinct blocks with texture, and flat blocks fit every JPEG history."
    )


def clipped() -> UntestableError:
    return UntestableError(
        "clipped", "No JPEG history can be read: nearly every block with texture is clipped at 0 or 255."
    )


def compressed_once(last: Ints, first: Ints | None) -> UntestableError:
    given = "" if first is None else f", with the given {name_of(first)} or any other"
    return UntestableError(
        "compressed_once",
        f"No earlier compression shows{given}: the image was compressed once ({name_of(last)}), or an "
        "earlier compression is hidden by an equal or much coarser last one, or by resizing.",
    )


def never_compressed() -> UntestableError:
    return UntestableError(
        "never_compressed",
        "No JPEG compression shows: the image was never compressed, or was since resized, or changed "
        "wherever it has unclipped texture.",
    )


def second_not_finer(first: Ints, last: Ints) -> UntestableError:
    return UntestableError(
        "second_not_finer",
        f"The second compression ({name_of(last)}) is no finer than the first ({name_of(first)}), "
        "so it hides the first and an edit between them would not show.",
    )


def shifted_grid() -> UntestableError:
    return UntestableError(
        "shifted_grid",
        "No earlier compression can be tested on the given grid, which is off the file's own.",
    )


def misfit(number: int, given: Ints, found: Ints, earlier: Ints | None = None) -> UntestableError:
    """The table given for compression `number` is not the one `found`, which follows `earlier` if known."""
    tables = [found] if earlier is None else [earlier, found]
    first = number if earlier is None else 1
    qualities = [quality_of(table.reshape(8, 8)) for table in tables]
    flags = " ".join(f"--qf{n} {quality}" for n, quality in enumerate(qualities, first))
    advice = f"try {flags}" if all(qualities) else "leave the qualities out to have them estimated"
    return UntestableError(
        f"wrong_qf{number}",
        f"The {('first', 'second')[number - 1]} compression does not fit the given {name_of(given)}; the "
        f"image shows {' then '.join(map(name_of, tables))}, so {advice}.",
    )
