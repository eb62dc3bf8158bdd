"""All the formulas of one problem, parsed and ready to compute with."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from .callbacks import Callback, Outputs
from .differences import difference_gaps
from .errors import ProblemError
from .formula import Node, derivative, name, names_in, node, number, parse, setting, simplify, substitute
from .formula.algebra import total
from .formula.domains import with_clamped_roots
from .formula.names import TIME
from .formula.tree import carrying, fold, rebuilt, walk
from .keys import Event, Method, Model
from .lattice import as_meant
from .table import Table
from .values import Sigma

MAX_OPERATIONS = 20_000
MAX_MODEL_TEXT = 100_000
COMPUTED_SCORES = ("committor", "cost_from_start", "cost_to_target")
NAMED_SCORES = ("vanilla", "timed", "table", *COMPUTED_SCORES)
OBSERVED = "observed Φ"  # the observable, or for an average its mean so far; no user can declare this name
NEVER = node("<", number(1), number(0))

Matrix = tuple[tuple[Node, ...], ...]


@dataclass(frozen=True)
class Formulas:
    """`target` is where the event holds: B, the outside of the domain, or where Φ is above the threshold."""

    potential: Node | None
    drift: tuple[Node, ...]  # for jumps, their mean
    sigma: Matrix  # a row for each variable, a column for each Brownian motion
    rates: tuple[Node, ...]  # one for each jump
    avoid: Node
    target: Node
    observable: Node | None  # Φ; at equilibrium, the formula to average or the risk F
    score: Node | None  # None also while a computed score is still only a name
    radicands: tuple[Node, ...] = ()  # where one is negative, σ takes a root as 0

    @property
    def landscape(self) -> tuple[Node, ...]:
        """All but the score."""
        noise = (entry for row in self.sigma for entry in row)
        return (
            *self.drift,
            *noise,
            *self.rates,
            *filter(None, (self.potential, self.avoid, self.target, self.observable)),
        )


class _Names(NamedTuple):
    variables: tuple[str, ...]
    parameters: tuple[str, ...]
    gaps: tuple[Node, ...] = ()  # for the differences of a Python function

    @property
    def declared(self) -> tuple[str, ...]:
        return self.variables + self.parameters

    def parse(self, key: str, text: str | None, condition: bool = False, index: int | None = None) -> Node:
        return simplify(self.as_typed(key, text, condition, index))

    def as_typed(self, key: str, text: str | None, condition: bool = False, index: int | None = None) -> Node:
        """For a value whose last bit counts: a rate, which may be just 0, or what is compared with a threshold."""
        assert text is not None
        if isinstance(text, Callback):
            return self.call(text, 1)[0]
        try:
            return parse(text, self.declared, condition, self.parameters)
        except ProblemError as error:
            raise error.under(key, index) from None

    def call(self, callback: Callback, count: int) -> list[Node]:
        outputs, point = _outputs(callback, len(self.variables), count), [*map(name, self.variables)]
        return [carrying("call", outputs, (*point, *self.gaps), output) for output in range(count)]


_outputs = lru_cache(maxsize=32)(Outputs)


def parse_formulas(
    model: Model, event: Event, method: Method, parameters: tuple[str, ...], table: Table | None
) -> Formulas:
    names = _Names(model.variables, parameters)
    rates: tuple[Node, ...] = ()
    sigma, radicands = (
        _noise(model.sigma, model.potential is None, names) if model.dynamics == "diffusion" else ((), ())
    )
    if any(isinstance(text, Callback) for text in (model.potential, *(model.drift or ()), method.score)):
        names = names._replace(gaps=difference_gaps(model, sigma))
    if model.dynamics == "diffusion":
        potential, drift = _diffusion(model.potential, model.drift, sigma, names)
    elif model.dynamics == "metropolis":
        potential, drift = names.parse("model.potential", model.potential), ()
    else:
        potential, (drift, rates) = None, _jumps(model, names)
    avoid, target, observable = _event(event, names)
    if rates:
        avoid, target, *others = _on_lattice(model, (avoid, target, *rates))
        rates = tuple(others)
    if rates and TIME in names_in(*rates, avoid, target, *[observable] * (event.kind == "average")):  # type: ignore
        message = "Jumps are simulated exactly only if their rates and the event's sets do not depend on t. Remove t."
        raise ProblemError("model.jumps", message)
    score = _score(method, event, names, table)
    return Formulas(potential, drift, sigma, rates, avoid, target, observable, score, radicands)


def _on_lattice(model: Model, trees: tuple[Node, ...]) -> list[Node]:
    """Jumps of 0.0333333333333333 are taken as 1/30, so the same number in a set must be too."""

    def combine(current: Node, args: list[Node]) -> Node:
        if current.op == "number":
            return number(as_meant(model, current.value))
        if current.op == "setting":
            return setting(current.name, as_meant(model, current.value))
        return rebuilt(current, args)

    return fold(trees, combine)


def require_one_each(key: str, entries: int, variables: tuple[str, ...]) -> None:
    if entries != len(variables):
        wanted = f"{len(variables)} ({', '.join(variables[:8])}{', …' * (len(variables) > 8)})"
        raise ProblemError(key, f"Give one entry for each variable: that is {wanted}, not {entries}.")


def _event(event: Event, names: _Names) -> tuple[Node, Node, Node | None]:
    if event.kind == "exit":
        return NEVER, node("not", names.parse("event.domain", event.domain, True)), None
    if event.threshold is not None and event.kind in ("terminal", "average"):
        above = node(">", name(OBSERVED), setting("threshold", event.threshold))
        return NEVER, above, names.as_typed("event.observable", event.observable)
    if event.kind == "stationary" and (event.mean_of or event.risk):
        if event.mean_of and event.risk:
            raise ProblemError("event.risk", "A run estimates one number. Give mean_of or risk, not both.")
        return NEVER, NEVER, names.parse("event.risk" if event.risk else "event.mean_of", event.risk or event.mean_of)
    avoid = names.parse("event.avoid", event.avoid, True) if event.kind == "hitting" else NEVER
    return avoid, names.parse("event.target", event.target, True), None


def score_name(method: Method, declared: tuple[str, ...]) -> str | None:
    """The named score that the method asks for, if it does."""
    word = (method.score or "").lower().replace("-", "_")
    return word if word in NAMED_SCORES and method.score not in declared else None


def _score(method: Method, event: Event, names: _Names, table: Table | None) -> Node | None:
    key, named = "method.score", score_name(method, names.declared)
    if method.score is None or named in COMPUTED_SCORES or event.kind == "stationary":
        return None
    if named == "table":
        if table is None:
            raise ProblemError(key, "There is no table. Upload one, or name its file here, as in score.csv.")
        return table.of([*map(name, names.variables)])
    if named is None:
        if event.kind != "average" or "mean" in names.declared:
            return names.parse(key, method.score)
        typed = names._replace(variables=(*names.variables, "mean")).parse(key, method.score)
        return substitute([typed], {"mean": name(OBSERVED)})[0]
    if event.kind not in ("terminal", "average") or event.threshold is None or event.horizon is None:
        raise ProblemError(key, f"The score '{named}' is for terminal and average events. Type a formula instead.")
    if named == "vanilla":
        return name(OBSERVED)
    bar = setting("threshold", event.threshold)
    if method.threshold_path is not None:
        parameters = names._replace(variables=())
        bar = parameters.parse("method.threshold_path", method.threshold_path)
    elapsed = node("/", name(TIME), setting("horizon", event.horizon))
    return node("where", node(">", name(OBSERVED), bar), elapsed, node("-", name(OBSERVED), bar))


def _jumps(model: Model, names: _Names) -> tuple[tuple[Node, ...], tuple[Node, ...]]:
    assert model.jumps is not None
    for jump in model.jumps:
        require_one_each("model.jumps", len(jump.change), names.variables)
    rates = tuple(names.as_typed("model.jumps", jump.rate, index=place) for place, jump in enumerate(model.jumps))
    changes = zip(*(jump.change for jump in model.jumps), strict=True)
    flows = (
        [node("*", number(step), simplify(rate)) for step, rate in zip(row, rates, strict=True)] for row in changes
    )
    return tuple(map(total, flows)), rates


@lru_cache(maxsize=64)
def _diffusion(
    potential_text: str | None, drift_texts: tuple[str, ...] | None, sigma: Matrix, names: _Names
) -> tuple[Node | None, tuple[Node, ...]]:
    key = "model.drift" if potential_text is None else "model.potential"
    too_large = _too_large(key)
    if len(str(drift_texts)) > MAX_MODEL_TEXT:
        raise too_large
    potential, drift = None, []
    if potential_text is not None and drift_texts is None:
        potential = names.parse(key, potential_text)
        operations: set[Node] = set()
        for variable in names.variables:
            drift.append(simplify(node("neg", derivative(potential, variable))))
            operations.update(walk(drift[-1:]))
            if len(operations) > MAX_OPERATIONS:
                raise too_large
    elif drift_texts is None or potential_text is not None:
        raise ProblemError(key, "A model needs a potential or a drift, and not both. Give exactly one.")
    elif len(drift_texts) == 1 and isinstance(drift_texts[0], Callback):
        drift = names.call(drift_texts[0], len(names.variables))
    else:
        require_one_each(key, len(drift_texts), names.variables)
        drift = [names.parse(key, text, index=place) for place, text in enumerate(drift_texts)]
    if sum(1 for _ in walk([*drift, *(entry for row in sigma for entry in row)])) > MAX_OPERATIONS:
        raise too_large
    return potential, tuple(drift)


def _too_large(key: str) -> ProblemError:
    return ProblemError(key, f"The model takes over {MAX_OPERATIONS:,} operations a step. Simplify it.")


@lru_cache(maxsize=64)
def _noise(given: Sigma | None, has_drift: bool, names: _Names) -> tuple[Matrix, tuple[Node, ...]]:
    """σ and its radicands. A step can overshoot to where the noise has vanished, and there a root counts as 0."""
    if len(str(given)) > MAX_MODEL_TEXT:
        raise _too_large("model.sigma")
    default = repr(1.0 if has_drift else math.sqrt(2))
    typed = _matrix(default if given is None else given, names)
    entries = dict.fromkeys(entry for row in typed for entry in row)
    clamped = {entry: with_clamped_roots(entry, (*names.variables, TIME)) for entry in entries}
    radicands = dict.fromkeys(radicand for _, found in clamped.values() for radicand in found)
    return tuple(tuple(clamped[entry][0] for entry in row) for row in typed), tuple(radicands)


def _matrix(given: Sigma, names: _Names) -> Matrix:
    key, size = "model.sigma", len(names.variables)
    entries = (given,) * size if isinstance(given, str) else given
    require_one_each(key, len(entries), names.variables)
    rows = [
        [names.parse(key, entry) if column == place else number(0) for column in range(size)]
        if isinstance(entry, str)
        else [names.parse(key, text) for text in entry]
        for place, entry in enumerate(entries)
    ]
    if len({len(row) for row in rows}) > 1:
        raise ProblemError(key, "The rows differ in length. Give each the same number of entries.")
    columns = [column for column in zip(*rows, strict=True) if not all(entry.equals(0) for entry in column)]
    if not columns:
        raise ProblemError(key, "With σ = 0 nothing is random. Give at least one variable some noise.")
    return tuple(zip(*columns, strict=True))
