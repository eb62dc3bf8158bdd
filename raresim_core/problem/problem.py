"""A problem: a model, an event and a method, checked and unchangeable."""

import copy
import dataclasses
import math
import os
from collections.abc import Iterable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np
import tomli_w
from numpy.typing import ArrayLike

from ..notices import notify
from . import settings as tables
from . import values
from .callbacks import Callback
from .caution import Caution
from .declarations import Dynamics, EventKind
from .differences import difference_gaps
from .dynamics import DYNAMICS
from .errors import ProblemError
from .events import EVENTS
from .files.disk import read_bytes
from .files.score_tables import MAX_BYTES, SUFFIXES, on_window, read_table
from .formula import Node, evaluate, names_in
from .formula.names import TIME
from .keys import KEYS, TABLES, Event, Method, Model
from .parsed import OBSERVED, Formulas
from .registry import Entry, Registry
from .scope import Scope
from .score import parse_score, score_name
from .score_table import Table, check_table, table_from_dict

MAX_HORIZON_STEPS = 10**11
ALWAYS_SAVED = ("epsilon", "kind", "algorithm", "replicas")


class Problem:
    """Made from a mapping laid out like the problem file. Bad input raises `ProblemError`."""

    _notes: tuple[Caution, ...] = ()  # on how it was asked for; its results repeat them

    def __init__(self, settings: Mapping[str, Any]) -> None:
        given = tables.normalized(settings)
        self.name = tables.read("name", values.text, given.get("name", "Untitled"))
        self.description = tables.read("description", values.text, given.get("description", ""))
        self.model: Model = tables.read_table("model", given["model"])
        self.dynamics: Dynamics = _registered(DYNAMICS, "model.dynamics", self.model.dynamics)
        if self.dynamics.needs_epsilon and "epsilon" not in given["model"]:
            raise tables.missing("epsilon")
        self.event: Event = tables.read_table("event", given["event"])
        self.kind: EventKind = _registered(EVENTS, "event.kind", self.event.kind)
        variables = self.model.variables
        scope = Scope(variables, ())
        scope.require_one_each("model.start", len(self.model.start))
        if self.model.window is not None:
            scope.require_one_each("model.window", len(self.model.window))
        self.table = _take_table(given, self.model)
        self.method: Method = tables.read_table("method", given["method"])
        self.parameters: Mapping[str, float] = _named(given, "parameters", values.name, values.real)
        self.sliders: Mapping[str, tuple[float, float]] = _named(
            given, "sliders", values.name, values.interval
        )
        self.scores: Mapping[str, str] = _named(given, "scores", values.text, values.formula)
        tables.read("parameters", values.distinct, (*variables, *self.parameters))
        self._require_keys()
        if self.table is not None and self.score_name == "table":
            tables.read(
                "method.score", partial(check_table, self.table, variables), self.model.window
            )
        self.formulas: Formulas = self._parse(scope._replace(parameters=tuple(self.parameters)))
        if all(callback.function is not None for callback in self.callbacks.values()):
            self.dynamics.check(self)
            self.kind.check(self)

    def _require_keys(self) -> None:
        for name in self.dynamics.needs + self.kind.required(self.event):
            if getattr(self, KEYS[name].table)[KEYS[name]] is None:
                raise tables.missing(name)
        if self.kind.has_clock and self.dynamics.has_time_step:
            assert self.event.horizon is not None
            if not 1 - 1e-9 <= self.event.horizon / self.dt <= MAX_HORIZON_STEPS:
                span = f"from one step of dt = {self.dt:g} to {MAX_HORIZON_STEPS:.0e} steps"
                raise ProblemError(
                    "event.horizon", f"The horizon must be {span}. Change it, or dt."
                )

    def _parse(self, scope: Scope) -> Formulas:
        model = self.model
        if self.callbacks:
            scope = scope._replace(
                gaps=difference_gaps(model, self.dynamics.first_steps(model, scope))
            )
        motion = self.dynamics.parse(model, scope)
        sets = self.dynamics.fit(model, self.kind, self.kind.parse(self.event, scope))
        score = parse_score(self.method, self.kind, self.event, scope, self.table)
        return Formulas(**motion._asdict(), **sets._asdict(), score=score)

    @property
    def dimension(self) -> int:
        return len(self.model.variables)

    @property
    def dt(self) -> float:
        """A jump process has none, and gives 1."""
        return self.model.dt or 1.0

    @property
    def horizon_steps(self) -> int:
        """N, the horizon over dt to the nearest integer; 0 if there is no such count."""
        if not (self.kind.has_clock and self.dynamics.has_time_step):
            return 0
        return math.floor((self.event.horizon or 0) / self.dt + 0.5)

    @property
    def model_parameters(self) -> tuple[tuple[str, float], ...]:
        """Those that the model or the event uses, and not only the score."""
        used = names_in(*self.formulas.landscape)
        return tuple((name, value) for name, value in self.parameters.items() if name in used)

    @property
    def score_name(self) -> str | None:
        return score_name(self.method, (*self.model.variables, *self.parameters))

    @property
    def callbacks(self) -> dict[str, Callback]:
        """The Python functions that stand for formulas, by key."""
        given = {"potential": self.model.potential, "score": self.method.score}
        given["drift"] = next(
            (text for text in self.model.drift or () if isinstance(text, Callback)), None
        )
        return {KEYS[name].path: text for name, text in given.items() if isinstance(text, Callback)}

    def require_callbacks(self) -> None:
        for key, callback in self.callbacks.items():
            if callback.function is None:
                raise ProblemError(
                    key,
                    f"Only the name of {callback} was saved. Pass the function again, in Python.",
                )

    @property
    def starts_in_target(self) -> bool:
        return self.kind.is_race and bool(self.evaluate(self.formulas.target, self.model.start))

    def replace(self, changes: Mapping[str, Any] | None = None, /, **settings: Any) -> "Problem":
        """A changed copy: `replace(epsilon=0.01, beta=5)` or `replace({"model.epsilon": 0.01})`.

        None removes a key.
        """
        changes = {**(changes or {}), **settings}
        return (
            with_changes(Problem(tables.changed(self.settings(), changes)), changes, self._notes)
            if changes
            else self
        )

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
        """A formula at each point. The last axis of `points` runs over the variables."""
        points = np.asarray(points, float)
        known = {
            **self.parameters,
            **dict(zip(self.model.variables, np.moveaxis(points, -1, 0), strict=True)),
        }
        known[TIME] = time
        if self.formulas.observable is not None and OBSERVED in names_in(formula):
            known[OBSERVED] = (
                evaluate(self.formulas.observable, known) if observed is None else observed
            )
        return np.array(np.broadcast_to(evaluate(formula, known), points.shape[:-1]))

    def describe(self, point: ArrayLike) -> str:
        """A point as it appears in messages."""
        pairs = zip(self.model.variables, np.asarray(point, float), strict=False)
        return ", ".join(f"{variable} = {value:.4g}" for variable, value in pairs)

    def settings(self) -> dict[str, Any]:
        """What `Problem` is made from: as `to_dict`, but with the table and any functions as they
        are.
        """

        def table(name: str) -> dict[str, Any]:
            if name not in TABLES:
                return dict(getattr(self, name))
            given = getattr(self, name).values().items()
            kept = {
                key: value
                for key, value in given
                if value != KEYS[key].default or key in ALWAYS_SAVED
            }
            return kept | (
                {"jumps": [jump._asdict() for jump in kept["jumps"]]} if "jumps" in kept else {}
            )

        order = ("model", "parameters", "sliders", "event", "method", "scores")
        top = {"format": tables.FORMAT, "name": self.name, "description": self.description}
        found = top | {name: table(name) for name in order} | {"table": self.table}
        return {key: value for key, value in found.items() if value}

    def to_dict(self) -> dict[str, Any]:
        return self.settings() | ({"table": self.table.to_dict()} if self.table else {})

    def to_toml(self) -> str:
        return to_toml(self.settings())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self.settings() == other.settings()

    def __hash__(self) -> int:
        return hash((self.model, self.event, self.method))

    def __copy__(self) -> "Problem":
        made = object.__new__(Problem)
        vars(made).update(vars(self))
        return made

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.settings(),)

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name!r}: {self.method.algorithm} in {', '.join(self.model.variables)}>"
        )


