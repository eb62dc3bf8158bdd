"""The quasipotential on a grid: U(x0, ·), U(·, B) and the instanton.

With little noise, the chance that dX = b dt + √ε σ dW follows a path φ is about exp(−S(φ)/ε), where

    S(φ) = ½ ∫ |φ′ − b(φ)|² dt,        in the metric (σσᵀ)⁻¹.

U(x, y) is the least S from x to y, so the event has a chance near exp(−U(x0, B)/ε), and happens
along the path that attains it, the instanton. One march forward from x0 and one backward from B
give both costs at every node. Source: Freidlin and Wentzell; for the march, see `marching`.
"""

import math
from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import ndimage

from ...engine.kernels import kernel, kernel_part
from ...problem import Problem
from ...problem.boundaries import ranges
from ..requirements import NoTheory
from .grid import DEAD, EDGE_OF_B, Grid, index_round, on_grid, short_way
from .marching import Solution, march, unsolved
from .segments import wall_at
from .terrain import Terrain, make_terrain

MOST_POINTS = 20_000

NODES = 257
FEWEST_NODES, MOST_NODES = 17, 1025


def trace(terrain: Terrain, solution: Solution, node: int) -> np.ndarray:
    """The best path from a node back to a seed: rows of a place and the cost there.

    It is unbroken, so on a ring its places may run past the grid's ends.
    """
    path = np.empty((MOST_POINTS, 3))
    return path[: _trace(terrain, solution, int(node), path)].copy()


@kernel
def _trace(terrain: Terrain, solution: Solution, node: int, path: np.ndarray) -> int:
    """Fill in `path` back from a node, and return its length.

    Hops start between nodes. The offset from the nearest is carried on, lest the path drift.
    """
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


class Costs:
    """The quasipotential on a grid, from x0 and to B.

    U(x, y) is the least cost of a path from x to y that stays out of A.

    Attributes:
        cost: U(x0, B).
        from_start: U(x0, ·) on the grid whose `axes` are given; NaN where no path goes.
        to_target: U(·, B), likewise.
        instanton: The points of the best path from x0 to B.
        best_path: The same path, as rows of a place and U(x0, ·) there.
    """

    def __init__(self, problem: Problem, window: np.ndarray, nodes: int) -> None:
        self.grid = grid = Grid(problem, window, nodes)
        self.terrain = make_terrain(grid)
        self.reversed = self.terrain._replace(sense=-1.0)
        self.targets = np.flatnonzero(grid.kinds == EDGE_OF_B)
        with ThreadPoolExecutor(1) as other:
            backward = other.submit(self._solve, self.reversed, self.targets)
            self.forward = self.solve_from_start()
            self.backward = backward.result()
        self.cost = float(self.backward.costs[grid.source])
        if not np.isfinite([self.cost, self.forward.costs[self.targets].min()]).all():
            raise NoTheory(
                "model.window",
                "No path inside the window leads from the start to B without entering A or a place "
                "where the model is undefined. Widen the window, or check A and B.",
            )
        self.best_path = self._trace_best_path()

    def _trace_best_path(self) -> np.ndarray:
        grid = self.grid
        path = trace(self.reversed, self.backward, grid.source)
        # The cost still to pay is interpolated, except beside a node that was moved onto an edge.
        unmoved = np.where((grid.places == grid.lattice).all(axis=1), self.backward.costs, np.nan)
        places = on_grid(path[:, :2], grid.periods)
        to_pay = ndimage.map_coordinates(
            unmoved.reshape(grid.shape), places.T, order=1, mode="nearest"
        )
        path[:, 2] = self.cost - np.where(np.isfinite(to_pay), to_pay, path[:, 2])
        return path

    def solve_from_start(self) -> Solution:
        return self._solve(self.terrain, np.array([self.grid.source]), self.grid.source)

    def _solve(self, terrain: Terrain, seeds: np.ndarray, source: int = -1) -> Solution:
        solution, allowed = unsolved(len(self.grid.kinds)), self.grid.kinds != DEAD
        solution.costs[seeds], allowed[seeds] = 0, False
        return march(terrain, solution, seeds, allowed, source)

    @property
    def window(self) -> np.ndarray:
        return self.grid.window

    @property
    def axes(self) -> list[np.ndarray]:
        return self.grid.axes

    @property
    def from_start(self) -> np.ndarray:
        return self._image(self.forward.costs)

    @property
    def to_target(self) -> np.ndarray:
        return self._image(self.backward.costs)

    @property
    def instanton(self) -> np.ndarray:
        return self.grid.points(self.best_path[:, :2])

    def _image(self, costs: np.ndarray) -> np.ndarray:
        return self.grid.image(np.where(np.isfinite(costs), costs, np.nan))


def landscape_key(problem: Problem) -> Hashable:
    """All that the costs depend on. A parameter that only the score uses is not part of it."""
    model = problem.model
    return (
        problem.formulas.landscape,
        problem.quantity,
        problem.model_parameters,
        model.variables,
        model.start,
        model.window,
        model.jumps,
        ranges(model),
    )
