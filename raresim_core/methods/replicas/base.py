"""The base of the algorithms whose N replicas each walk a whole path."""

import math
from abc import abstractmethod
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy import special

from ...engine.chain import Chain, path_chain
from ...engine.walkers import aligned
from ...problem import Problem, ProblemError
from ...problem.declarations import Dynamics, EventKind
from ...problem.errors import Caution
from ...problem.formula import Node, names_in
from ...problem.formula.names import TIME
from ...problem.parsed import OBSERVED
from ...problem.wording import counted
from ..algorithm import Algorithm, require_defined_at_start
from ..lanes import CYCLING
from ..outcome import FEW_RUNS, Outcome, Trust
from ..rates.basin import basin_of, inside_surface, roaming_start
from ..rates.cycles import Schedule, make_cycles, sample_exits
from ..single_run import SingleRun
from .journal import grown, make_journal
from .population import make_population
from .walking import PAGE, PAGES_A_LANE, Walk, grow, make_records

# Splitting within the wait for a jump.
#
# A copy branches only at the end of a step. If what is rare is that no jump comes for long, no copy
# gets further than its parent, and the run dies out. Then a wait is cut into many steps, in which
# only the time moves on. That is exact, since the wait has no memory. Those steps take time, so
# they are made only where trial runs need them.

SEED, FEWEST_REPLICAS = 2**62 + 3, 100
PAUSES = 200  # in the horizon
RUNS, DEATHS = 4, 2  # of the trial: how many there are, and how many show the need
STEPS, STEPS_A_REPLICA, SLOWER_IN_PYTHON = 400_000, 20, 100  # a run that takes more has not died


def may_wait_long(problem: Problem) -> bool:
    """Whether standing still can help a path of jumps: it must last until the horizon."""
    kind = problem.kind
    return not problem.dynamics.has_time_step and kind.has_clock and not kind.ends_at_edge


def longest_wait(algorithm: type[Algorithm], problem: Problem) -> float | None:
    """The time after which a step ends with no jump; or None, if every step is to be a jump."""
    score = problem.formulas.score
    if score is None or not (algorithm.has_levels and may_wait_long(problem)):
        return None
    moving = {TIME, OBSERVED} if problem.kind.has_memory else {TIME}  # while the state stands still
    return None if moving.isdisjoint(names_in(score)) else _tried(algorithm, problem)


@lru_cache(maxsize=64)
def _tried(algorithm: type[Algorithm], problem: Problem) -> float | None:
    wait = (problem.event.horizon or 0) / PAUSES
    if _deaths(algorithm, problem, None, RUNS) < DEATHS:
        return None
    return wait if _deaths(algorithm, problem, wait, DEATHS) < DEATHS else None


def _deaths(algorithm: type[Algorithm], problem: Problem, wait: float | None, runs: int) -> int:
    """How many of so many runs die out. A few replicas would die of that alone, so it has more."""
    score, replicas = problem.formulas.score, max(problem.method.replicas, FEWEST_REPLICAS)
    assert score is not None
    if replicas > problem.method.replicas:
        problem = problem.replace({"method.replicas": replicas}).scored(score)
    most = STEPS // (SLOWER_IN_PYTHON if problem.callbacks else 1) + STEPS_A_REPLICA * replicas
    chain, deaths = path_chain(problem, score, longest_wait=wait), 0
    for index in range(runs):
        run = SingleRun(algorithm, problem, SEED, index, chain)
        while run.outcome is None and run.steps < most:
            run.advance(100)
        if run.outcome is None:
            break
        deaths += run.outcome.extinct_runs
    return deaths


# The base of the algorithms whose N replicas each walk a whole path.

