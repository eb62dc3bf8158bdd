"""A problem: a model, an event and a method, checked and unchangeable."""

import copy
import dataclasses
import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..notices import notify
from . import values
from .boundaries import with_bounds
from .callbacks import Callback
from .clock import PathClock
from .declarations import Dynamics, EventKind, Quantity
from .errors import Caution, ProblemError
from .fields import as_declared, described, named_values
from .files.sbml.translation import changed_with_sbml
from .files.score_tables import take_table
from .files.text import to_toml
from .first_score import FIRST_SCORE
from .formula import Node, evaluate, names_in
from .formula.names import TIME
from .geometry.seams import cut_sets
from .keys import KEYS, Event, Method, Model
from .kinds import (
    dynamics_for,
    event_named,
    keys_without_effect,
    left_behind,
    require_keys,
    unused_key,
)
from .parsed import OBSERVED, Formulas, Scope, difference_gaps
from .score import parse_score, score_name
from .score_table import Table, check_table
from .settings import (
    FORMAT,
    Settings,
    ambiguities,
    make_section,
    missing,
    normalized,
    read,
    read_named,
    read_values,
    written,
)
from .start import start_point
from .wording import abridged


class Problem:
    """A model, the event whose probability is wanted, and the method to estimate it with.

    It cannot be changed; `replace` gives a changed copy. `load` and `loads` make one from a file.

    Args:
        settings: A mapping laid out like the problem file.

    Attributes:
        name: A title.
        description: A sentence on what to watch for.
        model: The keys under [model], as attributes, with every variable spelled out.
        event: Those under [event].
        method: Those under [method].
        parameters: The named numbers that formulas may use.
        sliders: The range of each parameter's slider.
        scores: Scores to offer, by label.
        table: The values of the score `table`, if there are any.
        dynamics: The declaration that `model.dynamics` names.
        kind: The declaration that `event.kind` names.
        formulas: Every formula, as a tree.

    Raises:
        ProblemError: If a key is unknown or missing, a value or a formula cannot be read, or the
            start and the sets make the event meaningless.

    Examples:
        >>> model = {"variables": "x", "drift": "-k*x", "epsilon": 0.1, "dt": 0.01, "start": 0}
        >>> event = {"kind": "exit", "domain": "x < 1", "horizon": 10}
        >>> problem = rs.Problem({"model": model, "parameters": {"k": 2}, "event": event})
        >>> problem.dimension, problem.horizon_steps
        (1, 1000)
    """

    name: str
    description: str
    model: Model
    event: Event
    method: Method
    parameters: Mapping[str, float]
    sliders: Mapping[str, tuple[float, float]]
    scores: Mapping[str, str]
    table: Table | None
    dynamics: Dynamics
    kind: EventKind
    formulas: Formulas
    _notes: tuple[Caution, ...]  # on how it was asked for; its results repeat them
    _slips: tuple[Caution, ...] = ()  # in the model as it now stands; likewise
    _left_behind: frozenset[str] = frozenset()  # keys that a change of kind has left unused

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._read(normalized(settings))
        require_keys(self)
        if self.table is not None and self.score_name == "table":
            check = partial(check_table, self.table, self.model.variables)
            read("method.score", check, self.model.window)
        self.formulas = self._parse()
        if all(callback.function is not None for callback in self.callbacks.values()):
            self.dynamics.check(self)
            self.kind.check(self)
            self._slips = (*self.dynamics.notes(self), *cut_sets(self))

    def _read(self, given: Settings) -> None:
        self.name = read("name", values.text, given.get("name", "Untitled"))
        self.description = read("description", values.text, given.get("description", ""))
        self.dynamics = dynamics_for(given["model"])
        self._notes = tuple(self.dynamics.read_files(given))
        self.parameters = read_named(given, "parameters", values.name, values.real)
        self.model = self._read_model(given)
        self.event = make_section(Event, read_values("event", given))
        self.kind = event_named(self.event.kind)
        self.table = take_table(given, self.model)
        self.method = make_section(Method, read_values("method", given))
        self.sliders = read_named(given, "sliders", values.name, values.interval)
        self.scores = read_named(given, "scores", values.text, values.formula)
        read("parameters", values.distinct, (*self.model.variables, *self.parameters))

    def _read_model(self, given: Settings) -> Model:
        """Read [model]. It is saved as it was typed, and computed with as it is spelled out."""
        typed = read_values("model", given) | {"dynamics": self.dynamics.name}
        if self.dynamics.needs_epsilon and "epsilon" not in typed:
            raise missing("epsilon")
        self._typed_model = typed = {"epsilon": KEYS["epsilon"].default} | typed
        full = self.dynamics.spelled_out(typed, self.parameters)
        if "variables" in full and "start" in full:
            full = full | {"start": start_point(full["start"], full["variables"], self.parameters)}
            full = with_bounds(full, self.dynamics.takes, self.parameters)
        model = make_section(Model, full)
        if model.window is not None:
            Scope(model.variables, ()).require_one_each("model.window", len(model.window))
        return model

    def _parse(self) -> Formulas:
        model = self.model
        scope = self.scope
        if self.callbacks:
            first_steps = self.dynamics.first_steps(model, scope)
            scope = scope._replace(gaps=difference_gaps(model, first_steps))
        motion = self.dynamics.parse(model, scope)
        sets = self.dynamics.fit(model, self.kind, self.kind.parse(self.event, scope))
        score = parse_score(self.method, self.kind, self.event, scope, self.table)
        return Formulas(**motion._asdict(), **sets._asdict(), score=score)

    @property
    def scope(self) -> Scope:
        """What reads a further formula in this problem's names."""
        return Scope.of(self.model, self.parameters)

    @property
    def dimension(self) -> int:
        """The number of variables."""
        return len(self.model.variables)

    @property
    def dt(self) -> float:
        """The time step. A jump process has none, and gives 1."""
        return self.model.dt or 1.0

    @property
    def horizon_steps(self) -> int:
        """N, the horizon over dt to the nearest integer; 0 if there is no such count."""
        return self.clock.steps_until(self.deadline)

    @property
    def deadline(self) -> float:
        """The horizon, if a path ends at it; or else +∞."""
        return (self.event.horizon or 0) if self.kind.has_clock else math.inf

    @property
    def clock(self) -> PathClock:
        """How a path keeps time."""
        return self.dynamics.clock(self.model)

    @property
    def quantity(self) -> Quantity:
        """What is estimated: a probability, a mean or a rate."""
        return self.kind.estimates(self.event)

    @property
    def model_parameters(self) -> tuple[tuple[str, float], ...]:
        """The parameters that the model or the event uses, and not only the score."""
        used = names_in(*self.formulas.landscape)
        return tuple((name, value) for name, value in self.parameters.items() if name in used)

    @property
    def score_name(self) -> str | None:
        """The name of the score, such as "committor". None for a typed one."""
        return score_name(self.method, (*self.model.variables, *self.parameters))

    @property
    def callbacks(self) -> dict[str, Callback]:
        """The Python functions that stand for formulas, by key."""
        found = {}
        for section in (self.model, self.event, self.method):
            for name, value in section.values().items():
                # A drift is a list, which may be one function.
                for text in value if name == "drift" and value else (value,):
                    if isinstance(text, Callback) and self._uses(name):
                        found[KEYS[name].path] = text
        return found

    def _uses(self, name: str) -> bool:
        if KEYS[name].table == "event":
            return name in self.kind.needs + self.kind.takes
        return name != FIRST_SCORE.name

    def require_callbacks(self) -> None:
        """Raise `ProblemError` if a function is missing, as it is in a problem that was saved."""
        for key, callback in self.callbacks.items():
            if callback.function is None:
                remedy = "Pass the function again, in Python."
                raise ProblemError(key, f"Only the name of {callback} was saved. {remedy}")

    @property
    def starts_in_target(self) -> bool:
        """Whether the start lies in B, which makes the event certain."""
        return self.kind.is_race and bool(self.evaluate(self.formulas.target, self.model.start))

    def replace(self, changes: Mapping[str, Any] | None = None, /, **settings: Any) -> "Problem":
        """A changed copy.

        Args:
            changes: New values by name: a key or a parameter, bare or with its table. A bare name
                that is both means the key, with a warning. None removes a key.
            **settings: More of the same.

        Returns:
            The copy.

        Raises:
            ProblemError: If it makes no sense.

        Examples:
            >>> colder = rs.load("maier-stein").replace({"model.epsilon": 0.01}, beta=5)
            >>> colder.model.epsilon, colder.parameters["beta"]
            (0.01, 5.0)
        """
        changes = dict(changes or {}) | settings
        if not changes:
            return self
        before = self.settings()
        return made_by(before, changes, changed_with_sbml(before, changes), self)

    def scored(self, score: Node) -> "Problem":
        """A copy that holds its score as this tree. It still saves as it was typed."""
        made = copy.copy(self)
        made.formulas = dataclasses.replace(self.formulas, score=score)
        return made

    def evaluate(
        self,
        formula: Node,
        points: ArrayLike,
        time: ArrayLike = 0.0,
        observed: ArrayLike | None = None,
    ) -> np.ndarray:
        """One of `formulas` at each point. It is NaN where it is undefined.

        Args:
            formula: Its tree.
            points: The last axis runs over the variables.
            time: The value of t.
            observed: The value of Φ, or of its mean so far. By default, Φ at the point.

        Returns:
            An array with the shape of `points`, less the last axis. A formula with a value for each
            site of a field has them along a new last axis.

        Examples:
            >>> well = rs.load("double-well")
            >>> well.evaluate(well.formulas.potential, [[0], [1]]).tolist()
            [0.0, -0.25]
        """
        points = np.asarray(points, float)
        known: dict[str, ArrayLike] = {TIME: time, **self.parameters}
        known.update(named_values(self.model.variables, points))
        observable = self.formulas.observable
        if observable is not None and OBSERVED in names_in(formula):
            known[OBSERVED] = evaluate(observable, known) if observed is None else observed
        shape = (*points.shape[:-1], formula.size) if formula.size else points.shape[:-1]
        return np.array(np.broadcast_to(evaluate(formula, known), shape))

    def describe(self, point: ArrayLike) -> str:
        """A point as it appears in messages."""
        return described(self.model.variables, point)

    def settings(self) -> Settings:
        """What `Problem` is made from. Unlike in `to_dict`, a score table stays an object."""
        found = {
            "format": FORMAT,
            "name": self.name,
            "description": self.description,
            "model": self._written_model(),
            "parameters": dict(self.parameters),
            "sliders": dict(self.sliders),
            "event": written(self.event.values()),
            "method": written(self.method.values()),
            "scores": dict(self.scores),
            "table": self.table,
        }
        return {key: value for key, value in found.items() if value}

    def _written_model(self) -> Settings:
        model = written(self._typed_model)
        if dynamics_for(model) is not self.dynamics:  # a key that it ignores implies another
            return {"dynamics": self.dynamics.name} | model
        return model

    def to_dict(self) -> Settings:
        """The problem file as plain data. Keys that have their default are left out."""
        return self.settings() | ({"table": self.table.to_dict()} if self.table else {})

    def to_toml(self) -> str:
        """The text of the problem file."""
        return to_toml(self.settings())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self.settings() == other.settings()

    def __hash__(self) -> int:
        return hash((self.model, self.event, self.method))

    def __copy__(self) -> "Problem":
        made = object.__new__(Problem)
        vars(made).update(vars(self))
        return made

    def __reduce__(self) -> tuple[type["Problem"], tuple[Settings], dict[str, object]]:
        return (
            Problem,
            (self.settings(),),
            {"_notes": self._notes, "_left_behind": self._left_behind},
        )

    def __repr__(self) -> str:
        variables = abridged(as_declared(self.model.variables))
        return f"<Problem {self.name!r}: {self.method.algorithm} in {variables}>"


