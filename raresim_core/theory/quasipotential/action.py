"""The instanton in any number of variables, by minimising the geometric action.

The cheapest path may take for ever, so time is a poor parameter for it. Taking the best speed at
each point leaves a cost that depends on the curve alone,

    S = ∫ |dφ| |b| − dφ · b,        in the metric (σσᵀ)⁻¹.

The curve is a chain of equal segments, which L-BFGS moves. Penalties keep it out of A and end it
in B. Several first guesses are tried, and the best is refined. Source: Heymann and Vanden-Eijnden.
"""

from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ...problem import Problem
from ...problem.boundaries import PERIODIC, is_bounded
from ...problem.formula import Node
from ...problem.geometry.frame import frame
from ...problem.geometry.lengths import even_margin
from ...problem.geometry.points import find_point
from ..cancelling import Checkpoint, carry_on
from ..coefficients import drift_at, gradient, sigma_at, sigma_varies
from ..flow import as_race
from ..requirements import NoTheory, is_singular, require_hitting, require_timeless_diffusion

SEGMENTS = (12, 24, 48, 96)
STARTS = 4  # bent first guesses, besides the straight one
PENALTY = 3000  # on the squared distance into A, or short of B
NUDGE = 1e-6  # for differences in a segment's place


class Instanton(NamedTuple):
    """The cheapest path found from x0 to B. It is the least of several local minima.

    Attributes:
        cost: Its action. That is U(x0, B), unless a cheaper path lies far from all those tried.
        error: The change in the cost from half as many segments.
        path: Its points, as [point, variable].

    Examples:
        >>> found = rs.instanton(rs.load("double-well"))
        >>> found.path.shape
        (97, 1)
    """

    cost: float
    error: float
    path: np.ndarray


class _Minimum(NamedTuple):
    cost: float
    places: np.ndarray


