"""A diffusion in one or two variables as a Markov chain on a grid, in a window that holds it."""

import math
from collections.abc import Callable, Hashable
from threading import Condition
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from scipy import ndimage

from ...problem import Problem
from ...problem.formula import Node, derivative, names_in, node, number
from ...problem.formula.algebra import dot
from ...problem.formula.names import TIME
from ...problem.geometry.lengths import even_margin
from ...problem.score_table import Table
from ..quasipotential.costs import landscape_key
from ..quasipotential.grid import sides_touched
from ..quasipotential.window import widened_for_noise, window_for
from ..requirements import NoTheory, require_grid, require_hitting
from .chain import UNLIMITED, MarkovChain
from .elimination import SMALLEST, Elimination, elimination_order
from .lattice import Lattice, flows_of, link_rates
from .solutions import Committor, FirstPassage, solution_for

NODES, ROUGH_NODES, TIMED_NODES = 257, 49, 65
SUBSTEPS = 8  # between two of the times at which a committor is kept
OVERSHOOT = 0.5826  # −ζ(½)/√(2π) (Siegmund; Broadie, Glasserman and Kou)


class Margins(NamedTuple):
    """How much room a window must leave. A share is of the peak of a solution's densities."""

    allowed: float  # with a larger share at its edge, the answer changes
    wanted: float  # a window that is not given grows until the share is this
    growth: float  # of a side, each time
    tries: int


# Reasoned, not calibrated.
MARGINS = {Committor: Margins(0.03, 0.01, 0.4, 6), FirstPassage: Margins(0.01, 1e-4, 0.25, 8)}


class GridChain:
    """The chain on a lattice, solved. With `stepped`, A and B recede by a step's mean overshoot.

    Attributes:
        lengths: How much of each link lies before a path's end; +∞ if it leads to none.
    """

    def __init__(
        self, problem: Problem, nodes: int, stepped: bool = False, window: np.ndarray | None = None
    ) -> None:
        self.lattice = Lattice(problem, noise_window(problem) if window is None else window, nodes)
        lattice, absorbing = self.lattice, problem.kind.absorbing(problem.formulas)
        ends = [receded(problem, region) if stepped else region for region in absorbing]
        inside = np.array([problem.evaluate(region, lattice.points) for region in ends])
        if not inside[0].any():
            raise NoTheory(
                "model.window",
                "The grid has no node in B. "
                "Widen the window to hold B, or narrow it if B is small.",
            )
        links, has_ended = lattice.links(), inside.max(axis=0)
        self.lengths = np.min([lattice.lengths(links, region) for region in ends], axis=0)
        self.links = lattice.shortened(links, self.lengths)
        self.chain = MarkovChain(
            points=lattice.points,
            flows=flows_of(self.links, link_rates(self.links, self.lengths), ~has_ended),
            leaks=np.zeros(len(has_ended)),
            has_ended=has_ended,
            in_target=inside[0],
            start=lattice.source,
        )
        self.solution = solution_for(problem)(problem, self.chain, UNLIMITED)
        if not self.probability > SMALLEST:
            raise NoTheory(
                "model.epsilon",
                f"The committor at the start is below {SMALLEST:g}, or B cannot be reached inside "
                "the window. Use a larger ε, or the score cost_to_target.",
            )

    @property
    def probability(self) -> float:
        return self.solution.probability

    def crowded_sides(self, share: float | None = None) -> np.ndarray:
        """The open sides at which paths that matter have more than this share of their peak."""
        share = share or MARGINS[type(self.solution)].allowed
        crowded = [density > share * density.max() for density in self.solution.densities()]
        marked = np.any(crowded, axis=0).reshape(self.lattice.shape)
        return sides_touched(marked) & self.lattice.open_sides

    def table(self) -> Table:
        """ln q. Where q is 0, it goes on downhill from the nearest node where it is not."""
        return self.lattice.table(filled_logs(self.solution.chances.reshape(self.lattice.shape)))


