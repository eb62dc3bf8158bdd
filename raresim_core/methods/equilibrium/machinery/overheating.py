"""Why the numbers of a run at equilibrium broke: most often dt is too long for the hottest."""

import numpy as np

from ....problem import Problem
from ....problem.geometry.axes import axes
from ....problem.geometry.faults import undefined_dynamics, undefined_error, undefined_set
from ....problem.geometry.lengths import typical_lengths
from ....theory.stiffness import stiffness
from ...failures import is_astray

MOST_RAYS = 21
HIGHEST_CLIMB = 25  # in V, over the temperature


def overheated(problem: Problem, points: np.ndarray, ladder: tuple[float, ...]) -> str:
    """`points` has a row for each temperature, from just before the numbers broke.

    Raises `ProblemError` if the fault lies in a formula.
    """
    for point in points:
        if not is_astray(problem, point):
            _require_defined(problem, point)
    away = (points - problem.model.start) / typical_lengths(problem)
    rung = int(np.abs(away).max(axis=1).argmax())
    rate = _greatest_stiffness(problem, away[rung], ladder[-1])
    dt = min(problem.dt / 2, 0.5 / rate if rate else problem.dt / 5)
    other = ", or fewer temperatures" if len(ladder) > 1 else ""
    alpha = ladder[rung]
    return (
        f"The scheme diverged. The particle at temperature {problem.model.epsilon / alpha:.3g} "
        f"(α = {alpha:.3g}) blew up. Use a smaller dt, such as {dt:.1g}{other}."
    )


def _require_defined(problem: Problem, point: np.ndarray) -> None:
    observable = problem.formulas.observable
    if observable is not None and not np.isfinite(problem.evaluate(observable, point)):
        key = "event.risk" if problem.event.risk else "event.mean_of"
        raise undefined_error(problem, key, point)
    if error := undefined_dynamics(problem, point) or undefined_set(problem, point):
        raise error


def _greatest_stiffness(problem: Problem, heading: np.ndarray, alpha: float) -> float:
    """As far as a particle at ε/α is ever likely to go, along the axes and along `heading`."""
    potential, start = problem.formulas.potential, np.array(problem.model.start)
    assert potential is not None
    along = axes(problem)
    directions = np.vstack([along, -along, heading / (np.linalg.norm(heading) or 1)])[-MOST_RAYS:]
    distances = np.geomspace(1e-3, 1e4, 400)[:, None, None]
    rays = start + distances * directions * typical_lengths(problem)
    ceiling = problem.evaluate(potential, start) + HIGHEST_CLIMB * problem.model.epsilon / alpha
    reached = (problem.evaluate(potential, rays) > ceiling).argmax(axis=0)
    fine = problem.replace({"model.dt": problem.dt * 1e-3})
    return max(stiffness(fine, rays[at, ray]) for ray, at in enumerate(reached))
