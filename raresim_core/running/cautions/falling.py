"""A score that is lower in B than at the start, so that splitting drives paths away from B."""

from contextlib import suppress

import numpy as np

from ...problem import Problem, ProblemError
from ...problem.boundaries import confined
from ...problem.callbacks import lacks_function
from ...problem.formula import names_in
from ...problem.formula.algebra import ZERO
from ...problem.formula.sites import entries_of
from ...problem.geometry.axes import axes
from ...problem.geometry.lengths import typical_lengths
from ...problem.geometry.points import RADII, find_point, first_entries
from ...problem.wording import readable

MOST_AXES = 16


def falling_score(problem: Problem) -> str:
    """A sentence if the user's score is lower somewhere on the edge of B, and nowhere higher."""
    score = problem.formulas.score
    is_users = not problem.score_name and not lacks_function(problem.callbacks)
    if score is None or not is_users or problem.starts_in_target:
        return ""
    with suppress(ProblemError), np.errstate(all="ignore"):
        first = float(problem.evaluate(score, problem.model.start))
        edge = _edge_of_target(problem)
        last = problem.evaluate(score, edge)
        if (last < first).any() and not (last > first).any():
            lowest = int(np.nanargmin(last))
            return (
                f"The score falls towards the event: it is {readable(first)} at the start, and "
                f"{readable(last[lowest])} at ({problem.describe(edge[lowest])}). Splitting copies "
                "the paths that score highest, so it drives them away. A score must rise towards "
                "B: turn its sign, and that of any levels or bins."
            )
    return ""


def _edge_of_target(problem: Problem) -> np.ndarray:
    """Where lines from the start enter B: along its own variables, and to a point of it.

    Deep inside B a score may fall again, and that does no harm.
    """
    formulas, variables = problem.formulas, problem.model.variables
    own = names_in(formulas.target, formulas.observable or ZERO)
    bounding = [entry.name in own for entry in entries_of(variables)]
    along = axes(problem)[bounding][:MOST_AXES] * typical_lengths(problem)
    edges = [first_entries(problem, formulas.target, np.vstack([along, -along]), RADII)]
    if (inside := find_point(problem, formulas.target)) is not None:
        towards = inside[None] - problem.model.start
        edges.append(first_entries(problem, formulas.target, towards, np.linspace(0, 1, 33)))
    edge = np.vstack(edges)
    return confined(problem.model, edge[np.isfinite(edge).all(axis=1)])
