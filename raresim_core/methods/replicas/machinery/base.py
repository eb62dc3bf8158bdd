"""The base of the algorithms whose N replicas each walk a whole path."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from ....engine.chain import Chain, path_chain
from ....engine.walkers import aligned
from ....problem import Problem, ProblemError
from ....problem.declarations import Dynamics, EventKind
from ....problem.wording import counted
from ...algorithm import Algorithm, require_defined_at_start
from ...outcome import FEW_RUNS, Outcome, Trust
from .journal import grown, make_journal
from .population import make_population
from .records import grow, make_records
from .walking import PAGES_A_LANE, Walk

MAX_REPLICAS = 100_000
MAX_RECORD_BYTES = 2 * 10**9
FIRST_ENTRIES, FIRST_NUMBERS = 4096, 2**20  # of a journal
FEW_REPLICAS, FEW_ANCESTORS = 20, 5


class ReplicaAlgorithm(Algorithm):
    """The defaults suit a splitting method, which needs only its names, its keys and a kernel."""

    family = "replicas"
    has_levels: ClassVar[bool] = True
    is_log_normal: ClassVar[bool] = True
    skew_remedy = "Use more replicas, or a better score."

    @classmethod
    def accepts(cls, kind: EventKind, dynamics: Dynamics) -> bool:
        return kind.has_paths

    @classmethod
    def check(cls, problem: Problem) -> None:
        replicas = problem.method.replicas
        if not 2 <= replicas <= MAX_REPLICAS:
            message = (
                f"Splitting takes from 2 to {MAX_REPLICAS:,} replicas, not {replicas:,}. "
                "For more, add runs."
            )
            raise ProblemError("method.replicas", message)
        require_defined_at_start(problem)

    @classmethod
    def paths_a_run(cls, problem: Problem) -> int:
        return problem.method.replicas

    @classmethod
    def most_lanes(cls, problem: Problem) -> float:
        """Each lane holds its run's replicas, and a timed score makes a record of every step."""
        most_replicas = min(16_001, 2e7 / max(problem.horizon_steps, 1))
        return most_replicas / problem.method.replicas

    def make_chain(self) -> Chain:
        assert self.problem.formulas.score is not None
        return path_chain(self.problem, self.problem.formulas.score)

    def allocate(self) -> None:
        rows = len(self.chain.start)
        first_entries = max(min(FIRST_ENTRIES, FIRST_NUMBERS // rows), 16)
        self.walk = Walk(
            walkers=self.walkers,
            runs=self.runs,
            records=make_records(rows),
            journal=make_journal(rows, first_entries if self.watched else 0),
            budget=aligned((1,), np.int64),
        )
        if self.has_levels:
            self.population = make_population(self.width, self.problem.method.replicas)

    @abstractmethod
    def run_kernel(self) -> None:
        """Call a kernel that loops over `next_complete_lane` or `next_idle_lane` of `self.walk`."""

    def advance(self, blocks: int) -> None:
        self._make_room()
        self.walk.budget[0] = blocks
        self.run_kernel()

    def _make_room(self) -> None:
        records, journal, pages = self.walk.records, self.walk.journal, PAGES_A_LANE * self.width
        if records.free[1] < 4 * pages:
            if records.points.nbytes > MAX_RECORD_BYTES:
                other = "a larger dt" if self.problem.dynamics.has_time_step else "a coarser score"
                message = (
                    f"The paths need over {MAX_RECORD_BYTES / 1e9:g} GB. "
                    f"Use fewer replicas, or {other}."
                )
                raise ProblemError("method.replicas", message)
            grow(records, 8 * pages)
        if self.watched and len(journal.entries) <= self.lanes[0]["paths"]:
            self.walk = self.walk._replace(journal=grown(journal))

    @classmethod
    def evidence(cls, ancestors: int) -> str:
        """What the error bar of one run rests on."""
        return f"the final replicas have {counted(ancestors, 'ancestor')}"

    @classmethod
    def rough_error(cls, outcome: Outcome, trust: Trust) -> str:
        """A run tells its own variance from its genealogy, which takes several ancestors."""
        runs, ancestors = len(outcome.ratios), outcome.rows["ancestors"]
        rough = "The error bar is itself rough"
        if runs == 1:
            advice = f"{cls.evidence(int(ancestors[0]))}. Use more replicas, or several runs."
            if trust.relative_error is None:
                return f"This run cannot tell its own error: {advice}"
            if ancestors[0] < FEW_ANCESTORS:
                return f"{rough}: {advice}"
        elif 1 < runs < FEW_RUNS and not trust.skewed and np.median(ancestors) < FEW_ANCESTORS:
            cause = f"there are {runs} runs, each with few ancestors"
            return f"{rough}: {cause}. Use more replicas or runs."
        return ""

    @classmethod
    def extinction_cause(cls, problem: Problem) -> str:
        if problem.method.replicas < FEW_REPLICAS:
            return "With so few replicas they often all tie at one level: use more."
        return (
            "All replicas tied at one level. The likely cause is a score that is flat, "
            "or has a peak outside B (does it rise towards B?), "
            f"or else {problem.dynamics.moves} too long for so few replicas."
        )
