"""From one study, the probability of every threshold on the way to the event."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..problem import Problem, values
from ..problem.errors import Caution, codes, sentences
from ..problem.first_score import LEARNED
from ..problem.settings import read
from ..problem.wording import strict
from ..running.choice import Choice, fields_of
from ..running.ensemble import Progress
from ..running.recording import ReplicaRecording
from ..scores.choosing import needs_pilots
from ..scores.learning.starts import with_first_score
from ..scores.replays import Replays, log_shares

THRESHOLDS = 40  # by default
# Return times. Reasoned, not calibrated.
SHARES = np.array([0.5, 0.75, 1.0])  # of the horizon
UNSETTLED = 0.2  # a change of the rate between the last two quarters that is worth a caution
SURE = 3.5  # standard errors
SURVIVING = 1e-9  # the least 1 − p that a rate can be read from

# The chance of passing a level by several times, and the return time that its growth gives.
#
# Once the process has forgotten its start, the chance p(t) of having passed a level grows as 1 −
# p(t) ∝ exp(−t/r), and r is the return time. Before that it grows more slowly, so r is read from
# the second half of the horizon alone.


def passage_times(problem: Problem) -> np.ndarray:
    if problem.horizon_steps:
        return np.floor(SHARES * problem.horizon_steps) * problem.dt
    return SHARES * (problem.event.horizon or 0)


class Passages:
    """Sums over runs of p̂[time, threshold] and its products. Each threshold has its own scale."""

    def __init__(self, times: int, thresholds: int) -> None:
        self.runs = 0
        self._log_scale = np.full(thresholds, -1e300)
        self._sums = np.zeros((times, thresholds))
        self._products = np.zeros((times, times, thresholds))

    def add(self, logs: np.ndarray) -> None:
        log_scale = np.maximum(self._log_scale, logs[-1])
        shrink = np.exp(self._log_scale - log_scale)
        found = np.exp(logs - log_scale)
        self._sums = self._sums * shrink + found
        self._products = self._products * shrink**2 + found * found[:, None]
        self.runs, self._log_scale = self.runs + 1, log_scale

    def _error(self, factors: np.ndarray) -> np.ndarray:
        """The standard error of the mean of Σ factors[time] · p̂[time], in each one's scale."""
        square = np.einsum("sl,stl,tl->l", factors, self._products, factors) / self.runs
        mean = (factors * self._sums).sum(axis=0) / self.runs
        return np.sqrt((square - mean**2).clip(0) / (self.runs - 1))

    @property
    def log_probabilities(self) -> np.ndarray:
        """ln p̂ of each threshold, by the horizon."""
        with np.errstate(divide="ignore"):
            return np.log(self._sums[-1] / self.runs) + self._log_scale

    @property
    def relative_errors(self) -> np.ndarray:
        last = np.zeros(self._sums.shape)
        last[-1] = 1
        with np.errstate(all="ignore"):
            return self._error(last) / (self._sums[-1] / self.runs)

    def _hazard_sum(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Σ weights[time] · −ln(1 − p[time]), and its standard error."""
        scale = np.exp(self._log_scale)
        chances = self._sums / self.runs * scale
        chances = np.where(chances[-1] < 1 - SURVIVING, chances, np.nan)
        slopes = weights[:, None] / (1 - chances)
        return weights @ -np.log1p(-chances), self._error(slopes) * scale

    def return_times(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The return times, and their relative errors.

        They are NaN where no path, or every path, passes in the second half of the horizon.
        """
        with np.errstate(all="ignore"):
            rates, errors = self._hazard_sum(np.array([-1, 0, 1]) / (times[-1] - times[0]))
            rates = np.where(rates > 1e-300, rates, np.nan)
            return 1 / rates, errors / rates

    def unsettled(self, times: np.ndarray, thresholds: np.ndarray) -> list[Caution]:
        with np.errstate(all="ignore"):
            third, last = np.array([[-1, 1, 0], [0, -1, 1]]) / np.diff(times)[:, None]
            change, error = self._hazard_sum(last - third)
            shares = np.abs(change) * self.return_times(times)[0]
            drifting = np.flatnonzero((np.abs(change) > SURE * error) & (shares > UNSETTLED))
        if not len(drifting) or not math.isfinite(shares[drifting[-1]]):
            return []
        highest = drifting[-1]
        sentence = (
            "The process has not forgotten its start by half the horizon: the rate of passing "
            f"level {thresholds[highest]:.3g} still changes by {shares[highest]:.0%} from the "
            "third quarter to the last. The return times are off, unless the horizon is made "
            "longer."
        )
        return [Caution("unsettled", sentence)]


# From one study, the probability of every threshold on the way to the event.


@dataclass(frozen=True, eq=False)
class Tail:
    """The probability of each threshold on the way to the event. `tail` makes it.

    For a terminal or average event, it is the chance that the observable ends above the threshold.
    Otherwise it is the chance that the score passes the threshold, or that the event happens.
    For a transition it is the rate of the attempts that do.

    Attributes:
        problem: The problem that was run.
        seed: The seed of the runs.
        thresholds: In rising order. The other arrays have an entry for each.
        log10_probabilities: log₁₀ of each estimate.
        relative_errors: The standard error of each, over the estimate.
        warnings: What casts doubt on the estimates, in sentences.
        cautions: A stable code for each of the warnings.
        return_times: For an exit event, the mean wait for each level once the start is forgotten.
            It is NaN where the runs cannot tell.
        return_time_errors: Their relative errors.
        choice: For the scores `auto` and `learned`, what pilot runs chose.

    Examples:
        >>> found = rs.tail(rs.load("double-well", replicas=20), runs=5, seed=1)
        >>> len(found.thresholds), found.return_times
        (40, None)
    """

    problem: Problem
    seed: int
    thresholds: np.ndarray
    log10_probabilities: np.ndarray
    relative_errors: np.ndarray
    warnings: list[str]
    cautions: list[str] = field(default_factory=list)
    return_times: np.ndarray | None = None
    return_time_errors: np.ndarray | None = None
    choice: Choice | None = None

    @property
    def probabilities(self) -> np.ndarray:
        """The estimate for each threshold."""
        return 10**self.log10_probabilities

    def to_dict(self) -> dict[str, Any]:
        """What `raresim tail --json` prints."""
        curves = ("thresholds", "probabilities", "log10_probabilities", "relative_errors")
        others = ("return_times", "return_time_errors", "seed", "warnings", "cautions")
        return strict({name: getattr(self, name) for name in curves + others}) | fields_of(
            self.choice
        )


def tail(
    problem: Problem,
    runs: int = 100,
    seed: int | None = None,
    *,
    at: Iterable[float] | str | None = None,
    threads: int | None = None,
    progress: Progress = lambda done: None,
    **changes: object,
) -> Tail:
    """Estimate the probability of every threshold on the way to the event, from the same runs.

    The runs are those that `run` makes with the same seed. An algorithm that keeps no genealogy
    gives way to AMS.

    Args:
        problem: Its event must be one that happens to a path.
        runs: How many independent runs.
        seed: Without it, one is drawn.
        at: Up to 1,000 thresholds. By default there are 40, up to the event. Where they are
            levels of the score, they make `auto` keep its first score.
        threads: All cores by default. The result does not depend on it.
        progress: Called now and then with the number of runs done.
        **changes: Settings to change first, as for `Problem.replace`.

    Returns:
        The probabilities with their errors, and for an exit event the return times.

    Raises:
        ProblemError: If an argument is wrong, the event has no paths, or a run fails.

    Examples:
        >>> found = rs.tail(rs.load("brownian-tail", replicas=20), runs=5, seed=1, at=[0.2, 0.8])
        >>> bool(found.probabilities[0] > found.probabilities[1] > 0)
        True
    """
    problem = problem.replace(changes)
    is_open = needs_pilots(problem) and problem.score_name != LEARNED
    if is_open and at is not None and not problem.kind.has_threshold:
        problem = with_first_score(problem)  # the only score whose levels the caller can know
    replays = Replays(problem, runs, seed, threads, progress)
    problem = replays.problem
    if at is None:
        thresholds = _default_thresholds(replays.run(0))
    else:
        given = read("at", lambda some: values.listed(some, values.real, 1000), at)
        thresholds = np.unique(given)
    times = passage_times(problem) if problem.kind.is_escape else None

    def log_estimates(run: ReplicaRecording) -> np.ndarray:
        """ln of the run's estimates, as [time, threshold]. The horizon comes last."""
        earlier = [] if times is None else list(run.scores_by(times[:-1]).T)
        by_time = [*earlier, _reached(run)]
        log_weights = log_shares(run)
        return np.array([_log_above(reached, log_weights, thresholds) for reached in by_time])

    passages = Passages(1 if times is None else len(times), len(thresholds))
    for logs in replays.map(log_estimates):
        passages.add(logs)
    reasons = replays.cautions()
    return_times = return_time_errors = None
    if times is not None:
        return_times, return_time_errors = passages.return_times(times)
        reasons += passages.unsettled(times, thresholds)
    return Tail(
        problem,
        replays.seed,
        thresholds,
        log10_probabilities=passages.log_probabilities / math.log(10),
        relative_errors=passages.relative_errors,
        warnings=sentences(reasons),
        cautions=codes(reasons),
        return_times=return_times,
        return_time_errors=return_time_errors,
        choice=replays.choice,
    )


def _reached(run: ReplicaRecording) -> np.ndarray:
    """For each path: the observable at its end if the event has one, and else its highest score."""
    return run.ends[:, -1] if run.problem.kind.has_threshold else run.entries["score"]


def _default_thresholds(run: ReplicaRecording) -> np.ndarray:
    """Evenly from what is common in this run up to the event."""
    problem, reached = run.problem, _reached(run)
    if problem.kind.has_threshold:
        low = float(np.median(reached[: problem.method.replicas]))
        high = problem.event.threshold or 0
    else:
        low = run.first_level
        high = reached[np.isfinite(reached)].max(initial=low) or 0
    return np.linspace(min(low, np.nextafter(high, -np.inf)), high, THRESHOLDS)


def _log_above(reached: np.ndarray, log_weights: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """ln of the total weight of the paths above each threshold."""
    order = np.argsort(-reached)
    sums = np.append(-np.inf, np.logaddexp.accumulate(log_weights[order]))
    return sums[np.searchsorted(-reached[order], -thresholds)]
