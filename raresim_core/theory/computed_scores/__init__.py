"""Scores that are computed: the committor, the two costs, RESTART's default, and a slow function's table."""

from functools import lru_cache
from threading import Condition

import numpy as np
from cachetools import LRUCache, cached

from ...problem import Problem
from ...problem.callbacks import Callback
from ...problem.formula import Node, name, node, setting
from ...problem.formula.names import TIME
from ...problem.geometry.faults import undefined_score
from ..committor.solution import committor_on, timed_committor
from ..quasipotential.costs import landscape_key
from ..quasipotential.window import costs_on, window_for
from ..requirements import NoTheory
from .attractor import quasipotential
from .tabulating import tabulated

TABULATED_NODES = {1: 4097, 2: 257}


def is_tabulated(problem: Problem) -> bool:
    """An error in the score costs variance but no bias, so a slow one may be replaced by a table."""
    score = problem.method.score
    return (
        isinstance(score, Callback) and not score.is_numba and problem.dimension in TABULATED_NODES
    )


def with_score(problem: Problem, default: bool = False) -> Problem:
    """The problem with its score as a tree. With `default`, one that has no score gets the capped quasipotential."""
    problem.require_callbacks()
    named, point = problem.score_name, [*map(name, problem.model.variables)]
    if problem.formulas.score is not None:
        slow = is_tabulated(problem) and problem.formulas.score.op == "call"
        return problem.scored(_table_of(problem)) if slow else problem
    if problem.event.kind == "stationary" or not (named or default):
        return problem
    if problem.starts_in_target:
        return problem.scored(point[0])
    try:
        if named == "committor" and problem.event.kind != "hitting":
            return problem.scored(timed_committor(problem).of([*point, name(TIME)]))
        if named == "committor":
            return problem.scored(committor_on(problem).table().of(point))
        if problem.event.kind == "exit" and named != "cost_to_target":
            return problem.scored(_quasipotential(problem))
        costs = costs_on(problem)
    except NoTheory as error:
        opening = (
            f"The score '{named}' cannot be computed."
            if named
            else "There is no score, and no default."
        )
        raise NoTheory("method.score", f"{opening} {error.message}") from None
    score = tabulated(
        problem, -costs.to_target if named == "cost_to_target" else costs.from_start, costs.window
    )
    return problem.scored(score if named else node("min", score, setting("cap", costs.cost)))


@cached(
    LRUCache(16),
    key=lambda problem: (
        landscape_key(problem),
        problem.model.epsilon * (problem.model.dynamics == "jump"),
    ),
    condition=Condition(),
)
def _quasipotential(problem: Problem) -> Node:
    return quasipotential(problem)


@lru_cache(maxsize=8)
def _table_of(problem: Problem) -> Node:
    assert problem.formulas.score is not None
    window = window_for(problem)
    axes = (np.linspace(low, high, TABULATED_NODES[problem.dimension]) for low, high in window)
    values = problem.evaluate(
        problem.formulas.score, np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    )
    if not np.isfinite(values).any():
        raise undefined_score(problem, np.array(problem.model.start))
    return tabulated(problem, values, window)
