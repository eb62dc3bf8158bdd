"""Weighted ensemble (Huber and Kim).

Walkers carry weights, which sum to 1. They all move for an interval. Then those in each bin of ξ
are split and merged until the bin has n of them, and the bin keeps its weight. So as many walkers
explore the rare places as the common ones, and

    p̂ = the weight that has reached the event

is unbiased for any bins. For a rate, a walker that reaches B goes back to the start, and k̂ is the
weight that arrives in a unit of time, once that flux is steady.
"""

import math
from typing import ClassVar

import numpy as np

from ...engine.chain import Chain
from ...engine.kernels import kernel, kernel_part
from ...engine.walkers import aligned
from ...problem import Problem, values
from ...problem.declarations import Dynamics, EventKind
from ...problem.formula import Node
from ...problem.keys import AnyKey, Key
from ...problem.wording import readable
from ...theory.computed_scores import with_score
from ..algorithm import require_defined_at_start
from ..lanes import FINISHED, close_run
from ..outcome import Outcome, Stop
from ..rates import recycling as rates
from ..rates.basin import basin_of
from .base import (
    INTERVAL,
    PopulationAlgorithm,
    end_time,
    in_whole_steps,
    remembered,
    rounded,
    step_time,
)
from .bins import Edges, ascent, bin_edges, bin_of, climbing_interval, make_edges
from .walking import (
    NO_BIN,
    Crowd,
    carry_over,
    is_last_interval,
    log_sum,
    present,
    resample,
    state_of,
    stop_at,
    walk_interval,
    weigh_bins,
)

# Once the living weight is this small a share of what has arrived, the last paths just run out.
LOG_NEGLIGIBLE = math.log(0.1)
CROSSINGS = 30  # the times of a crossing, in a run for a rate
# In a bin. A run for a rate makes many crossings, so it needs fewer.
USUAL_WALKERS, WALKERS_FOR_A_RATE, MOST_CHOSEN_WALKERS = 32, 10, 1000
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
RUN_TIME = Key[float | None](
    "method",
    "run_time",
    values.positive,
    "Run time",
    "For a rate: how long a run lasts, with its burn-in. Optional.",
    None,
)


