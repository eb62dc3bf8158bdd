"""Which variables bear on A and B. A count of what has been made may grow, and do no harm."""

from collections.abc import Iterable

import numpy as np

from ....problem import Problem
from ....problem.formula import Node, names_in
from ....problem.formula.sites import by_entry, entries_of
from ....problem.parsed import Diagonal

MUCH = 0.01  # of a drift, a noise or a rate


def in_the_sets(problem: Problem) -> np.ndarray:
    """For each variable, whether the formula of A or B has it."""
    return _among(problem, names_in(problem.formulas.avoid, problem.formulas.target))


def with_causes(problem: Problem, *trees: Node) -> np.ndarray:
    """For each variable, whether these formulas depend on it, even by way of others' motion."""
    laws, felt = _laws(problem), set[str]()
    fresh = set(names_in(*trees))
    while fresh:
        felt |= fresh
        fresh = set(names_in(*(law for word in fresh for law in laws.get(word, ())))) - felt
    return _among(problem, felt)


def changes_the_motion(problem: Problem, points: np.ndarray, cause: int, moved: np.ndarray) -> bool:
    """Whether one variable's values along a path change how the `moved` ones move, in the mean.

    A phase that goes round for ever does not, and nor does a count that has saturated a rate.
    """
    laws, entries = _laws(problem), entries_of(problem.model.variables)
    [word] = (one.name for one in entries if cause in range(problem.dimension)[one.places])
    felt = {law for one in entries if moved[one.places].any() for law in laws[one.name]}
    held = np.repeat(points[:: len(points) // 8, None], len(points), axis=1)
    held[..., cause] = points[:, cause]
    for law in (law for law in felt if word in names_in(law)):
        size = np.sqrt(np.square(problem.evaluate(law, points)).mean())
        early, late = np.split(problem.evaluate(law, held), 2, axis=1)
        chance = 4 * np.sqrt((early.var(axis=1) + late.var(axis=1)) / early.shape[1])
        if (np.abs(late.mean(axis=1) - early.mean(axis=1)) > MUCH * size + chance).any():
            return True
    return False


def _laws(problem: Problem) -> dict[str, list[Node]]:
    """For each variable or field, the formulas by which it moves. A stepper shows none."""
    formulas, variables = problem.formulas, problem.model.variables
    laws: dict[str, list[Node]] = {entry.name: [] for entry in entries_of(variables)}
    if formulas.rates:
        for jump, rate in zip(problem.model.jumps or (), formulas.rates, strict=True):
            for place in np.flatnonzero(jump.change).tolist():
                laws[variables[place].partition("[")[0]].append(rate)
    elif formulas.drift:
        sigma = formulas.sigma
        noises = [(one,) for one in sigma.entries] if isinstance(sigma, Diagonal) else list(sigma)
        drifts = by_entry(formulas.drift, variables)
        for place, (own, drift) in enumerate(zip(laws.values(), drifts, strict=True)):
            own += [drift, *(noises[place] if noises else ())]
    return laws


def _among(problem: Problem, words: Iterable[str]) -> np.ndarray:
    found, words = np.zeros(problem.dimension, bool), set(words)
    for entry in entries_of(problem.model.variables):
        found[entry.places] = entry.name in words
    return found
