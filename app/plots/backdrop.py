"""What lies behind the paths: a cost, the potential or the drift's speed."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from raresim_core import Problem
from raresim_core.problem.formula import node, number
from raresim_core.theory.costs import Costs

from ..theme import BANDS
from .plane import Plane

PIXELS = 420

FROM_START, TO_TARGET, POTENTIAL, SPEED = "U(x₀, ·)", "U(·, B)", "V", "|b|"
MEANINGS = {
    FROM_START: "cost from the start",
    TO_TARGET: "cost to the target",
    POTENTIAL: "potential",
    SPEED: "speed of the drift",
}


class Backdrop(NamedTuple):
    name: str
    bands: np.ndarray  # an image of band numbers; BANDS where there is no value
    low: float
    high: float
    profile: np.ndarray  # for one variable: the curve itself


def choices(problem: Problem, has_costs: bool) -> list[str]:
    own = [SPEED if problem.formulas.potential is None else POTENTIAL]
    costs = [FROM_START, TO_TARGET] * has_costs
    return own + costs if problem.dimension == 1 and own == [POTENTIAL] else costs + own


def backdrop(name: str, plane: Plane, costs: Costs | None) -> Backdrop:
    formulas = plane.problem.formulas
    if costs is not None and name in (FROM_START, TO_TARGET):
        field = costs.from_start if name == FROM_START else costs.to_target
        values = np.tile(field, (2, 1)) if field.ndim == 1 else field.T
        low, high = 0.0, min(1.5 * costs.cost if name == FROM_START else 1.15 * costs.cost, np.nanmax(values))
        high = high if high > 1e-3 * np.nanmax(values) else np.nanmax(values)
    else:
        speed = reduce(lambda a, b: node("hypot", a, b), formulas.drift, number(0))
        values = plane.evaluate(formulas.potential or speed)
        finite = values[np.isfinite(values)]
        low, high = np.quantile(finite, [0, 0.75 if plane.problem.dimension > 1 else 1]) if len(finite) else (0, 1)
    high = high if high > low else low + 1
    rows, columns = (np.linspace(0, count - 1, PIXELS) for count in values.shape)
    fine = ndimage.map_coordinates(np.clip(values, -1e100, 1e100), np.meshgrid(rows, columns, indexing="ij"), order=1)
    bands = np.nan_to_num(np.clip((fine - low) / (high - low) * BANDS, 0, BANDS - 1), nan=BANDS).astype(np.uint8)
    profile = np.column_stack([np.linspace(*plane.ends[0], PIXELS), fine[0]])  # type: ignore[call-overload]
    return Backdrop(name, bands, float(low), float(high), profile[: PIXELS * (plane.problem.dimension == 1)])