MAX_REPLICAS = 100_000
MAX_RECORD_BYTES = 2 * 10**9
FIRST_ENTRIES, FIRST_NUMBERS = 4096, 2**20  # of a journal
FEW_REPLICAS, FEW_ANCESTORS = 20, 5
# The count of cycles, for a rate. The burn-in is a share of its length.
MEMORIES_A_REPLICA, MOST_STEPS_A_REPLICA, FEWEST_EXITS, BURN_IN = 2, 100_000, 50, 0.25
FEWEST_TO_DRIFT, SURE, LEAST_DRIFT = 5, 4, 0.01  # runs, standard errors, and a share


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
        most = MAX_RECORD_BYTES // (PAGE * (problem.dimension + 1) * 8)
        if cls.has_levels and replicas > most:
            message = (
                f"Each replica keeps at least {PAGE} states of {problem.dimension:,} numbers, so "
                f"{MAX_RECORD_BYTES / 1e9:g} GB hold at most {most:,} replicas, not {replicas:,}. "
                "Use fewer, and add runs."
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
        return self.chain_with(self.problem.formulas.score)

    def chain_with(self, score: Node) -> Chain:
        fails_in = inside_surface(self.problem) if self.problem.kind.is_rate else None
        wait = longest_wait(type(self), self.problem)
        return path_chain(self.problem, score, fails_in=fails_in, longest_wait=wait)

    @classmethod
    def schedule(cls, problem: Problem) -> Schedule:
        """For a rate: how long to count cycles, so that each replica has an exit of its own."""
        basin = basin_of(problem)
        each = min(MEMORIES_A_REPLICA * basin.memory, MOST_STEPS_A_REPLICA * basin.step_time)
        length = max(problem.method.replicas, FEWEST_EXITS) * each
        return cls.in_whole_steps(problem, BURN_IN * length, length, BURN_IN * length)

    @staticmethod
    def in_whole_steps(problem: Problem, burn_in: float, length: float, stay: float) -> Schedule:
        if not problem.dynamics.has_time_step:
            return Schedule(float(burn_in), float(length), float(stay))
        burn_in, length, stay = np.ceil([burn_in, length, stay]).tolist()
        return Schedule(burn_in, length, stay, float(problem.dt))

    def allocate(self) -> None:
        rows = len(self.chain.start)
        first_entries = max(min(FIRST_ENTRIES, FIRST_NUMBERS // rows), 16)
        problem, exits = self.problem, self.problem.method.replicas if self.has_levels else 0
        schedule = self.schedule(problem) if problem.kind.is_rate else Schedule()
        self.walk = Walk(
            walkers=self.walkers,
            runs=self.runs,
            records=make_records(rows),
            journal=make_journal(rows, first_entries if self.watched else 0),
            cycles=make_cycles(self.chain, self.runs, schedule, roaming_start(self.chain), exits),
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
        if not (self.problem.kind.is_rate and self.has_levels):
            self.run_kernel()
            return
        if not (self.lanes["doing"] == CYCLING).any():
            self.run_kernel()
        sample_exits(self.walkers, self.runs, self.walk.cycles, self.walk.budget)

    def _make_room(self) -> None:
        records, journal, pages = self.walk.records, self.walk.journal, PAGES_A_LANE * self.width
        if records.free[1] < 4 * pages:
            if records.points.nbytes > MAX_RECORD_BYTES or self._will_outgrow_memory():
                other = "a larger dt" if self.problem.dynamics.has_time_step else "a coarser score"
                message = (
                    f"The paths need over {MAX_RECORD_BYTES / 1e9:g} GB. "
                    f"Use fewer replicas, or {other}."
                )
                raise ProblemError("method.replicas", message)
            grow(records, 8 * pages)
        if self.watched and len(journal.entries) <= self.lanes[0]["paths"]:
            self.walk = self.walk._replace(journal=grown(journal))

    def _will_outgrow_memory(self) -> bool:
        """Whether the first paths show beyond doubt that those of all the replicas will not fit."""
        records = self.walk.records
        if not self.has_levels or records.points.nbytes < MAX_RECORD_BYTES / 10:
            return False
        has_path = self.population.replicas["page"] >= 0
        taken = records.points.nbytes * (1 - records.free[1] / len(records.links))
        return has_path.sum() >= FEW_REPLICAS and taken / has_path.mean() > 1.25 * MAX_RECORD_BYTES

    @classmethod
    def measures(cls, outcome: Outcome) -> dict[str, float]:
        """For a rate, its two factors."""
        if not outcome.rows["flux"].any() or not outcome.estimate:
            return {}
        flux = float(outcome.rows["flux"].mean())
        return {"flux": flux, "cycle_chance": outcome.estimate / flux}

    @classmethod
    def cautions(cls, outcome: Outcome) -> list[Caution]:
        idle = int((outcome.rows["flux"] == 0).sum())
        if not (outcome.problem.kind.is_rate and cls.has_levels and idle):
            return []
        sentence = (
            f"In {counted(idle, 'run')} the path never came out of A, so no cycle was counted. "
            "Make A smaller, so that the process often leaves it."
        )
        return [Caution("no-cycles", sentence)]

    @classmethod
    def unmixed(cls, outcome: Outcome, spread_error: float | None) -> str:
        drifts = outcome.rows["drift"].astype(float)
        if not outcome.problem.kind.is_rate or len(drifts) < FEWEST_TO_DRIFT:
            return ""
        # Student's law, at the chance that the normal one has beyond so many standard errors.
        errors = special.stdtrit(len(drifts) - 1, special.ndtr(SURE))
        drift, error = drifts.mean(), drifts.std(ddof=1) / math.sqrt(len(drifts))
        if abs(drift) <= max(errors * error, LEAST_DRIFT):
            return ""
        return (
            f"The flux had not settled: it {'rose' if drift > 0 else 'fell'} by about "
            f"{2 * abs(drift):.0%} from the first half of the count to the second. So the rate "
            "has no interval. Start where the process has settled, or use more replicas, "
            "which count for longer."
        )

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