class WeightedEnsemble(PopulationAlgorithm):
    name = "weighted-ensemble"
    title = "Weighted ensemble"
    family = "bins"
    keys: ClassVar[tuple[str, ...]] = ("score", "bins", "walkers", "interval")
    new_keys: ClassVar[tuple[AnyKey, ...]] = (BINS, WALKERS, INTERVAL)
    skew_remedy = "Use more walkers, a shorter interval, or a better score."

    @classmethod
    def accepts(cls, kind: EventKind, dynamics: Dynamics) -> bool:
        return kind.has_paths and not kind.has_memory and not kind.is_rate

    @classmethod
    def check(cls, problem: Problem) -> None:
        require_defined_at_start(problem)

    @classmethod
    def prepare(cls, problem: Problem) -> Problem:
        """A pilot run settles the keys that were left open."""
        problem = with_score(problem, default=True)
        method, score = problem.method, problem.formulas.score
        assert score is not None
        is_open = any(method[key] is None for key in cls.new_keys)
        if isinstance(method[BINS], tuple) and not is_open:
            return problem
        return problem.replace(method=remembered(_scouted, problem)).scored(score)

    @classmethod
    def first_walkers(cls, problem: Problem) -> int:
        return problem.method[WALKERS] or USUAL_WALKERS

    @classmethod
    def most_walkers(cls, problem: Problem) -> int:
        return cls.first_walkers(problem) * (len(edges_of(problem)) + 1)

    @classmethod
    def step_limits(cls, problem: Problem) -> tuple[int, int]:
        """There is room for all the bins to be full, for as long as a run is known to last."""
        in_a_run, in_a_path = super().step_limits(problem)
        length = min(window_of(problem)[1], end_time(problem))
        if problem.method.max_steps:
            return in_a_run, in_a_path
        each = STEPS_A_WALKER + (4 * length / step_time(problem) if length < math.inf else 0)
        return int(min(in_a_run + cls.most_walkers(problem) * each, 10**18)), in_a_path

    def score(self) -> Node:
        assert self.problem.formulas.score is not None
        return self.problem.formulas.score

    def allocate(self) -> None:
        edges, (burn_in, end) = edges_of(self.problem), window_of(self.problem)
        self.edges, self.crowd = make_edges(edges), self.make_crowd(len(edges) + 1, end)
        self.recycling = rates.Recycling(self.chain.leg_row, burn_in, aligned((1,), rates.FLUX))

    def run_kernel(self) -> None:
        _weighted_ensemble(self.crowd, self.edges, self.recycling)

    @classmethod
    def measures(cls, outcome: Outcome) -> dict[str, float]:
        problem = outcome.problem
        if not len(outcome.rows) or not (interval := problem.method[INTERVAL]):
            return {}
        found = {
            "bin_count": len(edges_of(problem)) + 1,
            "bin_walkers": cls.first_walkers(problem),
            "interval_time": in_whole_steps(problem, interval),
            "largest_population": int(outcome.rows["population"].max()),
        }
        if problem.kind.is_rate:
            found["burn_in_time"], found["run_time"] = window_of(problem)
        return found

    @classmethod
    def no_hits_advice(cls, outcome: Outcome) -> str:
        longer = ", a longer method.run_time" if outcome.problem.kind.is_rate else ""
        return f"Use more bins or walkers{longer}, or a score that rises all the way to the event."

    @classmethod
    def unfinished_cause(cls, stop: Stop, usual: str) -> str:
        return f"{usual} If its weight is trapped in a well there, add that region to A."


class RecycledEnsemble(WeightedEnsemble):
    """For a rate. A ends no path, and a run lasts for a time that is fixed beforehand."""

    keys = (*WeightedEnsemble.keys, "run_time", "burn_in")
    new_keys = (*WeightedEnsemble.new_keys, RUN_TIME)

    @classmethod
    def accepts(cls, kind: EventKind, dynamics: Dynamics) -> bool:
        return kind.is_rate

    def make_chain(self) -> Chain:
        return rates.recycling_chain(self.problem)

    @classmethod
    def unmixed(cls, outcome: Outcome, spread_error: float | None) -> str:
        if not len(outcome.ratios):
            return ""
        burn_in, run_time = window_of(outcome.problem)
        duration = float(np.average(outcome.rows["duration"], weights=outcome.ratios))
        if drift := rates.drift_of(outcome):
            cause = f"{(1 + drift) / 2:.0%} of it came in the later half of the count"
        elif rates.still_on_its_way(duration, burn_in, run_time) > rates.LEAST_DRIFT:
            cause = f"a crossing takes {readable(duration, 2)}, and the burn-in {readable(burn_in)}"
        elif (held := rates.held_flux(outcome, run_time)) > rates.LEAST_DRIFT:
            return (
                "The flux has not settled, so the rate has no interval: weight gathers in a third "
                f"state, at {readable(held, 2)} times the flux into B, and stays for most of a "
                "run. Add that state to A or to B, or use ams, which follows such stays to the end."
            )
        else:
            return ""
        longer = readable(max(4 * run_time, 2 * CROSSINGS * duration), 2)
        return (
            f"The flux has not settled: {cause}. So the rate is likely too "
            f"{'high' if drift < 0 else 'low'}, and has no interval. "
            f"Raise method.run_time, to {longer} or more."
        )


def edges_of(problem: Problem) -> np.ndarray:
    """There are none until they are placed."""
    bins = problem.method[BINS]
    return np.array(bins if isinstance(bins, tuple) else (), float)


