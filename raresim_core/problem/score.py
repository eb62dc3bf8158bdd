"""What the key `score` can say: a formula, a table, or the name of a score that raresim makes."""

from .declarations import EventKind
from .errors import ProblemError
from .formula import Node, name, substitute
from .keys import Event, Method
from .parsed import OBSERVED
from .scope import Scope
from .score_table import Table

KEY = "method.score"
COMPUTED_SCORES = ("committor", "cost_from_start", "cost_to_target")
NAMED_SCORES = ("vanilla", "timed", "table", *COMPUTED_SCORES)


def score_name(method: Method, declared: tuple[str, ...]) -> str | None:
    """The named score that the method asks for, if it does."""
    word = (method.score or "").lower().replace("-", "_")
    return word if word in NAMED_SCORES and method.score not in declared else None


def parse_score(
    method: Method, kind: EventKind, event: Event, scope: Scope, table: Table | None
) -> Node | None:
    """None if there is none, or if it has yet to be computed."""
    named = score_name(method, scope.declared)
    if method.score is None or named in COMPUTED_SCORES or not kind.has_paths:
        return None
    if named is None:
        return _typed(method.score, kind.observed_name, scope)
    if named == "table":
        if table is None:
            raise ProblemError(
                KEY, "There is no table. Upload one, or name its file here, as in score.csv."
            )
        return table.of([name(variable) for variable in scope.variables])
    if (score := kind.named_score(named, event, method, scope)) is None:
        raise ProblemError(
            KEY, f"The score '{named}' is for terminal and average events. Type a formula instead."
        )
    return score


def _typed(text: str, observed_name: str, scope: Scope) -> Node:
    if not observed_name or observed_name in scope.declared:
        return scope.formula(KEY, text)
    wider = scope._replace(variables=(*scope.variables, observed_name))
    return substitute([wider.formula(KEY, text)], {observed_name: name(OBSERVED)})[0]
