"""What the user tells the analysis of one image."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, cast, get_args, overload

from gpucompat.errors import UsageError
from gpucompat.names import BackendName, Colour, Dct, Idct, SearchName, Subsampling, Upsampling

# One to three tables (Y, Cb, Cr; the last one given repeats) of 64 steps in natural order.
Tables = tuple[tuple[int, ...], ...]

_LARGEST_GIVEN_STEP = 32767
_VOCABULARIES = {
    "subsampling1": (*get_args(Subsampling), None),
    "colour": (*get_args(Colour), None),
    "upsampling": (*get_args(Upsampling), None),
    "backend": get_args(BackendName),
    "search": get_args(SearchName),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """A part of the history that is None is estimated.

    `qf1` or `qtables1` is the first compression, `qf2` or `qtables2` the last, and `between` those in
    between, each a quality or tables. `dct` is one name for every stage, or a list such as
    "idct1=ifast,fdct2=float" whose numbers count compressions from the first.
    """

    qf1: int | None = None
    qf2: int | None = None
    qtables1: Tables | None = None
    qtables2: Tables | None = None
    between: tuple[int | Tables, ...] = ()
    subsampling1: Subsampling | None = None
    grid: tuple[int, int] | None = None
    dct: str | None = None
    colour: Colour | None = None
    upsampling: Upsampling | None = None
    backend: BackendName = "auto"
    search: SearchName = "cascade"
    max_iter: int | None = None
    thorough: bool = False
    certificates: bool = False
    max_pixels: int = 250_000_000

    def __post_init__(self) -> None:
        for name, convert in _TYPES.items():
            value = getattr(self, name)
            if value is not None or getattr(Options, name) is not None:
                object.__setattr__(self, name, convert(name, value))
        for name, allowed in _VOCABULARIES.items():
            if not isinstance(getattr(self, name), str | None) or getattr(self, name) not in allowed:
                choices = ", ".join(filter(None, allowed))
                raise UsageError(f"{name} must be one of {choices}, not {getattr(self, name)!r}.")
        for number, quality, tables in ((1, self.qf1, self.qtables1), (2, self.qf2, self.qtables2)):
            if quality is not None and tables is not None:
                raise UsageError(f"Give qf{number} or qtables{number}, not both.")
            if quality is not None:
                _check_quality(f"qf{number}", quality)
            if tables is not None:
                _check_tables(f"qtables{number}", tables)
        for stage in self.between:
            if isinstance(stage, int):
                _check_quality("between", stage)
            else:
                _check_tables("between", stage)
        if self.between and self.qf1 is None and self.qtables1 is None:
            raise UsageError("between needs the first compression too: give qf1 or qtables1.")
        if self.grid is not None and (len(self.grid) != 2 or not all(0 <= n < 8 for n in self.grid)):
            raise UsageError(f"grid must be a row and a column from 0 to 7, not {self.grid}.")
        if self.max_iter is not None and self.max_iter < 0:
            raise UsageError(f"max_iter cannot be negative, but is {self.max_iter}.")
        if self.max_pixels < 1:
            raise UsageError(f"max_pixels must be positive, not {self.max_pixels}.")
        _parse_dct(self.dct, compressions=len(self.between) + 2)

    @overload
    def dct_of(self, direction: Literal["fdct"], number: int) -> Dct | None: ...
    @overload
    def dct_of(self, direction: Literal["fdct", "idct"], number: int) -> Idct | None: ...
    def dct_of(self, direction: Literal["fdct", "idct"], number: int) -> Idct | None:
        """The DCT given for one stage of compression `number`, counted from 1."""
        given = _parse_dct(self.dct, compressions=len(self.between) + 2)
        name = given.get(f"{direction}{number}", given.get(""))
        # The name of a decoder says nothing of an encoder.
        return name if direction == "idct" or name in get_args(Dct) else None


def _whole(name: str, value: Any) -> int:
    if not isinstance(value, Real) or isinstance(value, bool) or value % 1 != 0:
        raise UsageError(f"{name} must be a whole number, not {value!r}.")
    return int(cast(float, value))


def _items(name: str, value: Any) -> tuple[Any, ...]:
    if not isinstance(value, str | bytes | Mapping):
        with suppress(TypeError):
            return tuple(value)
    raise UsageError(f"{name} must be a sequence, not {value!r}.")


def _numbers(name: str, value: Any) -> tuple[int, ...]:
    return tuple(_whole(f"Each entry of {name}", item) for item in _items(name, value))


def _tables(name: str, value: Any) -> Tables:
    return tuple(_numbers(f"a table of {name}", table) for table in _items(name, value))


def _stages(name: str, value: Any) -> tuple[int | Tables, ...]:
    return tuple((_whole if isinstance(each, Real) else _tables)(name, each) for each in _items(name, value))


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise UsageError(f"{name} must be a string, not {value!r}.")
    return value


def _truth(name: str, value: Any) -> bool:
    # NumPy's booleans are no subclass of Python's.
    if getattr(value, "ndim", 0) or value not in (True, False):
        raise UsageError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


# Each gives plain Python values, which a record can store, or raises UsageError.
_TYPES: dict[str, Callable[[str, Any], object]] = {
    **dict.fromkeys(("qf1", "qf2", "max_iter", "max_pixels"), _whole),
    **dict.fromkeys(("qtables1", "qtables2"), _tables),
    **dict.fromkeys(("thorough", "certificates"), _truth),
    "between": _stages,
    "grid": _numbers,
    "dct": _text,
}


def _check_quality(name: str, quality: int) -> None:
    if not 1 <= quality <= 100:
        raise UsageError(f"{name} must be a quality from 1 to 100, not {quality}.")


def _check_tables(name: str, tables: Tables) -> None:
    if not 1 <= len(tables) <= 3 or any(len(table) != 64 for table in tables):
        raise UsageError(f"{name} must hold one to three tables of 64 steps.")
    if not all(1 <= step <= _LARGEST_GIVEN_STEP for table in tables for step in table):
        raise UsageError(f"Each step of {name} must be from 1 to {_LARGEST_GIVEN_STEP}.")


def _parse_dct(text: str | None, compressions: int) -> dict[str, Idct]:
    """Map stage names to DCTs; the key "" is the choice for stages that are not named."""
    given: dict[str, Idct] = {}
    for part in [] if text is None else text.split(","):
        stage, _, name = (word.strip() for word in part.rpartition("="))
        names = get_args(Dct if stage.startswith("fdct") else Idct)
        if name not in names:
            raise UsageError(f"dct must be one of {', '.join(names)}, not {name!r}.")
        numbered = re.fullmatch(r"[fi]dct([1-9]\d*)", stage)
        if stage and not (numbered and int(numbered[1]) <= compressions):
            raise UsageError(
                f"dct has no stage {stage!r}: stages are fdctN and idctN, N up to {compressions}."
            )
        given[stage] = cast(Idct, name)
    return given
