"""Values on a grid, as a formula."""

import numpy as np
from scipy import ndimage

from ...problem import Problem
from ...problem.formula import Node, name
from ...problem.score_table import Table


def tabulated(problem: Problem, values: np.ndarray, window: np.ndarray) -> Node:
    """A node without a value takes that of the nearest with one."""
    nearest = ndimage.distance_transform_edt(
        ~np.isfinite(values), return_distances=False, return_indices=True
    )
    return Table(values[tuple(nearest)], window).of([*map(name, problem.model.variables)])
