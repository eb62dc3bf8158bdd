"""A box that holds the start and the sets."""

import numpy as np

from ..boundaries import confined, is_bounded, limits, ranges
from ..declarations import Definition
from ..formula import Node, names_in
from .axes import axes
from .lengths import typical_lengths
from .points import (
    MANY_STATES,
    RADII,
    RAYS,
    find_point,
    first_entries,
)


def scatter(problem: Definition, count: int) -> np.ndarray:
    """The same points every time, spread over the frame.

    For a jump process they are states that can occur.
    """
    (low, high), random = frame(problem).T, np.random.default_rng(0)
    states = problem.dynamics.listed_states(problem, MANY_STATES).points
    if len(framed := states[((low <= states) & (states <= high)).all(axis=1)]):
        return np.resize(random.permutation(framed), (count, problem.dimension))
    return random.uniform(low, high, (count, problem.dimension))


def frame(problem: Definition) -> np.ndarray:
    """[variable, low or high]: the window, or else a box round the start and the sets' edges."""
    if problem.model.window is not None:
        return whole_turns(problem, np.array(problem.model.window))
    return box_around(problem, landmarks(problem))


def landmarks(problem: Definition) -> np.ndarray:
    """The points that a window must hold."""
    regions = problem.formulas.avoid, problem.formulas.target
    edges = (confined(problem.model, _edge_points(problem, region)) for region in regions)
    return np.vstack([problem.model.start, *edges])


def clipped(problem: Definition, box: np.ndarray) -> np.ndarray:
    """The part of a box that lies within the ranges, or the whole range where none does."""
    if not is_bounded(problem.model):
        return box
    ends = limits(problem.model)
    kept = box.clip(ends[:, :1], ends[:, 1:])
    width = np.ptp(box, axis=1, keepdims=True)
    beside_wall = np.where(np.isfinite(ends), ends, ends[:, ::-1] + width * [-1, 1])
    return np.where(np.ptp(kept, axis=1, keepdims=True) > 0, kept, beside_wall)


def whole_turns(problem: Definition, box: np.ndarray) -> np.ndarray:
    """The box within the walls, and once round for each periodic variable."""
    wraps = np.array([[bounds.wraps] for bounds in ranges(problem.model)])
    return np.where(wraps, limits(problem.model), clipped(problem, box))


def open_sides(problem: Definition, box: np.ndarray) -> np.ndarray:
    """[variable, low or high]: the sides of a box that are neither a wall nor a seam."""
    return box != limits(problem.model)


def box_around(problem: Definition, points: np.ndarray) -> np.ndarray:
    """A box round the points, with room to spare.

    It is square if the variables seem to share a unit.
    """
    low, high = points.min(axis=0), points.max(axis=0)
    units, noise = (
        np.maximum(typical_lengths(problem), high - low),
        problem.dynamics.noise_sizes(problem),
    )
    if noise.all() and (units / noise).max() < 5 * (units / noise).min():
        units = noise * (units / noise).mean()
    extent = (high - low) / units
    span = extent.max() or 1.0
    room = np.maximum(0.3 * span, (span - extent) / 2) * units
    return whole_turns(problem, np.column_stack([low - room, high + room]))


def _edge_points(problem: Definition, region: Node) -> np.ndarray:
    """Points on the region's edge: all round it, if it encloses the start.

    Otherwise its near side, and any side opposite that.
    """
    start, lengths, along = np.array(problem.model.start), typical_lengths(problem), axes(problem)
    nearest = find_point(problem, region)
    if nearest is None or (nearest == start).all():
        return np.empty((0, problem.dimension))
    near = first_entries(problem, region, (nearest - start)[None], np.linspace(0, 1.001, 1002))
    angles = 2 * np.pi * np.arange(RAYS) / RAYS
    around = (
        np.column_stack([np.cos(angles), np.sin(angles)])
        if problem.dimension == 2
        else np.vstack([along, -along])
    )
    named = names_in(region, problem.formulas.observable or region)
    may_hit = (around != 0) @ [variable in named for variable in problem.model.variables]
    hits = np.full(around.shape, np.nan)
    hits[may_hit] = first_entries(problem, region, around[may_hit] * lengths, RADII)
    found = np.isfinite(hits[:, 0])
    if not found.all():
        # The two walls of a channel count, but not where a ray only grazes one.
        distances = np.linalg.norm((hits - start) / lengths, axis=1)
        widths = distances + np.roll(distances, len(hits) // 2)
        found = widths <= 1.1 * np.fmin.reduce(widths)
    return np.vstack([near if np.isfinite(near).all() else nearest, hits[found]])
