"""What a score costs, told from runs that no fit has seen."""

import math
from typing import NamedTuple

import numpy as np

from ...engine.passes import BLOCK
from ...methods import LogNormal, algorithm_of
from ...methods.outcome import rarity_of
from ...problem import Problem, ProblemError
from ...running.ensemble import Ensemble
from .effort import NANOSECOND, PATH, Meter, step_work

# Reasoned, not calibrated.
ACCURACY = 0.1  # the relative error whose work is quoted
PROBE_RUNS = 8  # they tell what a run costs
NEGLIGIBLE = 8.0  # ln of a factor below the mean. How much further a run lies makes no difference.
FEWEST_TO_TELL = 6  # runs that arrived


class Trial(NamedTuple):
    """Some runs of a problem. Without any that arrived, its variance and work are infinite."""

    problem: Problem
    rows: np.ndarray
    step_work: float

    @property
    def arrivals(self) -> int:
        """How many runs reached the event."""
        return int(np.isfinite(self.rows["log_estimate"]).sum())

    @property
    def log_estimate(self) -> float:
        return float(np.logaddexp.reduce(self.rows["log_estimate"])) - math.log(len(self.rows))

    @property
    def rarity(self) -> float:
        """−ln p, which is the least relative variance that splitting can have."""
        return rarity_of(self.rows)

    def is_near_ideal(self, factor: float) -> bool:
        return self.arrivals > 1 and self.variance <= factor * self.rarity + 1

    def is_far_below(self, other: "Trial") -> bool:
        """Whether its estimate is under half the other's, beyond doubt."""
        if min(self.arrivals, other.arrivals) < FEWEST_TO_TELL:
            return False
        error = math.sqrt(self._squared_error + other._squared_error)
        return other.log_estimate - self.log_estimate > math.log(2) + 3 * error

    @property
    def paths(self) -> int:
        """N, the number of paths that a run starts with."""
        return algorithm_of(self.problem).paths_a_run(self.problem)

    @property
    def is_collapsed(self) -> bool:
        """Whether most runs end with one ancestor, or none."""
        return not len(self.rows) or float(np.median(self.rows["ancestors"])) <= 1

    @property
    def variance(self) -> float:
        """N·Var p̂ / p².

        The spread of a few skewed runs is mostly too low, so that of their logarithms is taken if
        it is more. Runs that keep several ancestors also tell their own variance, which is as good
        as so many runs again.
        """
        runs, logs = len(self.rows), self.rows["log_estimate"]
        is_log_normal = isinstance(algorithm_of(self.problem).law, LogNormal)
        if self.arrivals < (2 if is_log_normal else FEWEST_TO_TELL):
            return math.inf
        ratios = np.exp(logs - self.log_estimate)
        found = float(ratios.var(ddof=1))
        if is_log_normal:
            arrived = ratios > 0
            found = max(found, (1 + self._log_spread) * runs / self.arrivals - 1)
            told = self.rows["relative_variance"][arrived]
            share = float(np.average(told, weights=ratios[arrived] ** 2))
            if not self.is_collapsed and 0 < share < 1:
                found = (found + share / (1 - share)) / 2
        return self.paths * found

    @property
    def _log_spread(self) -> float:
        logs = self.rows["log_estimate"]
        return float(logs[np.isfinite(logs)].clip(self.log_estimate - NEGLIGIBLE).var(ddof=1))

    @property
    def _squared_error(self) -> float:
        """The squared error of `log_estimate`, if the largest runs of a log-normal are unseen."""
        spread = math.expm1(min(self._log_spread, 20.0))
        return max(self.variance / self.paths, spread) / len(self.rows)

    def variance_with(self, replicas: int) -> float:
        return with_replicas(self.variance, self.paths, replicas)

    @property
    def run_work(self) -> float:
        """The mean work of a run. A path that ends inside a block wastes half of it."""
        paths = self.rows["iterations"].mean() + self.paths
        steps = self.rows["steps"].mean() + paths * BLOCK / 2
        return float(steps * self.step_work + paths * PATH * NANOSECOND)

    def work(self, variance: float) -> float:
        """What an error of 10% takes, at this relative variance."""
        if variance == math.inf:
            return math.inf
        return max(variance / self.paths / ACCURACY**2, 1) * self.run_work


def with_replicas(variance: float, had: int, wanted: int) -> float:
    """The relative variance for another N. That of ln p̂ falls as 1/N."""
    exponent = had / wanted * math.log1p(variance / had)
    return wanted * math.expm1(min(exponent, 50.0)) if variance < math.inf else variance


def with_step_limit(problem: Problem, steps: float) -> Problem:
    """A copy, with the same tree as its score, whose runs stop after so many steps at most."""
    limit = min(max(int(steps), 1), algorithm_of(problem).step_limits(problem)[0])
    return problem.replace({"method.max_steps": limit}).scored(problem.formulas.known_score)


def trial(problem: Problem, seed: int, runs: int, work: float, meter: Meter) -> Trial:
    """Up to so many runs of a prepared problem, within about that work.

    If one of them fails or outgrows the work, the trial has no runs.
    """
    first = Ensemble(problem, seed, 1)
    each_step = step_work(first.batches[0].chain)
    probes = min(max(PROBE_RUNS, runs // 16), runs)
    limited = with_step_limit(problem, work / PROBE_RUNS / each_step)
    found = Trial(problem, _rows(limited, seed, 0, probes, each_step, meter), each_step)
    more = min(runs, int(work / found.run_work)) - probes if len(found.rows) else 0
    if more <= 0:
        return found
    rows = _rows(limited, seed, probes, more, each_step, meter)
    return found._replace(rows=np.concatenate([found.rows, rows]) if len(rows) else rows)


def _rows(
    problem: Problem, seed: int, first: int, count: int, each_step: float, meter: Meter
) -> np.ndarray:
    ensemble = Ensemble(problem, seed, count, first, meter.effort.threads)
    is_sound = True
    while is_sound and not ensemble.done:
        meter.report()
        try:
            ensemble.advance(0.1)
        except ProblemError:  # the real runs will tell of it, if this score is used
            is_sound = False
    if not is_sound:
        return ensemble.rows[:0]
    steps = int(ensemble.rows["steps"].sum())
    meter.charge(steps * each_step, steps)
    return ensemble.rows if ensemble.failure is None else ensemble.rows[:0]
