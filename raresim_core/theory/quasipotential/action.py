"""The instanton in any number of variables, by minimising the geometric action (Heymann and Vanden-Eijnden)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from ...problem import Problem
from ...problem.formula import Node
from ...problem.geometry.frame import frame
from ...problem.geometry.lengths import even_margin
from ...problem.geometry.points import find_point
from ..requirements import NoTheory, is_singular, require_hitting, require_timeless_diffusion
from .subsolution import gradient

SEGMENTS = (12, 24, 48, 96)
STARTS = 4


class Instanton(NamedTuple):
    """A local minimum, the least of several: `cost` is U(x0, B) unless a cheaper path lies far from all of them."""

    cost: float
    error: float  # the change from half as many segments
    path: np.ndarray


def instanton(
    problem: Problem, *, checkpoint: Callable[[], object] = lambda: None, **changes: Any
) -> Instanton:
    """The cheapest path from x0 to B that stays out of A. `changes` are as for `Problem.replace`."""
    problem = problem.replace(**changes)
    require_hitting(problem)
    require_timeless_diffusion(problem)
    action, end = _Action(problem, checkpoint), find_point(problem, problem.formulas.target)
    if end is None:
        raise NoTheory("event.target", "No point of B could be found. Check that it is not empty.")
    shares = np.linspace(0, 1, SEGMENTS[0] + 1)[:, None]
    way = (end - action.start) / action.size
    straight = shares * way
    bends = np.random.default_rng(0).normal(size=(STARTS // 2, problem.dimension))
    bends *= 0.4 * np.linalg.norm(way) / np.linalg.norm(bends, axis=1, keepdims=True)
    guesses = [straight + np.sin(np.pi * shares) * bend for bend in (0, *bends, *-bends)]
    action.unit = max(
        abs(action.costs(np.diff(straight, axis=0), straight[1:]).sum()), problem.model.epsilon
    )
    rough = sorted((action.descend(guess, 80) for guess in guesses), key=_cost)[:2]
    found = [min((action.descend(_resampled(path, SEGMENTS[1])) for _, path in rough), key=_cost)]
    for count in SEGMENTS[2:]:
        found.append(action.descend(_resampled(found[-1][1], count)))
    return Instanton(found[-1][0], abs(found[-1][0] - found[-2][0]), action.points(found[-1][1]))


def _cost(found: tuple[float, np.ndarray]) -> float:
    return found[0]


def _resampled(path: np.ndarray, segments: int) -> np.ndarray:
    along = np.append(0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum())
    return np.column_stack(
        [np.interp(np.linspace(0, along[-1], segments + 1), along, axis) for axis in path.T]
    )


class _Action:
    """A path is held as places: offsets from the start, each variable in units of the frame's size."""

    def __init__(self, problem: Problem, checkpoint: Callable[[], object]) -> None:
        self.problem, self.checkpoint, self.unit = problem, checkpoint, 1.0
        self.start, self.size = np.array(problem.model.start), np.ptp(frame(problem), axis=1)
        self.varies = any(entry.op != "number" for row in problem.formulas.sigma for entry in row)
        if is_singular(self._spread(self.start)):
            message = "σ is singular, so a step in some direction has no finite cost. Give every direction some noise."
            raise NoTheory("model.sigma", message)

    def points(self, places: np.ndarray) -> np.ndarray:
        return self.start + self.size * places

    def _spread(self, points: np.ndarray) -> np.ndarray:
        rows = [
            [self.problem.evaluate(entry, points) for entry in row]
            for row in self.problem.formulas.sigma
        ]
        return np.einsum("ik...,jk...->...ij", np.array(rows), np.array(rows)) / np.outer(
            self.size, self.size
        )

    def costs(
        self, steps: np.ndarray, middles: np.ndarray, slopes: np.ndarray | None = None
    ) -> np.ndarray:
        """|d||b| − d·b of each segment. `slopes` gets its gradient in d."""
        points = self.points(middles)
        drift = np.stack(
            [self.problem.evaluate(tree, points) for tree in self.problem.formulas.drift], axis=-1
        )
        drift = drift / self.size
        metric = np.linalg.inv(self._spread(points if self.varies else self.start))
        pull, push = ((metric @ vectors[..., None])[..., 0] for vectors in (drift, steps))
        speed, length = (
            np.sqrt((a * b).sum(axis=-1) + 1e-300) for a, b in ((pull, drift), (push, steps))
        )
        if slopes is not None:
            slopes[:] = push * (speed / length)[:, None] - pull
        return speed * length - (pull * steps).sum(axis=-1)

    def _depth(self, depth: Node, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance outside the set that has this margin, and its gradient."""
        slopes = np.nan_to_num(gradient(self.problem, depth, self.points(places))) * self.size
        scale = np.linalg.norm(slopes, axis=-1) + 1e-300
        return (self.problem.evaluate(depth, self.points(places)) / scale).clip(
            -10, 10
        ), slopes / scale[:, None]

    def descend(self, path: np.ndarray, iterations: int = 200) -> tuple[float, np.ndarray]:
        dimension, formulas = self.problem.dimension, self.problem.formulas
        avoid, target = (
            even_margin(self.problem, region) for region in (formulas.avoid, formulas.target)
        )
        nudges, origin = 1e-6 * np.eye(dimension)[:, None], np.zeros(dimension)

        def objective(flat: np.ndarray) -> tuple[float, np.ndarray]:
            self.checkpoint()
            points = np.vstack([origin, flat.reshape(-1, dimension)])
            steps, middles = np.diff(points, axis=0), (points[1:] + points[:-1]) / 2
            by_step = np.empty_like(steps)
            value = self.costs(steps, middles, by_step).sum() / self.unit
            by_middle = np.subtract(*self.costs(steps, middles + np.stack([nudges, -nudges]))).T / (
                2e-6 * self.unit
            )
            # Segments are kept alike, or a long one would step over the barrier.
            lengths = np.linalg.norm(steps, axis=1) + 1e-300
            uneven, stiffness = lengths - lengths.mean(), 3.0 * len(steps)
            value += stiffness * uneven @ uneven
            by_step = by_step / self.unit + (2 * stiffness * uneven / lengths)[:, None] * steps
            slope = by_step + by_middle / 2
            slope[:-1] += by_middle[1:] / 2 - by_step[1:]
            for region, rows, side in ((avoid, slice(None), -1), (target, slice(-1, None), 1)):
                depth, outward = self._depth(region, points[1:][rows])
                excess = np.maximum(side * depth, 0)
                value += 3000 * excess @ excess
                slope[rows] += 6000 * side * excess[:, None] * outward
            return float(np.nan_to_num(value, nan=1e10)), np.nan_to_num(slope).ravel()

        with np.errstate(all="ignore"):
            options = {"maxiter": iterations, "maxcor": 20, "ftol": 1e-10, "gtol": 1e-8}
            best = optimize.minimize(
                objective, path[1:].ravel(), jac=True, method="L-BFGS-B", options=options
            )
        return float(best.fun * self.unit), np.vstack([origin, best.x.reshape(-1, dimension)])
