"""The master equation of reaching B before A.

With r the rates and λ their sum at a state, λ(x) q(x) = Σ r(x, y) q(y) between the sets. The same
equations, transposed, give the mean time that a path spends in each state, and so the chance that
it leaves by each link. Both solvers here add positive terms, so tiny chances keep their digits.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...engine.kernels import kernel
from ...problem import Problem
from ..cancelling import Checkpoint, carry_on
from ..elimination import Elimination, elimination_order
from .equations import Entered, Equations
from .network import Limits, Network, too_large

SWEEPS_AT_ONCE, SETTLED = 8, 1e-9


class Race(Equations):
    few_sweeps = 600.0  # an elimination is chosen if it costs less than so many

    def __init__(
        self, problem: Problem, network: Network, limits: Limits, checkpoint: Checkpoint
    ) -> None:
        self.problem, self.network, self.limits = problem, network, limits
        self.times = np.zeros(1)
        self._free = _can_end(network)
        self._sweeps = 0  # the most that a solution has taken; 0 while factorising
        self._factor_work = _factor_work(network)
        self.occupation = self._whole_occupation(checkpoint)
        arrivals = self.occupation @ network.flows
        self.probability = min(float(arrivals[network.in_target].sum()), 1.0)
        # Every path ends somewhere. How far that chance is from 1 shows the digits lost.
        self.rounding = abs(arrivals[~self._free].sum() + self.leaked.sum() - self._free[0])

    @property
    def level_work(self) -> float:
        return self._sweeps * self.network.size or self._factor_work

    @cached_property
    def _order(self) -> np.ndarray:
        return elimination_order(self.network.flows)

    def _equations(self, free: np.ndarray, checkpoint: Checkpoint) -> "Elimination | Sweeps":
        """Of the free states. Sweeps are tried if they may settle before an elimination ends."""
        affordable = min(self.limits.work, self.few_sweeps * self.network.size)
        if self._factor_work <= affordable:
            return self._eliminated(free, checkpoint)
        return Sweeps(self, free, checkpoint)

    def _eliminated(self, free: np.ndarray, checkpoint: Checkpoint) -> Elimination:
        if self._factor_work > self.limits.work:
            cause = f"paths wander for too long among its {len(free):,} states"
            raise too_large(self.problem, cause)
        self.few_sweeps = math.inf
        states = self._order[free[self._order]]
        return Elimination(self.network.flows, self.network.leaks, states, checkpoint)

    def _whole_occupation(self, checkpoint: Checkpoint) -> np.ndarray:
        return self._occupation(self._free, checkpoint)

    def _occupation(self, free: np.ndarray, checkpoint: Checkpoint) -> np.ndarray:
        if not free[0]:
            return np.zeros(len(free))
        return self._equations(free, checkpoint).forward(np.eye(1, len(free))[0])

    def _backward(self, sources: np.ndarray) -> np.ndarray:
        return self._equations(self._free, carry_on).backward(sources)

    @cached_property
    def chances(self) -> np.ndarray:
        wins = self.network.in_target.astype(float)
        return (self._backward(self.network.flows @ wins) + wins)[None]

    @cached_property
    def steps(self) -> np.ndarray:
        return self._backward(self.network.totals)[None]

    def entered(self, scores: np.ndarray, levels: np.ndarray, checkpoint: Checkpoint) -> Entered:
        weights = self.weights(self.chances[0], self.steps[0])
        sums = []
        for level in levels:
            checkpoint()
            above = scores[0] > level
            masses = self._occupation(self._free & ~above, checkpoint) @ self.network.flows
            sums.append(weights @ (masses * above))
        return Entered(*np.transpose(sums))


class Sweeps:
    """The equations of a race's free states, relaxed; or eliminated, if that is too slow."""

    def __init__(self, race: Race, free: np.ndarray, checkpoint: Checkpoint) -> None:
        self._race, self._free, self._checkpoint = race, free, checkpoint

    def backward(self, sources: np.ndarray) -> np.ndarray:
        found = self._relaxed(self._race.network.flows, sources)
        return self._eliminated.backward(sources) if found is None else found

    def forward(self, arrivals: np.ndarray) -> np.ndarray:
        found = self._relaxed(self._race.network.flows.T.tocsr(), arrivals)
        return self._eliminated.forward(arrivals) if found is None else found

    @cached_property
    def _eliminated(self) -> Elimination:
        return self._race._eliminated(self._free, self._checkpoint)

    def _relaxed(self, flows: sparse.csr_array, sources: np.ndarray) -> np.ndarray | None:
        race, free = self._race, self._free
        most_sweeps = min(race.limits.work, race._factor_work) / race.network.size
        flows, totals = flows[free][:, free], race.network.totals[free]
        relaxed, sweeps = _relaxed(flows, totals, sources[free], most_sweeps, self._checkpoint)
        if relaxed is None:
            return None
        race._sweeps, found = max(race._sweeps, sweeps), np.zeros(len(free))
        found[free] = relaxed
        return found


def _factor_work(network: Network) -> float:
    """A factorisation fills in the links among the states at one distance from the start."""
    distances = csgraph.dijkstra(network.flows, indices=0, unweighted=True)
    widest = np.bincount(distances[np.isfinite(distances)].astype(int)).max()
    return 2.0 * float(widest) ** 3 + 200 * network.size


def _can_end(network: Network) -> np.ndarray:
    """The states that a path goes on from, less those among which it would circle for ever."""
    moves = network.totals > 0
    ends = np.flatnonzero(~moves | (network.leaks > 0))
    if not len(ends):
        return np.zeros_like(moves)
    distances = csgraph.dijkstra(network.flows.T, indices=ends, unweighted=True, min_only=True)
    return moves & np.isfinite(distances)


def _relaxed(
    flows: sparse.csr_array,
    totals: np.ndarray,
    sources: np.ndarray,
    most_sweeps: float,
    checkpoint: Checkpoint,
) -> tuple[np.ndarray | None, int]:
    """By Gauss and Seidel, with the sweeps taken; None if that is too slow.

    In three variables or more it is much quicker than a factorisation. The values rise to their
    limit, at last geometrically, so two rises tell how much is still to come.
    """
    values, last_rise = np.zeros(len(totals)), np.inf
    for sweeps in range(SWEEPS_AT_ONCE, int(most_sweeps), SWEEPS_AT_ONCE):
        checkpoint()
        before = values.copy()
        _sweep(flows.indptr, flows.indices, flows.data, totals, sources, values)
        rise = float(np.max((values - before) / (values + 1e-300)))
        if rise <= SETTLED * (1 - min(rise / last_rise, 1)):
            return values, sweeps
        last_rise = rise
    return None, 0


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
