"""The Eyring–Kramers law: the rate over the saddles of a potential, as the temperature T falls.

    k = Σ λ/(2π) · √(det H(minimum) / |det H(saddle)|) · exp(−ΔV/T)

H is the Hessian of V, and λ the rate at which the drift leaves the saddle. With inertia V is the
whole energy, and λ is then Kramers' factor for moderate and strong friction. The sum is over the
saddles that lead from A's minimum straight down to B.
Sources: Eyring; Kramers; Langer, for λ in many variables.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from threading import Condition
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from ...problem import Problem
from ...problem.boundaries import confined, ranges
from ...problem.geometry.axes import slopes_of
from ...problem.geometry.lengths import geometry_key, typical_lengths
from ...problem.geometry.points import find_point
from ...problem.geometry.seams import torn_potential
from ..coefficients import drift_at
from ..flow import attractor_of, followed, settling_time
from ..requirements import NoTheory

# The search for saddles. Reasoned, not calibrated.
MOST_VARIABLES = 64
NUDGE, STRIDE, SAME = 1e-4, 0.1, 1e-3  # in typical lengths: for slopes, a search, and two points
ROUNDS, MOST_SADDLES = 80, 12
FLAT = 1e-6  # a curvature, over the greatest, that counts as none


class Saddle(NamedTuple):
    point: np.ndarray
    height: float  # above the minimum
    log_prefactor: float
    leads_to_target: bool  # or else to a third well


class Kramers(NamedTuple):
    log_rate: float
    cost: float  # of the lowest saddle: ΔV·ε/T, so that k ≈ exp(−cost/ε)
    saddles: np.ndarray  # the points of those that count


def kramers(problem: Problem) -> Kramers:
    """The Eyring–Kramers law for a problem. Raises `NoTheory` where it does not apply."""
    temperature = _temperature(problem)
    saddles = _saddles(problem)
    direct = [one for one in saddles if one.leads_to_target]
    if saddles and not saddles[0].leads_to_target:
        where = problem.describe(saddles[0].point)
        raise _no_law(f"the lowest saddle, at ({where}), leads to a third well and not to B")
    if not direct:
        raise _no_law("no smooth saddle was found between A and B")
    logs = [one.log_prefactor - one.height / temperature for one in direct]
    return Kramers(
        log_rate=float(np.logaddexp.reduce(logs)),
        cost=direct[0].height * problem.model.epsilon / temperature,
        saddles=np.array([one.point for one in direct]),
    )


def _no_law(cause: str) -> NoTheory:
    return NoTheory("model.potential", f"The Eyring–Kramers law does not apply: {cause}.")


def _temperature(problem: Problem) -> float:
    if problem.formulas.potential is None or not problem.dynamics.diffuses:
        raise _no_law("the model is no diffusion in a potential")
    if problem.dimension > MOST_VARIABLES:
        raise _no_law(f"saddles are looked for in at most {MOST_VARIABLES} variables")
    if torn_potential(problem):
        raise _no_law("V does not join up round the ring")
    if (factor := problem.dynamics.cost_per_energy(problem)) is None:
        raise _no_law("the noise is not the same everywhere and in every direction")
    return problem.model.epsilon / factor


class _Landscape:
    """The potential, with its slopes and curvatures.

    These are in typical lengths, and the first axis runs over points.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.formulas.potential is not None
        self.problem, self.potential = problem, problem.formulas.potential
        self.lengths = typical_lengths(problem)

    def slopes(self, points: np.ndarray) -> np.ndarray:
        return slopes_of(self.problem, self.potential, points) * self.lengths

    def flows(self, points: np.ndarray) -> np.ndarray:
        return drift_at(self.problem, points) / self.lengths

    def derivatives(
        self, field: Callable[[np.ndarray], np.ndarray], points: np.ndarray, nudge: float = NUDGE
    ) -> np.ndarray:
        moves = nudge * np.diag(self.lengths)
        ahead, behind = field(points[:, None] + moves), field(points[:, None] - moves)
        return np.nan_to_num((ahead - behind) / (2 * nudge), posinf=0, neginf=0)

    def critical_points(self, points: np.ndarray, uphill: int) -> np.ndarray:
        """Where V is flat, near each point.

        Newton's method is made to climb along the `uphill` softest directions.
        """
        senses = np.where(np.arange(len(self.lengths)) < uphill, 1, -1)
        for _ in range(ROUNDS):
            curvatures, directions = np.linalg.eigh(self.derivatives(self.slopes, points))
            along = np.einsum("pvd,pv->pd", directions, np.nan_to_num(self.slopes(points)))
            along *= senses / (np.abs(curvatures) + 1e-300)
            steps = np.einsum("pvd,pd->pv", directions, along.clip(-1e6, 1e6))
            sizes = np.abs(steps).max(axis=1, keepdims=True)
            steps *= STRIDE / np.maximum(sizes, STRIDE)
            points = confined(self.problem.model, points + steps * self.lengths)
            if sizes.max() < 1e-8:
                break
        return points[sizes[:, 0] < 1e-6]

    def log_curvature(self, point: np.ndarray, unstable: int) -> float | None:
        """ln |det H|. None unless V is smooth there, and falls along just so many directions."""
        fine, coarse = (
            np.linalg.eigvalsh(self.derivatives(self.slopes, point[None], nudge)[0])
            for nudge in (NUDGE, 2 * NUDGE)
        )
        is_smooth = np.allclose(fine, coarse, rtol=0.01, atol=0)
        is_flat = np.abs(fine).min() <= FLAT * np.abs(fine).max()
        if is_flat or not is_smooth or (fine < 0).sum() != unstable:
            return None
        return float(np.log(np.abs(fine)).sum())

    def is_same(self, one: np.ndarray, other: np.ndarray, within: float = SAME) -> bool:
        gaps = np.abs(one - other)
        turns = np.array([b.width if b.wraps else np.inf for b in ranges(self.problem.model)])
        return bool((np.minimum(gaps, np.abs(turns - gaps)) < within * self.lengths).all())


