"""How steep a score may be: ξ is a subsolution where H(x, ∇ξ) ≤ 0, with H the Hamiltonian of the dynamics.

Where it is steeper, climbing gains more particles than it loses, and their number grows exponentially.
"""

from collections.abc import Callable

import numpy as np

from ..problem import Problem
from ..problem.formula import Node, derivative
from ..problem.lengths import typical_lengths

MOVES = np.linspace(-1, 1, 40, endpoint=False) + 1 / 40


def gradient(problem: Problem, tree: Node, points: np.ndarray) -> np.ndarray:
    return np.stack([problem.evaluate(derivative(tree, variable), points) for variable in problem.model.variables], -1)


def permitted(problem: Problem, points: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The largest θ ≥ 0 for which H(x, θ·slope) ≤ 0 at each point; +∞ if there is no bound."""
    formulas, epsilon = problem.formulas, problem.model.epsilon
    with np.errstate(all="ignore"):
        if problem.model.dynamics == "diffusion":
            sigma = np.array([[problem.evaluate(entry, points) for entry in row] for row in formulas.sigma])
            pull = sum(problem.evaluate(tree, points) * slopes[:, axis] for axis, tree in enumerate(formulas.drift))
            noise = np.square(np.einsum("ikp,pi->pk", sigma, slopes)).sum(axis=1)
            return np.where(noise > 0, np.maximum(-2 * pull / noise, 0), np.where(pull > 0, 0, np.inf))
        if formulas.potential is None:
            weights = np.stack([problem.evaluate(rate, points) for rate in formulas.rates], axis=1).clip(0)
            gains = slopes @ np.array([jump.change for jump in problem.model.jumps or ()]).T / epsilon
        else:
            moves = MOVES * (problem.model.step or 0) / epsilon
            climbs = gradient(problem, formulas.potential, points)[..., None] * moves
            weights = np.exp(-climbs.clip(0)).reshape(len(points), -1)
            gains = (slopes[..., None] * moves).reshape(len(points), -1)
        unit = np.abs(gains).max(axis=1)
        gains = gains / unit[:, None]
        root = _root(lambda theta: (weights * np.expm1(theta[:, None] * gains)).sum(axis=1), len(points))
        return np.where(unit > 0, root / unit, np.inf)


def _root(hamiltonian: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    """H is convex and 0 at 0, so it turns positive once."""
    root = np.zeros(count)
    for halving in range(26):
        trial = root + 32 * 0.5**halving
        root = np.where(hamiltonian(trial) <= 0, trial, root)
    return root


def too_steep(problem: Problem, score: Node, points: np.ndarray) -> np.ndarray:
    """Which points, outside the event and A, break the inequality by more than rounding."""
    slopes = gradient(problem, score, points)
    going = ~(problem.evaluate(problem.formulas.target, points) | problem.evaluate(problem.formulas.avoid, points))
    steepness = np.linalg.norm(np.nan_to_num(slopes) * typical_lengths(problem), axis=1)
    matters = steepness > 0.02 * steepness[going].max(initial=0)
    return going & matters & (permitted(problem, points, slopes) < 0.97)
