"""What lies behind the paths: a cost, the committor, the potential, the speed or the score."""

from collections.abc import Mapping
from functools import lru_cache, reduce
from threading import Lock
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from scipy import ndimage

from raresim_core import Problem
from raresim_core.problem.formula import node, number
from raresim_core.theory.quasipotential.costs import Costs

from ..chart import banded
from .plane import Plane

PIXELS = 420

FROM_START = "U(x₀, ·)"
TO_TARGET = "U(·, B)"
COMMITTOR = "log₁₀ q"
STEEP = "H > 0"
POTENTIAL = "V"
SPEED = "|b|"
SCORE = "ξ"
MEANINGS = {
    FROM_START: "cost from the start",
    TO_TARGET: "cost to the target",
    COMMITTOR: "committor",
    STEEP: "share by which ξ is too steep",
    POTENTIAL: "potential",
    SPEED: "speed of the drift",
    SCORE: "score",
}


class Backdrop(NamedTuple):
    name: str
    bands: np.ndarray
    low: float
    high: float
    profile: np.ndarray  # for one variable: the curve itself


def choices(problem: Problem, has_costs: bool) -> list[str]:
    """The first is the default."""
    model = SPEED if problem.formulas.potential is None else POTENTIAL
    if not problem.kind.is_race:
        return [SCORE, model]
    costs = [FROM_START, TO_TARGET] if has_costs else []
    if problem.dimension == 1 and model == POTENTIAL:
        return [model, *costs]
    return [*costs, model]


def _drawn(
    name: str, values: np.ndarray, low: float, high: float, ends: np.ndarray | None
) -> Backdrop:
    """With `ends`, it is drawn as a curve between them."""
    high = high if high > low else low + (abs(low) or 1)
    rows, columns = (np.linspace(0, count - 1, PIXELS) for count in values.shape)
    fine = ndimage.map_coordinates(
        np.clip(values, -1e100, 1e100), np.meshgrid(rows, columns, indexing="ij"), order=1
    )
    profile = (
        np.empty((0, 2))
        if ends is None
        else np.column_stack([np.linspace(ends[0], ends[1], PIXELS), fine[0]])
    )
    return Backdrop(name, banded(fine, low, high), float(low), float(high), profile)


def _on_grid(name: str, field: np.ndarray, low: float, high: float, window: np.ndarray) -> Backdrop:
    flat = field.ndim == 1
    return _drawn(
        name, np.tile(field, (2, 1)) if flat else field.T, low, high, window[0] if flat else None
    )


@lru_cache(maxsize=4)
def _of_costs(name: str, costs: Costs) -> Backdrop:
    field, reach = (costs.from_start, 1.5) if name == FROM_START else (costs.to_target, 1.15)
    largest = np.nanmax(field)
    high = min(reach * costs.cost, largest)
    return _on_grid(name, field, 0, high if high > 1e-3 * largest else largest, costs.window)


def backdrop(
    name: str, plane: Plane, costs: Costs | None, fields: Mapping[str, np.ndarray]
) -> Backdrop:
    """`fields` are further values on a grid over the window."""
    if costs is not None and name in (FROM_START, TO_TARGET):
        return _of_costs(name, costs)
    if name in fields:
        field = fields[name]
        if name == STEEP:
            return _on_grid(name, field, 0, 1, plane.ends)
        return _on_grid(name, field, 1.3 * _at_start(plane, field), 0, plane.ends)
    return _of_formulas(name, plane)


@cached(
    LRUCache(8),
    key=lambda name, plane: (
        name,
        plane.problem,
        plane.problem.formulas.score,
        *plane.axes,
        plane.ends.tobytes(),
    ),
    lock=Lock(),
)
def _of_formulas(name: str, plane: Plane) -> Backdrop:
    problem, formulas = plane.problem, plane.problem.formulas
    speed = reduce(lambda a, b: node("hypot", a, b), formulas.drift, number(0))
    values = plane.scores if name == SCORE else plane.evaluate(formulas.potential or speed)
    flat, finite = problem.dimension == 1 and plane.axes[0] == 0, values[np.isfinite(values)]
    shares = [0.1, 1] if name == SCORE else [0, 1 if flat else 0.75]
    low, high = np.quantile(finite, shares) if len(finite) else (0, 1)
    return _drawn(name, values, low, high, plane.ends[0] if flat else None)


def _at_start(plane: Plane, field: np.ndarray) -> float:
    start, ends = plane.origin[: field.ndim], plane.ends[: field.ndim]
    shares = (start - ends[:, 0]) / np.ptp(ends, axis=1)
    nearest = (shares.clip(0, 1) * (np.array(field.shape) - 1)).round().astype(int)
    return float(field[tuple(nearest)])
