"""How fast the drift changes, which sets how small dt must be."""

import numpy as np
from numpy.typing import ArrayLike

from ..problem import Problem
from .coefficients import drift_at, sigma_at

RELATIVE_GAP = 1e-6  # for a variable that a step's noise does not move


def step_noise(problem: Problem, points: np.ndarray, times: ArrayLike = 0.0) -> np.ndarray:
    """√(ε dt) σ at each point, as [point, variable, Brownian motion]."""
    sigma = np.moveaxis(sigma_at(problem, points, times), -1, 0)
    return sigma * np.sqrt(problem.model.epsilon * problem.dt)


def jacobians(
    problem: Problem, points: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The drift's Jacobian at each point, 0 where it is undefined; and each variable's unit in it.

    The differences span a step's noise, so a kink in the drift counts only as much as a path feels
    it. That span is also the unit, so that variables of very different sizes cost no digits.
    """

    def drift_beside(gaps: np.ndarray) -> np.ndarray:
        """[point, the variable that is moved by its gap, component]"""
        moved = points[:, None] + gaps[..., None] * np.eye(problem.dimension)
        return drift_at(problem, moved, times[:, None])

    with np.errstate(all="ignore"):
        gaps = np.linalg.norm(step_noise(problem, points, times), axis=-1) / 2
        # Noise reaches the other variables through the drift.
        passed_on = drift_beside(gaps) - drift_at(problem, points, times)[:, None]
        gaps = np.where(gaps > 0, gaps, np.abs(passed_on).max(axis=1) * problem.dt)
        gaps = np.nan_to_num(np.fmax(gaps, RELATIVE_GAP * np.abs(points))).clip(1e-150, 1e150)
        differences = drift_beside(gaps) - drift_beside(-gaps)
        found = (differences / (2 * gaps[:, None])).transpose(0, 2, 1)
    return np.where(np.isfinite(found).all(axis=(1, 2), keepdims=True), found, 0), gaps


def stiffness(problem: Problem, point: np.ndarray) -> float:
    """The largest |eigenvalue| of the drift's Jacobian, or 0 where that is undefined."""
    if not problem.dynamics.diffuses:
        return 0.0
    matrices, _ = jacobians(problem, point[None], np.zeros(1))
    return float(np.abs(np.linalg.eigvals(matrices)).max())
