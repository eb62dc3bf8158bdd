"""A grid over the window, fitted to the problem.

Nodes just inside A or B are moved onto their edges, and one node is moved to x0. A staircase edge
would make every cost only first-order accurate. Places are in grid units: node (i, j) starts at
(i, j). One variable is treated as a strip two nodes wide. A periodic one closes: see `rings`.
"""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from ...engine.kernels import kernel_part
from ...problem import Problem
from ...problem.boundaries import limits, ranges
from ...problem.formula import Node
from ...problem.geometry.frame import open_sides
from ...problem.geometry.lengths import even_margin
from ...problem.geometry.points import find_point
from ..requirements import NoTheory

FREE, EDGE_OF_A, EDGE_OF_B, DEAD = range(4)  # a dead node lies deep inside A or B
SIDES = ((1, 0), (-1, 0), (0, 1), (0, -1))
AROUND = tuple(step for step in product((-1, 0, 1), repeat=2) if any(step))
STRIP = 8  # one variable gets this many times as many cells


# The axes of a grid that close into rings.
#
# On such an axis the last node is the first again. It is there for interpolation and for pictures,
# and no path uses it. A *period* is the number of cells once round, or 0 if the axis does not
# close.


def periods_of(problem: Problem, shape: tuple[int, ...]) -> np.ndarray:
    periods = np.zeros(len(shape), np.int64)
    for axis, bounds in enumerate(ranges(problem.model)):
        periods[axis] = shape[axis] - 1 if bounds.wraps else 0
    return periods


