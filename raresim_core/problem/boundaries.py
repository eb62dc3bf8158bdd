"""Variables that wrap round, and walls in which a step is mirrored.

Every state lies within the bounds, so a formula is only ever asked for its value there.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import values
from .errors import ProblemError, quoted, suggestion
from .formula import Node, node, number, setting
from .formula.names import plain
from .formula.sites import entries_of
from .keys import Key, Model
from .settings import Settings
from .start import constant
from .values import ByName

Ends = tuple[float | str, ...]  # low and high, as typed
INFINITIES = ("inf", "infinity", "∞")


def _end(value: values.Raw) -> float | str:
    """Read one end of a range. Infinity is kept as a word, which JSON can hold."""
    word = str(value).strip().lower().replace("−", "-")
    if word.lstrip("+-") in INFINITIES:
        return "-inf" if word.startswith("-") else "inf"
    return values.real_or_formula(value)


def _ends(value: values.Raw) -> Ends:
    ends = values.listed(value, _end)
    if len(ends) != 2:
        values.refuse(f'{quoted(value)} is not a range. Write [low, high], such as ["-pi", "pi"].')
    return ends


def _ranges(example: str, value: values.Raw) -> ByName[Ends]:
    if not str(value).strip("[]{}() "):
        return ByName()
    if not isinstance(value, Mapping) and not (isinstance(value, str) and set(value) & set("=:")):
        values.refuse(f"Give each variable's name and its range, as in {{ {example} }}.")
    return values.by_name(value, _ends)


PERIODIC = Key[ByName[Ends]](
    "model",
    "periodic",
    partial(_ranges, 'phi = ["-pi", "pi"]'),
    "Periodic variables",
    "Those that wrap round, each with its range, as in phi = [-pi, pi]. Optional.",
    ByName(),
)
WALLS = Key[ByName[Ends]](
    "model",
    "walls",
    partial(_ranges, "w = [0, inf]"),
    "Walls",
    "A step that passes one is mirrored in it. Write w = [0, inf]. Optional.",
    ByName(),
)
BOUNDARY_KEYS = (PERIODIC, WALLS)


class Range(NamedTuple):
    """The values that one variable can take. Unless it wraps, a finite end is a wall."""

    low: float = -math.inf
    high: float = math.inf
    wraps: bool = False

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def is_free(self) -> bool:
        return self.low == -math.inf and self.high == math.inf

    @property
    def wall(self) -> float:
        """The end nearer to 0, which costs the fewest digits to mirror in."""
        return min(self.low, self.high, key=abs)

    def confined(self, x: np.ndarray) -> np.ndarray:
        if self.wraps:
            return x - self.width * np.floor((x - self.low) / self.width)
        if self.is_free:
            return x
        if self.width < math.inf:
            x = x - 2 * self.width * np.floor((x - self.wall) / (2 * self.width) + 0.5)
        return np.where((x < self.low) | (x > self.high), 2 * self.wall - x, x)


def _stem(variable: str) -> str:
    """The name that a range is given under. A field's sites share its range."""
    return plain(variable.partition("[")[0])


def with_bounds(full: Settings, takes: Sequence[str], parameters: Mapping[str, float]) -> Settings:
    """The values under [model] with every end as a number, and the start wrapped into its range.

    Args:
        full: The values, with the variables spelled out and the start as numbers.
        takes: The keys that the dynamics takes.
        parameters: Those that an end may use.
    """
    found: dict[str, Range] = {}
    for key in BOUNDARY_KEYS:
        if not full.get(key.name):
            continue
        if key.name not in takes:
            message = (
                f"The dynamics '{full['dynamics']}' cannot use this. Remove it, and keep the state "
                "in range by the moves themselves, as with a rate that is 0 at the end."
            )
            raise ProblemError(key.path, message)
        for word, ends in full[key.name]:
            _require_variable(key.path, word, full["variables"])
            if plain(word) in found:
                message = f"'{word}' is periodic too. Let it wrap round, or give it walls."
                raise ProblemError(key.path, message)
            found[plain(word)] = _range(key, word, ends, parameters)
        full = full | {key.name: ByName((w, found[plain(w)][:2]) for w, _ in full[key.name])}
    if not found:
        return full
    pairs = zip(full["variables"], full["start"], strict=True)
    start = (_first_value(word, x, found.get(_stem(word), Range())) for word, x in pairs)
    return full | {"start": tuple(start)}


def _require_variable(key: str, word: str, variables: Sequence[str]) -> None:
    known = list(dict.fromkeys(variable.partition("[")[0] for variable in variables))
    if plain(word) not in map(plain, known):
        message = f"{quoted(word)} is not a variable of the model.{suggestion(word, known)}"
        raise ProblemError(key, f"{message} Use {', '.join(known[:12])}.")


