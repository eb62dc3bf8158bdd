"""What a path pays to cross the grid.

That is a table of the drift and of the metric M = (σσᵀ)⁻¹, and the walls that it may not cross.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..coefficients import sigma_varies
from ..requirements import NoTheory
from .grid import Grid

SHORTEST_REACH, LONGEST_REACH = 3, 10  # cells
SPAN = 8  # hops that are costed at once


class Terrain(NamedTuple):
    drifts: np.ndarray  # [2i, 2j] and the points between: b₁ and b₂, in grid units
    metrics: np.ndarray  # M₁₁, M₁₂ and M₂₂, likewise; if σ is constant, one row of SPAN copies
    sense: float  # −1 to walk paths backwards from their end
    reach: np.ndarray  # [node]: the longest hop from it
    places: np.ndarray  # [node]
    wall: np.ndarray  # [i, j]: the depth in cells inside what paths may not cross
    clearance: np.ndarray  # [node]: cells to the nearest wall
    periods: tuple[int, int]  # see `rings`
    mirrors: np.ndarray  # [axis, low or high]: whether that side reflects paths


def clearance_from(wall: np.ndarray, periods: np.ndarray) -> np.ndarray:
    if not (wall > 0).any():
        return np.full(wall.size, 1000, np.int32)
    clearance = ndimage.distance_transform_cdt(wall <= 0, "chessboard")
    for axis in np.flatnonzero(periods):  # a wall may lie just across the seam
        nodes = np.indices(wall.shape, np.int32)[axis]
        clearance = np.minimum(clearance, np.minimum(nodes, nodes.max() - nodes))
    return clearance.ravel()


def diffusion(grid: Grid, places: np.ndarray) -> np.ndarray:
    """σσᵀ in grid units: its entries 11, 12 and 22, along the last axis."""
    rows = [
        [grid.evaluate(entry, places) / step for entry in row]
        for row, step in zip(grid.problem.formulas.sigma, grid.spacing, strict=True)
    ]
    with np.errstate(all="ignore"):
        first, mixed, last = (
            sum(a * b for a, b in zip(rows[i], rows[j], strict=True))
            for i, j in ((0, 0), (0, -1), (-1, -1))
        )
    if grid.dimension == 1:  # the strip's width is a second, independent variable
        mixed = np.zeros_like(first)
    return np.stack([first, mixed, last], axis=-1)


def _metric(grid: Grid, places: np.ndarray) -> np.ndarray:
    """The inverse of σσᵀ in grid units. It is NaN where σ is singular."""
    first, mixed, last = np.moveaxis(diffusion(grid, places), -1, 0)
    with np.errstate(all="ignore"):
        determinant = first * last - mixed**2
        determinant = np.where(determinant > 1e-12 * first * last, determinant, np.nan)
        return np.stack([last, -mixed, first], axis=-1) / determinant[..., None]


def make_terrain(grid: Grid) -> Terrain:
    if np.isnan(_metric(grid, grid.places[grid.source])).any():
        raise NoTheory(
            "model.sigma",
            "σ is singular at the start: some direction has no noise, so a step that way has no "
            "finite cost, and there is no Loss. Give every direction some noise, or judge the "
            "score from its runs.",
        )
    places = np.moveaxis(np.indices([2 * count - 1 for count in grid.shape]) / 2, 0, -1)
    drifts = np.zeros(places.shape)
    for axis, tree in enumerate(grid.problem.formulas.drift):
        drifts[..., axis] = grid.evaluate(tree, places) / grid.spacing[axis]
    varies = sigma_varies(grid.problem)
    metrics = _metric(grid, places if varies else np.zeros((1, SPAN, 2)))
    for table in (drifts, metrics):
        table[~(np.abs(table) < 1e75)] = np.nan
    reach = _reach(drifts[::2, ::2], metrics[::2, ::2] if varies else metrics[0, 0])
    for period in filter(None, grid.periods):  # a hop must be the short way round
        reach = np.minimum(reach, int(period) // 2 - 2)
    return Terrain(
        drifts=drifts,
        metrics=metrics,
        sense=1.0,
        reach=reach,
        places=grid.places,
        wall=grid.wall,
        clearance=clearance_from(grid.wall, grid.periods),
        periods=(int(grid.periods[0]), int(grid.periods[1])),
        mirrors=_mirrors(grid),
    )


def _mirrors(grid: Grid) -> np.ndarray:
    if grid.dimension == 1:  # a strip has nowhere to slide to
        return np.zeros((2, 2), bool)
    return ~grid.open_sides & (grid.periods == 0)[:, None]


def _reach(drifts: np.ndarray, metrics: np.ndarray) -> np.ndarray:
    """How many cells a hop from each node may span.

    Long hops follow a drift along the level sets, but must not skip over a change in it.
    """
    xx, xy, yy = np.moveaxis(np.broadcast_to(metrics, (*drifts.shape[:2], 3)), -1, 0)

    def squared(vectors: np.ndarray) -> np.ndarray:
        x, y = vectors[..., 0], vectors[..., 1]
        return xx * x * x + 2 * xy * x * y + yy * y * y

    with np.errstate(all="ignore"):
        change = np.maximum(*map(squared, np.gradient(drifts, axis=(0, 1))))
        metric_change = np.hypot(*np.gradient(np.log(xx + yy)))
        drift_change = np.sqrt(change / squared(drifts))
        # The number of cells over which either changes by its own size.
        scale = np.nan_to_num(1 / np.maximum(drift_change, 2 * metric_change), nan=0)
    reach = np.full(scale.shape, SHORTEST_REACH, np.int32)
    for cells in range(SHORTEST_REACH + 1, LONGEST_REACH + 1):
        odd_width = (cells + 1) | 1
        reach[ndimage.minimum_filter(scale, odd_width, mode="nearest") >= cells] = cells
    return reach.ravel()