def shortest(moves: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Differences between places, the short way round."""
    return moves - periods * np.round(moves / np.maximum(periods, 1))


def on_grid(places: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Places, with those that lie past either end of a ring brought round."""
    is_past = (periods > 0) & ((places < 0) | (places > periods))
    return np.where(is_past, places % np.maximum(periods, 1), places)


def repeats(places: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Which nodes are the first of a ring again."""
    return ((periods > 0) & (places == periods)).any(axis=-1)


def with_halo(image: np.ndarray, periods: np.ndarray, cells: int) -> np.ndarray:
    """The image with so many more nodes at each end of every ring, which repeat the other end."""
    for axis in np.flatnonzero(periods):
        nodes = np.arange(-cells, periods[axis] + cells + 1)
        image = image.take(nodes % periods[axis], axis)
    return image


@kernel_part
def short_way(move: float, period: int) -> float:
    return move - period * np.rint(move / period) if period else move


@kernel_part
def brought_round(place: float, period: int) -> float:
    return place % period if period and not 0 <= place <= period else place


@kernel_part
def index_round(index: int, period: int) -> int:
    return index % period if period else index


# A grid over the window, fitted to the problem.


def crossing(
    inside: Callable[[np.ndarray], np.ndarray], outer: np.ndarray, inner: np.ndarray, halvings: int
) -> np.ndarray:
    """How far along each segment from `outer` to `inner` the last point outside is.

    It takes three halvings at a time, since a call costs more than its few points do.
    """
    share, span = np.zeros(len(outer)), inner - outer
    for done in range(3, halvings + 3, 3):
        trials = share + np.arange(1, 8)[:, None] * 0.5**done
        points = (outer + trials[..., None] * span).reshape(-1, outer.shape[1])
        passed = np.logical_or.accumulate(inside(points).reshape(trials.shape))
        share = share + (~passed).sum(axis=0) * 0.5**done
    return share


def widened(window: np.ndarray, sides: np.ndarray, share: float) -> np.ndarray:
    """The window, with the marked `sides` ([variable, low or high]) moved out by a share."""
    return window + share * np.ptp(window, axis=1, keepdims=True) * [-1, 1] * sides


def sides_touched(marked: np.ndarray) -> np.ndarray:
    """For each axis of a grid, whether a marked node lies at its low end and at its high end."""
    return np.array(
        [[marked.take(end, axis).any() for end in (0, -1)] for axis in range(marked.ndim)]
    )


def depth(excess: np.ndarray) -> np.ndarray:
    """About how many cells deep each node lies in {excess > 0}; negative outside."""
    excess = np.clip(np.nan_to_num(excess, nan=-1e100), -1e100, 1e100)
    slope = np.hypot(*np.gradient(excess))
    return np.clip(excess / (slope + 1e-200), -3, 3)


class Grid:
    def __init__(self, problem: Problem, window: np.ndarray, nodes: int) -> None:
        self.problem, self.window, self.dimension = problem, window, problem.dimension
        self.shape = (nodes, nodes) if self.dimension == 2 else (STRIP * (nodes - 1) + 1, 2)
        self.spacing = np.ptp(window, axis=1) / (np.array(self.shape[: self.dimension]) - 1)
        self.axes = [
            np.linspace(low, high, count)
            for (low, high), count in zip(window, self.shape, strict=False)
        ]
        self.lattice = np.indices(self.shape, float).reshape(2, -1).T.copy()
        self.periods = periods_of(problem, self.shape)
        self.open_sides = open_sides(problem, window)
        self._repeats = repeats(self.lattice, self.periods)
        self.places = self.lattice.copy()
        self.kinds = np.full(len(self.places), FREE, np.uint8)
        self.too_small: list[str] = []  # the sets that fall between the nodes
        self.wall = np.full(self.shape, -3.0)
        self._fit(problem.formulas.avoid, EDGE_OF_A)
        self._fit(problem.formulas.target, EDGE_OF_B)
        self.kinds[self._repeats] = DEAD
        self.source = self._place_start()

    def points(self, places: np.ndarray) -> np.ndarray:
        if self.periods.any():
            places = on_grid(places, self.periods)
        points = self.window[:, 0] + places[..., : self.dimension] * self.spacing
        if self.open_sides.all():
            return points
        return points.clip(*limits(self.problem.model).T)

    def beside(self, places: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The other places, each moved by whole turns to lie near its own."""
        return places + shortest(others - places, self.periods) if self.periods.any() else others

    def place_of(self, points: np.ndarray) -> np.ndarray:
        places = np.zeros((*np.shape(points)[:-1], 2))
        places[..., : self.dimension] = (points - self.window[:, 0]) / self.spacing
        return places

    def evaluate(self, tree: Node, places: np.ndarray) -> np.ndarray:
        return self.problem.evaluate(tree, self.points(places))

    def holds(self, place: np.ndarray) -> bool:
        return bool(((place > -1e-9) & (place < np.array(self.shape) - 1 + 1e-9)).all())

    def on_border(self, places: np.ndarray) -> np.ndarray:
        """Whether each lies on a side of the window that the process itself can pass."""
        places, far = places[..., : self.dimension], np.array(self.shape[: self.dimension]) - 1
        low, high = self.open_sides.T
        return ((low & (places < 0.5)) | (high & (places > far - 0.5))).any(axis=-1)

    def image(self, values: np.ndarray) -> np.ndarray:
        """Values at the nodes, with an axis for each variable."""
        image = with_halo(values.reshape(self.shape), self.periods, 0)
        return image if self.dimension == 2 else image[:, 0]

    def neighbours(
        self, these: np.ndarray, those: np.ndarray, steps: tuple[tuple[int, ...], ...] = SIDES
    ) -> tuple[np.ndarray, np.ndarray]:
        """All pairs of adjacent nodes with the first in one set and the second in the other."""
        rows, columns = self.shape
        padded, these = self._padded(those), (these & ~self._repeats).reshape(self.shape)
        found = [
            np.flatnonzero(these & padded[1 + i : 1 + i + rows, 1 + j : 1 + j + columns])
            for i, j in steps
        ]
        counts = np.where(self.periods, self.periods, self.shape)
        others = [
            (nodes // columns + i) % counts[0] * columns + (nodes % columns + j) % counts[1]
            for nodes, (i, j) in zip(found, steps, strict=True)
        ]
        return np.concatenate(found), np.concatenate(others)

    def _padded(self, marked: np.ndarray) -> np.ndarray:
        """With one more node at each end: the next round a ring, and else an unmarked one."""
        widths = [(0, 0) if period else (1, 1) for period in self.periods]
        return np.pad(with_halo(marked.reshape(self.shape), self.periods, 1), widths)

    def _distances(self, place: np.ndarray) -> np.ndarray:
        """The squared distance of a place from each node."""
        squares = np.square(self.beside(place, self.lattice) - place).sum(axis=1)
        return np.where(self._repeats, np.inf, squares)

    def _fit(self, region: Node, kind: int) -> None:
        inside = self.evaluate(region, self.lattice) & ~self._repeats
        margins = self.evaluate(even_margin(self.problem, region), self.lattice)
        self.wall = np.maximum(self.wall, depth(-margins.reshape(self.shape)))
        inner, outer = self.neighbours(inside, ~inside)
        inner_places = self.lattice[inner]
        outer_places = self.beside(inner_places, self.lattice[outer])
        share = crossing(partial(self.evaluate, region), outer_places, inner_places, 30)
        on_edge = outer_places + share[:, None] * (inner_places - outer_places)
        self.kinds[inside] = DEAD
        # Of a node's crossings the nearest is written last, and stays.
        order = np.argsort(share, kind="stable")
        self.places[inner[order]] = on_edge[order]
        self.kinds[inner] = kind
        if inside.sum() < 4:
            self._fit_small_set(region, kind, has_nodes=bool(inside.any()))

    def _fit_small_set(self, region: Node, kind: int, has_nodes: bool) -> None:
        """Note a set that falls between the nodes, and move one into it if it has none."""
        point = find_point(self.problem, region)
        if point is None:
            return
        place = self.place_of(point)
        if not self.holds(place):
            return
        self.too_small.append("A" if kind == EDGE_OF_A else "B")
        if not has_nodes:
            node = self._distances(place).argmin()
            self.places[node], self.kinds[node] = self.beside(self.lattice[node], place), kind

    def _place_start(self) -> int:
        start = self.place_of(np.array(self.problem.model.start))
        if not self.holds(start):
            raise NoTheory(
                "model.window", "The start lies outside the window. Widen the window to hold it."
            )
        if not (self.kinds == EDGE_OF_B).any():
            raise NoTheory(
                "model.window",
                "No part of B's edge lies in the window. "
                "Widen the window, or check that B is not empty.",
            )
        distances = self._distances(start)
        distances[self.kinds != FREE] += 2  # rather a free node than one that marks an edge
        node = int(distances.argmin())
        self.places[node], self.kinds[node] = self.beside(self.lattice[node], start), FREE
        return node
