"""What the visitor has typed, and the problem that it stands for."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import param

from raresim_core import Problem, ProblemError
from raresim_core.methods import algorithms_for
from raresim_core.methods.algorithm import Algorithm
from raresim_core.problem import values
from raresim_core.problem.declarations import Dynamics, EventKind
from raresim_core.problem.dynamics import DYNAMICS
from raresim_core.problem.events import EVENTS
from raresim_core.problem.geometry.lengths import typical_lengths
from raresim_core.problem.keys import KEYS, TABLES
from raresim_core.problem.problem import to_toml
from raresim_core.running.arguments import read_seed

from .defaults import missing_texts
from .limits import Allowance

DRIFT_FIELDS = 4  # with more variables the drift is typed as one list


def as_text(value: object, bare: bool = False) -> str:
    """A setting as a person would type it. A `bare` list has no brackets."""
    if isinstance(value, tuple) and value and isinstance(value[0], values.Jump):
        return "; ".join(f"{as_text(jump.change, bare=True)}: {jump.rate}" for jump in value)
    if isinstance(value, tuple | list):
        entries = ", ".join(as_text(entry) for entry in value)
        return entries if bare and len(value) else f"[{entries}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def _given_as(problem: Problem) -> str:
    """What `Settings.dynamics_from` is for a problem."""
    written_as, given = problem.dynamics.written_as, problem.model.values()
    if len(written_as) > 1:
        return next((name for name in written_as if given.get(name) is not None), written_as[0])
    return "drift" if problem.model.potential is None else "potential"


class Settings(param.Parameterized):
    """Every setting is held as text, so that nothing typed is lost.

    Each key that is registered when this is made has a parameter of its name. `problem` is the last
    that made sense.
    """

    kind: str
    dynamics: str
    algorithm: str
    score: str

    dynamics_from: str = param.Selector(
        objects=["potential", "drift"], doc="The key that holds the model, where there is a choice."
    )
    drifts: list[str] = param.List(item_type=str, doc="The drift, a formula for each field.")
    parameters: dict[str, str] = param.Dict({})
    seed: str = param.String("1", label="Seed", doc="The same seed gives the same run.")
    replayed: int | None = param.Integer(
        None, doc="Which of the seed's runs is watched, if one was picked."
    )

    problem: Problem = param.ClassSelector(class_=Problem)
    error: ProblemError | None = param.ClassSelector(
        class_=ProblemError, doc="Why the text is no problem, or why it cannot be run."
    )
    loads: int = param.Integer(0, doc="Counts the times that all settings were replaced.")
    revision: int = param.Integer(0, doc="Counts the changes that outdate a run.")

    def __init__(self, problem: Problem, seed: int = 1, replayed: int | None = None) -> None:
        self._keys = [name for name in KEYS if name != "drift"]
        for name in self._keys:
            if name not in Settings.param:
                Settings.param.add_parameter(name, param.String())
        super().__init__(seed=str(seed), problem=problem)
        ways = [name for dynamics in DYNAMICS for name in dynamics.written_as]
        self.param.dynamics_from.objects = list(dict.fromkeys(ways))
        self.allowance = Allowance()
        # Whether `problem` may be run. One that was opened may be past the limits.
        self.admitted = False
        self.seed_value = seed
        self._loading = False
        self.load(problem, seed, replayed)
        self.param.watch(self._fit_to_event, ["kind", "dynamics"])
        self.param.watch(self._fit_to_variables, "variables")
        self.param.watch(self._apply, list(self.typed()))

    @property
    def chosen_kind(self) -> EventKind:
        """The one in the fields, which may not make a problem yet."""
        return EVENTS[self.kind] if self.kind in EVENTS.names else self.problem.kind

    @property
    def chosen_dynamics(self) -> Dynamics:
        return DYNAMICS[self.dynamics] if self.dynamics in DYNAMICS.names else self.problem.dynamics

    @property
    def chosen_algorithm(self) -> type[Algorithm] | None:
        return algorithms_for(self.kind, self.dynamics).get(self.algorithm)

    @property
    def model_key(self) -> str:
        """The key that holds the model itself, such as potential, drift or jumps."""
        written_as = self.chosen_dynamics.written_as
        return self.dynamics_from if self.dynamics_from in written_as else written_as[0]

    @contextmanager
    def _as_one_change(self) -> Iterator[None]:
        """The texts make no problem until all of them are set."""
        self._loading = True
        try:
            yield
        finally:
            self._loading = False

    def load(self, problem: Problem, seed: int | None = None, replayed: int | None = None) -> None:
        texts = {}
        for name in self._keys:
            key = KEYS[name]
            texts[name] = as_text(getattr(problem, key.table)[key], name in ("variables", "start"))
        drift = problem.model.drift or ("0",) * problem.dimension
        self.loaded = problem
        with self._as_one_change():
            self.param.update(
                **texts,
                drifts=list(drift) if len(drift) <= DRIFT_FIELDS else [as_text(drift)],
                dynamics_from=_given_as(problem),
                parameters={name: as_text(value) for name, value in problem.parameters.items()},
                seed=str(self.seed_value if seed is None else seed),
                loads=self.loads + 1,
            )
        self._apply(replayed=replayed, fallback=problem)

    def typed(self) -> dict[str, object]:
        names = (*self._keys, "dynamics_from", "drifts", "parameters", "seed")
        return {name: getattr(self, name) for name in names}

    def retype(self, texts: Mapping[str, object]) -> None:
        """Take what `typed` gave. It comes from a link, so what does not fit is left out."""
        with self._as_one_change():
            for name in self.typed().keys() & texts.keys():
                given = texts[name]
                with suppress(ValueError, TypeError):
                    if name == "parameters" and isinstance(given, dict):
                        some = list(given.items())[:100]
                        given = {values.name(key): str(text) for key, text in some}
                    if given != []:  # there is always a drift field
                        setattr(self, name, given)
        self._apply()

    def use_table(self, content: bytes) -> None:
        self.loaded = self.problem.replace({"method.score": content})
        if self.score == "table":
            self._apply()
        else:
            self.score = "table"

    def variable_names(self) -> tuple[str, ...]:
        try:
            return values.names(self.variables)
        except ProblemError:
            return self.problem.model.variables

    def drift_fields(self) -> int:
        count = len(self.variable_names())
        return count if count <= DRIFT_FIELDS else 1

    def add_parameter(self, name: str) -> None:
        self.parameters = {**self.parameters, name: "1"}

    def to_dict(self) -> dict[str, Any]:
        """The tables of a problem file."""
        tables = self.loaded.settings()
        for name in self._keys:
            tables[KEYS[name].table][name] = getattr(self, name).strip() or None
        dynamics, model = self.chosen_dynamics, tables["model"]
        used = {self.model_key, *dynamics.needs, *dynamics.takes}
        for name in {"potential", "drift", *dynamics.written_as} - used:
            model[name] = None
        if self.model_key == "potential":
            model["potential"] = self.potential  # even if empty, so that the error is this field's
        elif self.model_key == "drift":
            drifts = self.drifts[: self.drift_fields()]
            model["drift"] = drifts if len(drifts) > 1 else drifts[0]
        return tables | {"parameters": self.parameters}

    def to_toml(self) -> str:
        if self.error is None:
            return self.problem.to_toml()
        tables = self.to_dict()
        for table in TABLES:
            tables[table] = {name: text for name, text in tables[table].items() if text is not None}
        return to_toml(tables)

    def _fit_to_event(self, *_: object) -> None:
        if self._loading:
            return
        kind, dynamics = self.chosen_kind, self.chosen_dynamics
        texts = {name: getattr(self, name) for name in self._keys}
        with self._as_one_change():
            if not (kind.has_paths and self.problem.model.values().get(self.dynamics_from)):
                self.dynamics_from = "potential"
            self.param.update(**missing_texts(self.problem, kind, dynamics, self.model_key, texts))

    def _fit_to_variables(self, _: object) -> None:
        """A new number of variables should not break three other fields."""
        names = self.variable_names()
        count, model = len(names), self.problem.model
        if self._loading or count == self.problem.dimension:
            return
        reach = float(f"{typical_lengths(self.problem)[0]:.1g}")
        start = list(model.start) + [0.0] * count
        window = list(model.window or ()) + [(-reach, reach)] * count
        new_drifts = [f"-{name}" for name in names[len(self.drifts) : DRIFT_FIELDS]]
        with self._as_one_change():
            self.param.update(
                start=as_text(start[:count], bare=True),
                window=as_text(window[:count]) if model.window else "",
                drifts=self.drifts + new_drifts,
            )

    def _apply(
        self, *_: object, replayed: int | None = None, fallback: Problem | None = None
    ) -> None:
        if self._loading:
            return
        try:
            problem, seed = Problem(self.to_dict()), read_seed(self.seed)
            self.allowance.admit(problem)
        except ProblemError as error:
            if fallback is not None:
                self.admitted = False
            self.param.update(error=error, problem=fallback or self.problem)
            return
        self.seed_value, self.admitted = seed, True
        self.param.update(
            error=None, problem=problem, replayed=replayed, revision=self.revision + 1
        )
