"""All the formulas of one problem, parsed and ready to compute with."""

import math
from dataclasses import dataclass
from functools import lru_cache

from .errors import ProblemError
from .formula import Node, derivative, node, number, parse, simplify
from .formula.tree import walk
from .keys import Event, Method, Model
from .values import Sigma

MAX_OPERATIONS = 20_000
MAX_MODEL_TEXT = 100_000
NAMED_SCORES = ("vanilla", "timed", "committor", "cost_from_start", "cost_to_target")


@dataclass(frozen=True)
class Formulas:
    potential: Node | None
    drift: tuple[Node, ...]
    sigma: tuple[tuple[Node, ...], ...]  # a row for each variable, a column for each Brownian motion
    avoid: Node
    target: Node
    score: Node | None


def parse_formulas(model: Model, event: Event, method: Method, parameters: tuple[str, ...]) -> Formulas:
    declared = model.variables + parameters
    if method.score in NAMED_SCORES and method.score not in declared:
        message = f"The named score '{method.score}' is not available in this version. Type a formula."
        raise ProblemError("method.score", message)
    potential, drift, sigma = _dynamics(model.potential, model.drift, model.sigma, model.variables, declared)
    return Formulas(
        potential,
        drift,
        sigma,
        avoid=_parsed("event.avoid", event.avoid, declared, condition=True),
        target=_parsed("event.target", event.target, declared, condition=True),
        score=None if method.score is None else _parsed("method.score", method.score, declared),
    )


def _parsed(key: str, text: str, declared: tuple[str, ...], condition: bool = False, index: int | None = None) -> Node:
    try:
        return simplify(parse(text, declared, condition))
    except ProblemError as error:
        raise error.under(key, index) from None


def require_one_each(key: str, entries: int, variables: tuple[str, ...]) -> None:
    if entries != len(variables):
        wanted = f"{len(variables)} ({', '.join(variables[:8])}{', …' * (len(variables) > 8)})"
        raise ProblemError(key, f"Give one entry for each variable: that is {wanted}, not {entries}.")


@lru_cache(maxsize=64)
def _dynamics(
    potential_text: str | None,
    drift_texts: tuple[str, ...] | None,
    sigma_text: Sigma | None,
    variables: tuple[str, ...],
    declared: tuple[str, ...],
) -> tuple[Node | None, tuple[Node, ...], tuple[tuple[Node, ...], ...]]:
    key = "model.drift" if potential_text is None else "model.potential"
    too_large = ProblemError(key, f"The model takes over {MAX_OPERATIONS:,} operations a step. Simplify it.")
    if len(str(drift_texts)) + len(str(sigma_text)) > MAX_MODEL_TEXT:
        raise too_large
    potential, drift = None, []
    if potential_text is not None and drift_texts is None:
        potential = _parsed(key, potential_text, declared)
        operations: set[Node] = set()
        for variable in variables:
            drift.append(simplify(node("neg", derivative(potential, variable))))
            operations.update(walk(drift[-1:]))
            if len(operations) > MAX_OPERATIONS:
                raise too_large
    elif drift_texts is not None and potential_text is None:
        require_one_each(key, len(drift_texts), variables)
        drift = [_parsed(key, text, declared, index=place) for place, text in enumerate(drift_texts)]
    else:
        raise ProblemError(key, "A model needs a potential or a drift, and not both. Give exactly one.")
    default = repr(1.0 if potential is None else math.sqrt(2))
    sigma = _matrix(default if sigma_text is None else sigma_text, variables, declared)
    if sum(1 for _ in walk([*drift, *(entry for row in sigma for entry in row)])) > MAX_OPERATIONS:
        raise too_large
    return potential, tuple(drift), sigma


def _matrix(given: Sigma, variables: tuple[str, ...], declared: tuple[str, ...]) -> tuple[tuple[Node, ...], ...]:
    key, size = "model.sigma", len(variables)
    entries = (given,) * size if isinstance(given, str) else given
    require_one_each(key, len(entries), variables)
    rows = [
        [_parsed(key, entry, declared) if column == place else number(0) for column in range(size)]
        if isinstance(entry, str)
        else [_parsed(key, text, declared) for text in entry]
        for place, entry in enumerate(entries)
    ]
    if len({len(row) for row in rows}) > 1:
        raise ProblemError(key, "The rows differ in length. Give each the same number of entries.")
    columns = [column for column in zip(*rows, strict=True) if not all(entry.equals(0) for entry in column)]
    if not columns:
        raise ProblemError(key, "With σ = 0 nothing is random. Give at least one variable some noise.")
    return tuple(zip(*columns, strict=True))
