"""The committor of a Markov chain, and its mean first-passage time.

With r the rates and λ their sum at a state, the committor q is the chance of B before A:

    λ(x) q(x) = Σ r(x, y) q(y) between the sets,        q = 0 on A,        q = 1 on B.

So p = q(x0), and q is the best score that there is. The same equations, transposed, give the mean
time that a path spends in each state, and so the chance that it leaves by each link.
Source: Cérou, Martel and Rousset, §3.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...problem import Problem
from ...problem.geometry.lengths import typical_lengths
from ..cancelling import Checkpoint, carry_on
from ..flow import attractor_of
from ..requirements import NoTheory
from .chain import Limits, MarkovChain, Solver, Sweeps
from .elimination import SMALLEST, Elimination

LOST = 1e-6  # the chance of never reaching B that may be put down to rounding


class EntranceMoments(NamedTuple):
    """For each level, means over all paths where they first pass it; 0 on those that never do."""

    reached: np.ndarray  # of 1, so this is p_l
    chance: np.ndarray  # of q, which should be p
    square: np.ndarray  # of q²/p
    steps: np.ndarray  # of the steps that are still to come


class ChainSolution(ABC):
    """What the equations of a chain give, with a horizon or without.

    A path that leaks counts as failed.

    Attributes:
        probability: p. The true one is larger by at most the sum of `leaked`.
        rounding: About the relative error that rounding has made in it.
        occupation: The mean time that a path spends in each state.
        times: Those at which `chances` and `steps` are given, ascending; only 0 without a horizon.
    """

    problem: Problem
    chain: MarkovChain
    limits: Limits
    probability: float
    rounding: float
    occupation: np.ndarray
    times: np.ndarray

    @property
    def leaked(self) -> np.ndarray:
        """The chance that a path leaks from each state."""
        return self.occupation * self.chain.leaks

    @property
    def error(self) -> float:
        """A bound on the relative error of p."""
        return float(self.leaked.sum() / self.probability + self.rounding)

    @property
    @abstractmethod
    def chances(self) -> np.ndarray:
        """[time, state]: the committor q."""

    @property
    @abstractmethod
    def steps(self) -> np.ndarray:
        """[time, state]: the mean number of jumps until the path ends."""

    @property
    @abstractmethod
    def level_work(self) -> float:
        """What one level costs in `entered`, as `Limits` counts it."""

    @abstractmethod
    def entered(
        self, scores: np.ndarray, levels: np.ndarray, checkpoint: Checkpoint
    ) -> EntranceMoments:
        """How paths first pass each level.

        A path passes a level by a jump to a score strictly above it, or by the event.

        `scores` is laid out like `chances`, and the start's is above none of the levels.
        """

    def weights(self, chances: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """A row for each field of `EntranceMoments`."""
        return np.array([np.ones(len(steps)), chances, chances / self.probability * chances, steps])


class Committor(ChainSolution):
    """The chance of B before A, from every state."""

    few_sweeps = 600.0  # see `Solver`

    def __init__(
        self,
        problem: Problem,
        chain: MarkovChain,
        limits: Limits,
        checkpoint: Checkpoint = carry_on,
    ) -> None:
        self.problem, self.chain, self.limits = problem, chain, limits
        self.times, self.free = np.zeros(1), chain.transient()
        self.solver = Solver(problem, chain, limits, self.few_sweeps)
        self.occupation = self._whole_occupation(checkpoint)
        arrivals = self.occupation @ chain.flows
        self.probability = min(float(arrivals[chain.in_target].sum()), 1.0)
        # Every path ends somewhere. How far that chance is from 1 shows the digits lost.
        self.rounding = abs(arrivals[~self.free].sum() + self.leaked.sum() - self.free[chain.start])

    @property
    def level_work(self) -> float:
        return self.solver.work

    def _whole_occupation(self, checkpoint: Checkpoint) -> np.ndarray:
        return self._occupation_within(self.free, checkpoint)

    def _occupation_within(self, free: np.ndarray, checkpoint: Checkpoint) -> np.ndarray:
        if not free[self.chain.start]:
            return np.zeros(len(free))
        return self.solver.among(free, checkpoint).forward(self.chain.at_start)

    def _chances_within(self, free: np.ndarray) -> np.ndarray:
        """From each state, the chance of leaving the free ones for B."""
        wins = self.chain.in_target.astype(float)
        return wins + self.solver.among(free).backward(self.chain.flows @ wins)

    @cached_property
    def chances(self) -> np.ndarray:
        return self._chances_within(self.free)[None]

    @cached_property
    def steps(self) -> np.ndarray:
        return self.solver.among(self.free).backward(self.chain.totals)[None]

    @cached_property
    def durations(self) -> np.ndarray:
        """The mean time from each state until the path ends."""
        return self.solver.among(self.free).backward(np.ones(len(self.free)))

    def densities(self) -> list[np.ndarray]:
        """The time spent in each state by the paths that the answer depends on."""
        return [self.occupation * self.chances[0]]

    def entered(
        self, scores: np.ndarray, levels: np.ndarray, checkpoint: Checkpoint
    ) -> EntranceMoments:
        weights = self.weights(self.chances[0], self.steps[0])
        sums = []
        for level in levels:
            checkpoint()
            above = scores[0] > level
            masses = self._occupation_within(self.free & ~above, checkpoint) @ self.chain.flows
            sums.append(weights @ (masses * above))
        return EntranceMoments(*np.transpose(sums))


class FirstPassage(Committor):
    """The mean first-passage time from the start to B, through A as often as need be.

    It may take 10⁴⁰ jumps, which sweeps could never follow. So the path is cut at its returns to
    one likely state, its home (the Hill relation). The mean number of pieces is one over the chance
    that a piece ends the path. `occupation` is of the whole path, and `chances` are of B before
    home.
    """

    few_sweeps = math.inf  # a return to one state takes many jumps, and so as many sweeps

    def _whole_occupation(self, checkpoint: Checkpoint) -> np.ndarray:
        chain, home, free = self.chain, self._home, self.free
        if not free[home]:
            return np.zeros(len(free))
        self._away = free & (np.arange(len(free)) != home)
        at_home = np.eye(1, len(free), home)[0]
        away = self.solver.among(self._away, checkpoint)
        cycle = away.forward(at_home @ chain.flows) + at_home
        ending = cycle @ (chain.flows @ (~free).astype(float) + chain.leaks)
        if not ending > SMALLEST * chain.totals[home]:
            raise _too_slow(self.problem)
        self._from_home = cycle / ending
        return self._occupation_from(chain.at_start, away)

    def _occupation_from(self, arrivals: np.ndarray, away: Elimination | Sweeps) -> np.ndarray:
        first = away.forward(arrivals)
        return first + (arrivals + first @ self.chain.flows)[self._home] * self._from_home

    @cached_property
    def _home(self) -> int:
        """The state nearest to where the mean drift settles."""
        gaps = (self.chain.points - attractor_of(self.problem)) / typical_lengths(self.problem)
        return int(np.where(self.free, np.square(gaps).sum(axis=1), np.inf).argmin())

    @cached_property
    def chances(self) -> np.ndarray:
        return self._chances_within(self._away)[None]

    def densities(self) -> list[np.ndarray]:
        return [self.occupation, *super().densities()]

    @cached_property
    def _in_a(self) -> np.ndarray:
        problem, chain = self.problem, self.chain
        return problem.evaluate(problem.formulas.avoid, chain.points) & ~chain.in_target

    @cached_property
    def _times(self) -> np.ndarray:
        """The mean time in each state, from arriving in A to reaching B."""
        if not self.probability + self.leaked.sum() > 1 - LOST:
            raise self._never()
        if self._in_a[self.chain.start]:
            return self.occupation
        before = self._occupation_within(self.free & ~self._in_a, carry_on)
        arrivals = (before @ self.chain.flows) * self._in_a
        if not arrivals.sum() > LOST:
            message = "Paths from the start do not pass through A. Move the start into A."
            raise NoTheory("model.start", message)
        away = self.solver.among(self._away)
        return self._occupation_from(arrivals / arrivals.sum(), away)

    @property
    def mean_time(self) -> float:
        return float(self._times.sum())

    @cached_property
    def duration(self) -> float:
        """The mean time of the last leg, from A to B.

        The time in a state is on the last leg if B comes next, before A.
        """
        between = self.free & ~self._in_a
        chances = self._chances_within(between)
        return float(self._times[between] @ chances[between])

    def _never(self) -> NoTheory:
        chain = self.chain
        arrivals = (self.occupation @ chain.flows) * ~(self.free | chain.in_target)
        return NoTheory(
            "event.target",
            f"The process can end at ({self.problem.describe(chain.points[arrivals.argmax()])}), "
            "from which it never reaches B, so its mean time is infinite. Add a jump out of that "
            "state, or ask for the chance of B before it, with the kind hitting.",
        )


def _too_slow(problem: Problem) -> NoTheory:
    return NoTheory(
        problem.kind.target_key,
        f"B cannot be reached, or the rate is below {SMALLEST:g}. Check the model and B.",
    )


def solution_for(problem: Problem) -> type[Committor]:
    """What is solved for, if there is no deadline."""
    return FirstPassage if problem.kind.is_rate else Committor
