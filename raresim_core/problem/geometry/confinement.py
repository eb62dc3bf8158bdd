"""Whether exp(−V/ε) is the law that a model settles into."""

import math
from functools import lru_cache

import numpy as np

from ..declarations import Definition
from ..errors import ProblemError
from ..formula import names_in
from ..formula.names import TIME
from .frame import frame, scatter
from .points import descend


@lru_cache(maxsize=64)
def require_gibbs(problem: Definition, lowest_alpha: float) -> None:
    formulas = problem.formulas
    if formulas.potential is None:
        message = (
            "The Gibbs measure is exp(−V/ε), and this model has a drift but no V. "
            "Give model.potential instead."
        )
        raise ProblemError("model.drift", message)
    if TIME in names_in(formulas.potential, formulas.observable or formulas.target):
        message = "At equilibrium nothing may depend on the time. Remove t."
        raise ProblemError("model.potential", message)
    if problem.dynamics.diffuses:
        _require_even_noise(problem)
    size = np.ptp(frame(problem), axis=1)
    near, far = (_low_and_far(problem, size, reach, lowest_alpha) for reach in (1e3, 1e6))
    if near is not None and far is not None:
        message = (
            f"V does not confine: it is still low at ({problem.describe(near)}), so exp(−V/ε) "
            "cannot be normalised at the hottest temperature. "
            "Add a term that grows in every direction, such as x^2."
        )
        raise ProblemError("model.potential", message)


def _require_even_noise(problem: Definition) -> None:
    points, rows = scatter(problem, 16), problem.formulas.sigma
    sigma = np.array([[problem.evaluate(entry, points) for entry in row] for row in rows])
    spread = np.einsum("ikp,jkp->pij", sigma, sigma)
    if not np.allclose(spread, 2 * np.eye(problem.dimension), atol=1e-3):
        message = (
            "With this σ, exp(−V/ε) is not the stationary law: that needs σσᵀ = 2. "
            "Remove σ, and change ε."
        )
        raise ProblemError("model.sigma", message)


def _low_and_far(
    problem: Definition, size: np.ndarray, reach: float, alpha: float
) -> np.ndarray | None:
    """A point this far out, at which V has grown too little to outweigh the room there."""
    potential, start = problem.formulas.potential, np.array(problem.model.start)
    assert potential is not None

    def energy(directions: np.ndarray) -> np.ndarray:
        return problem.evaluate(potential, start + size * reach * directions)

    direction, least = descend(energy, problem.dimension, rounds=24 if problem.callbacks else 60)
    needed = problem.dimension * math.log(reach) * problem.model.epsilon / alpha
    growth = least - problem.evaluate(potential, start)
    return start + size * reach * direction if growth < needed else None