def _noise_key(problem: Problem) -> Hashable:
    return landscape_key(problem), problem.model.epsilon


@cached(LRUCache(128), key=_noise_key, condition=Condition())
def noise_window(problem: Problem) -> np.ndarray:
    """That of the costs, which holds the paths as ε → 0, widened to hold them at this ε."""
    margins = MARGINS[solution_for(problem)]

    def crowded(window: np.ndarray) -> np.ndarray:
        return GridChain(problem, ROUGH_NODES, window=window).crowded_sides(margins.wanted)

    return widened_for_noise(problem, crowded, margins.growth, margins.tries)


@cached(
    LRUCache(400_000, getsizeof=lambda found: min(len(found.chain.points), 400_000)),
    key=lambda problem, nodes: (_noise_key(problem), nodes),
    condition=Condition(),
)
def _solved(problem: Problem, nodes: int) -> GridChain:
    return GridChain(problem, nodes)


def on_grid(problem: Problem, nodes: int = NODES) -> GridChain:
    """The committor of B before A; or for a transition, the mean first-passage time."""
    require_hitting(problem)
    require_grid(problem)
    return _solved(problem, nodes)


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
    LRUCache(8),
    key=lambda problem: (landscape_key(problem), problem.model.epsilon, problem.event),
    condition=Condition(),
)
def timed_committor(problem: Problem) -> Table:
    """ln q(x, t), the chance of an event with a deadline from each point and time.

    Implicit Euler steps take Kolmogorov's backward equation, ∂q/∂t + L q = 0, back from the
    horizon. They are of first order, but keep q positive, and an error in a score costs no bias.
    Source: Bréhier and Lelièvre, §IV, for scores that depend on the time.
    """
    formulas, horizon = problem.formulas, problem.event.horizon or 0
    if problem.kind.has_memory:
        raise NoTheory(
            "method.score",
            "The committor of an average depends on the mean so far as well, and is not computed. "
            "Use timed.",
        )
    require_grid(problem, timeless=False)
    lattice = Lattice(problem, window_for(problem), TIMED_NODES, through_start=False)
    varies = TIME in names_in(*formulas.drift, *formulas.noise, formulas.target)
    times, step = np.linspace(horizon, 0, 257 if problem.dimension == 1 else 65, retstep=True)
    values = problem.evaluate(formulas.target, lattice.points, horizon).astype(float)
    if not values.any():
        raise NoTheory("model.window", "The event happens nowhere in the window. Widen the window.")
    logs, step_back = [filled_logs(values.reshape(lattice.shape))], None
    for time in times[1:]:
        if step_back is None or varies:
            step_back = _backward_step(lattice, time, float(-step))
        step_back(values)
        logs.append(filled_logs(values.reshape(lattice.shape)))
    return Table(np.stack(logs[::-1], axis=-1), [*lattice.window, (0, horizon)])


def _backward_step(lattice: Lattice, time: float, duration: float) -> Callable[[np.ndarray], None]:
    """What takes q back by `duration`, in place, with the model as it is at `time`."""
    problem, links = lattice.problem, lattice.links(time)
    if problem.kind.ends_at_edge:
        free = ~problem.evaluate(problem.formulas.target, lattice.points, time)
        lengths = lattice.lengths(links, problem.formulas.target, time)
    else:
        free = np.ones(len(lattice.points), bool)
        lengths = np.full(links.ends.shape, np.inf)
    rates = link_rates(lattice.shortened(links, lengths, time), lengths) * duration / SUBSTEPS
    flows = flows_of(links, rates, free)
    order, arrivals = elimination_order(flows), flows @ (~free).astype(float)
    equations = Elimination(flows, np.ones(len(free)), order[free[order]])

    def step_back(values: np.ndarray) -> None:
        for _ in range(SUBSTEPS):
            values[:] = equations.backward(values + arrivals) + ~free

    return step_back
