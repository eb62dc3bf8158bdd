"""Read best paths out of a solution."""

import math

import numpy as np

from ...engine.kernels import kernel, kernel_part
from .marching import Solution
from .rings import index_round, short_way
from .segments import wall_at
from .terrain import Terrain

MOST_POINTS = 20_000


def trace(terrain: Terrain, solution: Solution, node: int) -> np.ndarray:
    """The best path from a node back to a seed: rows of a place and the cost there.

    It is unbroken, so on a ring its places may run past the grid's ends.
    """
    path = np.empty((MOST_POINTS, 3))
    return path[: _trace(terrain, solution, int(node), path)].copy()


@kernel
def _trace(terrain: Terrain, solution: Solution, node: int, path: np.ndarray) -> int:
    """Hops start between nodes. The offset from the nearest is carried on, lest the path drift."""
    (rows, columns), (down, across) = terrain.wall.shape, terrain.periods
    x, y, count = terrain.places[node, 0], terrain.places[node, 1], 0
    while solution.parents[node] >= 0 and count + 3 <= len(path):
        dx, dy, bulge = solution.hops[node, 0], solution.hops[node, 1], solution.hops[node, 2]
        parent = solution.parents[node]
        path[count, 0], path[count, 1], path[count, 2] = x, y, solution.costs[node]
        path[count + 1, 0], path[count + 1, 1] = x - dx / 2 - bulge * dy, y - dy / 2 + bulge * dx
        x, y = x - dx, y - dy
        row = min(max(index_round(math.floor(x + 0.5), down), 0), rows - 1)
        column = min(max(index_round(math.floor(y + 0.5), across), 0), columns - 1)
        nearest = row * columns + column
        reached = solution.costs[nearest] < math.inf
        earlier = reached and solution.ranks[nearest] < solution.ranks[node]
        if earlier and solution.parents[parent] >= 0 and wall_at(terrain, x, y) <= 0:
            node = nearest
        else:
            node, (x, y) = parent, _place_near(terrain, parent, x, y)
        path[count + 1, 2] = (path[count, 2] + solution.costs[node]) / 2
        count += 2
    path[count, 0], path[count, 1] = _place_near(terrain, node, x, y)
    path[count, 2] = solution.costs[node]
    return count + 1


@kernel_part
def _place_near(terrain: Terrain, node: int, x: float, y: float) -> tuple[float, float]:
    """The node's place, moved by whole turns to lie near (x, y)."""
    (down, across), own = terrain.periods, terrain.places[node]
    return (
        x + short_way(own[0] - x, down) if down else own[0],
        y + short_way(own[1] - y, across) if across else own[1],
    )


def peaks(terrain: Terrain, solution: Solution, scores: np.ndarray) -> np.ndarray:
    """The highest score on each node's best path."""
    result = np.full(len(scores), np.inf)
    reached = np.flatnonzero(np.isfinite(solution.costs))
    _peaks(terrain, solution.parents, reached[np.argsort(solution.ranks[reached])], scores, result)
    return result


@kernel
def _peaks(
    terrain: Terrain, parents: np.ndarray, order: np.ndarray, scores: np.ndarray, result: np.ndarray
) -> None:
    columns, (down, across) = terrain.wall.shape[1], terrain.periods
    for node in order:
        peak, parent = scores[node], parents[node]
        if parent >= 0:
            peak = max(peak, result[parent])
            row, column = node // columns, node % columns
            di = int(short_way(parent // columns - row, down))
            dj = int(short_way(parent % columns - column, across))
            cells = max(abs(di), abs(dj))
            for cell in range(1, cells):
                i = index_round(row + round(di * cell / cells), down)
                j = index_round(column + round(dj * cell / cells), across)
                peak = max(peak, scores[i * columns + j])
        result[node] = peak
