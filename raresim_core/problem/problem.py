"""A problem: a model, an event and a method, checked and unchangeable."""

from collections.abc import Mapping
from dataclasses import asdict
from types import MappingProxyType
from typing import Any

import numpy as np
import tomli_w
from numpy.typing import ArrayLike

from . import geometry, tables, values
from .errors import ProblemError
from .formula import Node, evaluate
from .formula.names import TIME
from .formulas import parse_formulas, require_one_each
from .keys import KEYS, TABLES, UNUSED, Event, Method, Model


class Problem:
    """Made from a mapping laid out like the problem file. Bad input raises `ProblemError`."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        given = tables.normalized(settings)
        _require_supported(given)
        self.name = tables.read("name", values.text, given.get("name", "Untitled"))
        self.description = tables.read("description", values.text, given.get("description", ""))
        self.model: Model = tables.read_table("model", given["model"])
        self.event: Event = tables.read_table("event", given["event"])
        self.method: Method = tables.read_table("method", given["method"])
        self.parameters: Mapping[str, float] = _named(given, "parameters", values.name, values.real)
        self.sliders: Mapping[str, tuple[float, float]] = _named(given, "sliders", values.name, values.interval)
        self.scores: Mapping[str, str] = _named(given, "scores", values.text, values.formula)
        self._unused = {
            table: {name: given[table][name] for name in names if name in given[table]}
            for table, names in UNUSED.items()
        }
        variables = self.model.variables
        tables.read("parameters", values.distinct, (*variables, *self.parameters))
        self.formulas = parse_formulas(self.model, self.event, self.method, tuple(self.parameters))
        require_one_each("model.start", len(self.model.start), variables)
        if self.model.window is not None:
            require_one_each("model.window", len(self.model.window), variables)
        geometry.check(self)

    @property
    def dimension(self) -> int:
        return len(self.model.variables)

    @property
    def starts_in_target(self) -> bool:
        return bool(self.evaluate(self.formulas.target, self.model.start))

    def replace(self, changes: Mapping[str, Any] | None = None, /, **settings: Any) -> "Problem":
        """A changed copy: `replace(epsilon=0.01, beta=5)` or `replace({"model.epsilon": 0.01})`.

        None removes a key.
        """
        changes = {**(changes or {}), **settings}
        return Problem(tables.changed(self.to_dict(), changes)) if changes else self

    def evaluate(self, formula: Node, points: ArrayLike, time: ArrayLike = 0.0) -> np.ndarray:
        """A formula at each point. The last axis of `points` runs over the variables."""
        points = np.asarray(points, float)
        coordinates = dict(zip(self.model.variables, np.moveaxis(points, -1, 0), strict=True))
        result = evaluate(formula, {**self.parameters, **coordinates, TIME: time})
        return np.array(np.broadcast_to(result, points.shape[:-1]))

    def describe(self, point: ArrayLike) -> str:
        """A point as it appears in messages."""
        pairs = zip(self.model.variables, np.asarray(point, float), strict=False)
        return ", ".join(f"{variable} = {value:.4g}" for variable, value in pairs)

    def to_dict(self) -> dict[str, Any]:
        def table(name: str) -> dict[str, Any]:
            if name not in TABLES:
                return dict(getattr(self, name))
            given = {key: value for key, value in asdict(getattr(self, name)).items() if value is not None}
            return given | self._unused[name]

        order = ("model", "parameters", "sliders", "event", "method", "scores")
        top = {"format": tables.FORMAT, "name": self.name, "description": self.description}
        return {key: value for key, value in (top | {name: table(name) for name in order}).items() if value}

    def to_toml(self) -> str:
        return tomli_w.dumps(self.to_dict())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.model, self.event, self.method))

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.to_dict(),)

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}: {self.method.algorithm} in {', '.join(self.model.variables)}>"


def _named(given: Mapping[str, Any], table: str, read_name: Any, read_value: Any) -> Mapping[str, Any]:
    entries = {}
    for spelled, value in given[table].items():
        name = tables.read(table, read_name, spelled)
        entries[name] = tables.read(f"{table}.{name}", read_value, value)
    return MappingProxyType(entries)


def _require_supported(given: Mapping[str, Any]) -> None:
    for table, name, only in (("event", "kind", KEYS["kind"].default), ("model", "dynamics", "diffusion")):
        chosen = tables.read(f"{table}.{name}", values.word, given[table].get(name, only))
        if chosen != only:
            message = f"{chosen[:40]!r} is not available in this version. Use '{only}'."
            raise ProblemError(f"{table}.{name}", message)
