"""The exact committor of a jump model: as a score, and on a plane to be drawn."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...problem import Problem
from ...problem.formula import Node, name, node, setting
from ...problem.formula.algebra import ONE, ZERO
from ...problem.formula.names import TIME
from ...problem.score_table import Table
from ..cancelling import Checkpoint, carry_on
from ..elimination import SMALLEST
from .equations import Equations
from .lookup import lookup
from .network import AMPLE, Limits
from .solution import solved

DIGITS = 10  # of ln q: states that differ only by rounding should tie
MOST_CELLS = 400  # along a side of a plane


def exact_committor(
    problem: Problem, limits: Limits = AMPLE, checkpoint: Checkpoint = carry_on
) -> Node:
    """ln q, in terms of the variables, and of t if there is a horizon."""
    return _tree(solved(problem, limits, checkpoint))


@lru_cache(maxsize=2)
def _tree(found: Equations) -> Node:
    slot, states = lookup(found.problem, found.network.points)
    logs = _logs(found.chances)[:, np.resize(states, max(len(states), 2))]
    slots = (0, logs.shape[1] - 1)
    if len(found.times) == 1:
        return Table(logs[0], slots).of([slot])
    left = node("-", ONE, node("/", name(TIME), setting("horizon", found.times[-1])))
    return Table(logs[::-1].T, [slots, (0, 1)]).of([slot, node("sqrt", node("max", left, ZERO))])


def _logs(chances: np.ndarray) -> np.ndarray:
    """Where q has fallen to 0, ln q goes on falling by 1 from each time to the next."""
    is_possible = chances > SMALLEST
    logs = np.log(chances.clip(SMALLEST, 1))
    logs[0, ~is_possible[0]] = logs[0, is_possible[0]].min() - 1
    for at in range(1, len(logs)):
        logs[at] = np.where(is_possible[at], logs[at], logs[at - 1] - 1)
    return logs.round(DIGITS)


class Plane(NamedTuple):
    """`log_chances[i, j]` is ln q at (`axes[0][i]`, `axes[1][j]`).

    It is NaN where no state is listed, and −∞ where the event cannot happen.
    """

    axes: tuple[np.ndarray, ...]
    log_chances: np.ndarray


def committor_plane(
    problem: Problem,
    variables: tuple[str, ...],
    time: float = 0.0,
    limits: Limits = AMPLE,
    checkpoint: Checkpoint = carry_on,
) -> Plane:
    """The committor over one or two variables at a time; or over one and "t", if there is a clock.

    Over the other variables q is averaged, by how often a path arrives at each state.
    """
    found = solved(problem, limits, checkpoint)
    network, names = found.network, problem.model.variables
    cells = [_cells(network.points[:, names.index(one)]) for one in variables if one != TIME]
    axes = tuple(axis for axis, _ in cells)
    shape = tuple(map(len, axes))
    places = np.ravel_multi_index([places for _, places in cells], shape)
    visits = found.occupation @ network.flows + SMALLEST
    visits[0] += 1
    visits /= np.bincount(places, visits)[places]
    is_listed = np.bincount(places, minlength=np.prod(shape)) > 0

    def logs_at(moment: float) -> np.ndarray:
        chances = found.chances[np.abs(found.times - moment).argmin()]
        with np.errstate(divide="ignore"):
            logs = np.log(np.bincount(places, visits * chances, len(is_listed)))
        return np.where(is_listed, logs, np.nan).reshape(shape)

    if TIME not in variables:
        return Plane(axes, logs_at(time))
    times, at = np.linspace(0, found.times[-1], len(found.times)), variables.index(TIME)
    logs = np.stack([logs_at(moment) for moment in times], axis=at)
    return Plane((*axes[:at], times, *axes[at:]), logs)


def _cells(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An even axis, and the place of each value on it."""
    distinct = np.unique(values)
    if len(distinct) == 1:
        return distinct, np.zeros(len(values), int)
    span = distinct[-1] - distinct[0]
    gaps = min(round(span / np.diff(distinct).min()), MOST_CELLS)
    places = np.rint((values - distinct[0]) / span * gaps).astype(int)
    return np.linspace(distinct[0], distinct[-1], gaps + 1), places
