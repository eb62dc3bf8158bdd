"""`improve`: tune the parameters of a score."""

import math
from collections.abc import Callable, Iterable
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ..problem import Problem, ProblemError, values
from ..problem.formula import derivative, names_in, parse, to_text
from ..problem.settings import read
from ..theory.loss.curve import loss, rough_loss
from ..theory.loss.sections import require_score
from ..theory.quasipotential.window import costs_on
from .prediction import parts_of, predict, variance_on

GOALS = ("loss", "variance")
NODES, HALVINGS, MOST_TRIALS = 65, 6, 160


class Improvement(NamedTuple):
    """`before` and `after` are sup Loss or N·Var p̂ / p², on a finer grid than the search used."""

    original: Problem
    problem: Problem
    goal: str
    parameters: dict[str, float]
    before: float
    after: float

    def describe(self) -> str:
        what = "sup Loss" if self.goal == "loss" else "the predicted relative variance"
        if self.problem == self.original:
            return f"No better score was found in this family: {what} stays {self.before:.3g}."
        found = ", ".join(f"{name} = {value:g}" for name, value in self.parameters.items())
        return f"ξ = {self.problem.method.score} with {found} takes {what} from {self.before:.3g} to {self.after:.3g}."

    def to_dict(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in ("goal", "parameters", "before", "after")}
        return fields | {"score": self.problem.method.score, "problem": self.problem.to_toml()}


def _with_terms(problem: Problem, terms: dict[str, str], amounts: Iterable[float]) -> Problem:
    typed = to_text(
        parse(
            problem.method.score or "",
            (*problem.model.variables, *problem.parameters),
            parameters=tuple(problem.parameters),
        )
    )
    score = " + ".join([typed, *(f"{name}*{term}" for name, term in terms.items())])
    return problem.replace(
        {"method.score": score, "parameters": dict(zip(terms, amounts, strict=True))}
    )


def _reached(problem: Problem) -> np.ndarray:
    """The nodes that cost no more than B does."""
    costs = costs_on(problem, NODES)
    return costs.grid.points(costs.grid.lattice)[costs.forward.costs <= costs.cost]


def _score_span(problem: Problem) -> float:
    scores = problem.evaluate(require_score(problem), costs_on(problem, NODES).instanton)
    return float(np.ptp(np.nan_to_num(scores))) or 1.0


def _first_step(problem: Problem, name: str) -> float:
    """A quarter of the parameter's slider, or its own size; for one at 0, the power of ten that the score feels."""
    if name in problem.sliders:
        return float(np.ptp(problem.sliders[name])) / 4
    if problem.parameters[name]:
        return abs(problem.parameters[name])
    effects = problem.evaluate(derivative(require_score(problem), name), _reached(problem))
    effect = np.ptp(np.nan_to_num(effects, posinf=0, neginf=0))
    return 10.0 ** round(math.log10(0.25 * _score_span(problem) / effect)) if effect else 1.0


def _quadratic(problem: Problem) -> tuple[dict[str, str], list[float]]:
    """New parameters for the terms up to second order about x0, and a first step for each."""
    model, span = problem.model, _score_span(problem)
    sizes = (
        np.abs(_reached(problem) - model.start).max(axis=0) + costs_on(problem, NODES).grid.spacing
    )
    gaps = [
        f"({name}{-x:+g})" if x else name
        for name, x in zip(model.variables, model.start, strict=True)
    ]
    names = (
        name
        for count in range(1, 200)
        if (name := f"a{count}") not in (*problem.parameters, *model.variables)
    )
    terms, steps = {}, []
    for order in (2, 1):
        for axes in [*combinations_with_replacement(range(problem.dimension), order)][::-1]:
            terms[next(names)] = (
                f"{gaps[axes[0]]}^2"
                if axes[1:] == axes[:1]
                else "*".join(gaps[axis] for axis in axes)
            )
            steps.append(0.25 * span / sizes[list(axes)].prod())
    return terms, steps


