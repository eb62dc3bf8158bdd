"""What the key `score` can say: a formula, a table, or the name of a score that raresim makes."""

from .declarations import EventKind
from .errors import ProblemError
from .fields import as_declared
from .first_score import COMPUTED_SCORES, LEARNED, PILOTED_SCORES, score_word
from .formula import Node, name, substitute
from .keys import Event, Method
from .learned_score import WEIGHTS, network_in
from .parsed import OBSERVED, Scope
from .score_table import Table

KEY = "method.score"
NAMED_SCORES = ("vanilla", "timed", "table", *COMPUTED_SCORES, *PILOTED_SCORES)
LOG_COMMITTORS = ("committor", LEARNED)  # they are ln q, which is a cost only times ε


def score_name(method: Method, declared: tuple[str, ...]) -> str | None:
    """The named score that the method asks for, if it does."""
    word = score_word(method.score)
    return word if word in NAMED_SCORES and method.score not in declared else None


def parse_score(
    method: Method, kind: EventKind, event: Event, scope: Scope, table: Table | None
) -> Node | None:
    """The score as a tree. None if there is none, or if it has yet to be computed."""
    named = score_name(method, scope.declared)
    if method.score is None or named in COMPUTED_SCORES or not kind.has_paths:
        return None
    if named is None:
        return typed_score(method.score, kind, scope)
    if named in PILOTED_SCORES:
        return _learned(method[WEIGHTS], kind, scope) if named == LEARNED else None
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


def _learned(weights: str | None, kind: EventKind, scope: Scope) -> Node | None:
    """The learned score as a tree.

    None if there are no weights, or they speak of names that this problem does not have.
    """
    if weights is None:
        return None
    network = network_in(weights)
    if network.variables != " ".join(as_declared(scope.variables)):
        return None
    try:
        inputs = [typed_score(text, kind, scope) for text in network.formulas]
        return network.tree(inputs, scope.variables)
    except ValueError:  # which `ProblemError` is too
        return None


def typed_score(text: str, kind: EventKind, scope: Scope) -> Node:
    """A formula that may also name what the event observes."""
    observed_name = kind.observed_name
    if not observed_name or observed_name in scope.declared:
        return scope.formula(KEY, text)
    wider = scope._replace(variables=(*scope.variables, observed_name))
    return substitute([wider.formula(KEY, text)], {observed_name: name(OBSERVED)})[0]
