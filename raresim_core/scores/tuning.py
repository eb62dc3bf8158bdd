"""Tune the parameters of a typed score, by Loss or the predicted variance on a grid."""

import math
from collections.abc import Callable, Iterable
from itertools import combinations_with_replacement, count
from typing import NamedTuple

import numpy as np

from ..problem import Problem, ProblemError
from ..problem.formula import derivative, names_in, parse, to_text
from ..theory.cancelling import carry_on
from ..theory.loss.curve import rough_loss, shared_loss
from ..theory.loss.sections import require_score
from ..theory.quasipotential.window import costs_on
from ..theory.requirements import NoTheory
from .prediction import predict, variance_on

# The search. Reasoned, not calibrated.
HALVINGS, MOST_TRIALS = 6, 160
NODES, FINER_NODES = 65, 129
LEAST_GAIN = 0.01  # as a share; less may be the grid's error

# Minimise a function of a few parameters without its slopes, since sup Loss has corners.
#
# Try a step each way along each axis, and keep any that helps. When none does, halve the steps.


Cost = Callable[[np.ndarray], float]


def compass_search(cost: Cost, start: np.ndarray, steps: np.ndarray, gain: float) -> np.ndarray:
    """The best point found, in round numbers. A fall in the cost of less than `gain` is none."""
    best, least, trials = start, cost(start), 0
    for _ in range(HALVINGS):
        moved = True
        while moved and trials < MOST_TRIALS:
            moved = False
            for step in np.vstack([np.diag(steps), -np.diag(steps)]):
                trials += 1
                while trials < MOST_TRIALS and (found := cost(best + step)) < least - gain:
                    best, least, moved = best + step, found, True
                    step = 2 * step
                    trials += 1
        steps = steps / 2
    return _rounded(cost, best, least + gain)


def _rounded(cost: Cost, point: np.ndarray, ceiling: float) -> np.ndarray:
    """The point, with each parameter as round as it can be while the cost stays this low."""
    for place, value in enumerate(point):
        for rounded in (0.0, *(float(f"{value:.{digits}g}") for digits in (1, 2, 3))):
            trial = point.astype(float)
            trial[place] = rounded
            if cost(trial) <= ceiling:
                point = trial
                break
    return point


# Tune the parameters of a typed score, by Loss or the predicted variance on a grid.


Trials = Callable[[int, float], object]  # hears how many there were, and the best value so far
OnBetter = Callable[[Problem], object]  # hears each trial that beats all those before it


class Tuning(NamedTuple):
    """See `Improvement`."""

    problem: Problem
    parameters: dict[str, float]
    before: float
    after: float
    is_poor: bool


def _with_terms(problem: Problem, terms: dict[str, str], amounts: dict[str, float]) -> Problem:
    """The problem with each term that has an amount added to its score, times that parameter."""
    scope = problem.scope
    typed = to_text(parse(problem.method.score or "", scope.declared, parameters=scope.parameters))
    added = [f"{name}*{terms[name]}" for name in amounts]
    return problem.replace({"method.score": " + ".join([typed, *added]), "parameters": amounts})


def _reached(problem: Problem) -> np.ndarray:
    """The nodes that cost no more than B does."""
    costs = costs_on(problem, NODES)
    return costs.grid.points(costs.grid.lattice)[costs.forward.costs <= costs.cost]


def _score_span(problem: Problem) -> float:
    scores = problem.evaluate(require_score(problem), costs_on(problem, NODES).instanton)
    return float(np.ptp(np.nan_to_num(scores))) or 1.0


