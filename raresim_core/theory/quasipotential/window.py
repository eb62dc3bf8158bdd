"""The window that a grid covers, and the costs on it.

A path that leaves the window must pay to reach one of its sides. So once every side costs more than
B does, the best path lies inside. The window is grown on a rough grid until that holds.
"""

from collections.abc import Callable
from contextlib import suppress
from threading import Condition
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from ...problem import Problem
from ...problem.boundaries import confined
from ...problem.geometry.frame import box_around, frame, landmarks, open_sides, whole_turns
from ...problem.geometry.lengths import geometry_key, typical_lengths
from ...problem.geometry.states import ends_a_path
from ..coefficients import drift_at
from ..flow import as_race
from ..requirements import NoTheory, require_grid, require_hitting
from .costs import FEWEST_NODES, NODES, Costs, landscape_key
from .grid import Grid, sides_touched, widened
from .terrain import make_terrain

# The rough simulation, and the growth of the window. Reasoned, not calibrated.
PATHS, STEPS = 32, 200
STRIDE = 0.05  # the longest step, as a share of the way from the start plus a typical length
FARTHEST = 100  # in typical lengths

ROUGH_NODES = 41
WIDENINGS, LEAPS = 4, 3  # how often a side may move out by a quarter, and then by the whole width
LISTED_STATES = 2000
KEPT_NODES = 1_000_000  # about 300 MB


# Where ordinary paths go, from a short and rough simulation.
#
# It is good for choosing a window, and no more.


def visited(problem: Problem) -> np.ndarray:
    """Points on paths of a diffusion, whose steps are as long as the drift and the noise allow."""
    start, lengths = np.array(problem.model.start), typical_lengths(problem)
    random = np.random.default_rng(0)
    points, times = np.tile(start, (PATHS, 1)), np.zeros(PATHS)
    found = [start[None]]

    for _ in range(STEPS):
        drift = drift_at(problem, points, times)
        variances, kicks = _noise(problem, points, times, random)
        longest = STRIDE * (lengths + np.abs(points - start))
        with np.errstate(all="ignore"):
            limits = np.minimum(longest / np.abs(drift), longest**2 / variances)
            dt = np.minimum(limits.min(axis=1), problem.deadline / 50)[:, None]
            points, times = points + drift * dt + kicks * np.sqrt(dt), times + dt[:, 0]
        points = confined(problem.model, points)
        in_range = (np.abs(points - start) < FARTHEST * lengths).all(axis=1)
        going = in_range & ~ends_a_path(problem, points)
        found.append(points[going])
        going &= times < problem.deadline
        points, times = points[going], times[going]
        if not going.any():
            break
    return np.concatenate(found)


