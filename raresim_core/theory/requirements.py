"""What a problem must be for a calculation to apply to it."""

import numpy as np

from ..problem import Problem, ProblemError
from ..problem.formula import names_in
from ..problem.formula.names import TIME


class NoTheory(ProblemError):
    """The problem can be simulated, but this calculation does not apply to it.

    It is a `ProblemError`, so it names the setting that stands in the way.

    Examples:
        >>> try:
        ...     rs.loss(rs.load("franz"))
        ... except rs.NoTheory as error:
        ...     print(error.key)
        event.kind
    """


def require_hitting(problem: Problem) -> None:
    if not problem.kind.is_race:
        raise NoTheory(
            "event.kind",
            f"This is defined for reaching B before A, and the event is '{problem.kind.name}'. "
            "Compare scores by their runs instead.",
        )
    _require_uncertain(problem)


def _require_uncertain(problem: Problem) -> None:
    if problem.starts_in_target:
        raise NoTheory(
            "model.start",
            "The start lies in B, so the event is certain and costs nothing. Move it.",
        )


def can_be_listed(problem: Problem) -> bool:
    """Whether it is of a kind that has a master equation. Its states may still be too many."""
    return problem.dynamics.has_lattice and problem.kind.has_paths and not problem.kind.has_memory


def require_listed(problem: Problem) -> None:
    if not problem.dynamics.has_lattice:
        raise NoTheory("model.dynamics", "Only the states of a jump model can be listed.")
    if not can_be_listed(problem):
        raise NoTheory(
            "event.kind",
            "The master equation is solved for events that the state and the time decide, and "
            f"not for '{problem.kind.name}'. Use the score auto, and judge it from its runs.",
        )
    _require_uncertain(problem)


def _require_diffusion(problem: Problem) -> None:
    problem.require_callbacks()
    if not problem.dynamics.diffuses:
        raise NoTheory(
            "model.dynamics",
            "This is computed for diffusions only. Compare scores by their runs instead.",
        )


def require_action(problem: Problem) -> None:
    """That paths to the event have a cost."""
    _require_diffusion(problem)
    if not problem.kind.has_paths:
        raise NoTheory(
            "event.kind", "An equilibrium average has no paths to an event. Choose another kind."
        )
    if problem.kind.ends_at_edge:
        _require_uncertain(problem)
    problem.dynamics.check_runnable(problem)


def require_timeless_diffusion(problem: Problem, timeless: bool = True) -> None:
    formulas = problem.formulas
    _require_diffusion(problem)
    if problem.dynamics.has_inertia:
        raise NoTheory(
            "model.dynamics",
            "With inertia the noise moves only the velocities, and this needs noise in every "
            "direction. Judge the score from its runs instead (raresim judge).",
        )
    trees = (*formulas.drift, *formulas.noise, formulas.avoid, formulas.target)
    if timeless and TIME in names_in(*trees):
        raise NoTheory(
            "model.drift",
            "The model or the sets depend on the time t, and a cost between two points cannot. "
            "Judge the score from its runs instead.",
        )
    problem.dynamics.check_runnable(problem)


def require_grid(problem: Problem, timeless: bool = True) -> None:
    if problem.dimension > 2:
        raise NoTheory(
            "model.variables",
            "This is computed on a grid, in one or two variables, and the model has "
            f"{problem.dimension}. Judge the score from its runs instead (raresim judge).",
        )
    require_timeless_diffusion(problem, timeless)


def is_singular(covariance: np.ndarray) -> bool:
    """Told from the correlations, so that the variables' units do not matter."""
    sizes = np.sqrt(np.abs(np.diag(covariance)))
    return not sizes.all() or bool(np.linalg.cond(covariance / np.outer(sizes, sizes)) > 1e12)
