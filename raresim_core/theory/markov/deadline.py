"""The master equation up to a horizon, by uniformisation (Jensen).

Let a clock tick at a rate Λ that no state's total rate exceeds. At each tick the process jumps
with the chances r/Λ, or else stays. With P that matrix, and L the generator,

    exp(tL) = Σ Poisson(k; Λt) · P^k.

Every term is positive, so tiny chances keep their digits. The work is ΛT times the links.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse, special

from ...engine.kernels import kernel
from ...problem import Problem
from ..cancelling import Checkpoint, carry_on
from .chain import Limits, MarkovChain, too_large
from .elimination import Links
from .solutions import ChainSolution, EntranceMoments

TINY = 1e-300  # less is taken as 0, since denormal floats are slow
MOST_TIMES, FEWEST_TIMES, MOST_VALUES = 129, 17, 3 * 10**6  # of q(x, t)
WORK_AT_ONCE = 10**7
DRAINED = 0.05  # once no more than this chance is left, it is plain where the list must grow
FEWEST_TICKS = 2000  # in `entered`


class TimedCommittor(ChainSolution):
    """The chance of the event by the horizon, from every state and time.

    `times` are even in √(T − t), since q changes fastest just before the horizon.
    """

    def __init__(
        self, problem: Problem, chain: MarkovChain, limits: Limits, checkpoint: Checkpoint
    ) -> None:
        self.problem, self.chain, self.limits = problem, chain, limits
        horizon, totals = problem.event.horizon or 0, chain.totals
        count = np.clip(MOST_VALUES // len(totals), FEWEST_TIMES, MOST_TIMES)
        self.times = horizon * (1 - np.linspace(1, 0, count) ** 2)
        self._rate = max(float(totals.max()), 1 / horizon)
        ticks = self._rate * horizon
        if ticks * (chain.size + 100) > limits.work:
            cause = f"it has {len(totals):,} states, and up to {ticks:.2g} jumps by the horizon"
            raise too_large(problem, cause)
        self._tick = (chain.flows + sparse.diags_array(self._rate - totals)) / self._rate

        counts = np.arange(int(ticks + 38 * math.sqrt(ticks) + 170))  # the rest is below TINY
        time_after = special.pdtrc(counts, ticks) / self._rate
        weights = np.array([_poisson(counts, ticks), time_after])
        forward, at_start = self._tick.T.tocsr(), chain.at_start
        at_end, self.occupation = _mixed(forward, weights, at_start, 0.0, checkpoint, DRAINED)
        self.probability = min(float(at_end[chain.in_target].sum()), 1.0)
        self.rounding = abs(at_end.sum() + self.leaked.sum() - 1)

    def _backward(self, at_horizon: np.ndarray, gain: np.ndarray | float) -> np.ndarray:
        found = [at_horizon]
        for ticks in np.diff(self.times)[::-1] * self._rate:
            weights = _poisson(np.arange(int(ticks + 6 * math.sqrt(ticks) + 12)), ticks)
            found.append(_mixed(self._tick, weights[None], found[-1], gain, carry_on)[0])
        return np.array(found[::-1])

    @cached_property
    def chances(self) -> np.ndarray:
        return self._backward(self.chain.in_target.astype(float), 0.0).clip(0, 1)

    @cached_property
    def steps(self) -> np.ndarray:
        last_step = (~self.chain.has_ended).astype(float)  # to the horizon
        return self._backward(last_step, self.chain.totals / self._rate)

    @cached_property
    def _ticks(self) -> np.ndarray:
        """The number of ticks between each two `times`, for a clock that ticks evenly."""
        rate = max(self._rate, FEWEST_TICKS / self.times[-1])
        return np.ceil(np.diff(self.times) * rate).astype(int)

    @property
    def level_work(self) -> float:
        return float(self._ticks.sum()) * self.chain.size / 2  # levels share the vectors

    def entered(
        self, scores: np.ndarray, levels: np.ndarray, checkpoint: Checkpoint
    ) -> EntranceMoments:
        """How paths first pass each level.

        The score may depend on t, so here the clock ticks evenly, which is of first order.
        """
        inflows, totals = self.chain.flows.T.tocsr(), self.chain.totals
        masses = np.zeros((2, len(totals), len(levels)))
        masses[0, self.chain.start] = 1
        sums, inflow = np.zeros((4, len(levels))), np.zeros(len(levels))
        for at, ticks in enumerate(self._ticks):
            checkpoint()
            span, passed = slice(at, at + 2), np.zeros(masses.shape[1:])
            tick = (self.times[at + 1] - self.times[at]) / ticks
            links = inflows.indptr, inflows.indices, inflows.data * tick
            stays = (1 - totals * tick).clip(0)
            _climb(links, stays, scores[span], levels, ticks, masses, passed, inflow)
            chances, steps = self.chances[span].mean(axis=0), self.steps[span].mean(axis=0)
            sums += self.weights(chances, steps) @ passed
        in_target = self.chain.in_target
        at_horizon = self.weights(in_target.astype(float), np.zeros(len(totals))) * in_target
        return EntranceMoments(*(sums + at_horizon @ masses[0]))


def _poisson(counts: np.ndarray, mean: float) -> np.ndarray:
    logs = special.xlogy(counts, mean) - special.gammaln(counts + 1)
    return special.softmax(logs)


def _mixed(
    matrix: sparse.csr_array,
    weights: np.ndarray,
    first: np.ndarray,
    gain: np.ndarray | float,
    checkpoint: Checkpoint,
    least: float = 0.0,
) -> np.ndarray:
    """Σ weights[row, k] · v_k for each row, where v_0 is `first` and v_k+1 = matrix v_k + gain.

    It stops early once a v sums to less than `least`.
    """
    links = matrix.indptr, matrix.indices, matrix.data
    vectors, sums = np.array([first, first]), np.zeros((len(weights), len(first)))
    gains = np.full(len(first), gain, float)
    at_once = 2 * (WORK_AT_ONCE // (2 * matrix.nnz + 2) + 1)  # even, so v is again in row 0
    for start in range(0, weights.shape[1], at_once):
        checkpoint()
        _mix(links, weights[:, start : start + at_once].copy(), gains, vectors, sums)
        if vectors[0].sum() < least:
            break
    return sums


@kernel
def _mix(
    links: Links, weights: np.ndarray, gains: np.ndarray, vectors: np.ndarray, sums: np.ndarray
) -> None:
    starts, others, entries = links
    for tick in range(weights.shape[1]):
        old, new = vectors[tick % 2], vectors[1 - tick % 2]
        for row in range(len(weights)):
            weight = weights[row, tick]
            if weight > TINY:
                for state in range(len(old)):
                    sums[row, state] += weight * old[state]
        for state in range(len(old)):
            value = gains[state]
            for link in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
                value += entries[link] * old[np.uint64(others[link])]
            new[state] = value if value > TINY else 0.0


@kernel
def _climb(
    links: Links,
    stays: np.ndarray,
    scores: np.ndarray,
    levels: np.ndarray,
    ticks: int,
    masses: np.ndarray,
    passed: np.ndarray,
    inflow: np.ndarray,
) -> None:
    """Move `masses[0, state, level]`, the paths that have yet to pass, and add up those that do.

    The score goes linearly from `scores[0]` to `scores[1]`.
    """
    starts, sources, chances = links
    for tick in range(ticks):
        old, new, share = masses[tick % 2], masses[1 - tick % 2], (tick + 0.5) / ticks
        for state in range(len(stays)):
            score, stay = scores[0, state], stays[state]
            if scores[1, state] != score:
                score += share * (scores[1, state] - score)
            for at in range(len(levels)):
                inflow[at] = 0.0
            for link in range(starts[state], starts[state + 1]):
                chance, source = chances[link], np.uint64(sources[link])
                for at in range(len(levels)):
                    inflow[at] += chance * old[source, at]
            for at in range(len(levels)):
                passing = inflow[at] if score > levels[at] else 0.0
                passed[state, at] += passing
                left = stay * old[state, at] + (inflow[at] - passing)
                new[state, at] = left if left > TINY else 0.0
    if ticks % 2:
        for state in range(len(stays)):
            for at in range(len(levels)):
                masses[0, state, at] = masses[1, state, at]
