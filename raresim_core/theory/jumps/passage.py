"""The master equation of the whole way from the start to B, through A as often as need be.

The mean time may be 10⁴⁰ jumps, and a plain solve would lose it all to rounding. So the path is
cut at its returns to one likely state, its home (the Hill relation). Each piece is short, and the
mean number of pieces is one over the chance that a piece ends the path, which is a sum of
positive terms.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ...problem import Problem
from ...problem.geometry.lengths import typical_lengths
from ..cancelling import Checkpoint, carry_on
from ..committor.generator import solver, trapped
from ..flow import attractor_of
from ..requirements import NoTheory
from .equations import SMALLEST
from .race import Race

LOST = 1e-6  # the chance of never reaching B that may be put down to rounding


class Passage(Race):
    """`occupation` is of the whole path, and `chances` are of B before home."""

    def _occupation(self, free: np.ndarray, checkpoint: Checkpoint) -> np.ndarray:
        network, home = self.network, self._home
        if not free[home]:
            return np.zeros(len(free))
        self._away = free & (np.arange(len(free)) != home)
        solve = self._solver(self._away, True, checkpoint)
        at_home = np.eye(1, len(free), home)[0]

        def spread(arrivals: np.ndarray) -> np.ndarray:
            times = np.zeros(len(free))
            times[self._away] = solve(arrivals[self._away])
            return times

        first, cycle = spread(np.eye(1, len(free))[0]), spread(at_home @ network.flows) + at_home
        ending = cycle @ (network.flows @ (~free).astype(float) + network.leaks)
        returning = (cycle @ network.flows)[home]
        if not abs((ending + returning) / network.totals[home] - 1) < 1e-4:
            raise trapped()
        if not ending > SMALLEST * network.totals[home]:
            raise too_slow(self.problem)
        reaches_home = (first @ network.flows)[home] if home else 1.0
        return first + cycle * (reaches_home / ending)

    @cached_property
    def _home(self) -> int:
        """The state nearest to where the mean drift settles."""
        gaps = (self.network.points - attractor_of(self.problem)) / typical_lengths(self.problem)
        return int(np.where(self._free, np.square(gaps).sum(axis=1), np.inf).argmin())

    def _solver(
        self, free: np.ndarray, forward: bool, checkpoint: Checkpoint
    ) -> Callable[[np.ndarray], np.ndarray]:
        """A return to one state takes many jumps, and so as many sweeps. Factorise if possible."""
        if self._factor_work > self.limits.work:
            return super()._solver(free, forward, checkpoint)
        flows = self.network.flows[free][:, free]
        matrix = sparse.diags_array(self.network.totals[free]) - (flows.T if forward else flows)
        return solver(sparse.csc_matrix(matrix)) if free.any() else np.array

    def _chance_of(self, ends: np.ndarray, free: np.ndarray) -> np.ndarray:
        found = ends.astype(float)
        found[free] = self._solver(free, False, carry_on)((self.network.flows @ found)[free])
        return found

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
        before = Race._occupation(self, self._free & ~self._in_a, carry_on)
        arrives = (before @ self.network.flows)[self._in_a].sum()
        if not arrives > LOST:
            message = "Paths from the start do not pass through A. Move the start into A."
            raise NoTheory("model.start", message)
        return (self.occupation - before) / arrives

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
