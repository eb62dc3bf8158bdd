"""Cloning (Giardinà, Kurchan, Tailleur and Lecomte; Del Moral and Garnier).

N replicas move together. After each interval they are resampled with the weights exp(k·ΔG), where
k is the tilt and G the gain so far: ∫Φ dt for an average, or Φ for a terminal event. The population
then follows the law that is tilted by exp(k·G), under which the event is common. With Z the product
of the mean weights,

    p̂ = Z · (the mean of exp(−k·G) over the replicas, counting 0 for those that miss the event)

is unbiased for every k. Z estimates E exp(k·G), so ln Z / T tends to the scaled cumulant generating
function of an average.

A process may forget its early gains, and favouring them then only wastes replicas. With a ramp τ,
the tilt at the time t is k·exp(−(T − t)/τ). It still ends at k, so p̂ and Z keep their meaning.
"""

import math
from functools import partial

import numpy as np
from scipy import special

from ...engine.kernels import kernel, kernel_part
from ...problem import Problem, ProblemError, values
from ...problem.boundaries import confined
from ...problem.callbacks import lacks_function
from ...problem.declarations import Dynamics, EventKind
from ...problem.errors import Caution
from ...problem.formula import Node, name, names_in, node, number
from ...problem.formula.names import TIME
from ...problem.keys import Key
from ...problem.parsed import OBSERVED
from ...problem.wording import readable
from ..bias import LogNormal
from ..lanes import FINISHED, close_run
from ..outcome import Outcome
from ..single_run import PILOT_SEED
from .base import (
    INTERVAL,
    PopulationAlgorithm,
    RecordedRun,
    end_time,
    remembered,
)
from .tilting import PILOT_REPLICAS, Piloted, Tilting, chosen_interval, chosen_tilt, steady_tilt
from .walking import WalkerPopulation, log_sum, present, resample, walk_interval, weigh_bins

# Signs of a tilt that is too strong. Reasoned, not calibrated.
MOST_ABOVE = 0.9  # the share of the tilted replicas that end in the event
LEAST_EFFECTIVE = 0.2  # the effective sample size over N, at the usual resampling
NEAR_STATES = 2000  # that are searched for a way back into the event
# The fields of a row with those two shares. Saved studies fix their names.
SHARE_ABOVE, EFFECTIVE_SHARE = "memory", "evenness"

TILT = Key[float | None](
    "method",
    "tilt",
    values.real,
    "Tilt k",
    "Replicas multiply like exp(k·gain in the observable). Optional.",
    None,
)
RAMP = Key[float | None](
    "method",
    "ramp",
    values.positive,
    "Ramp",
    "The tilt grows by a factor e in this time, and is full at the horizon. Optional.",
    None,
)


