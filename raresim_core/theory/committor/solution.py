"""The committor: the chance of reaching B before A from each point, at the ε in use.

That chance is the mean of itself a moment later. So with L the generator of the diffusion,

    L q = 0 between the sets,        q = 0 on A,        q = 1 on B,

and p = q(x0). One sparse factorisation gives q, the mean time to either set (L τ = −1), and where
paths from x0 spend that time. q is the best score that there is.
Source: Cérou, Martel and Rousset, §3; for L on a grid, see `generator`.
"""

import math
from threading import Condition

import numpy as np
from cachetools import LRUCache, cached
from scipy import ndimage

from ...problem import Problem
from ...problem.formula import Node, derivative, node, number
from ...problem.formula.algebra import dot
from ...problem.geometry.lengths import even_margin
from ...problem.score_table import Table
from ..elimination import SMALLEST, Elimination, elimination_order
from ..quasipotential.costs import landscape_key
from ..quasipotential.grid import sides_touched
from ..quasipotential.window import widened_for_noise
from ..requirements import NoTheory, require_grid, require_hitting
from .generator import Lattice, flows_of, rates

NODES, ROUGH_NODES = 257, 49
EDGE_SHARE = 0.03  # of the reactive paths' peak density: more at the window's edge changes p
OVERSHOOT = 0.5826  # −ζ(½)/√(2π) (Siegmund; Broadie, Glasserman and Kou)


class Committor:
    """q on a lattice. With `stepped`, A and B recede by the mean overshoot of a step dt.

    Attributes:
        values: q at each node.
        probability: q(x0).
        durations: The mean time from each node until A or B.
        occupation: The mean time that a path from x0 spends at each node.
        lengths: How much of each link lies before A or B; +∞ if it leads into neither.
        wins: Which links lead into B.
    """

    def __init__(
        self, problem: Problem, nodes: int, stepped: bool = False, window: np.ndarray | None = None
    ) -> None:
        window = _window(problem) if window is None else window
        self.lattice = lattice = Lattice(problem, window, nodes)
        avoid, target = problem.formulas.avoid, problem.formulas.target
        if stepped:
            avoid, target = receded(problem, avoid), receded(problem, target)
        self.in_avoid = problem.evaluate(avoid, lattice.points)
        self.in_target = problem.evaluate(target, lattice.points)
        if not self.in_target.any():
            raise NoTheory(
                "model.window",
                "The grid has no node in B. "
                "Widen the window to hold B, or narrow it if B is small.",
            )
        self.links, self.free = lattice.links(), ~(self.in_avoid | self.in_target)
        to_avoid, to_target = (
            lattice.lengths(self.links, avoid),
            lattice.lengths(self.links, target),
        )
        self.lengths, self.wins = np.minimum(to_avoid, to_target), to_target < to_avoid
        self.links = lattice.shortened(self.links, self.lengths)
        flows, cut = rates(self.links, self.lengths), self.lengths < np.inf
        jumps = flows_of(self.links, flows * ~cut)
        self.order = elimination_order(jumps)
        free, exits = self.order[self.free[self.order]], (flows * cut).sum(axis=(1, 2))
        equations = Elimination(jumps, exits, free)
        self.values = equations.backward((flows * self.wins).sum(axis=(1, 2))) + self.in_target
        self.probability = float(self.values[lattice.source])
        if not self.probability > SMALLEST:
            raise NoTheory(
                "model.epsilon",
                f"The committor at the start is below {SMALLEST:g}, or B cannot be reached inside "
                "the window. Use a larger ε, or the score cost_to_target.",
            )
        self.durations = equations.backward(np.ones(len(self.free)))
        self.occupation = equations.forward(np.arange(len(self.free)) == lattice.source)

    def crowded_sides(self, share: float = EDGE_SHARE) -> np.ndarray:
        """The sides at which reactive paths have more than this share of their peak density."""
        density = (self.occupation * self.values).reshape(self.lattice.shape)
        return sides_touched(density > share * density.max()) & self.lattice.open_sides

    def table(self) -> Table:
        """ln q. Inside A it goes on downhill from the nearest node outside."""
        return self.lattice.table(filled_logs(self.values.reshape(self.lattice.shape)))


@cached(
    LRUCache(64),
    key=lambda problem: (landscape_key(problem), problem.model.epsilon),
    condition=Condition(),
)
def _window(problem: Problem) -> np.ndarray:
    """That of the costs, which holds the paths as ε → 0, widened to hold them at this ε."""

    def crowded(window: np.ndarray) -> np.ndarray:
        return Committor(problem, ROUGH_NODES, window=window).crowded_sides(EDGE_SHARE / 3)

    return widened_for_noise(problem, crowded, share=0.4, tries=6)


def filled_logs(values: np.ndarray) -> np.ndarray:
    """ln q, which falls by 1 a cell where q is 0."""
    distances, nearest = ndimage.distance_transform_edt(~(values > SMALLEST), return_indices=True)
    return np.log(np.clip(values[tuple(nearest)], SMALLEST, 1)) - distances


def receded(problem: Problem, region: Node) -> Node:
    """The region, less a rim as deep as a step's mean overshoot of its edge."""
    depth = even_margin(problem, region)
    slopes = [derivative(depth, variable) for variable in problem.model.variables]
    across = [dot(column, slopes) for column in zip(*problem.formulas.sigma, strict=True)]
    overshoot = number(OVERSHOOT * math.sqrt(problem.model.epsilon * problem.dt))
    shift = node("*", overshoot, node("sqrt", dot(across, across)))
    return node("and", region, node("not", node(">", node("+", depth, shift), number(0))))


@cached(
    LRUCache(300_000, getsizeof=lambda found: min(len(found.values), 300_000)),
    key=lambda problem, nodes: (landscape_key(problem), problem.model.epsilon, nodes),
    condition=Condition(),
)
def _solved(problem: Problem, nodes: int) -> Committor:
    return Committor(problem, nodes)


def committor_on(problem: Problem, nodes: int = NODES) -> Committor:
    require_hitting(problem)
    if problem.kind.is_rate:
        message = "This is for paths from one point outside A. Use the kind hitting."
        raise NoTheory("event.kind", message)
    require_grid(problem)
    return _solved(problem, nodes)