def instanton(
    problem: Problem, *, checkpoint: Checkpoint = carry_on, **changes: object
) -> Instanton:
    """The cheapest path from x0 to B that stays out of A, in any number of variables.

    For a transition it sets out from the attractor in A.

    Args:
        problem: A diffusion that is to reach B before A.
        checkpoint: Called now and then. It may raise to cancel.
        **changes: Settings to change first, as for `Problem.replace`.

    Returns:
        The path and its cost.

    Raises:
        NoTheory: If the problem is of another kind, depends on t, has a singular σ or an empty B,
            or has a periodic variable or a wall.

    Examples:
        >>> round(rs.instanton(rs.load("double-well")).cost, 2)
        0.22
    """
    problem = problem.replace(**changes)
    require_hitting(problem)
    require_timeless_diffusion(problem)
    if is_bounded(problem.model):
        raise NoTheory(
            "model.periodic" if problem.model[PERIODIC] else "model.walls",
            "This search cannot follow a path round a ring or along a wall. In one or two "
            "variables `loss` finds that path, on a grid.",
        )
    problem = as_race(problem)
    action, end = _Action(problem, checkpoint), find_point(problem, problem.formulas.target)
    if end is None:
        raise NoTheory("event.target", "No point of B could be found. Check that it is not empty.")
    shares = np.linspace(0, 1, SEGMENTS[0] + 1)[:, None]
    way = (end - action.start) / action.size
    straight = shares * way
    bends = np.random.default_rng(0).normal(size=(STARTS // 2, problem.dimension))
    bends *= 0.4 * np.linalg.norm(way) / np.linalg.norm(bends, axis=1, keepdims=True)
    guesses = [straight + np.sin(np.pi * shares) * bend for bend in (0, *bends, *-bends)]
    straight_cost = action.costs(np.diff(straight, axis=0), straight[1:]).sum()
    action.unit = max(abs(straight_cost), problem.model.epsilon)

    def refined(found: _Minimum, segments: int) -> _Minimum:
        return action.descend(_resampled(found.places, segments))

    by_cost = attrgetter("cost")
    best_two = sorted((action.descend(guess, 80) for guess in guesses), key=by_cost)[:2]
    best = min((refined(found, SEGMENTS[1]) for found in best_two), key=by_cost)
    for segments in SEGMENTS[2:]:
        coarser, best = best, refined(best, segments)
    return Instanton(best.cost, abs(best.cost - coarser.cost), action.points(best.places))


def _resampled(path: np.ndarray, segments: int) -> np.ndarray:
    along = np.append(0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum())
    evenly = np.linspace(0, along[-1], segments + 1)
    return np.column_stack([np.interp(evenly, along, axis) for axis in path.T])


class _Action:
    """A path is held as places: offsets from the start, in units of the frame's sides."""

    def __init__(self, problem: Problem, checkpoint: Checkpoint) -> None:
        self.problem, self.checkpoint = problem, checkpoint
        self.unit = 1.0  # of cost, so that the penalties weigh the same in any problem
        self.start, self.size = np.array(problem.model.start), np.ptp(frame(problem), axis=1)
        self.sigma_varies = sigma_varies(problem)
        if is_singular(self._diffusion(self.start)):
            raise NoTheory(
                "model.sigma",
                "σ is singular, so a step in some direction has no finite cost. "
                "Give every direction some noise.",
            )
        self.metric_at_start = np.linalg.inv(self._diffusion(self.start))

    def points(self, places: np.ndarray) -> np.ndarray:
        return self.start + self.size * places

    def _diffusion(self, points: np.ndarray) -> np.ndarray:
        sigma = sigma_at(self.problem, points)
        return np.einsum("ik...,jk...->...ij", sigma, sigma) / np.outer(self.size, self.size)

    def costs(
        self, steps: np.ndarray, middles: np.ndarray, slopes: np.ndarray | None = None
    ) -> np.ndarray:
        """|d||b| − d·b of each segment. `slopes` gets its gradient in d."""
        points = self.points(middles)
        drift = drift_at(self.problem, points) / self.size
        metric = self.metric_at_start
        if self.sigma_varies:
            metric = np.linalg.inv(self._diffusion(points))
        pull = (metric @ drift[..., None])[..., 0]
        push = (metric @ steps[..., None])[..., 0]
        speed = np.sqrt((pull * drift).sum(axis=-1) + 1e-300)
        length = np.sqrt((push * steps).sum(axis=-1) + 1e-300)
        if slopes is not None:
            slopes[:] = push * (speed / length)[:, None] - pull
        return speed * length - (pull * steps).sum(axis=-1)

    def _distance(self, margin: Node, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance outside the set that has this margin, and its gradient."""
        points = self.points(places)
        slopes = np.nan_to_num(gradient(self.problem, margin, points)) * self.size
        scale = np.linalg.norm(slopes, axis=-1) + 1e-300
        distance = self.problem.evaluate(margin, points) / scale
        return distance.clip(-10, 10), slopes / scale[:, None]

    def descend(self, path: np.ndarray, iterations: int = 200) -> _Minimum:
        dimension, formulas = self.problem.dimension, self.problem.formulas
        avoid = even_margin(self.problem, formulas.avoid)
        target = even_margin(self.problem, formulas.target)
        nudges, origin = NUDGE * np.eye(dimension)[:, None], np.zeros(dimension)

        def objective(flat: np.ndarray) -> tuple[float, np.ndarray]:
            self.checkpoint()
            points = np.vstack([origin, flat.reshape(-1, dimension)])
            steps, middles = np.diff(points, axis=0), (points[1:] + points[:-1]) / 2
            by_step = np.empty_like(steps)
            value = self.costs(steps, middles, by_step).sum() / self.unit
            ahead, behind = self.costs(steps, middles + np.stack([nudges, -nudges]))
            by_middle = (ahead - behind).T / (2 * NUDGE * self.unit)
            # Segments are kept alike, or a long one would step over the barrier.
            lengths = np.linalg.norm(steps, axis=1) + 1e-300
            uneven, stiffness = lengths - lengths.mean(), 3.0 * len(steps)
            value += stiffness * uneven @ uneven
            by_step = by_step / self.unit + (2 * stiffness * uneven / lengths)[:, None] * steps
            slope = by_step + by_middle / 2
            slope[:-1] += by_middle[1:] / 2 - by_step[1:]
            # Every point must be outside A, and the last inside B.
            for margin, rows, side in ((avoid, slice(None), -1), (target, slice(-1, None), 1)):
                distance, outward = self._distance(margin, points[1:][rows])
                excess = np.maximum(side * distance, 0)
                value += PENALTY * excess @ excess
                slope[rows] += 2 * PENALTY * side * excess[:, None] * outward
            return float(np.nan_to_num(value, nan=1e10)), np.nan_to_num(slope).ravel()

        with np.errstate(all="ignore"):
            options = {"maxiter": iterations, "maxcor": 20, "ftol": 1e-10, "gtol": 1e-8}
            best = optimize.minimize(
                objective, path[1:].ravel(), jac=True, method="L-BFGS-B", options=options
            )
        places = np.vstack([origin, best.x.reshape(-1, dimension)])
        return _Minimum(float(best.fun * self.unit), places)
