"""The master equation of the whole way from the start to B, through A as often as need be.

The mean time may be 10⁴⁰ jumps, and a plain solve would lose it all to rounding. So the path is
cut at its returns to one likely state, its home (the Hill relation). Each piece is short, and the
mean number of pieces is one over the chance that a piece ends the path, which is a sum of
positive terms.
"""

import math
from functools import cached_property

import numpy as np

from ...problem import Problem
from ...problem.geometry.lengths import typical_lengths
from ..cancelling import Checkpoint, carry_on
from ..elimination import SMALLEST, Elimination
from ..flow import attractor_of
from ..requirements import NoTheory
from .race import Race, Sweeps

LOST = 1e-6  # the chance of never reaching B that may be put down to rounding


class Passage(Race):
    """`occupation` is of the whole path, and `chances` are of B before home."""

    few_sweeps = math.inf  # a return to one state takes many jumps, and so as many sweeps

    def _whole_occupation(self, checkpoint: Checkpoint) -> np.ndarray:
        network, home, free = self.network, self._home, self._free
        if not free[home]:
            return np.zeros(len(free))
        self._away = free & (np.arange(len(free)) != home)
        at_home = np.eye(1, len(free), home)[0]
        away = self._equations(self._away, checkpoint)
        cycle = away.forward(at_home @ network.flows) + at_home
        ending = cycle @ (network.flows @ (~free).astype(float) + network.leaks)
        if not ending > SMALLEST * network.totals[home]:
            raise too_slow(self.problem)
        self._from_home = cycle / ending
        return self._occupation_from(np.eye(1, len(free))[0], away)

    def _occupation_from(self, arrivals: np.ndarray, away: Elimination | Sweeps) -> np.ndarray:
        first = away.forward(arrivals)
        return first + (arrivals + first @ self.network.flows)[self._home] * self._from_home

    @cached_property
    def _home(self) -> int:
        """The state nearest to where the mean drift settles."""
        gaps = (self.network.points - attractor_of(self.problem)) / typical_lengths(self.problem)
        return int(np.where(self._free, np.square(gaps).sum(axis=1), np.inf).argmin())

    def _chance_of(self, ends: np.ndarray, free: np.ndarray) -> np.ndarray:
        return ends + self._equations(free, carry_on).backward(self.network.flows @ (1.0 * ends))

    @cached_property
    def chances(self) -> np.ndarray:
        return self._chance_of(self.network.in_target, self._away)[None]

    @cached_property
    def _in_a(self) -> np.ndarray:
        problem, network = self.problem, self.network
        return problem.evaluate(problem.formulas.avoid, network.points) & ~network.in_target

    @cached_property
    def _times(self) -> np.ndarray:
        """The mean time in each state, from arriving in A to reaching B."""
        if not self.probability + self.leaked.sum() > 1 - LOST:
            raise self._never()
        if self._in_a[0]:
            return self.occupation
        before = self._occupation(self._free & ~self._in_a, carry_on)
        arrivals = (before @ self.network.flows) * self._in_a
        if not arrivals.sum() > LOST:
            message = "Paths from the start do not pass through A. Move the start into A."
            raise NoTheory("model.start", message)
        away = self._equations(self._away, carry_on)
        return self._occupation_from(arrivals / arrivals.sum(), away)

    @property
    def mean_time(self) -> float:
        return float(self._times.sum())

    @cached_property
    def duration(self) -> float:
        """The time in a state is on the last leg if B comes next, before A."""
        between = self._free & ~self._in_a
        chances = self._chance_of(self.network.in_target, between)
        return float(self._times[between] @ chances[between])

    def _never(self) -> NoTheory:
        network = self.network
        arrivals = (self.occupation @ network.flows) * ~(self._free | network.in_target)
        return NoTheory(
            "event.target",
            f"The process can end at ({self.problem.describe(network.points[arrivals.argmax()])}), "
            "from which it never reaches B, so its mean time is infinite. Add a jump out of that "
            "state, or ask for the chance of B before it, with the kind hitting.",
        )


def too_slow(problem: Problem) -> NoTheory:
    return NoTheory(
        problem.kind.target_key,
        f"B cannot be reached, or the rate is below {SMALLEST:g}. Check the model and B.",
    )
