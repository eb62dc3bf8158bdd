"""The base of the algorithms whose N replicas each walk a whole path."""

from abc import abstractmethod
from functools import lru_cache

import numpy as np

from ...engine.chain import Chain, path_chain
from ...engine.walkers import aligned
from ...problem import Problem, ProblemError
from ...problem.declarations import Dynamics, EventKind
from ...problem.formula import Node, names_in
from ...problem.wording import counted
from ..algorithm import Algorithm, require_defined_at_start
from ..bias import LogNormal
from ..outcome import FEW_RUNS, Outcome, Trust
from ..rates.cycles import Cycles, Schedule, make_cycles
from ..single_run import PILOT_SEED, SingleRun
from .journal import grown, make_journal
from .population import make_population
from .walking import PAGE, PAGES_A_LANE, Walk, grow, make_records

MAX_REPLICAS = 100_000
MAX_RECORD_BYTES = 2 * 10**9
FIRST_ENTRIES, FIRST_NUMBERS = 4096, 2**20  # of a journal
FEW_REPLICAS, FEW_ANCESTORS = 20, 5

# The pilot that tells whether to split within waits. Reasoned, not calibrated.
SEED, FEWEST_REPLICAS = PILOT_SEED + 3, 100
PAUSES = 200  # in the horizon
RUNS, DEATHS = 4, 2  # of the trial: how many there are, and how many show the need
STEPS, STEPS_A_REPLICA, SLOWER_IN_PYTHON = 400_000, 20, 100  # a run that takes more has not died