class Cloning(PopulationAlgorithm):
    name = "cloning"
    title = "Cloning"
    family = "clones"
    keys = ("tilt", "ramp", "replicas", "interval")
    new_keys = (TILT, RAMP, INTERVAL)
    law = LogNormal("Use more replicas, or another method.tilt.")
    column_names = ((SHARE_ABOVE, "share_above"),)

    @classmethod
    def accepts(cls, kind: EventKind, dynamics: Dynamics) -> bool:
        return kind.has_threshold

    @classmethod
    def check(cls, problem: Problem) -> None:
        if problem.method.replicas < 2:
            raise ProblemError("method.replicas", "One replica has none to vie with. Use more.")

    @classmethod
    def prepare(cls, problem: Problem) -> Problem:
        """Pilot runs settle the tilt, with its ramp, and the interval, unless they are given."""
        if problem.method[TILT] is not None and problem.method[INTERVAL] is not None:
            return problem
        return problem.replace(method=remembered(_tuned, problem))

    @classmethod
    def recalled(cls, problem: Problem) -> Problem:
        """The problem with a steady tilt, as a study that saved no pilots is older than ramps."""
        if problem.method[TILT] is None and not problem.callbacks:
            problem = problem.replace({TILT.path: steady_tilt(problem, partial(_pilot, problem))})
        return super().recalled(problem)

    @classmethod
    def paths_a_run(cls, problem: Problem) -> int:
        return problem.method.replicas

    def score(self) -> Node:
        """Φ, or its mean so far. It is kept finite, so that differences of it mean something."""
        observed, most = name(OBSERVED), number(values.LARGEST)
        capped = node("where", node(">", observed, most), most, observed)
        return node("where", node("<", observed, node("neg", most)), node("neg", most), capped)

    def allocate(self) -> None:
        self.population = self.make_population(1, end_time(self.problem))
        self._ancestors = np.zeros((2, self.problem.method.replicas), np.int64)
        self._effective = np.zeros(2)  # a weighted sum over the resamplings, and the sum of weights

    def run_kernel(self) -> None:
        tilt, ramp = self.problem.method[TILT], self.problem.method[RAMP] or math.inf
        assert tilt is not None, "the problem is not prepared"
        is_summed = self.problem.kind.has_memory
        _cloning(self.population, tilt, ramp, is_summed, self._ancestors, self._effective)

    @classmethod
    def measures(cls, outcome: Outcome) -> dict[str, float]:
        """`log_generating` is ln E exp(k·G), and `scgf` that over the horizon."""
        problem, logs = outcome.problem, outcome.rows["log_weight"]
        tilt, interval = problem.method[TILT], problem.method[INTERVAL]
        if outcome.failure or not len(logs) or tilt is None or interval is None:
            return {}
        log_mean = float(special.logsumexp(logs)) - math.log(len(logs))
        found = {
            "tilt": tilt,
            "interval_time": problem.clock.nearest_pause(interval),
            "log_generating": log_mean,
        }
        if ramp := problem.method[RAMP]:
            found["ramp_time"] = ramp
        if len(logs) > 1:
            spread = np.exp(logs - log_mean).std(ddof=1)
            found["log_generating_error"] = float(spread) / math.sqrt(len(logs))
        if problem.kind.has_memory:
            found["scgf"] = log_mean / end_time(problem)
        return found

    @classmethod
    def shortfalls(cls, outcome: Outcome) -> list[Caution]:
        rows, tilt = outcome.rows, outcome.problem.method[TILT]
        above, effective = rows[SHARE_ABOVE].mean(), rows[EFFECTIVE_SHARE].mean()
        opening = f"The tilt {readable(tilt or 0)} is too strong"
        harm = "so the estimate is likely too low, and its interval too narrow"
        overshoots = (tilt or 0) > 0 and above > MOST_ABOVE and (outcome.estimate or 0) < 0.5
        if overshoots and not _is_survival(outcome.problem):
            sentence = (
                f"{opening}: {above:.0%} of the replicas end above the threshold. The paths that "
                f"just pass it carry the probability, and are missing, {harm}. "
                "Lower method.tilt."
            )
        elif tilt and effective < LEAST_EFFECTIVE:
            sentence = (
                f"{opening} for this interval: at each resampling about {effective:.0%} of the "
                f"replicas take all the weight, {harm}. Lower method.tilt or method.interval."
            )
        else:
            return []
        return [Caution("strong-tilt", sentence)]

    @classmethod
    def no_hits_advice(cls, outcome: Outcome) -> str:
        if cls.shortfalls(outcome):  # the tilt is too strong already
            return "Use more replicas."
        return "Raise method.tilt, or use more replicas."


def _is_survival(problem: Problem) -> bool:
    """Whether Φ has one value in the event, and no jump leads back into it.

    Then a tilt, however strong, kills only replicas that can no longer count.
    """
    formulas, observable = problem.formulas, problem.formulas.observable
    if observable is None or problem.kind.has_memory or lacks_function(problem.callbacks):
        return False
    states = problem.dynamics.listed_states(problem, NEAR_STATES).points
    if not len(states) or TIME in names_in(observable, *formulas.rates):
        return False
    heights, threshold = problem.evaluate(observable, states), problem.event.threshold
    if len(np.unique(heights[heights > threshold])) != 1:
        return False
    outside = states[heights <= threshold]
    for jump, rate in zip(problem.model.jumps or (), formulas.rates, strict=True):
        landings = confined(
            problem.model, outside[problem.evaluate(rate, outside) > 0] + jump.change
        )
        if (problem.evaluate(observable, landings) > threshold).any():
            return False
    return True