def _range(key: Key[ByName[Ends]], word: str, ends: Ends, parameters: Mapping[str, float]) -> Range:
    low, high = (
        float(end) if end in ("inf", "-inf") else constant(key.path, end, parameters)
        for end in ends
    )
    size = max((abs(end) for end in (low, high) if math.isfinite(end)), default=0)
    if not high - low > 1e-9 * size:
        message = f"The range of {word} is [{low:g}, {high:g}]. Put the low end below the high one."
        raise ProblemError(key.path, message)
    if key is PERIODIC and high - low == math.inf:
        message = f"The range of {word} must be finite to wrap round. For one end, use model.walls."
        raise ProblemError(key.path, message)
    return Range(low, high, wraps=key is PERIODIC)


def _first_value(variable: str, x: float, bounds: Range) -> float:
    if bounds.wraps:
        return x if bounds.low <= x < bounds.high else float(bounds.confined(np.array(x)))
    if not bounds.low <= x <= bounds.high:
        message = (
            f"The start {variable} = {x:g} lies beyond the walls [{bounds.low:g}, {bounds.high:g}]."
            " Move it between them."
        )
        raise ProblemError("model.start", message)
    return x


@lru_cache(maxsize=64)
def ranges(model: Model) -> tuple[Range, ...]:
    """The range of each variable."""
    found = {
        plain(word): Range(float(low), float(high), wraps=key is PERIODIC)
        for key in BOUNDARY_KEYS
        for word, (low, high) in model[key]
    }
    if not found:
        return (Range(),) * len(model.variables)
    return tuple(found.get(_stem(variable), Range()) for variable in model.variables)


def entry_ranges(model: Model) -> list[Range]:
    """The range of each field and plain variable."""
    each = ranges(model)
    return [each[entry.first] for entry in entries_of(model.variables)]


def is_bounded(model: Model) -> bool:
    """Whether any variable wraps round or has a wall."""
    return bool(model[PERIODIC] or model[WALLS])


def limits(model: Model) -> np.ndarray:
    """[variable, low or high], which may be infinite."""
    return np.array([(one.low, one.high) for one in ranges(model)])


def within(model: Model, points: np.ndarray) -> np.ndarray:
    """Whether each point lies in every range. The last axis runs over the variables."""
    low, high = limits(model).T
    return ~((points < low) | (points > high)).any(axis=-1)


def confined(model: Model, points: np.ndarray) -> np.ndarray:
    """The points, wrapped and mirrored into the ranges as a step would be."""
    if not is_bounded(model):
        return points
    pairs = zip(entries_of(model.variables), entry_ranges(model), strict=True)
    return np.concatenate([one.confined(points[..., entry.places]) for entry, one in pairs], -1)


def displacement(model: Model, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    """The vector from one point to another, the short way round."""
    periods = np.array([one.width if one.wraps else 0.0 for one in ranges(model)])
    moves = there - here
    return moves - periods * np.round(moves / np.where(periods > 0, periods, np.inf))


def broken_at_seams(model: Model, path: ArrayLike) -> np.ndarray:
    """A path to draw: it has a row of NaN wherever it wraps round.

    Its rows are points, which begin with the variables. Further columns, such as t, are kept.
    """
    rows = np.asarray(path, float)
    half = [one.width / 2 if one.wraps else math.inf for one in ranges(model)]
    wrapped = (np.abs(np.diff(rows[:, : len(half)], axis=0)) > half).any(axis=1)
    return np.insert(rows, np.flatnonzero(wrapped) + 1, np.nan, axis=0)


def folded(bounds: Range, x: Node) -> tuple[Node, Node | None]:
    """Where a step to x ends, however far out that is; and whether it was turned round."""
    if bounds.is_free:
        return x, None
    if bounds.wraps:
        return _wrapped(x, bounds.low, bounds.width, 0), None
    if bounds.width < math.inf:  # two mirrors make a period of twice the width
        x = _wrapped(x, bounds.wall, 2 * bounds.width, 0.5)
    beyond = node("<" if bounds.wall == bounds.low else ">", x, setting("wall", bounds.wall))
    return node("where", beyond, node("-", setting("mirror", 2 * bounds.wall), x), x), beyond


def _wrapped(x: Node, origin: float, period: float, lead: float) -> Node:
    """Into the period that begins `lead` periods before the origin."""
    turns = node("/", node("-", x, setting("origin", origin)), setting("period", period))
    whole = node("floor", node("+", turns, number(lead)) if lead else turns)
    return node("-", x, node("*", setting("period", period), whole))


def kept_in(model: Model, point: Sequence[Node]) -> list[Node]:
    """Where a step to this point ends."""
    return [folded(one, x)[0] for one, x in zip(entry_ranges(model), point, strict=True)]
