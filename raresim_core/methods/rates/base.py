"""The bases of the algorithms that estimate a rate."""

import math
from abc import abstractmethod

from ...engine.chain import Chain, path_chain
from ...problem import Problem
from ...problem.declarations import Dynamics, EventKind
from ...problem.errors import Caution
from ...problem.formula import Node
from ..algorithm import Algorithm
from ..lanes import RATE_FIELDS, UNFINISHED
from ..outcome import Failure, Outcome, Stop
from ..replicas.base import ReplicaAlgorithm
from .basin import inside_surface, roaming_start
from .cautions import drifting_count, rate_doubts
from .cycles import Cycles, Schedule, make_cycles


class RateAlgorithm(Algorithm):
    """An algorithm whose estimate is a rate. Name it first among a class's bases."""

    column_names = tuple((field, field) for field, _ in RATE_FIELDS)
    trap = "a third state"

    @classmethod
    def accepts(cls, kind: EventKind, dynamics: Dynamics) -> bool:
        return kind.is_rate

    @classmethod
    def cautions(cls, outcome: Outcome) -> list[Caution]:
        return [*super().cautions(outcome), *rate_doubts(outcome)]

    @classmethod
    def own_failure(cls, problem: Problem, stop: Stop) -> Failure | None:
        point, time = stop.state[: problem.dimension], stop.state[problem.dimension]
        if stop.row["ending"] != UNFINISHED or time != math.inf:
            return super().own_failure(problem, stop)
        message = (
            f"The process comes to rest at ({problem.describe(point)}), which is not in B. So its "
            "mean time to B is infinite, and there is no rate. Add a jump out of that state, or "
            "ask for the chance of B before it, with the kind hitting."
        )
        return Failure(stop.run, "unfinished", message)


class PathCounting(RateAlgorithm, ReplicaAlgorithm):
    """A run follows one plain path for a fixed time, and counts its cycles or its transitions."""

    @classmethod
    @abstractmethod
    def schedule(cls, problem: Problem) -> Schedule:
        """How long the count lasts."""

    def kept_exits(self) -> int:
        """How many of the path's exits are sampled. With none, it counts transitions."""
        return 0

    def chain_with(self, score: Node) -> Chain:
        return path_chain(self.problem, score, fails_in=inside_surface(self.problem))

    def make_cycles(self) -> Cycles:
        schedule, start = self.schedule(self.problem), roaming_start(self.chain)
        return make_cycles(self.chain, self.runs, schedule, start, self.kept_exits())

    @classmethod
    def unmixed(cls, outcome: Outcome, spread_error: float | None) -> str:
        return drifting_count(outcome)


def schedule_of(problem: Problem, burn_in: float, length: float, stay: float) -> Schedule:
    """A schedule with these times, in whole steps if the chain's clock counts steps."""
    whole = problem.clock.rounded_up
    return Schedule(whole(burn_in), whole(length), whole(stay), float(problem.clock.tick))
