"""Work on all the variables at once, at a cost that grows only linearly with a field's size."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..declarations import Definition
from ..fields import side_by_side
from ..formula import Node, substitute
from ..formula.gradients import gradient
from ..formula.sites import by_entry, entries_of
from ..parsed import OBSERVED

FIELD_SAMPLES, ROUGH_SHAPES = 64, 2


def axes(problem: Definition) -> np.ndarray:
    """[entry, variable]: a unit move of each plain variable, and of each field as a whole."""
    return for_each_variable(problem, np.eye(len(entries_of(problem.model.variables))))


def for_each_variable(problem: Definition, by_entries: np.ndarray) -> np.ndarray:
    """Along the last axis, a field's one number is repeated for its sites."""
    counts = [max(entry.size, 1) for entry in entries_of(problem.model.variables)]
    return np.repeat(by_entries, counts, axis=-1)


def greatest_of_each_entry(problem: Definition, by_variables: np.ndarray) -> np.ndarray:
    """Along the last axis, a field's sites give way to the greatest that is not NaN."""
    firsts = [entry.first for entry in entries_of(problem.model.variables)]
    return np.fmax.reduceat(by_variables, firsts, axis=-1)


def values_of(
    problem: Definition, trees: Sequence[Node], points: ArrayLike, times: ArrayLike = 0.0
) -> np.ndarray:
    """[..., variable], from a tree for each variable, such as the drift."""
    variables = problem.model.variables
    return side_by_side(problem.evaluate, variables, by_entry(trees, variables), points, times)


def slopes_of(
    problem: Definition, tree: Node, points: ArrayLike, times: ArrayLike = 0.0
) -> np.ndarray:
    """[..., variable]: the gradient of a formula."""
    trees = [gradient(tree, entry.tree) for entry in entries_of(problem.model.variables)]
    return side_by_side(problem.evaluate, problem.model.variables, trees, points, times)


def field_moves(
    problem: Definition,
    cost: Node,
    point: np.ndarray,
    scale: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """[sample, variable]: random moves of about 1 in units of `scale`, for a search among fields.

    Independent moves of many sites would cancel in every sum. So these mix a few shapes: each field
    as a whole, the slope of the cost, and some rough ones.
    """
    if problem.formulas.observable is not None:
        [cost] = substitute([cost], {OBSERVED: problem.formulas.observable})
    with np.errstate(all="ignore"):
        slope = slopes_of(problem, cost, point) * scale
        slope = np.nan_to_num(slope / np.abs(slope).max(), posinf=0, neginf=0)
    rough = random.standard_normal((ROUGH_SHAPES, len(point))) / 3
    shapes = np.vstack([axes(problem), slope, rough])
    size = FIELD_SAMPLES, len(shapes)
    return (random.standard_normal(size) * random.integers(0, 2, size)) @ shapes