def _noise(
    problem: Problem, points: np.ndarray, times: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For each point and variable: the variance in a unit of time, and a draw of that noise."""
    sigma, size = problem.formulas.sigma, np.sqrt(problem.model.epsilon)
    with np.errstate(all="ignore"):
        variances = np.square(size * sigma.sizes(problem.evaluate, points, times))
        return variances, size * sigma.draw(problem.evaluate, points, times, random)


# The window that a grid covers, and the costs on it.


class FittedWindow(NamedTuple):
    """A window, and whether it is known to hold the cheapest path."""

    window: np.ndarray
    settled: bool  # False if the cost was still falling as the window grew


def _survey(problem: Problem, window: np.ndarray) -> tuple[Costs | None, np.ndarray]:
    """Rough costs, if B can be reached, and the sides that a path reaches for less than B."""
    try:
        rough = Costs(problem, window, ROUGH_NODES)
    except NoTheory:
        return None, open_sides(problem, window)
    return rough, sides_touched(rough.from_start <= rough.cost) & rough.grid.open_sides


@cached(LRUCache(256), key=landscape_key, condition=Condition())
def _fitted(problem: Problem) -> FittedWindow:
    """The frame, with those sides moved out that a path reaches for less than B."""
    window = frame(problem)
    rough, cheap = _survey(problem, window)
    for _ in range(WIDENINGS):
        if cheap.any():
            window = whole_turns(problem, widened(window, cheap, 0.25))
            rough, cheap = _survey(problem, window)
    # A side may stay cheap however far it goes. It then matters only if going much farther
    # lowers the cost.
    for _ in range(LEAPS):
        if not cheap.any():
            break
        wider = whole_turns(problem, widened(window, cheap, 1.0))
        farther, sides = _survey(problem, wider)
        if rough is not None:
            if farther is None:
                break
            if sides.any() and farther.cost >= 0.9 * rough.cost:
                break
        window, rough, cheap = wider, farther, sides
    else:
        return (
            FittedWindow(window, not cheap.any()) if rough else FittedWindow(frame(problem), False)
        )
    return FittedWindow(_cropped(rough) if rough else window, True)


def _cropped(rough: Costs) -> np.ndarray:
    """The window, cut down along any variable in which the paths that matter use little of it."""
    grid = rough.grid
    near = grid.points(grid.places[rough.forward.costs <= 2 * rough.cost])
    near = np.vstack([near, rough.instanton])
    margin = 2 * grid.spacing
    tight = np.column_stack([near.min(axis=0) - margin, near.max(axis=0) + margin])
    narrow = np.ptp(tight, axis=1) < np.ptp(grid.window, axis=1) / 3
    cropped = np.where(narrow[:, None] & (rough.cost > 0), tight, grid.window)
    return whole_turns(grid.problem, cropped)


@cached(
    LRUCache(64),
    key=lambda problem: (geometry_key(problem), problem.model.epsilon),
    condition=Condition(),
)
def _travelled(problem: Problem) -> np.ndarray:
    """A window round the sets' edges and the places where ordinary paths go."""
    points = landmarks(problem)
    can_evaluate = all(callback.function for callback in problem.callbacks.values())
    states = problem.dynamics.listed_states(problem, LISTED_STATES)
    if states.complete:
        points = states.points
    elif problem.dynamics.diffuses and can_evaluate:
        points = np.vstack([points, visited(problem)])
    return box_around(problem, points)


def fit_window(problem: Problem) -> FittedWindow:
    if problem.model.window is not None:
        return FittedWindow(frame(problem), True)
    if problem.kind.is_race:
        with suppress(NoTheory):
            require_grid(problem)
            make_terrain(Grid(problem, frame(problem), FEWEST_NODES))  # refuses a singular σ
            return _fitted(as_race(problem))
    return FittedWindow(_travelled(problem), True)


def window_for(problem: Problem) -> np.ndarray:
    """The problem's window, or one that holds x0, the edges of A and B, and the paths between."""
    return fit_window(problem).window


@cached(
    LRUCache(KEPT_NODES, getsizeof=lambda costs: len(costs.grid.kinds)),
    key=lambda problem, nodes: (landscape_key(problem), nodes),
    condition=Condition(),
)
def _solved(problem: Problem, nodes: int) -> Costs:
    return Costs(problem, window_for(problem), nodes)


def costs_on(problem: Problem, nodes: int = NODES) -> Costs:
    """The costs on the problem's window. They depend on neither ξ nor ε, so they are kept."""
    require_hitting(problem)
    require_grid(problem)
    return _solved(as_race(problem), nodes)


def widened_for_noise(
    problem: Problem, crowded: Callable[[np.ndarray], np.ndarray], share: float, tries: int
) -> np.ndarray:
    """The window of the costs, with its `crowded` sides moved out by a share until none is."""
    window = trial = window_for(problem)
    if problem.model.window is not None:
        return window
    for _ in range(tries):
        try:
            sides = crowded(trial)
        except NoTheory:
            break
        window, trial = trial, whole_turns(problem, widened(trial, sides, share))
        if not sides.any():
            break
    return window
