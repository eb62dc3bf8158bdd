"""From one study, the probability of every threshold on the way to the event."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..problem import Problem, values
from ..problem.caution import codes, sentences
from ..problem.first_score import LEARNED
from ..problem.settings import read
from ..problem.wording import strict
from ..running.arguments import Progress
from ..running.choice import Choice, fields_of
from ..running.watching.watched import WatchedRun
from ..scores.choosing import needs_pilots
from ..scores.learning.starts import with_first_score
from ..scores.replays import Replays, log_shares
from .return_times import Passages, passage_times

THRESHOLDS = 40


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

    def log_estimates(run: WatchedRun) -> np.ndarray:
        """ln of the run's estimates, as [time, threshold]. The horizon comes last."""
        earlier = [] if times is None else list(run.scores_by(times[:-1]).T)
        by_time = [*earlier, _reached(run)]
        log_weights = log_shares(run)
        return np.array([_log_above(reached, log_weights, thresholds) for reached in by_time])

    passages = Passages(1 if times is None else len(times), len(thresholds))
    for logs in replays.map(log_estimates):
        passages.add(logs)
    reasons = replays.reasons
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


def _reached(run: WatchedRun) -> np.ndarray:
    """For each path: the observable at its end if the event has one, and else its highest score."""
    return run.ends[:, -1] if run.problem.kind.has_threshold else run.entries["score"]


def _default_thresholds(run: WatchedRun) -> np.ndarray:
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