def made_by(
    before: Settings, changes: Mapping[str, Any], after: Settings, earlier: Problem | None = None
) -> Problem:
    """The problem that changes gave, with a note on each that could be misread.

    `earlier` is the problem of the settings `before`, if they made one.
    """
    problem, notes = Problem(after), earlier._notes if earlier else ()
    problem._left_behind = left_behind(before, changes, earlier._left_behind if earlier else ())
    found = (*problem._notes, *ambiguities(changes, problem.parameters))
    fresh = [note for note in found if note not in notes]
    for note in fresh:
        notify(note.sentence)
    problem._notes = (*notes, *fresh)
    return problem


def unused_keys(problem: Problem) -> list[str]:
    """The keys that were given to no effect, but for those that a change has left behind."""
    found = keys_without_effect(problem.settings())
    return [name for name in found if name not in problem._left_behind]


def with_unused_keys(problem: Problem, names: Iterable[str]) -> Problem:
    """A copy in which any other key without an effect counts as left behind."""
    made = copy.copy(problem)
    made._left_behind = frozenset(keys_without_effect(problem.settings())).difference(names)
    return made


def slips_in(problem: Problem) -> list[Caution]:
    """What the problem allows as it now stands, but may not mean."""
    return [*(unused_key(problem, name) for name in unused_keys(problem)), *problem._slips]


def notes_on(problem: Problem) -> list[Caution]:
    return [*problem._notes, *slips_in(problem)]
