"""How fast the drift changes, which sets how small dt must be."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..problem import Problem
from ..problem.formula import Node
from ..problem.formula.algebra import ZERO
from ..problem.geometry.axes import for_each_variable, greatest_of_each_entry, slopes_of
from ..problem.geometry.lengths import typical_lengths
from .coefficients import drift_at, sigma_at

RELATIVE_GAP = 1e-6  # for a variable that a step's noise does not move
SHAPES = 32  # among which the modes of fields are looked for


class Linearised(NamedTuple):
    """The model near some points, which the first axis runs over, in coordinates of its own."""

    jacobians: np.ndarray  # of the drift
    slopes: np.ndarray  # of a formula
    noise: np.ndarray  # of one step, as [point, coordinate, Brownian motion]


def step_sizes(problem: Problem, points: np.ndarray, times: ArrayLike = 0.0) -> np.ndarray:
    """[point, variable]: the standard deviation of one step's noise."""
    sizes = problem.formulas.sigma.sizes(problem.evaluate, points, times)
    return sizes * np.sqrt(problem.model.epsilon * problem.dt)


def step_across(problem: Problem, formula: Node, point: np.ndarray) -> float:
    """The standard deviation of what one step's noise does to a formula."""
    felt = problem.formulas.sigma.across(
        problem.evaluate, point, slopes_of(problem, formula, point)
    )
    return float(np.linalg.norm(felt) * np.sqrt(problem.model.epsilon * problem.dt))


def step_noise(problem: Problem, points: np.ndarray, times: ArrayLike = 0.0) -> np.ndarray:
    """√(ε dt) σ at each point, as [point, variable, Brownian motion]."""
    sigma = np.moveaxis(sigma_at(problem, points, times), -1, 0)
    return sigma * np.sqrt(problem.model.epsilon * problem.dt)


def jacobians(
    problem: Problem, points: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The drift's Jacobian at each point, 0 where it is undefined; and each variable's unit in it.

    The differences span a step's noise, so a kink in the drift counts only as much as a path feels
    it. That span is also the unit, so that variables of very different sizes cost no digits.
    """

    def drift_beside(gaps: np.ndarray) -> np.ndarray:
        """[point, the variable that is moved by its gap, component]"""
        moved = points[:, None] + gaps[..., None] * np.eye(problem.dimension)
        return drift_at(problem, moved, times[:, None])

    with np.errstate(all="ignore"):
        gaps = step_sizes(problem, points, times) / 2
        # Noise reaches the other variables through the drift.
        passed_on = drift_beside(gaps) - drift_at(problem, points, times)[:, None]
        gaps = np.where(gaps > 0, gaps, np.abs(passed_on).max(axis=1) * problem.dt)
        gaps = np.nan_to_num(np.fmax(gaps, RELATIVE_GAP * np.abs(points))).clip(1e-150, 1e150)
        differences = drift_beside(gaps) - drift_beside(-gaps)
        found = (differences / (2 * gaps[:, None])).transpose(0, 2, 1)
    return np.where(np.isfinite(found).all(axis=(1, 2), keepdims=True), found, 0), gaps


def linearised(problem: Problem, points: np.ndarray, times: np.ndarray, seen: Node) -> Linearised:
    """The model, linearised at these points.

    For fields, within the few shapes that matter most to the formula `seen`, or are fastest.
    """
    with np.errstate(all="ignore"):
        slopes = slopes_of(problem, seen, points, times)
        if problem.model.fields:
            found = map(partial(_among_shapes, problem), points, times, slopes)
            return Linearised(*map(np.array, zip(*found, strict=True)))
        matrices, units = jacobians(problem, points, times)
        noise = np.nan_to_num(step_noise(problem, points, times) / units[..., None])
        return Linearised(matrices, slopes * units, noise)


def _among_shapes(
    problem: Problem, point: np.ndarray, time: float, slope: np.ndarray
) -> Linearised:
    """The model linearised by Arnoldi's method, from the slope and from a rough shape.

    Its cost is linear in the sites.
    """
    random = np.random.default_rng(0)
    noise = np.nan_to_num(step_sizes(problem, point, time), posinf=0)
    units = _field_units(problem, point, time, noise / 2)
    slope = np.nan_to_num(slope * units, posinf=0, neginf=0)
    shapes = np.zeros((min(SHAPES, len(point)), len(point)))
    images, waiting = np.zeros_like(shapes), [slope, random.standard_normal(len(point))]
    for count in range(len(shapes)):
        shape = _new_part(waiting.pop(0), shapes)
        while shape is None:
            shape = _new_part(random.standard_normal(len(point)), shapes)
        reach = 1 / np.abs(shape).max()
        below, above = drift_at(problem, point + np.outer([-reach, reach], units * shape), time)
        image = (above - below) / (2 * reach * units)
        shapes[count], images[count] = shape, image if np.isfinite(image).all() else 0
        waiting.append(images[count])
    return Linearised(shapes @ images.T, shapes @ slope, shapes * noise / units)


def _field_units(problem: Problem, point: np.ndarray, time: float, gaps: np.ndarray) -> np.ndarray:
    """Each variable's unit, as in `jacobians`. A field has one, to keep a drift symmetric."""
    signs = np.random.default_rng(0).choice([-1, 1], len(point))
    here, beside = drift_at(problem, np.array([point, point + signs * gaps]), time)
    own, passed_on, least = greatest_of_each_entry(
        problem, np.array([gaps, np.abs(beside - here) * problem.dt, RELATIVE_GAP * np.abs(point)])
    )
    units = for_each_variable(problem, np.fmax(np.where(own > 0, own, passed_on), least))
    return np.where((units > 0) & (units < np.inf), units, RELATIVE_GAP * typical_lengths(problem))


def _new_part(vector: np.ndarray, shapes: np.ndarray) -> np.ndarray | None:
    """The unit vector along what is square to the shapes, unless next to nothing is."""
    vector = vector / (np.abs(vector).max() or 1)
    for _ in range(2):  # once leaves too much rounding
        vector = vector - (shapes @ vector) @ shapes
    size = np.linalg.norm(vector)
    return vector / size if size > 1e-6 else None


def stiffness(problem: Problem, point: np.ndarray) -> float:
    """The largest |eigenvalue| of the drift's Jacobian, or 0 where that is undefined."""
    if not problem.dynamics.diffuses:
        return 0.0
    matrices = linearised(problem, point[None], np.zeros(1), ZERO).jacobians
    return float(np.abs(np.linalg.eigvals(matrices)).max())
