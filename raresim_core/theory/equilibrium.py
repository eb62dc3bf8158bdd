"""Exact averages over the Gibbs measure, and the best temperatures for sampling it.

A gradient diffusion, or a Metropolis chain, settles into the density exp(−V/ε) / Z. So

    E f = ∫ f exp(−V/ε) dx / ∫ exp(−V/ε) dx.

For a rare event the two integrands peak far apart, so each gets a box of its own. Both are summed
by the midpoint rule, in logarithms. It is what the samplers of Dupuis and Wu (§3) estimate.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..problem import Problem
from ..problem.boundaries import ranges
from ..problem.formula import names_in
from ..problem.geometry.frame import clipped, frame, open_sides
from ..problem.wording import scientific
from .quasipotential.grid import sides_touched, widened
from .requirements import NoTheory

NODES = {1: 40_000, 2: 600}
DEPTH = 25  # e-folds below the peak at which the integrand is cut off

# Of the rung before. The theorem's last α may be 0, which is no temperature (Remark 4.9).
LEAST_SHARE = 1 / 8


# Exact averages over the Gibbs measure, by quadrature in one or two variables.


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
    """ln of the Gibbs density at the temperature ε/α, not normalised."""
    assert problem.formulas.potential is not None
    logs = -alpha * problem.evaluate(problem.formulas.potential, points) / problem.model.epsilon
    return np.where(np.isnan(logs), -np.inf, logs)


def _cells(window: np.ndarray, count: int) -> np.ndarray:
    axes = (low + (high - low) * (np.arange(count) + 0.5) / count for low, high in window)
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def _integrand(problem: Problem, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What is integrated, as the logarithm of its size and its sign."""
    logs, observable = log_density(problem, points), problem.formulas.observable
    values = problem.evaluate(observable or problem.formulas.target, points).astype(float)
    with np.errstate(all="ignore"):
        if problem.event.risk:
            logs, signs = logs - values / problem.model.epsilon, np.ones(1)
        else:
            logs, signs = logs + np.log(np.abs(values)), np.sign(np.nan_to_num(values))
    return np.where(np.isnan(logs), -np.inf, logs), signs


def _integral(problem: Problem, weighted: bool) -> Exact:
    """The integral of the Gibbs density, `weighted` by what is averaged or not.

    The box is first grown until it holds all that matters, and then shrunk onto that.
    """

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
    model, formulas = problem.model, problem.formulas
    count = problem.dynamics.positions(model)
    seen = names_in(formulas.observable or formulas.target)
    if problem.kind.has_paths or count == problem.dimension:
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


# The best temperatures for a potential with two wells in one variable.
#
# Infinite swapping runs particles at the temperatures ε/α, with 1 = α₁ ≥ α₂ ≥ …. Hot ones cross the
# barrier, but say little of the coldest. The variance per unit time falls like exp(−r/ε), and
#
#     r ≤ 2 V(A),        where V(A) is the least V on the target, above the deepest point.
#
# Halving α at each rung closes the gap geometrically; only the last rung depends on the barrier.
# Source: Dupuis and Wu, Theorems 4.4, 4.6 and 4.7.


@dataclass(frozen=True)
class Ladder:
    """A potential with two wells, and what ladders of temperatures achieve on it.

    Attributes:
        wells: The places of the two minima, the deeper first.
        barrier: The place of the maximum between them.
        deep: h_L, the barrier's height above the deeper well.
        shallow: h_R, its height above the other.
        target_height: V(A), the least V on the target, above the deeper well.
        beyond: Whether the target lies past the barrier.
        ladder: The problem's own α for each temperature ε/α.

    Examples:
        >>> found = rs.ladder(rs.load("franz"))
        >>> found.bound(found.best) > found.bound((1.0,))
        True
    """

    wells: tuple[float, float]
    barrier: float
    deep: float
    shallow: float
    target_height: float
    beyond: bool
    ladder: tuple[float, ...]

    def bound(self, ladder: tuple[float, ...]) -> float:
        """Theorem 4.4's lower bound on the decay rate, for any ladder."""
        alphas, height, step = np.array(ladder), self.target_height, self.deep - self.shallow
        # r̂₁ is least with some of the hottest particles level with the one in A, and the rest
        # at the bottom.
        first = height * min(
            2 + alphas[rung + 1 :].sum() - alphas[rung] for rung in range(len(alphas))
        )
        if not self.beyond:
            return float(min(first, 2 * height - alphas[-1] * self.deep))
        hottest = alphas[::-1]
        least = min(hottest[:count].sum() - hottest[count] for count in range(len(alphas)))
        return float(min(first, 2 * height + least * step - alphas[-1] * self.shallow))

    @property
    def best(self) -> tuple[float, ...]:
        """The ladder with the highest bound, for as many temperatures as the problem has."""
        height, share = self.target_height, 0.5
        if height < self.deep and not self.beyond:
            share = height / (height + self.deep)
        elif height < self.deep < 2 * self.shallow:
            share = (height - self.deep + self.shallow) / (height - self.deep + 2 * self.shallow)
        rungs = [0.5**rung for rung in range(max(len(self.ladder) - 1, 1))]
        last = float(f"{max(share, LEAST_SHARE) * rungs[-1]:.4g}")
        return (*rungs, last)[: len(self.ladder)]

    def describe(self) -> str:
        """The decay rate of the problem's ladder, beside that of the best."""
        listed = ", ".join(f"{alpha:.3g}" for alpha in self.best)
        return (
            f"The variance decays at a rate of at least {self.bound(self.ladder):.3g}, "
            f"of a possible 2V(B) = {2 * self.target_height:.3g}. "
            f"The best ladder, α = {listed}, gives {self.bound(self.best):.3g}."
        )

    def to_dict(self) -> dict[str, object]:
        """The attributes, the best ladder and the decay rates, ready for JSON."""
        return vars(self) | {
            "decay_rate": self.bound(self.ladder),
            "best_decay_rate": self.bound(self.best),
            "best_ladder": self.best,
            "ideal_decay_rate": 2 * self.target_height,
        }


