"""The drift b and the noise σ of a diffusion, at many points at once."""

import numpy as np
from numpy.typing import ArrayLike

from ..problem import Problem
from ..problem.formula import Node
from ..problem.geometry.axes import values_of


def drift_at(problem: Problem, points: ArrayLike, times: ArrayLike = 0.0) -> np.ndarray:
    """b, as [..., variable]."""
    return values_of(problem, problem.formulas.drift, points, times)


def sigma_at(problem: Problem, points: ArrayLike, times: ArrayLike = 0.0) -> np.ndarray:
    """σ, as [variable, Brownian motion, ...]."""
    rows = list(problem.formulas.sigma)
    distinct = {entry for row in rows for entry in row}  # few, since most entries are 0
    values = {entry: problem.evaluate(entry, points, times) for entry in distinct}
    return np.array([[values[entry] for entry in row] for row in rows])


def sigma_entries(problem: Problem) -> list[Node]:
    return list(problem.formulas.noise)


def sigma_varies(problem: Problem) -> bool:
    return any(entry.op != "number" for entry in sigma_entries(problem))
