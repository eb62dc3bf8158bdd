"""Fields: `u[16]` among the variables stands for u[0] … u[15].

The drift, σ, start and window have one entry for the whole field, in which `i` is the index.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from . import values
from .errors import ProblemError, quoted, suggestion
from .formula import Node, evaluate, names_in, number, parse
from .formula.indexing import MIRROR, PERIODIC, Layout
from .formula.names import INDEX, plain
from .formula.sites import Field, entries_of, fields_in
from .formula.tree import site_names
from .keys import Key, Model
from .settings import Settings, read
from .values import MAX_STATE
from .wording import abridged

T = TypeVar("T")
Evaluate = Callable[..., np.ndarray]  # `Problem.evaluate`

MAX_SITES = 10_000  # in one field


End = float | str


def _end(value: values.Raw) -> End:
    """A kind of end, a number, or a formula in the parameters."""
    if isinstance(value, str) and value.strip().lower() in (PERIODIC, MIRROR):
        return value.strip().lower()
    return values.real_or_formula(value)


def _ends(value: values.Raw) -> End | tuple[End, ...]:
    """One for both ends, or the first and the last. "0,5" may be a decimal, and is no pair."""
    if re.fullmatch(r"\s*[-+]?\d+,\d+\s*", str(value)):
        return _end(value)
    ends = values.listed(value, _end)
    if len(ends) > 2:
        values.refuse(f'A field has two ends, not {len(ends)}. Give a pair, as in [1, "{MIRROR}"].')
    if PERIODIC in ends and len(set(ends)) > 1:
        values.refuse(f'"{PERIODIC}" joins the two ends, so it cannot be just one. Give it alone.')
    return ends if len(ends) == 2 else ends[0]


ENDS: Key[End | tuple[End, ...] | None] = Key(
    "model",
    "ends",
    _ends,
    "Ends",
    f"What lies beyond a field's ends: {PERIODIC}, {MIRROR}, or a number. "
    f"A pair, as in [1, {MIRROR}], gives the first and the last.",
    None,
)


def spelled_out(typed: Settings, parameters: Mapping[str, float]) -> Settings:
    """The values under [model], with a name, a start and a window for each site."""
    if not any("[" in word for word in typed.get("variables", ())):
        return typed
    variables = _variables(typed["variables"], parameters)
    full = typed | {"variables": variables}
    if "start" in typed:
        full["start"] = _start(typed["start"], variables, parameters)
    if "window" in typed and len(typed["window"]) != len(variables):
        pairs = one_each("model.window", typed["window"], variables)
        full["window"] = tuple(ends for entry, ends in pairs for _ in range(max(entry.size, 1)))
    return full


def _variables(typed: tuple[str, ...], parameters: Mapping[str, float]) -> tuple[str, ...]:
    key, stems = "model.variables", tuple(word.partition("[")[0] for word in typed)
    read("parameters", values.distinct, (*stems, *parameters))
    if INDEX in map(plain, (*stems, *parameters)):
        message = f"In a model with a field, {INDEX} is the index. Choose another name."
        raise ProblemError(key if INDEX in stems else "parameters", message)
    variables: list[str] = []
    for word, stem in zip(typed, stems, strict=True):
        if (found := re.search(r"\[(\d+)\]", word)) is None:
            variables.append(word)
        elif 1 <= int(found[1]) <= MAX_SITES:
            variables += site_names(stem, int(found[1]))
        else:
            raise ProblemError(key, f"{word} will not do. Give from 1 to {MAX_SITES:,} sites.")
        if len(variables) > MAX_STATE:
            raise ProblemError(key, f"The fields have over {MAX_STATE:,} sites in all. Use fewer.")
    return tuple(variables)


def one_each(key: str, given: Sequence[T], variables: tuple[str, ...]) -> list[tuple[Field, T]]:
    """Each field and plain variable, with its entry of a list."""
    entries = entries_of(variables)
    if len(given) != len(entries):
        what = "field or variable" if fields_in(variables) else "variable"
        listed = ", ".join(entry.name for entry in entries[:8])
        wanted = f"{len(entries)} ({listed}{', …' if len(entries) > 8 else ''})"
        message = f"Give one entry for each {what}: that is {wanted}, not {len(given)}."
        raise ProblemError(key, message)
    return list(zip(entries, given, strict=True))


def _start(
    given: tuple[float | str, ...] | values.ByName[float | str],
    variables: tuple[str, ...],
    parameters: Mapping[str, float],
) -> tuple[float | str, ...]:
    key, entries = "model.start", entries_of(variables)
    if isinstance(given, values.ByName):
        known = {plain(entry.name): entry for entry in entries}
        for word, _ in given:
            if plain(word) not in known:
                message = f"{quoted(word)} is not a field or a variable.{suggestion(word, known)}"
                raise ProblemError(key, f"{message} Use {', '.join(list(known)[:12])}.")
        pairs = [(known[plain(word)], value) for word, value in given]
    elif len(given) == len(variables) != len(entries):
        return given
    else:
        pairs = one_each(key, given, variables)
    start: list[float | str] = [0.0] * len(variables)
    for entry, value in pairs:
        if entry.size and isinstance(value, str):
            start[entry.places] = read(key, _Profile(entry.size, parameters).of, value)
        else:
            start[entry.places] = [value] * max(entry.size, 1)
    return tuple(start)


class _Profile:
    def __init__(self, size: int, parameters: Mapping[str, float]) -> None:
        self.size, self.known = size, {**parameters, INDEX: np.arange(size, dtype=float)}

    def of(self, text: str) -> list[float]:
        tree = parse(text, tuple(self.known), False, tuple(self.known))
        found = evaluate(tree, self.known) if names_in(tree) <= set(self.known) else np.nan
        found = np.broadcast_to(found, self.size)
        if not np.isfinite(found).all():
            values.refuse(
                f"{quoted(text)} has no value at {INDEX} = {np.isfinite(found).argmin()}. "
                f"Give a number, or a formula in {INDEX} and the parameters."
            )
        return found.tolist()


def layout_of(model: Model, parameters: Mapping[str, float]) -> Layout:
    if not (fields := fields_in(model.variables)):
        return Layout()
    given = model[ENDS]
    pair = given if isinstance(given, tuple) else (given, given)
    ends = tuple(_beyond(end, tuple(parameters)) for end in pair if end is not None)
    return Layout(fields, ends, tuple(parameters.items()))


def _beyond(end: End, parameters: tuple[str, ...]) -> str | Node:
    if not isinstance(end, str):
        return number(end)
    if end in (PERIODIC, MIRROR):
        return end
    try:
        return parse(end, parameters, False, parameters)
    except ProblemError:
        message = (
            f"{quoted(end)} is not known.{suggestion(end, (PERIODIC, MIRROR))} "
            f'Use "{PERIODIC}", "{MIRROR}", or a number.'
        )
        raise ProblemError(ENDS.path, message) from None


def named_values(variables: tuple[str, ...], points: np.ndarray) -> dict[str, np.ndarray]:
    """What `evaluate` needs for points whose last axis runs over the variables."""
    if points.shape[-1] != len(variables):
        raise ValueError(f"A point has {len(variables)} numbers, not {points.shape[-1]}.")
    return {
        entry.name: points[..., entry.places if entry.size else entry.first]
        for entry in entries_of(variables)
    }


def described(variables: tuple[str, ...], point: ArrayLike) -> str:
    """A point as it appears in messages. A field is told by its range and its mean."""
    parts = []
    for entry in entries_of(variables):
        own = np.asarray(point, float)[entry.places]
        if len(own) and own.min() != own.max() and entry.size:
            with np.errstate(all="ignore"):
                span = f"from {own.min():.4g} to {own.max():.4g} with the mean {own.mean():.4g}"
            parts.append(f"{entry.name} {span}")
        elif len(own):
            parts.append(f"{entry.name} = {own[0]:.4g}")
    return abridged(parts)


def as_declared(variables: tuple[str, ...]) -> list[str]:
    return [f"{word}[{size}]" if size else word for word, _, size in entries_of(variables)]


def side_by_side(
    evaluate: Evaluate,
    variables: tuple[str, ...],
    trees: Sequence[Node],
    points: ArrayLike,
    times: ArrayLike,
) -> np.ndarray:
    """[..., variable], from a tree for each field and plain variable."""
    found = np.empty(np.shape(points))
    for entry, tree in zip(entries_of(variables), trees, strict=True):
        values = evaluate(tree, points, times)
        found[..., entry.places] = values if tree.size else values[..., None]
    return found
