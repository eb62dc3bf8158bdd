"""Read best paths out of a solution."""

import math

import numpy as np

from ...engine.kernels import kernel
from .marching import Solution
from .segments import wall_at
from .terrain import Terrain

MOST_POINTS = 20_000


def trace(terrain: Terrain, solution: Solution, node: int) -> np.ndarray:
    """The best path from a node back to a seed: rows of a place and the cost there."""
    path = np.empty((MOST_POINTS, 3))
    return path[: _trace(terrain, solution, int(node), path)].copy()


@kernel
def _trace(terrain: Terrain, solution: Solution, node: int, path: np.ndarray) -> int:
    """Hops start between nodes. The offset from the nearest is carried on, lest the path drift."""
    rows, columns = terrain.wall.shape
    x, y, count = terrain.places[node, 0], terrain.places[node, 1], 0
    while solution.parents[node] >= 0 and count + 3 <= len(path):
        dx, dy, bulge = solution.hops[node, 0], solution.hops[node, 1], solution.hops[node, 2]
        parent = solution.parents[node]
        path[count, 0], path[count, 1], path[count, 2] = x, y, solution.costs[node]
        path[count + 1, 0], path[count + 1, 1] = x - dx / 2 - bulge * dy, y - dy / 2 + bulge * dx
        x, y = x - dx, y - dy
        row = min(max(int(x + 0.5), 0), rows - 1)
        column = min(max(int(y + 0.5), 0), columns - 1)
        nearest = row * columns + column
        reached = solution.costs[nearest] < math.inf
        earlier = reached and solution.ranks[nearest] < solution.ranks[node]
        if earlier and solution.parents[parent] >= 0 and wall_at(terrain.wall, x, y) <= 0:
            node = nearest
        else:
            node, x, y = parent, terrain.places[parent, 0], terrain.places[parent, 1]
        path[count + 1, 2] = (path[count, 2] + solution.costs[node]) / 2
        count += 2
    path[count, 0], path[count, 1] = terrain.places[node, 0], terrain.places[node, 1]
    path[count, 2] = solution.costs[node]
    return count + 1


def peaks(solution: Solution, scores: np.ndarray, columns: int) -> np.ndarray:
    """The highest score on each node's best path."""
    result = np.full(len(scores), np.inf)
    reached = np.flatnonzero(np.isfinite(solution.costs))
    _peaks(solution.parents, reached[np.argsort(solution.ranks[reached])], scores, columns, result)
    return result


@kernel
def _peaks(
    parents: np.ndarray, order: np.ndarray, scores: np.ndarray, columns: int, result: np.ndarray
) -> None:
    for node in order:
        peak, parent = scores[node], parents[node]
        if parent >= 0:
            peak = max(peak, result[parent])
            di, dj = parent // columns - node // columns, parent % columns - node % columns
            cells = max(abs(di), abs(dj))
            for cell in range(1, cells):
                crossed = node + round(di * cell / cells) * columns + round(dj * cell / cells)
                peak = max(peak, scores[crossed])
        result[node] = peak
