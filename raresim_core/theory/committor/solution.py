"""The committor: the chance of the event from each point, at the ε in use."""

import math
from threading import Condition

import numpy as np
from cachetools import LRUCache, cached
from scipy import ndimage, sparse

from ...problem import Problem
from ...problem.formula import Node, derivative, names_in, node, number
from ...problem.formula.algebra import dot
from ...problem.formula.names import TIME
from ...problem.geometry.lengths import even_margin
from ...problem.score_table import Table
from ..quasipotential.costs import landscape_key
from ..quasipotential.grid import sides_touched, widened
from ..quasipotential.window import window_for
from ..requirements import NoTheory, require_grid, require_hitting
from .generator import Lattice, outflow, rates, solver, trapped

NODES, ROUGH_NODES = 257, 49
EDGE_SHARE = (
    0.03  # of the reactive paths' peak density: more at the window's edge changes the answer
)
SMALLEST = 1e-290
OVERSHOOT = 0.5826  # −ζ(½)/√(2π) (Siegmund; Broadie, Glasserman and Kou)


class Committor:
    """`values` is q on the lattice's nodes. With `stepped`, A and B recede by the mean overshoot of a step dt."""

    def __init__(
        self, problem: Problem, nodes: int, stepped: bool = False, window: np.ndarray | None = None
    ) -> None:
        self.lattice = lattice = Lattice(
            problem, _window(problem) if window is None else window, nodes
        )
        sets = [
            _receded(problem, one) if stepped else one
            for one in (problem.formulas.avoid, problem.formulas.target)
        ]
        self.in_avoid, self.in_target = (
            problem.evaluate(region, lattice.points) for region in sets
        )
        if not self.in_target.any():
            message = (
                "The grid has no node in B. Widen the window to hold B, or narrow it if B is small."
            )
            raise NoTheory("model.window", message)
        self.links, self.free = lattice.links(), ~(self.in_avoid | self.in_target)
        to_avoid, to_target = (lattice.lengths(self.links, region) for region in sets)
        self.lengths, self.wins = np.minimum(to_avoid, to_target), to_target < to_avoid
        self.links = lattice.shortened(self.links, self.lengths)
        flows, cut = rates(self.links, self.lengths), self.lengths < np.inf
        inflows = np.stack(
            [(flows * ends).sum(axis=(1, 2))[self.free] for ends in (self.wins, cut)], axis=1
        )
        solve = solver(outflow(self.links, flows, self.free, cut))
        self.values, certain = self.in_target.astype(float), np.ones(len(self.free))
        self.values[self.free], certain[self.free] = solve(inflows).T
        self.probability = float(self.values[lattice.source])
        # Every path ends in A or B. How far that chance is from 1 shows the digits lost.
        if not abs(certain[lattice.source] - 1) < 1e-3:
            raise trapped()
        if not self.probability > SMALLEST:
            message = f"The committor at the start is below {SMALLEST:g}, or B cannot be reached inside the window."
            raise NoTheory(
                "model.epsilon", f"{message} Use a larger ε, or the score cost_to_target."
            )
        self.durations = np.zeros(len(self.free))  # the mean time until A or B
        self.durations[self.free] = solve(np.ones(self.free.sum()))
        self.occupation = np.zeros(len(self.free))
        self.occupation[self.free] = solve(
            (np.flatnonzero(self.free) == lattice.source).astype(float), "T"
        )

    def crowded_sides(self, share: float = EDGE_SHARE) -> np.ndarray:
        """The sides of the window at which reactive paths have more than this share of their peak density."""
        density = (self.occupation * self.values).reshape(self.lattice.shape)
        return sides_touched(density > share * density.max())

    def table(self) -> Table:
        """ln q. Inside A it goes on downhill from the nearest node outside."""
        return Table(filled_logs(self.values.reshape(self.lattice.shape)), self.lattice.window)


@cached(
    LRUCache(64),
    key=lambda problem: (landscape_key(problem), problem.model.epsilon),
    condition=Condition(),
)
def _window(problem: Problem) -> np.ndarray:
    """That of the costs, which holds the paths as ε → 0, widened to hold them at this ε."""
    window = trial = window_for(problem)
    for _ in range(6 if problem.model.window is None else 0):
        try:
            sides = Committor(problem, ROUGH_NODES, window=trial).crowded_sides(EDGE_SHARE / 3)
        except NoTheory:
            break
        window, trial = trial, widened(trial, sides, 0.4)
        if not sides.any():
            break
    return window


def filled_logs(values: np.ndarray) -> np.ndarray:
    distances, nearest = ndimage.distance_transform_edt(~(values > SMALLEST), return_indices=True)
    return np.log(np.clip(values[tuple(nearest)], SMALLEST, 1)) - distances


def _receded(problem: Problem, region: Node) -> Node:
    depth = even_margin(problem, region)
    slopes = [derivative(depth, variable) for variable in problem.model.variables]
    across = [dot(column, slopes) for column in zip(*problem.formulas.sigma, strict=True)]
    shift = node(
        "*",
        number(OVERSHOOT * math.sqrt(problem.model.epsilon * problem.dt)),
        node("sqrt", dot(across, across)),
    )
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
    require_grid(problem)
    return _solved(problem, nodes)


@cached(
    LRUCache(8),
    key=lambda problem: (landscape_key(problem), problem.model.epsilon, problem.event),
    condition=Condition(),
)
def timed_committor(problem: Problem) -> Table:
    """ln q(x, t) for a terminal or exit event, by implicit steps of the backward equation."""
    formulas, horizon = problem.formulas, problem.event.horizon or 0
    if problem.event.kind not in ("terminal", "exit"):
        message = "The committor of an average depends on the mean so far as well, and is not computed. Use timed."
        raise NoTheory("method.score", message)
    lattice = Lattice(problem, window_for(problem), 65, through_start=False)
    slices, substeps = (257, 8) if problem.dimension == 1 else (65, 8)
    varies = TIME in names_in(
        *formulas.drift, *(entry for row in formulas.sigma for entry in row), formulas.target
    )
    times, step = np.linspace(horizon, 0, slices, retstep=True)
    values = problem.evaluate(formulas.target, lattice.points, horizon).astype(float)
    if not values.any():
        raise NoTheory("model.window", "The event happens nowhere in the window. Widen the window.")
    found, solve = [filled_logs(values.reshape(lattice.shape))], None
    for time in times[1:]:
        if solve is None or varies:
            links, exits = lattice.links(time), problem.event.kind == "exit"
            free = ~(problem.evaluate(formulas.target, lattice.points, time) & exits)
            lengths = (
                lattice.lengths(links, formulas.target, time)
                if exits
                else np.full(links.ends.shape, np.inf)
            )
            flows = rates(lattice.shortened(links, lengths, time), lengths) * -step / substeps
            inflow = (flows * (lengths < np.inf)).sum(axis=(1, 2))[free]
            solve = solver(
                outflow(links, flows, free, lengths < np.inf)
                + sparse.identity(len(inflow), format="csc")
            )
        values[~free] = 1
        for _ in range(substeps):
            values[free] = solve(values[free] + inflow)
        found.append(filled_logs(values.reshape(lattice.shape)))
    return Table(np.stack(found[::-1], axis=-1), [*lattice.window, (0, horizon)])