def _first_step(problem: Problem, name: str) -> float:
    """A quarter of its slider, or its own size, or else the power of ten that the score feels."""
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
    spacing = costs_on(problem, NODES).grid.spacing
    sizes = np.abs(_reached(problem) - model.start).max(axis=0) + spacing
    gaps = [
        f"({name}{-x:+g})" if x else name
        for name, x in zip(model.variables, model.start, strict=True)
    ]
    taken = {*problem.parameters, *model.variables}
    new_names = (f"a{number}" for number in count(1) if f"a{number}" not in taken)
    terms, steps = {}, []
    for order in (2, 1):
        for axes in reversed(list(combinations_with_replacement(range(problem.dimension), order))):
            factors = [gaps[axis] for axis in axes]
            is_square = order == 2 and axes[0] == axes[1]
            terms[next(new_names)] = f"{factors[0]}^2" if is_square else "*".join(factors)
            steps.append(0.25 * span / sizes[list(axes)].prod())
    return terms, steps


def _own_parameters(problem: Problem) -> list[str]:
    """Those that only the score uses, so that changing them leaves the event as it is."""
    of_model = dict(problem.model_parameters)
    return [
        name
        for name in problem.parameters
        if name in names_in(require_score(problem)) and name not in of_model
    ]


def _rough_cost(problem: Problem, goal: str) -> float:
    """What the search lowers: sup Loss, or the logarithm of the variance."""
    if goal == "loss":
        return rough_loss(problem, NODES)
    return math.log(variance_on(problem, NODES, 8, carry_on).relative_variance)


def _measured(problem: Problem, goal: str) -> float:
    if goal == "loss":
        return shared_loss(problem, FINER_NODES).max_loss
    return predict(problem, nodes=193).relative_variance


def _is_poor(problem: Problem) -> bool:
    try:
        return shared_loss(problem, FINER_NODES).judgement.rating == "poor"
    except NoTheory:  # a variance can be predicted for some problems that have no Loss
        return False


def _searched(
    family: Problem, steps: dict[str, float], goal: str, progress: Trials, on_better: OnBetter
) -> dict[str, float]:
    """The best values found for the parameters that have a first step."""
    seen: dict[tuple[float, ...], float] = {}

    def cost(point: np.ndarray) -> float:
        key = tuple(float(f"{value:.12g}") for value in point)
        if key not in seen:
            try:
                trial = family.replace(parameters=dict(zip(steps, key, strict=True)))
                found = _rough_cost(trial, goal)
                if seen and found < min(seen.values()):
                    on_better(trial)
            except ProblemError:
                if not seen:  # the fault is in the score as it was given
                    raise
                found = math.inf
            seen[key] = math.inf if math.isnan(found) else found
            least = min(seen.values())
            progress(len(seen), least if goal == "loss" else math.exp(least))
        return seen[key]

    gain = 5e-4 * costs_on(family, NODES).cost if goal == "loss" else 0.01
    start = np.array([family.parameters[name] for name in steps])
    best = compass_search(cost, start, np.array(list(steps.values())), gain)
    return {name: float(value) for name, value in zip(steps, best, strict=True)}


def tuned(
    problem: Problem,
    goal: str,
    tune: Iterable[str] | None,
    progress: Trials,
    on_better: OnBetter,
) -> Tuning:
    if problem.score_name or "method.score" in problem.callbacks:
        raise ProblemError(
            "method.score",
            "Only a typed formula can be tuned. Type one, with or without parameters.",
        )
    own = _own_parameters(problem)
    names = own if tune is None else list(tune)
    if not set(names) <= set(own):
        listed = ", ".join(own) or "there are none"
        raise ProblemError("tune", f"Only parameters of the score alone can be tuned: {listed}.")

    if names:
        first_steps = {name: _first_step(problem, name) for name in names}
        found = _searched(problem, first_steps, goal, progress, on_better)
        better = problem.replace(parameters=found)
    else:
        terms, steps = _quadratic(problem)
        family = _with_terms(problem, terms, dict.fromkeys(terms, 0.0))
        amounts = _searched(family, dict(zip(terms, steps, strict=True)), goal, progress, on_better)
        found = {name: amount for name, amount in amounts.items() if amount}
        better = _with_terms(problem, terms, found)

    before, after = _measured(problem, goal), _measured(better, goal)
    if after >= (1 - LEAST_GAIN) * before or not found:
        better, after = problem, before
        found = {name: problem.parameters[name] for name in own}
    return Tuning(better, found, before, after, _is_poor(better))
