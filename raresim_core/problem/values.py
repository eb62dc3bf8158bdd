"""Readers: each turns what a file, a flag or a widget gave into one kind of clean value.

They are lenient about form (numbers in quotes, `1e2` for a count, a list written as text) and
strict about meaning.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np

from .callbacks import SAVED, Callback
from .errors import ProblemError, quoted, suggestion
from .formula.names import fault_in_name, plain

T = TypeVar("T")
Raw = Any  # what a file, a flag, a widget or a caller gave
Reader = Callable[[Raw], T]
Window = tuple[tuple[float, float], ...]

MAX_VARIABLES = 100
MAX_STATE = 40_000  # with the sites of all fields
MAX_NAMED = 1000
MAX_LEVELS = 10_000
MAX_JUMPS = 100
MAX_TEMPERATURES = 16
MAX_TEXT = 2000
LARGEST = 1e100


def refuse(message: str) -> NoReturn:
    raise ProblemError("", message)


def text(value: Raw) -> str:
    if not isinstance(value, str | Real) or len(str(value)) > MAX_TEXT:
        refuse(
            f"{quoted(value)} is not a short text. "
            f"Give one in quotes, of at most {MAX_TEXT} characters."
        )
    return str(value).strip()


def word(value: Raw) -> str:
    return text(value).lower().replace("_", "-")


def one_of(words: Iterable[str]) -> Reader[str]:
    def read(value: Raw) -> str:
        if (result := word(value)) not in words:
            refuse(
                f"{quoted(result)} is not known.{suggestion(result, words)} Use one of "
                f"{', '.join(words)}."
            )
        return result

    return read


def real(value: Raw) -> float:
    if isinstance(value, list | tuple) and len(value) == 1:
        value = value[0]
    try:
        result = float(value.replace("−", "-") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if isinstance(value, bool) or not abs(result) <= LARGEST:
        refuse(
            f"{quoted(value)} is not a usable number. "
            f"Write one like 0.05 or 5e-2, below {LARGEST:g}."
        )
    return result


def positive(value: Raw) -> float:
    result = real(value)
    if result <= 0:
        refuse(f"It must be above 0, and {result:g} is not. Give a positive number, such as 0.01.")
    return result


def share(value: Raw) -> float:
    result = real(value)
    if not 0 <= result < 1:
        refuse(
            f"It is a share, and {result:g} is not. Give a number from 0 to below 1, such as 0.1."
        )
    return result


def whole(least: int, most: int) -> Reader[int]:
    def read(value: Raw) -> int:
        exact = isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,30}\s*", value)
        result = int(value) if exact or type(value) is int else real(value)
        if result != int(result) or not least <= result <= most:
            refuse(f"{quoted(value)} will not do. Give a whole number from {least:,} to {most:,}.")
        return int(result)

    return read


def formula(value: Raw) -> str:
    if isinstance(value, list | tuple) and len(value) == 1:
        value = value[0]
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool) or not isinstance(value, Real):
        refuse(f'{quoted(value)} is not a formula. Give one formula in quotes, such as "x^2/2".')
    return repr(real(value)).removesuffix(".0")


def function(value: Raw) -> str:
    """A formula, or a Python function."""
    if isinstance(value, Callback):
        return value
    return Callback(value) if callable(value) or SAVED.fullmatch(str(value)) else formula(value)


def outer_commas(written: str) -> list[int] | None:
    """The places of those outside all brackets. None if a bracket closes nothing."""
    places, depth = [], 0
    for found in re.finditer(r"[][(){},]", written):
        depth += (found[0] in "([{") - (found[0] in ")]}")
        if depth < 0:
            return None
        if depth == 0 and found[0] == ",":
            places.append(found.start())
    return places


def _pieces(written: str) -> list[str]:
    commas = outer_commas(written)
    cuts = [] if commas is None else [-1, *commas, len(written)]
    return [written[a + 1 : b].strip().strip("\"'") for a, b in pairwise(cuts)]


def is_list(value: Raw) -> bool:
    if isinstance(value, str):
        written = value.strip()
        return written[:1] == "[" and written[-1:] == "]" and bool(_pieces(written[1:-1]))
    return isinstance(value, list | tuple | np.ndarray)


def listed(value: Raw, read: Reader[T], most: int = MAX_VARIABLES) -> tuple[T, ...]:
    """A list, one value in place of a list of one, or text such as "[1, 2]" or "1, 2"."""
    if isinstance(value, str):
        items = _pieces(value.strip()[1:-1] if is_list(value) else value) or [value]
    else:
        items = value if is_list(value) else [value]
    if not 1 <= len(items) <= most:
        refuse(f"The list has {len(items):,} entries. Give from 1 to {most:,}.")
    return tuple(read(item) for item in items)


def reals(value: Raw) -> tuple[float, ...]:
    return listed(value, real)


class ByName(tuple[tuple[str, T], ...]):
    """A table such as { P = 100 }, as pairs, so that it cannot be changed."""


def by_name(value: Raw, read: Reader[T]) -> ByName[T]:
    """From a mapping, or from text such as "P = 100, D = 2"."""
    if isinstance(value, str):
        pieces = _pieces(value.strip().removeprefix("{").removesuffix("}"))
        pairs = [re.split("[=:]", piece, maxsplit=1) for piece in pieces if piece]
    else:
        pairs = [list(pair) for pair in value.items()] if isinstance(value, Mapping) else [[value]]
    if any(len(pair) != 2 for pair in pairs) or len(pairs) > MAX_NAMED:
        refuse(f"{quoted(value)} is not a table of up to {MAX_NAMED:,} entries like name = value.")
    words = distinct(tuple(text(word).strip("\"'") for word, _ in pairs))
    entries = (
        entry.strip().strip("\"'") if isinstance(entry, str) else entry for _, entry in pairs
    )
    return ByName(zip(words, map(read, entries), strict=True))


def real_or_formula(value: Raw) -> float | str:
    try:
        return real(value)
    except ProblemError:
        if not isinstance(value, str) or not re.search(r"[^\W\de]", value):
            raise
        return formula(value)


def start(value: Raw) -> tuple[float | str, ...] | ByName[float | str]:
    """In the variables' order, or by name. An entry may be a formula in the parameters."""
    if isinstance(value, Mapping) or (isinstance(value, str) and re.match(r"[^<>=!]*=[^=]", value)):
        return by_name(value, real_or_formula)
    return listed(value, real_or_formula, MAX_STATE)


