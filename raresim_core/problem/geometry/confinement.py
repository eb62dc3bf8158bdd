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
    if TIME in names_in(
        formulas.potential, formulas.target, formulas.observable or formulas.target
    ):
        raise ProblemError(
            "model.potential", "At equilibrium nothing may depend on the time. Remove t."
        )
    if problem.dynamics.diffuses:
        points = scatter(problem, 16)
        sigma = np.array(
            [[problem.evaluate(entry, points) for entry in row] for row in formulas.sigma]
        )
        if not np.allclose(
            np.einsum("ikp,jkp->pij", sigma, sigma), 2 * np.eye(problem.dimension), atol=1e-3
        ):
            message = (
                "With this σ, exp(−V/ε) is not the stationary law: that needs σσᵀ = 2. "
                "Remove σ, and change ε."
            )
            raise ProblemError("model.sigma", message)
    escapes = [
        _low_and_far(problem, np.ptp(frame(problem), axis=1), reach, lowest_alpha)
        for reach in (1e3, 1e6)
    ]
    if all(point is not None for point in escapes):
        message = (
            f"V does not confine: it is still low at ({problem.describe(escapes[0])}), so exp(−V/ε) cannot be "  # type: ignore[arg-type]
            "normalised at the hottest temperature. "
            "Add a term that grows in every direction, such as x^2."
        )
        raise ProblemError("model.potential", message)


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
    return (
        start + size * reach * direction
        if least - problem.evaluate(potential, start) < needed
        else None
    )
