"""A transition of a diffusion in one or two variables, as that of a jump process on a grid."""

from threading import Condition
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from scipy import sparse

from ...problem import Problem
from ...problem.score_table import Table
from ..cancelling import carry_on
from ..committor.generator import Lattice, rates
from ..committor.solution import NODES, ROUGH_NODES, filled_logs, receded
from ..jumps.network import UNLIMITED, Network
from ..jumps.passage import Passage
from ..quasipotential.costs import landscape_key
from ..quasipotential.grid import sides_touched
from ..quasipotential.window import widened_for_noise
from ..requirements import NoTheory, require_grid

EDGE_SHARE = 0.01  # of a peak density: with more at the window's edge, that changes the rate


class OnGrid(NamedTuple):
    """The passage's states are the nodes, with that of x0 swapped to the front."""

    lattice: Lattice
    passage: Passage
    states: np.ndarray  # of each node

    def table(self) -> Table:
        """ln of the chance of B before the attractor. The mean time is level where it is."""
        in_target = self.passage.network.in_target[self.states]
        chances = np.where(in_target, 1, self.passage.chances[0, self.states])
        return self.lattice.table(filled_logs(chances.reshape(self.lattice.shape)))

    def crowded_sides(self, share: float = EDGE_SHARE) -> np.ndarray:
        """Those at which the process, or its way to B, has more than this share of its peak."""
        times, chances = self.passage.occupation[self.states], self.passage.chances[0, self.states]
        crowded = [density > share * density.max() for density in (times, times * chances)]
        marked = np.any(crowded, axis=0).reshape(self.lattice.shape)
        return sides_touched(marked) & self.lattice.open_sides


def solve(problem: Problem, window: np.ndarray, nodes: int, stepped: bool = False) -> OnGrid:
    """With `stepped`, B recedes by the mean overshoot of a step dt."""
    lattice, target = Lattice(problem, window, nodes), problem.formulas.target
    target = receded(problem, target) if stepped else target
    in_target = problem.evaluate(target, lattice.points)
    if not in_target.any():
        raise NoTheory(
            "model.window",
            "The grid has no node in B. Widen the window to hold B, or narrow it if B is small.",
        )
    links = lattice.links()
    lengths = lattice.lengths(links, target)
    links = lattice.shortened(links, lengths)
    flows, count = rates(links, lengths), len(in_target)

    states = np.arange(count)
    states[[0, lattice.source]] = lattice.source, 0
    own = np.broadcast_to(np.arange(count)[:, None, None], flows.shape)
    live = ~in_target[own] & (links.ends != own) & (flows > 0)
    pairs = states[own[live]], states[links.ends[live]]
    network = Network(
        points=lattice.points[states],
        flows=sparse.csr_array((flows[live], pairs), shape=(count, count)),
        leaks=np.zeros(count),
        has_ended=in_target[states],
        in_target=in_target[states],
    )
    return OnGrid(lattice, Passage(problem, network, UNLIMITED, carry_on), states)


@cached(
    LRUCache(64),
    key=lambda problem: (landscape_key(problem), problem.model.epsilon),
    condition=Condition(),
)
def window_of(problem: Problem) -> np.ndarray:
    """That of the costs, widened to hold the basin and the paths at this ε."""

    def crowded(window: np.ndarray) -> np.ndarray:
        return solve(problem, window, ROUGH_NODES).crowded_sides(EDGE_SHARE / 100)

    return widened_for_noise(problem, crowded, share=0.25, tries=8)


@cached(
    LRUCache(200_000, getsizeof=lambda found: min(len(found.states), 200_000)),
    key=lambda problem, nodes: (landscape_key(problem), problem.model.epsilon, nodes),
    condition=Condition(),
)
def _solved(problem: Problem, nodes: int) -> OnGrid:
    return solve(problem, window_of(problem), nodes)


def passage_on(problem: Problem, nodes: int = NODES) -> OnGrid:
    require_grid(problem)
    return _solved(problem, nodes)
