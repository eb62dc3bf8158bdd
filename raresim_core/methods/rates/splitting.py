"""Multilevel splitting for a rate: count cycles round A, and then split from their exits.

Any multilevel splitting finds the chance that an attempt succeeds, so `with_cycles` turns any into
an estimator of a rate.
"""

from functools import cache

from ...problem import Problem
from ...problem.declarations import EventKind
from ...problem.errors import Caution
from ..algorithm import Algorithm
from ..lanes import CYCLING
from ..outcome import Outcome
from ..replicas.base import MultilevelSplitting
from .base import PathCounting, RateAlgorithm, schedule_of
from .basin import basin_of
from .cautions import no_cycles
from .cycles import Schedule, sample_exits

# The length of the count. Reasoned, not calibrated; the rates that it gives are tested against
# exact ones in `tests/methods/replicas/test_rates.py`.
TIMES_A_REPLICA = 2  # the basin's decorrelation times, so that each has an exit of its own
FEWEST_EXITS = 50
BURN_IN = 0.25  # of that length


class CycleSplitting(PathCounting, MultilevelSplitting):
    """The Hill relation: the flux of cycles, times the chance that splitting finds for one."""

    @classmethod
    def schedule(cls, problem: Problem) -> Schedule:
        each = basin_of(problem).time_for(TIMES_A_REPLICA)
        length = max(problem.method.replicas, FEWEST_EXITS) * each
        return schedule_of(problem, BURN_IN * length, length, BURN_IN * length)

    def kept_exits(self) -> int:
        return self.problem.method.replicas

    def advance(self, blocks: int) -> None:
        self.allow(blocks)
        if not (self.lanes["doing"] == CYCLING).any():
            self.run_kernel()
        sample_exits(self.walkers, self.runs, self.walk.cycles, self.walk.budget)

    @classmethod
    def measures(cls, outcome: Outcome) -> dict[str, float]:
        """The two factors of the rate."""
        if not outcome.rows["flux"].any() or not outcome.estimate:
            return {}
        flux = float(outcome.rows["flux"].mean())
        return {"flux": flux, "cycle_chance": outcome.estimate / flux}

    @classmethod
    def cautions(cls, outcome: Outcome) -> list[Caution]:
        return [Caution("no-cycles", no_cycles(outcome)), *super().cautions(outcome)]


@cache
def with_cycles(splitting: type[MultilevelSplitting]) -> type[CycleSplitting]:
    """That algorithm, made into an estimator of a rate."""
    return type(f"{splitting.__name__}Rate", (CycleSplitting, splitting), {})


def form_for(kind: EventKind, algorithm: type[Algorithm]) -> type[Algorithm] | None:
    """The form in which an algorithm runs this kind of event. For a rate, some have none."""
    if not kind.is_rate or issubclass(algorithm, RateAlgorithm):
        return algorithm
    return with_cycles(algorithm) if issubclass(algorithm, MultilevelSplitting) else None
