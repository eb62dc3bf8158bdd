"""Exact averages over the Gibbs measure, by quadrature in one or two variables.

A gradient diffusion, or a Metropolis chain, settles into the density exp(−V/ε) / Z. So

    E f = ∫ f exp(−V/ε) dx / ∫ exp(−V/ε) dx.

For a rare event the two integrands peak far apart, so each gets a box of its own. Both are summed
by the midpoint rule, in logarithms. It is what the samplers of Dupuis and Wu (§3) estimate.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ...problem import Problem
from ...problem.formula import names_in
from ...problem.geometry.frame import clipped, frame, open_sides
from ...problem.wording import scientific
from ..quasipotential.grid import sides_touched, widened

NODES = {1: 40_000, 2: 600}
DEPTH = 25  # e-folds below the peak at which the integrand is cut off


class Exact(NamedTuple):
    log: float  # ln of its size
    sign: float

    @property
    def value(self) -> float:
        return self.sign * math.exp(min(self.log, 700))

    def describe(self) -> str:
        size = scientific(self.log / math.log(10))
        return f"−{size}" if self.sign < 0 else size


def log_density(problem: Problem, points: np.ndarray, alpha: float = 1.0) -> np.ndarray:
    """Not normalised."""
    assert problem.formulas.potential is not None
    logs = -alpha * problem.evaluate(problem.formulas.potential, points) / problem.model.epsilon
    return np.where(np.isnan(logs), -np.inf, logs)


def _cells(window: np.ndarray, count: int) -> np.ndarray:
    axes = (low + (high - low) * (np.arange(count) + 0.5) / count for low, high in window)
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def _integrand(problem: Problem, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The logarithm of its size, and its sign."""
    logs, observable = log_density(problem, points), problem.formulas.observable
    values = problem.evaluate(observable or problem.formulas.target, points).astype(float)
    with np.errstate(all="ignore"):
        if problem.event.risk:
            logs, signs = logs - values / problem.model.epsilon, np.ones(1)
        else:
            logs, signs = logs + np.log(np.abs(values)), np.sign(np.nan_to_num(values))
    return np.where(np.isnan(logs), -np.inf, logs), signs


def _integral(problem: Problem, weighted: bool) -> Exact:
    """The box is first grown until it holds all that matters, and then shrunk onto that."""

    def integrand(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if weighted:
            return _integrand(problem, points)
        return log_density(problem, points), np.ones(1)

    window, count = frame(problem), NODES[problem.dimension] // 4
    for _ in range(12):
        points = _cells(window, count)
        logs, _ = integrand(points)
        heavy = logs > logs.max() - DEPTH
        sides = (sides_touched(heavy) | ~heavy.any()) & open_sides(problem, window)
        if heavy.any() and not sides.any():
            cell = np.ptp(window, axis=1) / count
            ends = [points[heavy].min(axis=0) - cell, points[heavy].max(axis=0) + cell]
            window = clipped(problem, np.column_stack(ends))
            break
        window = clipped(problem, widened(window, sides, 0.5))
    logs, signs = integrand(_cells(window, 4 * count))
    with np.errstate(all="ignore"):
        log, sign = special.logsumexp(logs, b=np.broadcast_to(signs, logs.shape), return_sign=True)
    log_cell = np.log(np.ptp(window, axis=1) / (4 * count)).sum()
    return Exact(float(log + log_cell), float(np.nan_to_num(sign)))


@lru_cache(maxsize=32)
def log_partition(problem: Problem) -> float:
    return _integral(problem, weighted=False).log


def without_velocities(problem: Problem) -> Problem:
    """The positions alone, if the event sees nothing else. Their law does not depend on inertia."""
    model, formulas, count = problem.model, problem.formulas, problem.dimension // 2
    seen = names_in(formulas.observable or formulas.target)
    if problem.kind.has_paths or not problem.dynamics.has_inertia:
        return problem
    if not seen.isdisjoint(model.variables[count:]):
        return problem
    removed = dict.fromkeys(("model.dynamics", "model.friction", "model.sigma", "method.score"))
    window = model.window and model.window[:count]
    return problem.replace(removed | {"model.start": model.start[:count], "model.window": window})


@lru_cache(maxsize=32)
def exact_average(problem: Problem) -> Exact | None:
    """What a stationary problem estimates. None above two variables."""
    if problem.kind.has_paths or problem.formulas.potential is None:
        return None
    if problem.dimension > 2 * max(NODES):
        return None
    problem = without_velocities(problem)
    if problem.dimension not in NODES:
        return None
    if any(callback.function is None for callback in problem.callbacks.values()):
        return None
    above = _integral(problem, weighted=True)
    return Exact(above.log - log_partition(problem), above.sign)