def _search(
    cost: Callable[[np.ndarray], float], start: np.ndarray, steps: np.ndarray, gain: float
) -> np.ndarray:
    """Compass search, since sup Loss has corners. In the end each parameter is made as round as it can be."""
    best, least, trials = start, cost(start), 0
    for _ in range(HALVINGS):
        moved = True
        while moved and trials < MOST_TRIALS:
            moved = False
            for step in (*np.diag(steps), *-np.diag(steps)):
                while (trials := trials + 1) < MOST_TRIALS and (
                    found := cost(best + step)
                ) < least - gain:
                    best, least, moved, step = best + step, found, True, 2 * step
        steps = steps / 2
    for place, value in enumerate(best):
        for rounded in (0.0, *(float(f"{value:.{digits}g}") for digits in (1, 2, 3))):
            if (
                cost(trial := np.where(np.arange(len(best)) == place, rounded, best))
                <= least + gain
            ):
                best = trial
                break
    return best


def improve(
    problem: Problem,
    goal: str = "loss",
    *,
    tune: Iterable[str] | None = None,
    progress: Callable[[int, float], object] = lambda trials, best: None,
    **changes: Any,
) -> Improvement:
    """Lower sup Loss, or with the goal "variance" the predicted variance at this ε.

    It tunes the parameters named, or else those that only the score uses. A score with none gains linear and quadratic
    terms. `progress` hears the number of trials and the best value so far, and may raise to cancel.
    """
    problem, goal = problem.replace(**changes), read("goal", values.one_of(GOALS), goal)
    if problem.score_name or "method.score" in problem.callbacks:
        raise ProblemError(
            "method.score",
            "Only a typed formula can be tuned. Type one, with or without parameters.",
        )
    own = [
        name
        for name in problem.parameters
        if name in names_in(require_score(problem)) - {*dict(problem.model_parameters)}
    ]
    names = own if tune is None else list(tune)
    if not set(names) <= set(own):
        raise ProblemError(
            "tune",
            f"Only parameters of the score alone can be tuned: {', '.join(own) or 'there are none'}.",
        )
    family, terms = problem, dict[str, str]()
    if names:
        steps = [_first_step(problem, name) for name in names]
    else:
        terms, steps = _quadratic(problem)
        family, names = _with_terms(problem, terms, [0.0] * len(terms)), list(terms)
    seen: dict[tuple[float, ...], float] = {}

    def cost(point: np.ndarray) -> float:
        if (key := tuple(float(f"{value:.12g}") for value in point)) not in seen:
            try:
                trial = family.replace(parameters=dict(zip(names, key, strict=True)))
                found = rough_loss(trial, NODES) if goal == "loss" else _log_variance(trial)
            except ProblemError:
                if not seen:
                    raise
                found = math.inf
            seen[key] = found if found == found else math.inf
            progress(
                len(seen), min(seen.values()) if goal == "loss" else math.exp(min(seen.values()))
            )
        return seen[key]

    gain = 5e-4 * costs_on(problem, NODES).cost if goal == "loss" else 0.01
    best = _search(
        cost, np.array([family.parameters[name] for name in names]), np.array(steps), gain
    )
    found = {
        name: float(value) for name, value in zip(names, best, strict=True) if value or not terms
    }
    better = (
        _with_terms(problem, {name: terms[name] for name in found}, found.values())
        if terms
        else family.replace(parameters=found)
    )
    before, after = (
        loss(one, nodes=129).max_loss
        if goal == "loss"
        else predict(one, nodes=193).relative_variance
        for one in (problem, better)
    )
    if after >= before or not found:
        return Improvement(
            problem, problem, goal, {name: problem.parameters[name] for name in own}, before, before
        )
    return Improvement(problem, better, goal, found, before, after)


def _log_variance(problem: Problem) -> float:
    return math.log(parts_of(problem, variance_on(problem, NODES, 8, lambda: None)).sum())
