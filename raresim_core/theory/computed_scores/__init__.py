"""Scores that are computed, and not typed.

They are the committor, the two costs, RESTART's default, and the table of a slow function.
"""

from collections.abc import Hashable
from functools import lru_cache
from threading import Condition

import numpy as np
from cachetools import LRUCache, cached

from ...problem import Problem
from ...problem.callbacks import Callback
from ...problem.first_score import PILOTED_SCORES
from ...problem.formula import Node, name, node, setting
from ...problem.formula.names import TIME
from ...problem.geometry.faults import undefined_score
from ..markov.grid import on_grid, timed_committor
from ..markov.listed import exact_committor
from ..quasipotential.costs import landscape_key
from ..quasipotential.window import costs_on, window_for
from ..requirements import NoTheory
from .attractor import quasipotential
from .tabulating import tabulated

TABULATED_NODES = {1: 4097, 2: 257}


def is_tabulated(problem: Problem) -> bool:
    """An error in the score costs variance but no bias, so a table may stand for a slow one."""
    score = problem.method.score
    is_slow = isinstance(score, Callback) and not score.is_numba
    return is_slow and problem.dimension in TABULATED_NODES


def with_score(problem: Problem, default: bool = False) -> Problem:
    """The problem with its score as a tree.

    With `default`, one that has no score gets the capped quasipotential.
    """
    problem.require_callbacks()
    score_name = problem.score_name
    if problem.formulas.score is not None:
        needs_table = is_tabulated(problem) and problem.formulas.score.op == "call"
        return problem.scored(_table_of(problem)) if needs_table else problem
    if not problem.kind.has_paths or not (score_name or default):
        return problem
    if problem.starts_in_target:  # any score will do
        return problem.scored(name(problem.model.variables[0]))
    if score_name in PILOTED_SCORES:
        raise NoTheory(
            "method.score",
            "This score has yet to be learned. Use the problem that `run` or `improve` returns.",
        )
    try:
        return problem.scored(_computed(problem))
    except NoTheory as error:
        opening = "There is no score, and no default."
        if score_name:
            opening = f"The score '{score_name}' cannot be computed."
        raise NoTheory("method.score", f"{opening} {error.message}") from None


def _computed(problem: Problem) -> Node:
    """The score that the problem names, or else the default."""
    score_name = problem.score_name
    if score_name == "committor":
        if problem.dynamics.has_lattice:
            return exact_committor(problem)
        point = [name(variable) for variable in problem.model.variables]
        if problem.kind.has_clock:
            return timed_committor(problem).of([*point, name(TIME)])
        return on_grid(problem).table().of(point)
    if problem.kind.is_escape and score_name != "cost_to_target":
        return _quasipotential(problem)
    costs = costs_on(problem)
    values = -costs.to_target if score_name == "cost_to_target" else costs.from_start
    score = tabulated(problem, values, costs.window)
    return score if score_name else node("min", score, setting("cap", costs.cost))


def _quasipotential_key(problem: Problem) -> Hashable:
    """The rates of jumps may depend on ε."""
    epsilon = problem.model.epsilon if problem.dynamics.has_lattice else None
    return landscape_key(problem), epsilon


@cached(LRUCache(16), key=_quasipotential_key, condition=Condition())
def _quasipotential(problem: Problem) -> Node:
    return quasipotential(problem)


@lru_cache(maxsize=8)
def _table_of(problem: Problem) -> Node:
    assert problem.formulas.score is not None
    window = window_for(problem)
    axes = (np.linspace(low, high, TABULATED_NODES[problem.dimension]) for low, high in window)
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    values = problem.evaluate(problem.formulas.score, points)
    if not np.isfinite(values).any():
        raise undefined_score(problem, np.array(problem.model.start))
    return tabulated(problem, values, window)
