"""How fast the drift changes, which sets how small dt must be."""

import numpy as np

from ..problem import Problem


def stiffness(problem: Problem, point: np.ndarray) -> float:
    """The largest |eigenvalue| of the drift's Jacobian, or 0 where that is undefined.

    The differences span a step's noise, so a kink in the drift counts only as much as a path feels it.
    """
    model, formulas = problem.model, problem.formulas
    if model.dynamics != "diffusion":
        return 0.0
    with np.errstate(all="ignore"):
        spreads = [np.linalg.norm([problem.evaluate(entry, point) for entry in row]) for row in formulas.sigma]
        gaps = np.maximum(np.array(spreads) * np.sqrt(model.epsilon * problem.dt) / 2, 1e-6 * (1e-3 + np.abs(point)))
        around = np.stack([point + np.diag(gaps), point - np.diag(gaps)])
        jacobian = np.array([np.subtract(*problem.evaluate(tree, around)) / (2 * gaps) for tree in formulas.drift])
    return float(np.abs(np.linalg.eigvals(jacobian)).max()) if np.isfinite(jacobian).all() else 0.0
