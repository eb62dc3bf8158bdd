"""What the visitor has typed, and the problem that it stands for."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import param
from param.parameterized import Event

from raresim_core import Problem, ProblemError
from raresim_core.methods import Algorithm, algorithms_for
from raresim_core.problem import Dynamics, EventKind, unused_keys, values
from raresim_core.problem.dynamics import DYNAMICS
from raresim_core.problem.events import EVENTS
from raresim_core.problem.first_score import with_first_score
from raresim_core.problem.geometry.lengths import typical_lengths
from raresim_core.problem.keys import KEYS
from raresim_core.problem.settings import MAX_ENTRIES, normalized
from raresim_core.running import read_seed
from raresim_core.scores import suited_score

from .challenge import Challenge
from .downhill import NOISE, downhill_texts
from .examples import OWN_NAME, titles
from .faults import all_faults
from .fitting import missing_texts, new_names, refitted, rewritten
from .limits import Allowance
from .origin import Origin, Texts
from .sbml import PLACEHOLDER
from .texts import as_text as as_text
from .texts import (
    idle_keys,
    renamed,
    stem,
    tables_of,
    texts_of,
    typed_keys,
    with_functions,
    without_idle_parameters,
)

FURTHER_TEXTS = ("title", "dynamics_from", "drifts", "parameters", "scores", "set_aside", "seed")


class Watched(NamedTuple):
    """Whose run Watch shows. With a label it is a study's candidate, and not the visitor's own."""

    problem: Problem
    seed: int
    label: str = ""


class State(NamedTuple):
    """All that `Settings.restore` needs."""

    loaded: Problem
    origin: Origin
    problem: Problem
    typed: Mapping[str, object]
    replayed: int | None
    study: Mapping[str, str]
    seed: int  # the last that made sense
    unsaved: Mapping[str, object]  # those of `typed` that a link must hold beside `problem`
    candidate: Watched | None = None


class Settings(param.Parameterized):
    """Every setting is held as text, so that nothing typed is lost.

    Each key that is registered when this is made has a parameter of its name. `problem` is the last
    that made sense.
    """

    kind: str
    dynamics: str
    algorithm: str
    score: str
    variables: str
    potential: str
    sigma: str
    threshold_path: str
    loaded: Problem

    title: str = param.String(label="Name", doc="It also names the saved file.")
    dynamics_from: str = param.Selector(
        objects=["potential", "drift"], doc="The key that holds the model, where there is a choice."
    )
    drifts: list[str] = param.List(item_type=str, doc="The drift, a formula for each field.")
    parameters: dict[str, str] = param.Dict({})
    scores: dict[str, str] = param.Dict({}, doc="The scores to offer, by label.")
    set_aside: str = param.String(doc="The typed score, while the algorithm needs another.")
    seed: str = param.String("1", label="Seed", doc="The same seed gives the same run.")
    replayed: int | None = param.Integer(
        None, doc="Which of the seed's runs is watched, if one was picked."
    )
    candidate: Watched | None = param.ClassSelector(
        class_=Watched, doc="The candidate of a study that this run is of. Any edit ends a replay."
    )
    study: dict[str, str] = param.Dict({}, doc="Compare's `title`, and the fields edited there.")

    problem: Problem = param.ClassSelector(class_=Problem)
    error: ProblemError | None = param.ClassSelector(
        class_=ProblemError, doc="Why the text is no problem, or why it cannot be run."
    )
    challenge: Challenge | None = param.ClassSelector(class_=Challenge, doc="Of a lesson's step.")
    loads: int = param.Integer(0, doc="Counts the times that all settings were replaced.")
    revision: int = param.Integer(0, doc="Counts the changes that outdate a run.")

    def __init__(self, problem: Problem, seed: int = 1, replayed: int | None = None) -> None:
        self._keys = typed_keys()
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
        self._functions = problem.callbacks  # a link or a file can name these, and bring no other
        self._loading = False
        self._faults: list[ProblemError] = []
        self.load(problem, seed, replayed)
        self.param.watch(self._fit_to_event, ["kind", "dynamics"])
        self.param.watch(self._fit_to_variables, "variables")
        self.param.watch(self._fit_to_score, "score")
        self.param.watch(self._fit_to_algorithm, "algorithm")
        self.param.watch(self._apply, list(self.typed()), precedence=1)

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

    @property
    def is_rewritten(self) -> bool:
        """Whether the model is no longer the one that was loaded."""
        return self._origin.differs(*self._model())

    def _model(self) -> tuple[Texts, tuple[str, ...], str]:
        return self.typed(), self._named if self.variables.strip() else (), self.model_key

    @property
    def has_left_example(self) -> bool:
        return self.is_rewritten and self.loaded.name in titles().values()

    @property
    def shown_name(self) -> str:
        return OWN_NAME if self.has_left_example and self.title == self.loaded.name else self.title

    @property
    def description(self) -> str:
        """The problem's description, without what it says of a model or an event that is gone."""
        if self.has_left_example:
            return ""
        own_keys = ("kind", *self.loaded.kind.needs)
        has_event = any(getattr(self, name) != self._origin.texts[name] for name in own_keys)
        said = self.loaded.description
        return said.removeprefix(PLACEHOLDER).strip() if has_event else said

    @property
    def shed(self) -> dict[str, str]:
        """The example's folded settings that went with its model, by key."""
        hidden = self._origin.hidden.items()
        return {
            name: text for name, text in hidden if name in self._gone and not getattr(self, name)
        }

    @property
    def guessed(self) -> dict[str, str]:
        """What the page wrote in the event's empty fields, and nobody has changed since."""
        guesses = {name: self._guesses.get(name) for name in self.chosen_kind.needs}
        return {
            name: text for name, text in guesses.items() if text and text == getattr(self, name)
        }

    def take_back_shed(self) -> None:
        self.param.update(self.shed)

    def drop_unused_keys(self) -> None:
        unused = {KEYS[name].path: None for name in unused_keys(self.loaded)}
        self.loaded = self.loaded.replace(unused)
        self._apply()

    @property
    def watched(self) -> Watched:
        return self.candidate or Watched(self.problem, self.seed_value)

    def replay(self, run: int | None = None, candidate: Watched | None = None) -> None:
        """Have Watch show this run, and change no setting. With no arguments, the own run again."""
        if candidate is not None and not self.allowance.allows(candidate.problem):
            run = candidate = None
        self._apply(replayed=run, candidate=candidate)

    @property
    def errors(self) -> list[ProblemError]:
        """`error`, and the faults in other fields."""
        if self.error is None:
            return []
        return self._faults if self.error in self._faults else [self.error]

    @contextmanager
    def _as_one_change(self) -> Iterator[None]:
        """The texts make no problem until all of them are set."""
        self._loading = True
        try:
            yield
        finally:
            self._loading = False

    def load(self, problem: Problem, seed: int | None = None, replayed: int | None = None) -> None:
        seed = self.seed_value if seed is None else seed
        origin = Origin.of(problem)
        typed = {**origin.texts, "seed": str(seed)}
        self.restore(State(problem, origin, problem, typed, replayed, {}, seed, {}))

    def state(self) -> State:
        return State(
            self.loaded,
            self._origin,
            self.problem,
            self.typed(),
            self.replayed,
            self.study,
            self.seed_value,
            self.unsaved(),
            self.candidate,
        )

    def unsaved(self) -> dict[str, object]:
        """The texts that `problem` does not hold.

        They are a score that was set aside, a potential that gave way to a drift, and while there
        is a fault, every edit since.
        """
        found: dict[str, object] = {"set_aside": self.set_aside} if self.set_aside else {}
        if self.model_key == "drift" and self.potential.strip():
            found["potential"] = self.potential
        if self.error is not None:
            typed, held = self.typed(), texts_of(self.problem) | {"seed": str(self.seed_value)}
            typed |= {"title": self.shown_name, "scores": self.to_dict()["scores"]}
            idle = idle_keys(typed, self.chosen_dynamics, self.chosen_kind)
            found |= {
                key: text for key, text in typed.items() if text != held[key] and key not in idle
            }
        return found

    def restore(self, state: State) -> None:
        self.loaded, self._origin = state.loaded, state.origin
        self.seed_value = state.seed
        self._guesses: dict[str, str] = {}
        with self._as_one_change():
            self.param.update(**state.typed, study=dict(state.study), loads=self.loads + 1)
        self._take_texts_as_they_are(state.problem.model.variables)
        self._apply(replayed=state.replayed, candidate=state.candidate, fallback=state.problem)

    def _take_texts_as_they_are(self, variables: tuple[str, ...]) -> None:
        """Accept texts that were set together, fitting none to a change in another."""
        self._named = self._read_variables() or variables
        self._gone, self._last_key = self._origin.outdated(*self._model()), self.model_key
        self._drift_from = self.potential if self.model_key == "drift" else None

    def typed(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*self._keys, *FURTHER_TEXTS)}

    def retype(self, texts: Mapping[str, object]) -> None:
        """Take what `typed` gave. It comes from a link, so what does not fit is left out."""
        with self._as_one_change():
            for name in self.typed().keys() & texts.keys():
                given = texts[name]
                with suppress(ValueError, TypeError):
                    if name in ("parameters", "scores") and isinstance(given, dict):
                        read = values.name if name == "parameters" else values.text
                        some = list(given.items())[:MAX_ENTRIES]
                        given = {read(key): str(text) for key, text in some}
                    if given != []:  # there is always a drift field
                        setattr(self, name, given)
        self._take_texts_as_they_are(self._named)
        self._apply(replayed=self.replayed)

    def use_table(self, content: bytes) -> None:
        self.loaded = self.problem.replace({"method.score": content})
        with self._as_one_change():
            self.param.update(title=self.loaded.name, scores=dict(self.loaded.scores))
        if self.score == "table":
            self._apply()
        else:
            self.score = "table"

    def _read_variables(self) -> tuple[str, ...]:
        try:
            return values.names(self.variables)
        except ProblemError:
            return ()

    def variable_names(self) -> tuple[str, ...]:
        """The variables, as they were last typed without a fault."""
        return self._named if self.variables.strip() else self.problem.model.variables

    def add_parameter(self, *names: str) -> None:
        self.parameters = self.parameters | dict.fromkeys(names, "1")

    def add_variable(self, name: str) -> None:
        self.variables = ", ".join((*self.variable_names(), name))

    def to_dict(self) -> dict[str, Any]:
        """The tables of a problem file."""
        typed = self.typed() | {"drifts": self.drifts[: len(self._named)], "title": self.shown_name}
        dynamics, kind = self.chosen_dynamics, self.chosen_kind
        tables = tables_of(typed, self.loaded, dynamics, kind, self.model_key)
        tables["description"] = self.description
        if self.has_left_example:
            tables["scores"] = {}
        if self.is_rewritten or self.parameters.keys() - self.loaded.parameters.keys():
            tables = without_idle_parameters(tables, self.variable_names(), self.loaded)
        return with_functions(tables, self._functions)

    def _fit_to_model_key(self) -> None:
        """After a potential the drift is −∇V, with the same noise. An edited one is kept."""
        was_drift, is_drift = self._last_key == "drift", self.model_key == "drift"
        self._last_key = self.model_key
        if was_drift == is_drift or not self.potential.strip():
            return
        # Without a formula for the slope, empty fields ask for one.
        slopes = downhill_texts(self.typed()) or (None if any(self.drifts) else self.drifts)
        if is_drift and slopes is not None and self.potential != self._drift_from:
            self._drift_from, self.drifts = self.potential, slopes
            self.sigma = self.sigma.strip() or NOISE
        elif was_drift and self.drifts == slopes:
            self._drift_from = None
            self.sigma = "" if self.sigma == NOISE else self.sigma

    def _fit_to_model(self) -> None:
        """An example's folded settings go when its model does, and come back with it."""
        gone = self._origin.outdated(*self._model())
        for name in gone ^ self._gone:
            own = self._origin.hidden[name]
            old, new = (own, "") if name in gone else ("", own)
            if getattr(self, name) == old:
                setattr(self, name, new)
        self._gone = gone

    def _fit_to_event(self, *_: object) -> None:
        if self._loading:
            return
        kind, dynamics = self.chosen_kind, self.chosen_dynamics
        texts = {name: getattr(self, name) for name in self._keys}
        with self._as_one_change():
            if not (kind.has_paths and self.problem.model.values().get(self.dynamics_from)):
                self.dynamics_from = "potential"
            missing = missing_texts(self.problem, self.variable_names(), kind, dynamics, texts)
            self._guesses |= missing
            self.param.update(**missing)
            if self.model_key != "drift" and not getattr(self, self.model_key).strip():
                filled = (name for name in dynamics.written_as if getattr(self, name, ""))
                self.dynamics_from = next(filled, self.model_key)
        if self.algorithm != texts["algorithm"]:
            self._fit_to_algorithm()

    def _fit_to_variables(self, event: Event) -> None:
        old = self._named if event.old.strip() else self.problem.model.variables
        new = self._read_variables()
        if self._loading or not new or set(map(stem, new)) & set(self.problem.parameters):
            return
        self._named = new
        renaming = new_names(old, new, self.chosen_dynamics)
        declared = (*map(stem, old), *renaming, *self.parameters)
        kept = tuple(renaming.get(stem(name), stem(name)) for name in old)

        def changed(texts: Texts) -> Texts:
            found = rewritten(texts, declared, renaming)
            if kept != tuple(map(stem, new)):
                reach = float(f"{typical_lengths(self.problem)[0]:.1g}")
                found |= refitted({**texts, **found}, kept, new, reach, self.chosen_dynamics)
            return found

        texts, self._origin = changed(self.typed()), self._origin.following(changed, old, new)
        if self._drift_from == self.potential:
            self._drift_from = texts["potential"]
        study = {
            name: renamed(text, declared, renaming) if name in ("candidates", "formula") else text
            for name, text in self.study.items()
        }
        with self._as_one_change():
            self.param.update(**texts, study=study)

    def _fit_to_score(self, *_: object) -> None:
        """A score from pilot runs starts from the last formula that worked."""
        if self._loading:
            return
        tables = normalized(self.problem.settings())
        before = tables["method"]
        after = with_first_score(before, tables | {"method": before | {"score": self.score}})
        names = [name for name in before | after if before.get(name) is not after.get(name)]
        with self._as_one_change():
            self.param.update({name: as_text(after.get(name)) for name in names}, set_aside="")

    def _fit_to_algorithm(self, *_: object) -> None:
        """Give the algorithm a score that suits it. The typed one returns when that suits again."""
        if self._loading:
            return
        own, tables = self.set_aside or self.score, self.to_dict()
        tables["method"]["score"] = own.strip() or None
        try:
            if not self.set_aside and suited_score(self.problem) is not None:
                return  # it did not suit the last algorithm either, so it is meant
            suited = suited_score(Problem(with_functions(tables, self._functions)))
        except ProblemError:
            return
        if (suited or own) != self.score:
            with self._as_one_change():
                self.score = suited or own
            self._fit_to_score()
        with self._as_one_change():
            self.set_aside = own if suited not in (None, own) else ""

    def _apply(
        self,
        *_: object,
        replayed: int | None = None,
        candidate: Watched | None = None,
        fallback: Problem | None = None,
    ) -> None:
        if self._loading:
            return
        with self._as_one_change():
            self._fit_to_model_key()
            self._fit_to_model()
        tables, watching = self.to_dict(), {"replayed": replayed, "candidate": candidate}
        try:
            problem, seed = Problem(tables), read_seed(self.seed)
            self.allowance.admit(problem)
        except ProblemError as error:
            problem = fallback or self.problem
            self._faults = all_faults(error, tables, problem, stem(self._named[0]))
            if fallback is not None:
                self.admitted = self.allowance.allows(fallback)
            revision = self.revision + (fallback is not None or candidate != self.candidate)
            self.param.update(error=error, problem=problem, revision=revision, **watching)
            return
        self.seed_value, self.admitted = seed, True
        self.param.update(error=None, problem=problem, revision=self.revision + 1, **watching)
