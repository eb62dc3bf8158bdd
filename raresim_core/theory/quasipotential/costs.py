"""The quasipotential on a grid: U(x0, ·), U(·, B) and the instanton.

With little noise, the chance that dX = b dt + √ε σ dW follows a path φ is about exp(−S(φ)/ε), where

    S(φ) = ½ ∫ |φ′ − b(φ)|² dt,        in the metric (σσᵀ)⁻¹.

U(x, y) is the least S from x to y, so the event has a chance near exp(−U(x0, B)/ε), and happens
along the path that attains it, the instanton. One march forward from x0 and one backward from B
give both costs at every node. Source: Freidlin and Wentzell; for the march, see `marching`.
"""

from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import ndimage

from ...problem import Problem
from ...problem.boundaries import ranges
from ..requirements import NoTheory
from .grid import DEAD, EDGE_OF_B, Grid
from .marching import Solution, march, unsolved
from .rings import on_grid
from .terrain import Terrain, make_terrain
from .tracing import trace

NODES = 257
FEWEST_NODES, MOST_NODES = 17, 1025


class Costs:
    """U(x, y) is the least cost of a path from x to y that stays out of A.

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
        problem.kind.is_rate,
        problem.model_parameters,
        model.variables,
        model.start,
        model.window,
        model.jumps,
        ranges(model),
    )
