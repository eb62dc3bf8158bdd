"""Weighted ensemble (Huber and Kim).

Walkers carry weights, which sum to 1. They all move for an interval. Then those in each bin of ξ
are split and merged until the bin has n of them, and the bin keeps its weight. So as many walkers
explore the rare places as the common ones, and

    p̂ = the weight that has reached the event

is unbiased for any bins. Its form for a rate is in `rates.recycling`.
"""

import math
from typing import ClassVar

import numpy as np

from ...engine.kernels import kernel, kernel_part
from ...problem import Problem, values
from ...problem.declarations import Dynamics, EventKind
from ...problem.formula import Node
from ...problem.keys import AnyKey, Key
from ...theory.computed_scores import with_score
from ..algorithm import require_defined_at_start
from ..bias import RunLaw
from ..lanes import FINISHED, Record, close_run
from ..outcome import Outcome, Stop
from .base import (
    INTERVAL,
    PopulationAlgorithm,
    end_time,
    remembered,
    rounded,
    step_time,
)
from .bins import Ascent, Edges, ascent, bin_edges, bin_of, climbing_interval, make_edges
from .walking import (
    NO_BIN,
    WalkerPopulation,
    carry_over,
    is_last_interval,
    log_sum,
    present,
    resample,
    walk_interval,
    weigh_bins,
)

# Once the living weight is this small a share of what has arrived, the last paths just run out.
LOG_NEGLIGIBLE = math.log(0.1)
USUAL_WALKERS, MOST_CHOSEN_WALKERS = 32, 1000  # in a bin
FEWEST_TO_PASS = 3  # of a bin's walkers, on average, at the hardest level
STEPS_A_WALKER = 10**5
FEWEST_INTERVALS = 8  # before a horizon

BINS = Key[int | tuple[float, ...] | None](
    "method",
    "bins",
    values.levels,
    "Bins",
    "How many bins to place on ξ, or the list of their edges. Optional.",
    None,
)
WALKERS = Key[int | None](
    "method",
    "walkers",
    values.whole(1, 10**6),
    "Walkers n",
    "How many each bin keeps. Optional.",
    None,
)


class WeightedEnsemble(PopulationAlgorithm):
    name = "weighted-ensemble"
    title = "Weighted ensemble"
    family = "bins"
    keys: ClassVar[tuple[str, ...]] = ("score", "bins", "walkers", "interval")
    new_keys: ClassVar[tuple[AnyKey, ...]] = (BINS, WALKERS, INTERVAL)
    law = RunLaw("Use more walkers, a shorter interval, or a better score.")

    @classmethod
    def accepts(cls, kind: EventKind, dynamics: Dynamics) -> bool:
        return kind.has_paths and not kind.has_memory

    @classmethod
    def check(cls, problem: Problem) -> None:
        require_defined_at_start(problem)

    @classmethod
    def prepare(cls, problem: Problem) -> Problem:
        """The problem with its score, bins, walkers and interval."""
        problem = with_score(problem, default=True)
        method, score = problem.method, problem.formulas.known_score
        is_open = any(method[key] is None for key in cls.new_keys)
        if isinstance(method[BINS], tuple) and not is_open:
            return problem
        return problem.replace(method=remembered(cls.pilot_settings, problem)).scored(score)

    @classmethod
    def pilot_settings(cls, problem: Problem) -> dict[str, object]:
        """The keys that were left open, as a pilot run of AMS settles them."""
        if problem.starts_in_target:
            return {"bins": [], "walkers": 1, "interval": problem.dt}
        found = ascent(problem)
        # Two lucky steps in one interval would outweigh a whole run.
        return settings_from(problem, found, USUAL_WALKERS, max(math.log(found.longest_odds), 1))

    @classmethod
    def run_length(cls, problem: Problem) -> float:
        """The time that a run is known to last; or +∞."""
        return end_time(problem)

    @classmethod
    def first_walkers(cls, problem: Problem) -> int:
        return problem.method[WALKERS] or USUAL_WALKERS

    @classmethod
    def most_walkers(cls, problem: Problem) -> int:
        return cls.first_walkers(problem) * (len(edges_of(problem)) + 1)

    @classmethod
    def step_limits(cls, problem: Problem) -> tuple[int, int]:
        """Limits that let all the bins be full, for as long as a run is known to last."""
        in_a_run, in_a_path = super().step_limits(problem)
        length = cls.run_length(problem)
        if problem.method.max_steps:
            return in_a_run, in_a_path
        each = STEPS_A_WALKER + (4 * length / step_time(problem) if length < math.inf else 0)
        return int(min(in_a_run + cls.most_walkers(problem) * each, 10**18)), in_a_path

    def score(self) -> Node:
        return self.problem.formulas.known_score

    def allocate(self) -> None:
        self.make_bins(end=math.inf)

    def make_bins(self, end: float) -> None:
        """Make the bins, and a population that walks until this time at most."""
        edges = edges_of(self.problem)
        self.edges, self.population = make_edges(edges), self.make_population(len(edges) + 1, end)

    def run_kernel(self) -> None:
        _weighted_ensemble(self.population, self.edges)

    @classmethod
    def measures(cls, outcome: Outcome) -> dict[str, float]:
        problem = outcome.problem
        if not len(outcome.rows) or not (interval := problem.method[INTERVAL]):
            return {}
        return {
            "bin_count": len(edges_of(problem)) + 1,
            "bin_walkers": cls.first_walkers(problem),
            "interval_time": problem.clock.nearest_pause(interval),
            "largest_population": int(outcome.rows["population"].max()),
        }

    @classmethod
    def no_hits_advice(cls, outcome: Outcome) -> str:
        return "Use more bins or walkers, or a score that rises all the way to the event."

    @classmethod
    def unfinished_cause(cls, stop: Stop, usual: str) -> str:
        return f"{usual} If its weight is trapped in a well there, add that region to A."