class ReplicaAlgorithm(Algorithm):
    """An algorithm whose run walks N whole paths, one after another."""

    family = "replicas"

    @classmethod
    def accepts(cls, kind: EventKind, dynamics: Dynamics) -> bool:
        return kind.has_paths

    @classmethod
    def paths_a_run(cls, problem: Problem) -> int:
        return problem.method.replicas

    def chain_with(self, score: Node) -> Chain:
        """The chain of one path, with this score as its height."""
        return path_chain(self.problem, score)

    def make_cycles(self) -> Cycles:
        """The count of cycles round A. Here there is none, and every path begins at the start."""
        return make_cycles(self.chain, self.runs, Schedule(), self.chain.start, 0)

    def allocate(self) -> None:
        rows = len(self.chain.start)
        first_entries = max(min(FIRST_ENTRIES, FIRST_NUMBERS // rows), 16)
        self.walk = Walk(
            walkers=self.walkers,
            runs=self.runs,
            records=make_records(rows),
            journal=make_journal(rows, first_entries if self.watched else 0),
            cycles=self.make_cycles(),
            budget=aligned((1,), np.int64),
        )

    @abstractmethod
    def run_kernel(self) -> None:
        """Call a kernel that loops over `next_complete_lane` or `next_idle_lane` of `self.walk`."""

    def advance(self, blocks: int) -> None:
        self.allow(blocks)
        self.run_kernel()

    def allow(self, blocks: int) -> None:
        """Give the kernel a budget of so many blocks, and room for what it will keep."""
        self.walk.budget[0] = blocks
        records, journal, pages = self.walk.records, self.walk.journal, PAGES_A_LANE * self.width
        if records.free[1] < 4 * pages:
            if records.points.nbytes > MAX_RECORD_BYTES or self._will_outgrow_memory():
                message = (
                    f"The paths need over {MAX_RECORD_BYTES / 1e9:g} GB. "
                    f"Use fewer replicas, or {self.problem.clock.coarser}."
                )
                raise ProblemError("method.replicas", message)
            grow(records, 8 * pages)
        if self.watched and len(journal.entries) <= self.lanes[0]["paths"]:
            self.walk = self.walk._replace(journal=grown(journal))

    def _will_outgrow_memory(self) -> bool:
        """Whether the first paths show beyond doubt that those of all the replicas will not fit."""
        return False

    @classmethod
    def evidence(cls, ancestors: int) -> str:
        """What the error bar of one run rests on."""
        return f"the final replicas have {counted(ancestors, 'ancestor')}"

    @classmethod
    def rough_error(cls, outcome: Outcome, trust: Trust) -> str:
        """Why the error bar is rough: a run tells its variance only if it has several ancestors."""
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


class MultilevelSplitting(ReplicaAlgorithm):
    """Replicas are killed and copied, level by level. A subclass needs names, keys and a kernel."""

    law = LogNormal("Use more replicas, or a better score.")

    @classmethod
    def check(cls, problem: Problem) -> None:
        replicas = problem.method.replicas
        if not 2 <= replicas <= MAX_REPLICAS:
            message = (
                f"Splitting takes from 2 to {MAX_REPLICAS:,} replicas, not {replicas:,}. "
                "For more, add runs."
            )
            raise ProblemError("method.replicas", message)
        most = MAX_RECORD_BYTES // (PAGE * (problem.dimension + 1) * 8)
        if replicas > most:
            message = (
                f"Each replica keeps at least {PAGE} states of {problem.dimension:,} numbers, so "
                f"{MAX_RECORD_BYTES / 1e9:g} GB hold at most {most:,} replicas, not {replicas:,}. "
                "Use fewer, and add runs."
            )
            raise ProblemError("method.replicas", message)
        require_defined_at_start(problem)

    @classmethod
    def most_lanes(cls, problem: Problem) -> float:
        """Few: each holds its run's replicas, and a timed score makes a record of every step."""
        most_replicas = min(16_001, 2e7 / max(problem.horizon_steps, 1))
        return most_replicas / problem.method.replicas

    def make_chain(self) -> Chain:
        return self.chain_with(self.problem.formulas.known_score)

    def chain_with(self, score: Node) -> Chain:
        return path_chain(self.problem, score, longest_wait=longest_wait(type(self), self.problem))

    def allocate(self) -> None:
        super().allocate()
        self.population = make_population(self.width, self.problem.method.replicas)

    def _will_outgrow_memory(self) -> bool:
        records = self.walk.records
        if records.points.nbytes < MAX_RECORD_BYTES / 10:
            return False
        has_path = self.population.replicas["page"] >= 0
        taken = records.points.nbytes * (1 - records.free[1] / len(records.links))
        return has_path.sum() >= FEW_REPLICAS and taken / has_path.mean() > 1.25 * MAX_RECORD_BYTES

    @classmethod
    def extinction_cause(cls, problem: Problem) -> str:
        if problem.method.replicas < FEW_REPLICAS:
            return "With so few replicas they often all tie at one level: use more."
        return (
            "All replicas tied at one level. The likely cause is a score that is flat, "
            "or has a peak outside B (does it rise towards B?), "
            f"or else {problem.dynamics.moves} too long for so few replicas."
        )


# Splitting within the wait for a jump.
#
# A copy branches only at the end of a step. If what is rare is that no jump comes for long, no copy
# gets further than its parent, and the run dies out. Then a wait is cut into many steps, in which
# only the time moves on. That is exact, since the wait has no memory. Those steps take time, so
# they are made only where trial runs need them.


def may_wait_long(problem: Problem) -> bool:
    """Whether standing still can help a path of jumps: it must last until the horizon."""
    kind = problem.kind
    return not problem.dynamics.has_time_step and kind.has_clock and not kind.ends_at_edge


def longest_wait(algorithm: type[Algorithm], problem: Problem) -> float | None:
    """The time after which a step ends with no jump; or None, if every step is to be a jump."""
    score = problem.formulas.score
    if score is None or not may_wait_long(problem):
        return None
    moving = set(problem.kind.extra_state)  # while the state stands still
    return None if moving.isdisjoint(names_in(score)) else _tried(algorithm, problem)


@lru_cache(maxsize=64)
def _tried(algorithm: type[Algorithm], problem: Problem) -> float | None:
    wait = (problem.event.horizon or 0) / PAUSES
    if _deaths(algorithm, problem, None, RUNS) < DEATHS:
        return None
    return wait if _deaths(algorithm, problem, wait, DEATHS) < DEATHS else None


def _deaths(algorithm: type[Algorithm], problem: Problem, wait: float | None, runs: int) -> int:
    """How many of so many runs die out. A few replicas would die of that alone, so it has more."""
    score, replicas = problem.formulas.known_score, max(problem.method.replicas, FEWEST_REPLICAS)
    if replicas > problem.method.replicas:
        problem = problem.replace({"method.replicas": replicas}).scored(score)
    most = STEPS // (SLOWER_IN_PYTHON if problem.callbacks else 1) + STEPS_A_REPLICA * replicas
    chain, deaths = path_chain(problem, score, longest_wait=wait), 0
    for index in range(runs):
        outcome = SingleRun(algorithm, problem, SEED, index, chain).run_until(most, blocks=100)
        if outcome is None:
            break
        deaths += outcome.extinct_runs
    return deaths