@cached(LRUCache(32), key=geometry_key, condition=Condition())
def _saddles(problem: Problem) -> list[Saddle]:
    """The saddles on the rim of A's well, the lowest first."""
    landscape = _Landscape(problem)
    with np.errstate(all="ignore"):
        minima = landscape.critical_points(attractor_of(problem)[None], 0)
        at_minimum = landscape.log_curvature(minima[0], 0) if len(minima) else None
        if at_minimum is None:
            raise _no_law("A holds no smooth minimum of V")
        points = landscape.critical_points(_guesses(problem, minima[0]), 1)
        found = map(
            partial(_saddle, landscape, minima[0], at_minimum), _distinct(landscape, points)
        )
        return [saddle for saddle in found if saddle is not None]


def _guesses(problem: Problem, minimum: np.ndarray) -> np.ndarray:
    """Where to start looking for saddles: along the way to B, and at random round it."""
    lengths, random = typical_lengths(problem), np.random.default_rng(0)
    end = find_point(problem, problem.formulas.target)
    count = max(400 // problem.dimension, 24)
    way = np.zeros_like(minimum) if end is None else end - minimum
    shares, bends = random.uniform(-1, 1, (count, 1)), random.uniform(0, 0.6, (count, 1))
    shares[: count // 2] = np.abs(shares[: count // 2])
    offsets = bends * lengths * random.standard_normal((count, problem.dimension))
    return confined(problem.model, minimum + shares * way + offsets)


def _distinct(landscape: _Landscape, points: np.ndarray) -> Iterator[np.ndarray]:
    problem, kept = landscape.problem, list[np.ndarray]()
    points = points[~problem.evaluate(problem.formulas.target, points)]
    for point in points[np.argsort(problem.evaluate(landscape.potential, points))]:
        if len(kept) < MOST_SADDLES and not any(landscape.is_same(point, one) for one in kept):
            kept.append(point)
            yield point


def _saddle(
    landscape: _Landscape, minimum: np.ndarray, at_minimum: float, point: np.ndarray
) -> Saddle | None:
    """The saddle at a point; None unless it is one, and leads to the minimum on just one side."""
    problem, at_saddle = landscape.problem, landscape.log_curvature(point, 1)
    if at_saddle is None:
        return None
    growths, ways = np.linalg.eig(landscape.derivatives(landscape.flows, point[None])[0].T)
    growth, way = growths.real.max(), ways[:, growths.real.argmax()].real
    duration = settling_time(problem, minimum) + 30 / growth
    push = 10 * SAME * way * landscape.lengths
    ends = [followed(problem, point + side * push, duration) for side in (1, -1)]
    others = [end for end in ends if end is None or not _is_home(landscape, minimum, end)]
    if len(others) != 1:
        return None
    energies = problem.evaluate(landscape.potential, np.array([minimum, point]))
    log_prefactor = math.log(growth / (2 * math.pi)) + (at_minimum - at_saddle) / 2
    return Saddle(point, float(energies[1] - energies[0]), log_prefactor, others[0] is None)


def _is_home(landscape: _Landscape, minimum: np.ndarray, point: np.ndarray) -> bool:
    nearest = landscape.critical_points(point[None], 0)
    return len(nearest) > 0 and landscape.is_same(nearest[0], minimum)
