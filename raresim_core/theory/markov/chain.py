"""A finite Markov chain in continuous time, and the choice of a solver for its equations."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...engine.kernels import kernel
from ...problem import Problem
from ..cancelling import Checkpoint, carry_on
from ..requirements import NoTheory
from .elimination import Elimination, elimination_order

SWEEPS_AT_ONCE, SETTLED = 8, 1e-9


class Limits(NamedTuple):
    """How large a calculation may be. They are counts, so a refusal is the same on any machine."""

    states: int
    work: float  # uses of one rate, in one pass over the equations; each takes about a nanosecond


AMPLE = Limits(states=200_000, work=5e9)
BRIEF = Limits(states=40_000, work=4e8)
QUICK = Limits(states=10_000, work=1e8)
UNLIMITED = Limits(states=0, work=np.inf)  # for states that are listed already


class MarkovChain(NamedTuple):
    """States, and the rates between them. A jump to a state that is not here *leaks*."""

    points: np.ndarray
    flows: sparse.csr_array  # [from, to]: the rates
    leaks: np.ndarray  # the rate at which each state leaks, and loses its path
    has_ended: np.ndarray  # the states that end a path
    in_target: np.ndarray  # those in which the event has happened, or does at the horizon
    start: int = 0

    @property
    def totals(self) -> np.ndarray:
        """The rate at which each state is left."""
        return self.flows.sum(axis=1) + self.leaks

    @property
    def size(self) -> int:
        """The work of using every rate once."""
        return self.flows.nnz + len(self.points)

    @property
    def at_start(self) -> np.ndarray:
        """The law at time 0."""
        return np.eye(1, len(self.points), self.start)[0]

    def among(self, kept: np.ndarray) -> "MarkovChain":
        """The chain of the kept states, which must include the start. A jump to another leaks."""
        rows = self.flows[kept]
        return MarkovChain(
            points=self.points[kept],
            flows=rows[:, kept],
            leaks=self.leaks[kept] + rows @ (~kept).astype(float),
            has_ended=self.has_ended[kept],
            in_target=self.in_target[kept],
            start=int(kept[: self.start].sum()),
        )

    def transient(self) -> np.ndarray:
        """The states that a path goes on from, less those among which it would circle for ever."""
        moves = self.totals > 0
        ends = np.flatnonzero(~moves | (self.leaks > 0))
        if not len(ends):
            return np.zeros_like(moves)
        distances = csgraph.dijkstra(self.flows.T, indices=ends, unweighted=True, min_only=True)
        return moves & np.isfinite(distances)


def too_large(problem: Problem, cause: str) -> NoTheory:
    return NoTheory(
        "model.reactions" if "reactions" in problem.settings()["model"] else "model.jumps",
        f"The master equation is too large to solve: {cause}. "
        "Use the score auto, and judge it from its runs (raresim judge).",
    )


class Solver:
    """Solves a chain's equations among any of its states, by elimination or by sweeps.

    Both add only positive terms, so tiny chances keep their digits. In three variables or more,
    Gauss and Seidel's sweeps are much the quicker, unless a well holds the paths.

    Args:
        few_sweeps: An elimination is chosen at once if it costs less than so many.
    """

    def __init__(
        self, problem: Problem, chain: MarkovChain, limits: Limits, few_sweeps: float
    ) -> None:
        self._problem, self._chain, self._limit = problem, chain, limits.work
        self._elimination_work = elimination_work(chain)
        self._eliminates = self._elimination_work <= min(limits.work, few_sweeps * chain.size)
        self._sweeps = 0  # the most that a solution has taken

    @cached_property
    def order(self) -> np.ndarray:
        """The order in which the states are eliminated."""
        return elimination_order(self._chain.flows)

    @property
    def work(self) -> float:
        """What one solution costs, as `Limits` counts it."""
        return self._elimination_work if self._eliminates else self._sweeps * self._chain.size

    def among(self, free: np.ndarray, checkpoint: Checkpoint = carry_on) -> "Elimination | Sweeps":
        """The equations of the free states. A path ends at any other."""
        if self._eliminates:
            return self.eliminated(free, checkpoint)
        return Sweeps(self, free, checkpoint)

    def eliminated(self, free: np.ndarray, checkpoint: Checkpoint) -> Elimination:
        """The equations of the free states, by elimination.

        Once sweeps have failed, they are not tried again.
        """
        if self._elimination_work > self._limit:
            cause = f"paths wander for too long among its {len(free):,} states"
            raise too_large(self._problem, cause)
        self._eliminates, chain = True, self._chain
        return Elimination(chain.flows, chain.leaks, self.order[free[self.order]], checkpoint)

    def relaxed(
        self, free: np.ndarray, sources: np.ndarray, forward: bool, checkpoint: Checkpoint
    ) -> np.ndarray | None:
        """The solution by sweeps; or None if they take longer than an elimination, or the limit.

        The values rise to their limit, at last geometrically, so two rises tell what is to come.
        """
        flows, totals = self._chain.flows[free][:, free], self._chain.totals[free]
        flows = sparse.csr_array(flows.T if forward else flows)
        most = min(self._limit, self._elimination_work) / self._chain.size
        values, last_rise, sources = np.zeros(len(totals)), np.inf, sources[free]
        for sweeps in range(SWEEPS_AT_ONCE, 0 if self._eliminates else int(most), SWEEPS_AT_ONCE):
            checkpoint()
            before = values.copy()
            _sweep(flows.indptr, flows.indices, flows.data, totals, sources, values)
            rise = float(np.max((values - before) / (values + 1e-300), initial=0))
            if rise <= SETTLED * (1 - min(rise / last_rise, 1)):
                self._sweeps, found = max(self._sweeps, sweeps), np.zeros(len(free))
                found[free] = values
                return found
            last_rise = rise
        return None


class Sweeps(NamedTuple):
    """Equations that are relaxed if they can be, and else eliminated. See `Elimination`."""

    solver: Solver
    free: np.ndarray
    checkpoint: Checkpoint

    def backward(self, sources: np.ndarray) -> np.ndarray:
        solver, free, checkpoint = self
        found = solver.relaxed(free, sources, False, checkpoint)
        return solver.eliminated(free, checkpoint).backward(sources) if found is None else found

    def forward(self, arrivals: np.ndarray) -> np.ndarray:
        solver, free, checkpoint = self
        found = solver.relaxed(free, arrivals, True, checkpoint)
        return solver.eliminated(free, checkpoint).forward(arrivals) if found is None else found


def elimination_work(chain: MarkovChain) -> float:
    """Roughly what an elimination costs.

    It fills in the links among the states at one distance from the start.
    """
    distances = csgraph.dijkstra(chain.flows, indices=chain.start, unweighted=True)
    widest = np.bincount(distances[np.isfinite(distances)].astype(int)).max()
    return 2.0 * float(widest) ** 3 + 200 * chain.size


@kernel
def _sweep(
    starts: np.ndarray,
    others: np.ndarray,
    rates: np.ndarray,
    totals: np.ndarray,
    sources: np.ndarray,
    values: np.ndarray,
) -> None:
    count = len(values)
    for sweep in range(SWEEPS_AT_ONCE):
        for place in range(count):
            state = count - 1 - place if sweep % 2 else place
            inflow = sources[state]
            for link in range(starts[state], starts[state + 1]):
                inflow += rates[link] * values[others[link]]
            values[state] = inflow / totals[state]
