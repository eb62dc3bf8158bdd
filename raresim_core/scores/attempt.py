"""One attempt at a transition, as a race whose variance theory can predict."""

import numpy as np

from ..methods.replicas.machinery.basin import basin_of
from ..problem import Problem
from ..problem.formula import to_text
from ..problem.geometry.lengths import even_margin
from ..theory.markov.grid import noise_window, on_grid
from ..theory.requirements import NoTheory
from .preparing import prepared


def attempt_of(problem: Problem) -> Problem:
    """B before the surface round A, from a point just outside that. A race stays as it is.

    Replicas start from many such points. This is one on the side of B, since those count most.
    """
    if not problem.kind.is_rate:
        return problem
    changes: dict[str, object] = {"event.kind": "hitting"}
    if not problem.dynamics.has_lattice:
        on_grid(problem, 65)  # refuses what has no grid, before any path is walked
        changes["model.window"] = noise_window(problem).tolist()
    problem, basin = prepared(problem), basin_of(problem)
    is_outside = basin.distances > basin.surface
    if not is_outside.any() or basin.points.shape[1] < problem.dimension:
        raise NoTheory("event.avoid", "No way out of A was seen. Make A smaller.")
    is_near = is_outside & (basin.distances <= np.quantile(basin.distances[is_outside], 0.1))
    near = basin.points[is_near]
    ways = problem.evaluate(even_margin(problem, problem.formulas.target), near)
    changes["model.start"] = near[ways.argmin()].tolist()
    if basin.surface:
        gap = to_text(even_margin(problem, problem.formulas.avoid))
        changes["event.avoid"] = f"{gap} < {basin.surface!r}"
    attempt, score = problem.replace(changes), problem.formulas.score
    return attempt if score is None else attempt.scored(score)
