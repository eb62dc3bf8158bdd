"""The drift b and the noise σ of a diffusion, at many points at once."""

import numpy as np
from numpy.typing import ArrayLike

from ..problem import Problem
from ..problem.formula import Node, derivative
from ..problem.geometry.axes import values_of
from ..problem.geometry.lengths import typical_lengths


def drift_at(problem: Problem, points: ArrayLike, times: ArrayLike = 0.0) -> np.ndarray:
    """b, as [..., variable]."""
    return values_of(problem, problem.formulas.drift, points, times)


def sigma_at(problem: Problem, points: ArrayLike, times: ArrayLike = 0.0) -> np.ndarray:
    """σ, as [variable, Brownian motion, ...]."""
    return problem.formulas.sigma.at(problem.evaluate, points, times)


def sigma_varies(problem: Problem) -> bool:
    return any(entry.op != "number" for entry in problem.formulas.noise)


# How steep a score may be.
#
# Particles that split as they climb ξ multiply by exp(Δξ/ε), while the chance of the climb is
# exp(−cost/ε). Their number stays in check if ξ never rises faster than the cost does, which is
#
#     H(x, ∇ξ) ≤ 0,        with H(x, p) = b·p + ½ |σᵀp|² for a diffusion.
#
# Such a ξ is a subsolution. Source: Buijsrogge, Dupuis and Snarski.


def gradient(problem: Problem, tree: Node, points: np.ndarray) -> np.ndarray:
    slopes = [derivative(tree, variable) for variable in problem.model.variables]
    return np.stack([problem.evaluate(slope, points) for slope in slopes], axis=-1)


def permitted(problem: Problem, points: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The largest θ ≥ 0 for which H(x, θ·slope) ≤ 0 at each point; +∞ if there is no bound."""
    with np.errstate(all="ignore"):
        return problem.dynamics.steepest(problem, points, slopes)


def too_steep(problem: Problem, score: Node, points: np.ndarray) -> np.ndarray:
    """Which points, outside the event and A, break the inequality by more than rounding."""
    slopes = gradient(problem, score, points)
    in_target = problem.evaluate(problem.formulas.target, points)
    going = ~(in_target | problem.evaluate(problem.formulas.avoid, points))
    steepness = np.linalg.norm(np.nan_to_num(slopes) * typical_lengths(problem), axis=1)
    matters = steepness > 0.02 * steepness[going].max(initial=0)
    return going & matters & (permitted(problem, points, slopes) < 0.97)
