"""`committor` and `quasipotential`: the two functions that the best scores are made of."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..problem import Problem, ProblemError
from ..problem.boundaries import confined
from ..problem.score_table import Table
from ..theory.markov.grid import on_grid
from ..theory.markov.listed import solved
from ..theory.markov.solutions import Committor
from ..theory.quasipotential.window import costs_on
from ..theory.requirements import can_be_listed, require_hitting

SAME_STATE = 1e-9  # of the states' span: a point this near a listed state is that state
TOLERABLE = 1e-3  # of q: the most that paths which leave the listed states may add to it


def committor(problem: Problem, points: ArrayLike, /, **changes: object) -> np.ndarray:
    """The committor q: the chance of reaching B before A, from each of some points.

    Any rising function of it is the best score. A diffusion's is solved on a grid, for dt → 0, and
    `predict` tells that grid's error at the start. A jump model's is solved on the states that
    paths from the start are likely to visit.

    Args:
        problem: A diffusion in one or two variables, or a jump model with up to some 10⁵ states
            that matter. Its event is hitting or transition.
        points: The last axis runs over the variables. With one variable, a list of numbers will do.
        **changes: Settings to change first, as for `Problem.replace`.

    Returns:
        q at each point: 0 in A and 1 in B. Elsewhere it is NaN off the grid, or off those states.

    Raises:
        NoTheory: If the problem is of another kind, or its equations lose all accuracy.
        ProblemError: If the points do not have a number for each variable.

    Examples:
        >>> rs.committor(rs.load("double-well"), [-1, 0, 1]).round(2).tolist()
        [0.0, 0.5, 1.0]
    """
    problem = problem.replace(changes)
    require_hitting(problem)
    at, formulas = _read_points(problem, points), problem.formulas
    in_a, in_b = (problem.evaluate(one, at) for one in (formulas.avoid, formulas.target))
    found, between = np.array(in_b, float), ~(in_a | in_b)
    if between.any():
        start = problem.model.start
        if problem.evaluate(formulas.avoid, start):  # as that of a transition may be
            start = tuple(at[between][0].tolist())
        problem = problem.replace({"event.kind": "hitting", "model.start": start})
        solve = _at_listed_states if can_be_listed(problem) else _on_the_grid
        found[between] = solve(problem, at[between])
    return found


def quasipotential(problem: Problem, points: ArrayLike, /, **changes: object) -> np.ndarray:
    """The quasipotential U(x0, x): the least action of a path from the start to each point x.

    With little noise, the chance of getting there before A is about exp(−U/ε). It is solved on a
    grid, and `loss` tells that grid's error.

    Args:
        problem: A diffusion in one or two variables, whose event is hitting or transition.
        points: The last axis runs over the variables. With one variable, a list of numbers will do.
        **changes: Settings to change first, as for `Problem.replace`.

    Returns:
        U at each point. It is NaN off the grid, and where no path goes, as inside A and B.

    Raises:
        NoTheory: If the problem is of another kind, or no path inside the window reaches B.
        ProblemError: If the points do not have a number for each variable.

    Examples:
        >>> rs.quasipotential(rs.load("double-well"), [0, 0.5]).round(2).tolist()
        [0.22, 0.22]
    """
    problem = problem.replace(changes)
    at, costs = _read_points(problem, points), costs_on(problem)
    return _looked_up(Table(costs.from_start, costs.window), at)


def _read_points(problem: Problem, points: ArrayLike) -> np.ndarray:
    names = problem.model.variables
    wrong = ProblemError("points", f"Give each point as {len(names)} finite numbers, in order.")
    try:
        at = np.array(points, float)
    except (TypeError, ValueError):
        raise wrong from None
    if len(names) == 1 and at.ndim < 2:
        at = at[..., None]
    if at.shape[-1:] != (len(names),) or not np.isfinite(at).all():
        raise wrong
    return confined(problem.model, at)


def _looked_up(table: Table, points: np.ndarray) -> np.ndarray:
    """NaN outside the table's window."""
    low, high = table.window.T
    is_inside = ((low <= points) & (points <= high)).all(axis=-1)
    return np.where(is_inside, table(0, *np.moveaxis(points, -1, 0)), np.nan)


def _on_the_grid(problem: Problem, points: np.ndarray) -> np.ndarray:
    return np.exp(_looked_up(on_grid(problem).table(), points))


def _at_listed_states(problem: Problem, points: np.ndarray) -> np.ndarray:
    found = solved(problem)
    assert isinstance(found, Committor)
    states, [chances] = found.chain.points, found.chances
    escapes = found.solver.among(found.free).backward(found.chain.leaks)
    chances = np.where(escapes <= TOLERABLE * chances, chances, np.nan)
    spans = np.ptp(states, axis=0)
    units = np.where(spans > 0, spans, 1)
    gaps, nearest = KDTree(states / units).query(points / units)
    return np.where(gaps < SAME_STATE, chances[nearest], np.nan)