def _pilot(problem: Problem, tilting: Tilting, index: int) -> Piloted:
    method = {**tilting._asdict(), "replicas": PILOT_REPLICAS}
    run = RecordedRun(Cloning, problem.replace(method=method), PILOT_SEED, index)
    generations = run.to_its_end()
    log_estimate = run.outcome.mean.log if run.outcome else None
    return Piloted([], -math.inf) if log_estimate is None else Piloted(generations, log_estimate)


def _tuned(problem: Problem) -> dict[str, object]:
    pilot = partial(_pilot, problem)
    tilt, ramp, interval = (problem.method[key] for key in (TILT, RAMP, INTERVAL))
    if tilt is None:
        tilt, ramp = chosen_tilt(problem, pilot, ramp)
    return Tilting(tilt, ramp, interval or chosen_interval(problem, pilot, tilt, ramp))._asdict()


@kernel
def _cloning(
    population: WalkerPopulation,
    tilt: float,
    ramp: float,
    is_summed: bool,
    ancestors: np.ndarray,
    effective: np.ndarray,
) -> None:
    """Clone after each interval. Between resamplings, a `log_weight` is what undoes the tilt."""
    lane, tally = population.runs.lanes[0], population.tally[0]
    while walk_interval(population):
        members, own, earlier = (
            present(population),
            ancestors[tally.side],
            ancestors[1 - tally.side],
        )
        are_over, best = True, members[0].score
        for replica in range(len(members)):
            member = members[replica]
            own[replica] = earlier[member.parent] if lane.iterations > 1 else replica
            are_over &= abs(member.time) == math.inf
            best = max(best, member.score) if tilt > 0 else min(best, member.score)
        log_estimate = _log_arrived(population, tilt) if are_over else math.nan
        time = population.clock.end if are_over else tally.pause + population.clock.slack
        strength = math.exp((time - population.clock.end) / ramp)
        factor = tilt * strength * (time if is_summed else 1.0)
        for member in members:  # gains count from the best, lest rounding swallow the weights
            member.log_weight += factor * (member.score - best)
            member.bin = 0
        weigh_bins(population)
        if lane.iterations == 1:
            effective[0] = effective[1] = 0.0
        effective[0] += strength**2 * _effective_share(
            population
        )  # it tells nothing while the tilt is weak
        effective[1] += strength**2
        if are_over:
            _finish(population, log_estimate, factor * best, own, effective[0] / effective[1])
        else:
            resample(population, len(members))
            for copy in present(population):
                copy.log_weight -= factor * (copy.score - best)
        if population.watched:
            return


@kernel_part
def _log_arrived(population: WalkerPopulation, tilt: float) -> float:
    """ln p̂. Without a tilt it is a plain count, which rounding must not spoil."""
    log_weight, hits = -math.inf, 0
    for member in present(population):
        if member.time == math.inf:
            log_weight, hits = log_sum(log_weight, member.log_weight), hits + 1
    return math.log(hits / population.first_size) if hits and not tilt else log_weight


@kernel_part
def _effective_share(population: WalkerPopulation) -> float:
    """The effective sample size, over N."""
    squares = 0.0
    for member in present(population):
        squares += member.share**2
    return population.bins[0].total ** 2 / squares / population.first_size


@kernel_part
def _finish(
    population: WalkerPopulation,
    log_estimate: float,
    log_best: float,
    ancestors: np.ndarray,
    effective: float,
) -> None:
    """End the run. Copies keep their parents' order, so each family lies together."""
    lane, members, whole = population.runs.lanes[0], present(population), population.bins[0]
    row = close_run(population.runs, lane, FINISHED, log_estimate)
    above, families, last = 0.0, 0, -1
    for replica in range(len(members)):
        if members[replica].time == math.inf:
            above += members[replica].share
            families += ancestors[replica] != last
            last = ancestors[replica]
    row.log_weight = log_best + whole.log_top + math.log(whole.total)
    row.ancestors, row.population = families, len(members)
    row.memory, row.evenness = above / whole.total, effective
