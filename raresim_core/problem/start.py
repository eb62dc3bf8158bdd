"""The start, from however it was written to a number for each variable."""

import math
from collections.abc import Mapping

from .errors import ProblemError, quoted, suggestion
from .formula import evaluate, names_in
from .formula.names import plain
from .parsed import Scope
from .values import ByName

KEY = "model.start"
Start = tuple[float | str, ...] | ByName[float | str]


def start_point(
    given: Start, variables: tuple[str, ...], parameters: Mapping[str, float]
) -> tuple[float, ...]:
    entries = _in_order(given, variables) if isinstance(given, ByName) else given
    Scope(variables, ()).require_one_each(KEY, len(entries))
    return tuple(constant(KEY, entry, parameters) for entry in entries)


def _in_order(given: ByName[float | str], variables: tuple[str, ...]) -> tuple[float | str, ...]:
    """A start that was given by name, in the variables' order. One that is left out is 0."""
    entries: dict[str, float | str] = {plain(variable): 0.0 for variable in variables}
    for word, entry in given:
        if plain(word) not in entries:
            message = f"{quoted(word)} is not a variable of the model.{suggestion(word, variables)}"
            raise ProblemError(KEY, f"{message} Use {', '.join(variables[:12])}.")
        entries[plain(word)] = entry
    return tuple(entries.values())


def constant(key: str, entry: float | str, parameters: Mapping[str, float]) -> float:
    """A number, or the value of a formula in the parameters."""
    if not isinstance(entry, str):
        return entry
    tree = Scope((), tuple(parameters)).formula(key, entry)
    value = float(evaluate(tree, parameters)) if names_in(tree) <= set(parameters) else math.nan
    if not math.isfinite(value):
        message = f"{quoted(entry)} has no value. Give a number, or a formula in the parameters."
        raise ProblemError(key, message)
    return value
