"""What the visitor has typed, and the problem that it stands for."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import param

from raresim_core import Problem, ProblemError
from raresim_core.problem import values
from raresim_core.problem.geometry.lengths import typical_lengths
from raresim_core.problem.keys import KEYS, TABLES
from raresim_core.problem.problem import to_toml
from raresim_core.running.arguments import read_seed

from .defaults import missing_texts
from .limits import Allowance

DRIFT_FIELDS = 4  # with more variables the drift is typed as one list


def as_text(value: Any, bare: bool = False) -> str:
    """A setting as a person would type it."""
    if isinstance(value, tuple) and value and isinstance(value[0], values.Jump):
        return "; ".join(f"{as_text(jump.change, bare=True)}: {jump.rate}" for jump in value)
    if isinstance(value, tuple | list):
        entries = ", ".join(as_text(entry) for entry in value)
        return entries if bare and len(value) else f"[{entries}]"
    return (
        ""
        if value is None
        else repr(value).removesuffix(".0")
        if isinstance(value, float)
        else str(value)
    )


class _Settings(param.Parameterized):
    """Every setting is held as text, so that nothing typed is lost. `problem` is the last that made sense."""

    dynamics_from = param.Selector(objects=["potential", "drift"])
    drifts = param.List(item_type=str, doc="The drift, a formula for each field.")
    parameters = param.Dict({})
    seed = param.String("1", label="Seed", doc="The same seed gives the same run.")
    replayed = param.Integer(None, doc="Which of the seed's runs is watched, if one was picked.")

    problem = param.ClassSelector(class_=Problem)
    error = param.ClassSelector(
        class_=ProblemError, doc="Why the text is no problem, or why it cannot be run."
    )
    loads = param.Integer(0, doc="Counts the times that all settings were replaced.")
    revision = param.Integer(0, doc="Counts the changes that outdate a run.")

    def __init__(self, problem: Problem, seed: int = 1, replayed: int | None = None) -> None:
        super().__init__(seed=str(seed))
        self.allowance = Allowance()
        self.admitted = (
            False  # whether `problem` may be run; one that was opened may be past the limits
        )
        self._typed = [name for name in KEYS if name != "drift"]
        self._loading, self.seed_value = False, seed
        self.load(problem, seed, replayed)
        self.param.watch(self._fit_to_event, ["kind", "dynamics"])
        self.param.watch(self._fit_to_variables, "variables")
        self.param.watch(
            self._apply, [*self._typed, "dynamics_from", "drifts", "parameters", "seed"]
        )

    def load(self, problem: Problem, seed: int | None = None, replayed: int | None = None) -> None:
        given = {name: getattr(problem, key.table)[key] for name, key in KEYS.items()}
        texts = {name: as_text(given[name], name in ("variables", "start")) for name in self._typed}
        drift = problem.model.drift or ("0",) * problem.dimension
        self.loaded, self._loading = problem, True
        try:
            self.param.update(
                **texts,
                drifts=list(drift) if len(drift) <= DRIFT_FIELDS else [as_text(drift)],
                dynamics_from="drift" if problem.model.potential is None else "potential",
                parameters={name: as_text(value) for name, value in problem.parameters.items()},
                seed=str(self.seed_value if seed is None else seed),
                loads=self.loads + 1,
            )
        finally:
            self._loading = False
        self._apply(replayed=replayed, fallback=problem)

    def typed(self) -> dict[str, Any]:
        return {
            name: getattr(self, name)
            for name in (*self._typed, "dynamics_from", "drifts", "parameters", "seed")
        }

    def retype(self, texts: Mapping[str, Any]) -> None:
        """What `typed` gave, from a link, so it may be anything. What does not fit a field is left out."""
        self._loading = True
        for name in self.typed().keys() & texts.keys():
            with suppress(ValueError, TypeError, AttributeError):
                given = texts[name]
                if name == "parameters":
                    given = {values.name(key): str(text) for key, text in list(given.items())[:100]}
                if name != "drifts" or len(given) >= 1:
                    setattr(self, name, given)
        self._loading = False
        self._apply()

    def use_table(self, content: bytes) -> None:
        self.loaded = self.problem.replace({"method.score": content})
        self.param.update(score="table") if self.score != "table" else self._apply()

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
        tables = self.loaded.settings()
        for name in self._typed:
            tables[KEYS[name].table][name] = getattr(self, name).strip() or None
        if self.dynamics == "jump":
            tables["model"].update(potential=None, drift=None)
        elif self.dynamics_from == "potential" or self.dynamics == "metropolis":
            tables["model"].update(potential=self.potential, drift=None)
        else:
            drifts = self.drifts[: self.drift_fields()]
            tables["model"].update(potential=None, drift=drifts if len(drifts) > 1 else drifts[0])
        return tables | {"parameters": self.parameters}

    def to_toml(self) -> str:
        if self.error is None:
            return self.problem.to_toml()
        tables = self.to_dict()
        for table in TABLES:
            tables[table] = {name: text for name, text in tables[table].items() if text is not None}
        return to_toml(tables)

    def _fit_to_event(self, *_: Any) -> None:
        if self._loading:
            return
        self._loading = True
        try:
            self.param.update(**missing_texts(self.problem, self.kind, self.dynamics, self.typed()))
            if self.kind == "stationary" or not self.problem.model.drift:
                self.dynamics_from = "potential"
        finally:
            self._loading = False

    def _fit_to_variables(self, _: Any) -> None:
        """A new number of variables should not break three other fields."""
        if self._loading or (count := len(self.variable_names())) == self.problem.dimension:
            return
        model, self._loading = self.problem.model, True
        reach = float(f"{typical_lengths(self.problem)[0]:.1g}")
        try:
            self.param.update(
                start=as_text([*model.start, *[0.0] * count][:count], bare=True),
                window=as_text(
                    model.window and [*model.window, *[(-reach, reach)] * count][:count]
                ),
                drifts=self.drifts
                + [f"-{name}" for name in self.variable_names()[len(self.drifts) : DRIFT_FIELDS]],
            )
        finally:
            self._loading = False

    def _apply(self, *_: Any, replayed: int | None = None, fallback: Problem | None = None) -> None:
        if self._loading:
            return
        try:
            problem, seed = Problem(self.to_dict()), read_seed(self.seed)
            self.allowance.admit(problem)
        except ProblemError as error:
            self.admitted &= fallback is None
            self.param.update(error=error, problem=fallback or self.problem)
            return
        self.seed_value, self.admitted = seed, True
        self.param.update(
            error=None, problem=problem, replayed=replayed, revision=self.revision + 1
        )


Settings: Any = type(
    "Settings",
    (_Settings,),
    {name: param.String(label=key.label, doc=key.doc) for name, key in KEYS.items()},
)