def with_changes(
    problem: Problem, changes: Iterable[str], earlier: tuple[Caution, ...] = ()
) -> Problem:
    """A problem that has just been made by these changes, with a note on each that could be
    misread.
    """
    problem._notes = tuple(
        dict.fromkeys([*earlier, *tables.ambiguities(changes, problem.parameters)])
    )
    for note in problem._notes[len(earlier) :]:
        notify(note.sentence)
    return problem


def notes_on(problem: Problem) -> list[Caution]:
    return list(problem._notes)


def to_toml(settings: Mapping[str, Any]) -> str:
    text = tomli_w.dumps({key: value for key, value in settings.items() if key != "table"})
    if "table" not in settings:
        return text
    grid = settings["table"].to_dict()
    return (
        f"{text}\n[table]\nwindow = {grid['window']}\nshape = {grid['shape']}\nvalues = "
        f"'''\n{grid['values']}'''\n"
    )


def _registered(registry: Registry[Entry], key: str, name: str) -> Entry:
    return registry[tables.read(key, values.one_of(registry.names), name)]


def _named(
    given: Mapping[str, Any], table: str, read_name: Any, read_value: Any
) -> Mapping[str, Any]:
    entries = {}
    for spelled, value in given[table].items():
        name = tables.read(table, read_name, spelled)
        entries[name] = tables.read(f"{table}.{name}", read_value, value)
    return MappingProxyType(entries)


def names_a_file(score: Any) -> bool:
    return isinstance(score, str) and score.strip().lower().endswith(SUFFIXES)


def _take_table(given: dict[str, Any], model: Model) -> Table | None:
    """A score given as an array, a path or a file's bytes becomes the table.

    Text never opens a file here.
    """
    score = given["method"].get("score")
    if names_a_file(score):
        message = (
            "A problem that is not read from a file cannot name one. "
            "Upload the table, or in Python pass a Path."
        )
        raise ProblemError("method.score", message)
    if not isinstance(score, Table | np.ndarray | os.PathLike | bytes):
        return tables.read("table", table_from_dict, given["table"]) if "table" in given else None

    def read(source: Any) -> Table:
        if isinstance(source, Table | np.ndarray):
            return source if isinstance(source, Table) else on_window(source, model.window)
        return read_table(
            source if isinstance(source, bytes) else read_bytes(source, MAX_BYTES), *grid
        )

    grid, given["method"]["score"] = (model.variables, model.window), "table"
    return tables.read("method.score", read, score)
