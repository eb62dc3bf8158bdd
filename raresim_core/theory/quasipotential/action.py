"""The instanton: the cheapest of the routes to the event."""

from typing import NamedTuple

import numpy as np

from ...problem import Problem
from ..action.routes import routes_of
from ..cancelling import Checkpoint, carry_on


class Instanton(NamedTuple):
    """The cheapest path found from x0 to B. It is the least of several local minima.

    Attributes:
        cost: Its action. That is U(x0, B), unless a cheaper path lies far from all those tried.
        error: The change in the cost from half as many segments.
        path: Its points, as [point, variable].

    Examples:
        >>> found = rs.instanton(rs.load("double-well"))
        >>> found.path.shape
        (97, 1)
    """

    cost: float
    error: float
    path: np.ndarray


def instanton(
    problem: Problem, *, checkpoint: Checkpoint = carry_on, **changes: object
) -> Instanton:
    """The cheapest path from x0 to the event, in any number of variables.

    It stays out of A, and keeps to the horizon. For a transition it sets out from the attractor.

    Args:
        problem: A diffusion in up to 128 variables, with an event that happens to a path.
        checkpoint: Called now and then. It may raise to cancel.
        **changes: Settings to change first, as for `Problem.replace`.

    Returns:
        The path and its cost.

    Raises:
        NoTheory: If the problem is of another kind, or no path to the event is found.

    Examples:
        >>> round(rs.instanton(rs.load("double-well")).cost, 2)
        0.22
    """
    problem = problem.replace(**changes)
    routes = routes_of(problem, False, checkpoint)
    coarse, fine = (routes.finer(segments, checkpoint) for segments in (48, 96))
    if not np.isfinite([coarse.costs.sum(), fine.costs.sum()]).all():
        coarse = fine = routes.paths.among(np.arange(1))
    cost, path = fine.costs.sum(), routes.space.states(fine.places[0])[:, : problem.dimension]
    return Instanton(float(cost), float(abs(cost - coarse.costs.sum()) or routes.error), path)