def _line(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The points to look at, and whether each end is a wall.

    A ring is cut open at its highest point, since paths cross by the lower of its two barriers.
    """
    [(low, high)], [bounds] = frame(problem), ranges(problem.model)
    if bounds.wraps:
        assert problem.formulas.potential is not None
        ring = np.linspace(low, high, 40_000, endpoint=False)
        energy = problem.evaluate(problem.formulas.potential, ring[:, None])
        return np.roll(ring, -int(np.nanargmax(energy))), np.zeros(2, bool)
    count = 40_001
    if not problem.model.window:  # the other well may lie outside the frame
        [(low, high)] = clipped(problem, np.array([[3 * low - 2 * high, 3 * high - 2 * low]]))
        count = 80_001
    return np.linspace(low, high, count), ~open_sides(problem, np.array([[low, high]]))[0]


def ladder(problem: Problem, **changes: object) -> Ladder:
    """Find the wells and the barrier, and from them the best temperatures.

    Args:
        problem: The probability of a set at equilibrium, under a potential of one variable.
        **changes: Settings to change first, as for `Problem.replace`.

    Returns:
        The landscape, with the best ladder and the decay rate of any other.

    Raises:
        NoTheory: If the problem is of another kind, the window does not hold two wells, or the
            target is outside it or holds the deepest point.

    Examples:
        >>> rs.ladder(rs.load("franz")).best[:2]
        (1.0, 0.5)
    """
    problem = without_velocities(problem.replace(**changes))
    formulas = problem.formulas
    is_chance_of_set = not problem.kind.has_paths and not formulas.observable
    if not is_chance_of_set or formulas.potential is None or problem.dimension > 1:
        raise NoTheory(
            "event.kind",
            "The best ladder is known for the probability of a set, under a potential of one "
            "variable. Otherwise use the default, which halves α at each rung.",
        )
    axis, is_wall = _line(problem)
    energy = problem.evaluate(formulas.potential, axis[:, None])
    inside = problem.evaluate(formulas.target, axis[:, None])
    before, after = np.where(is_wall, np.inf, -np.inf)  # a well may lie against a wall
    padded = np.concatenate([[before], energy, [after]])
    wells = np.flatnonzero((energy < padded[:-2]) & (energy <= padded[2:]))
    if len(wells) != 2:
        raise NoTheory(
            "model.potential",
            f"The best ladder is known for two wells, and the window holds {len(wells)}. "
            "Use the default, which halves α at each rung.",
        )
    top = wells[0] + energy[wells[0] : wells[1]].argmax()
    deeper, other = wells[np.argsort(energy[wells])]
    if inside[deeper] or not inside.any():
        raise NoTheory(
            "event.target",
            "The theorem needs a target in the window, away from the deepest point. Move it.",
        )
    lowest = np.flatnonzero(inside)[energy[inside].argmin()]
    return Ladder(
        wells=(float(axis[deeper]), float(axis[other])),
        barrier=float(axis[top]),
        deep=float(energy[top] - energy[deeper]),
        shallow=float(energy[top] - energy[other]),
        target_height=float(energy[lowest] - energy[deeper]),
        beyond=bool((lowest - top) * (other - top) >= 0),
        ladder=problem.method.ladder,
    )
