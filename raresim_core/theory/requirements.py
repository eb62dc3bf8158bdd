"""What a problem must be for a calculation to apply to it."""

import numpy as np

from ..problem import Problem, ProblemError
from ..problem.formula import names_in
from ..problem.formula.names import TIME


class NoTheory(ProblemError):
    """The problem can be simulated, but this calculation does not apply to it."""


def require_hitting(problem: Problem) -> None:
    if problem.event.kind != "hitting":
        message = (
            f"This is defined for reaching B before A, and the event is '{problem.event.kind}'."
        )
        raise NoTheory("event.kind", message + " Compare scores by their runs instead.")
    if problem.starts_in_target:
        raise NoTheory(
            "model.start",
            "The start lies in B, so the event is certain and costs nothing. Move it.",
        )


def require_timeless_diffusion(problem: Problem, timeless: bool = True) -> None:
    formulas = problem.formulas
    problem.require_callbacks()
    if problem.model.dynamics != "diffusion":
        raise NoTheory(
            "model.dynamics",
            "This is computed for diffusions only. Compare scores by their runs instead.",
        )
    noise = [entry for row in formulas.sigma for entry in row]
    if timeless and TIME in names_in(*formulas.drift, *noise, formulas.avoid, formulas.target):
        message = (
            "The model or the sets depend on the time t, and a cost between two points cannot."
        )
        raise NoTheory("model.drift", message + " Judge the score from its runs instead.")
    problem.dynamics.check_runnable(problem)


def require_grid(problem: Problem, timeless: bool = True) -> None:
    if problem.dimension > 2:
        message = f"This is computed on a grid, in one or two variables, and the model has {problem.dimension}."
        raise NoTheory(
            "model.variables", message + " Judge the score from its runs instead (raresim judge)."
        )
    require_timeless_diffusion(problem, timeless)


def is_singular(covariance: np.ndarray) -> bool:
    """Told from the correlations, so that the variables' units do not matter."""
    sizes = np.sqrt(np.abs(np.diag(covariance)))
    return not sizes.all() or bool(np.linalg.cond(covariance / np.outer(sizes, sizes)) > 1e12)