def edges_of(problem: Problem) -> np.ndarray:
    """The edges of the bins, on the score. There are none until the problem is prepared."""
    bins = problem.method[BINS]
    return np.array(bins if isinstance(bins, tuple) else (), float)


def settings_from(
    problem: Problem, found: Ascent, usual_walkers: int, finer: float = 1
) -> dict[str, object]:
    """The bins, walkers and interval that a pilot suggests, the last so many times `finer`."""
    method, climb = problem.method, climbing_interval(problem, found, finer)
    interval = min(climb, end_time(problem) / FEWEST_INTERVALS)
    chosen: dict[str, object] = {"interval": method[INTERVAL] or rounded(interval)}
    needed = min(round(FEWEST_TO_PASS * found.longest_odds), MOST_CHOSEN_WALKERS)
    chosen["walkers"] = method[WALKERS] or max(usual_walkers, needed)
    if not isinstance(bins := method[BINS], tuple):
        edges = bin_edges(found, not problem.kind.ends_at_edge, bins)
        chosen["bins"] = edges[np.abs(edges) <= values.LARGEST][: values.MAX_LEVELS].tolist()
    return chosen


@kernel
def _weighted_ensemble(population: WalkerPopulation, edges: Edges) -> None:
    tally = population.tally[0]
    while walk_interval(population):
        members, earliest = present(population), math.inf
        for walker in range(len(members)):
            member = members[walker]
            if member.time == math.inf:
                count_arrival(population, member)
            elif member.time == -math.inf:
                tally.log_failed = log_sum(tally.log_failed, member.log_weight)
            member.bin = bin_of(edges, member.score) if abs(member.time) < math.inf else NO_BIN
            earliest = min(earliest, abs(member.time))
        weigh_bins(population)
        if earliest == math.inf or (is_last_interval(population) and earliest >= tally.pause):
            close_ensemble(population)
        elif _log_living(population) < tally.log_arrived + LOG_NEGLIGIBLE:
            carry_over(population)
        else:
            resample(population, population.first_size)
        if population.watched:
            return


@kernel_part
def count_arrival(population: WalkerPopulation, member: Record) -> None:
    tally = population.tally[0]
    tally.log_arrived = log_sum(tally.log_arrived, member.log_weight)
    population.runs.lanes[0].hits += 1


@kernel_part
def close_ensemble(population: WalkerPopulation) -> Record:
    """End the run with the weight that has arrived as its estimate, and return its row."""
    lane, tally = population.runs.lanes[0], population.tally[0]
    is_certain = tally.log_failed == -math.inf  # which rounding must not spoil
    row = close_run(population.runs, lane, FINISHED, 0.0 if is_certain else tally.log_arrived)
    row.population, row.ancestors = tally.most, min(lane.hits, 1)
    return row


@kernel_part
def _log_living(population: WalkerPopulation) -> float:
    top, total = -math.inf, 0.0
    for one in population.bins:
        top = max(top, one.log_top)
    for one in population.bins:
        total += one.total * math.exp(one.log_top - top) if one.total else 0.0
    return top + math.log(total)