def formulas(value: Raw) -> tuple[str, ...]:
    # Text is a list only in brackets, so that "0,5*x" reaches the parser whole.
    return listed(value, formula) if is_list(value) else (formula(value),)


def functions(value: Raw) -> tuple[str, ...]:
    return listed(value, function) if is_list(value) else (function(value),)


def name(value: Raw) -> str:
    result = text(value)
    if fault := fault_in_name(result):
        refuse(f"{quoted(result)} cannot be a name: {fault}. Choose another.")
    return result


def distinct(declared: tuple[str, ...]) -> tuple[str, ...]:
    seen = set()
    for word in declared:
        if plain(word) in seen:
            refuse(f"The name '{word}' is declared twice. Rename one of them.")
        seen.add(plain(word))
    return declared


def _variable(value: Raw) -> str:
    """A name, or a field such as u[16]."""
    if field := re.fullmatch(r"([^[]+?)\s*\[\s*([0-9]{1,9})\s*\]", text(value)):
        return f"{name(field[1])}[{int(field[2])}]"
    if grid := re.fullmatch(r"(\w+)\s*\[\s*(\d{1,9})[][,x× ]+(\d{1,9})\s*\]", text(value)):
        u, rows, columns = grid[1], int(grid[2]), int(grid[3])
        refuse(
            f"A field has one index. Lay the grid out row by row, as {u}[{rows * columns}]. "
            f"The neighbours of a site are then {u}[i-{columns}] and {u}[i+{columns}], and within "
            f"its row {u}[i-1] and {u}[i+1]. Its column is i - {columns}*floor(i/{columns})."
        )
    if "[" in text(value):
        refuse(f"{quoted(value)} is not a field. Give it one size, in digits, as in u[16].")
    return name(value)


def names(value: Raw) -> tuple[str, ...]:
    found = listed(value, _variable, MAX_STATE)
    if len(found) > MAX_VARIABLES:
        refuse(
            f"There are {len(found):,} names, and at most {MAX_VARIABLES} can be given. Declare "
            f"one field, x[{len(found)}], whose sites are x[0] to x[{len(found) - 1}]."
        )
    distinct(tuple(word.partition("[")[0] for word in found))
    return found


def interval(value: Raw) -> tuple[float, float]:
    ends = reals(value)
    if len(ends) != 2 or not ends[1] - ends[0] > 1e-9 * max(abs(ends[0]), abs(ends[1]), 1e-90):
        refuse(f"{quoted(list(ends))} is not a range. Write [low, high], with low below high.")
    return ends[0], ends[1]


def intervals(value: Raw) -> Window:
    items = listed(value, lambda item: item)
    return tuple(map(interval, items)) if any(map(is_list, items)) else (interval(items),)


Sigma = str | tuple[str, ...] | tuple[tuple[str, ...], ...]


def sigma(value: Raw) -> Sigma:
    if not is_list(value):
        return formula(value)
    items = listed(value, lambda item: item)
    return tuple(map(formulas, items)) if any(map(is_list, items)) else formulas(items)


def levels(value: Raw) -> int | tuple[float, ...]:
    if not is_list(value) and "," not in str(value):
        try:
            return whole(1, MAX_LEVELS)(value)
        except ProblemError as error:
            refuse(f"{error.message} To give the levels themselves, write a list: [0.1, 0.2].")
    if not isinstance(value, str) and len(value) == 0:
        return ()
    result = listed(value, real, MAX_LEVELS)
    for lower, upper in pairwise(result):
        if upper <= lower:
            refuse(
                f"Levels must rise, but {upper:g} follows {lower:g}. Sort them, and give each once."
            )
    return result


def ladder(value: Raw) -> int | tuple[float, ...]:
    if not is_list(value) and "," not in str(value):
        return whole(1, MAX_TEMPERATURES)(value)
    result = listed(value, real, MAX_TEMPERATURES)
    if (
        result[0] != 1
        or any(lower >= upper for upper, lower in pairwise(result))
        or result[-1] <= 0
    ):
        refuse(
            "The ladder must start at 1 and fall, staying above 0: temperature i is ε/αᵢ. "
            "Write [1, 0.5, 0.25]."
        )
    return result


class Jump(NamedTuple):
    change: tuple[float, ...]
    rate: str


def _jump(value: Raw) -> Jump:
    if isinstance(value, Mapping):
        given = {str(key).lower(): entry for key, entry in value.items()}
        value = (given["change"], given["rate"]) if set(given) == {"change", "rate"} else None
    elif isinstance(value, str):
        value = value.split(":")
    if not isinstance(value, list | tuple) or len(value) != 2:
        refuse(
            'Give each jump a change and a rate: [{ change = [1], rate = "n" }], or as text, 1: '
            "n; -1: k."
        )
    return Jump(reals(value[0]), formula(value[1]))


def jumps(value: Raw) -> tuple[Jump, ...]:
    items = [item for item in value.split(";") if item.strip()] if isinstance(value, str) else value
    return listed(items, _jump, MAX_JUMPS)