def window_of(problem: Problem) -> tuple[float, float]:
    """The times between which arrivals count."""
    run_time = problem.method[RUN_TIME]
    if not problem.kind.is_rate or run_time is None:
        return 0.0, math.inf
    end = in_whole_steps(problem, run_time)
    burn_in = problem.method.burn_in * end
    if problem.dynamics.has_time_step:
        burn_in = math.floor(burn_in / problem.dt) * problem.dt
    return burn_in, end


def _scouted(problem: Problem) -> dict[str, object]:
    """The keys that were left open."""
    if problem.starts_in_target:
        return {"bins": [], "walkers": 1, "interval": problem.dt}
    method, found = problem.method, ascent(problem)
    interval = min(climbing_interval(problem, found), end_time(problem) / FEWEST_INTERVALS)
    chosen: dict[str, object] = {"interval": method[INTERVAL] or rounded(interval)}
    usual = WALKERS_FOR_A_RATE if problem.kind.is_rate else USUAL_WALKERS
    needed = min(round(FEWEST_TO_PASS * found.longest_odds), MOST_CHOSEN_WALKERS)
    chosen["walkers"] = method[WALKERS] or max(usual, needed)
    if problem.kind.is_rate:
        memory = basin_of(problem).memory * problem.dt
        chosen["run_time"] = method[RUN_TIME] or rounded(CROSSINGS * (found.duration + memory))
    if not isinstance(bins := method[BINS], tuple):
        edges = bin_edges(found, not problem.kind.ends_at_edge, bins)
        chosen["bins"] = edges[np.abs(edges) <= values.LARGEST][: values.MAX_LEVELS].tolist()
    return chosen


@kernel
def _weighted_ensemble(crowd: Crowd, edges: Edges, recycling: rates.Recycling) -> None:
    lane, tally, is_rate = crowd.runs.lanes[0], crowd.tally[0], recycling.leg_row >= 0
    has_lead_in = is_rate and crowd.walkers.start[recycling.leg_row] == rates.LEADING_IN
    while walk_interval(crowd):
        if lane.iterations == 1:
            rates.begin_flux(recycling)
        members, earliest = present(crowd), math.inf
        for walker in range(len(members)):
            member = members[walker]
            if has_lead_in:
                rates.count_lead_in(crowd, recycling, member, walker)
            if member.time == math.inf:
                tally.log_arrived = log_sum(tally.log_arrived, member.log_weight)
                lane.hits += 1
                if is_rate:
                    rates.recycle(crowd, recycling, member, walker)
            elif member.time == -math.inf and is_rate:  # it has come to rest, so there is no rate
                stop_at(crowd, state_of(crowd, walker))
                return
            elif member.time == -math.inf:
                tally.log_failed = log_sum(tally.log_failed, member.log_weight)
            member.bin = bin_of(edges, member.score) if abs(member.time) < math.inf else NO_BIN
            earliest = min(earliest, abs(member.time))
        weigh_bins(crowd)
        if earliest == math.inf or (is_last_interval(crowd) and earliest >= tally.pause):
            is_certain = tally.log_failed == -math.inf  # which rounding must not spoil
            row = close_run(crowd.runs, lane, FINISHED, 0.0 if is_certain else tally.log_arrived)
            row.population, row.ancestors = tally.most, min(lane.hits, 1)
            if is_rate:
                rates.fill_in_rate(crowd, recycling, row)
        elif not is_rate and _log_living(crowd) < tally.log_arrived + LOG_NEGLIGIBLE:
            carry_over(crowd)
        else:
            resample(crowd, crowd.first_size)
        if crowd.watched:
            return


@kernel_part
def _log_living(crowd: Crowd) -> float:
    top, total = -math.inf, 0.0
    for one in crowd.bins:
        top = max(top, one.log_top)
    for one in crowd.bins:
        total += one.total * math.exp(one.log_top - top) if one.total else 0.0
    return top + math.log(total)
