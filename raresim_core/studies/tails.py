"""From one study, the probability of every threshold on the way to the event."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..problem import Problem, values
from ..problem.caution import codes, sentences
from ..problem.settings import read
from ..problem.wording import strict
from ..running.arguments import Progress
from ..running.watching.watched import WatchedRun
from ..scores.replays import Replays, log_shares
from .return_times import Passages, passage_times

THRESHOLDS = 40


@dataclass(frozen=True, eq=False)
class Tail:
    """For a terminal or average event: the chance of ending above each threshold of the observable.

    Otherwise: the chance that the score passes each, or the event happens. For an exit event, `return_times` is the
    mean wait for each level once the start is forgotten, and NaN where the runs cannot tell it.
    """

    problem: Problem
    seed: int
    thresholds: np.ndarray
    log10_probabilities: np.ndarray
    relative_errors: np.ndarray
    warnings: list[str]
    cautions: list[str] = field(default_factory=list)
    return_times: np.ndarray | None = None
    return_time_errors: np.ndarray | None = None  # relative

    @property
    def probabilities(self) -> np.ndarray:
        return 10**self.log10_probabilities

    def to_dict(self) -> dict[str, Any]:
        curves = ("thresholds", "probabilities", "log10_probabilities", "relative_errors")
        others = ("return_times", "return_time_errors", "seed", "warnings", "cautions")
        return strict({name: getattr(self, name) for name in curves + others})


def tail(
    problem: Problem,
    runs: int = 100,
    seed: int | None = None,
    *,
    at: Iterable[float] | None = None,
    threads: int | None = None,
    progress: Progress = lambda done: None,
    **changes: Any,
) -> Tail:
    """`at` are the thresholds, which are otherwise chosen. The rest is as for `run`, and the runs are the same."""
    replays = Replays(problem.replace(**changes), runs, seed, threads, progress)
    event = replays.problem.event
    ending = event.kind in ("terminal", "average")

    def reached(run: WatchedRun) -> np.ndarray:
        return run.ends[:, -1] if ending else run.entries["score"]

    if at is not None:
        thresholds = np.unique(
            read("at", lambda given: values.listed(given, values.real, 1000), at)
        )
    else:
        first = replays.run(0)
        found = reached(first)
        low = np.median(found[: problem.method.replicas]) if ending else first.first_level
        high = event.threshold if ending else found[np.isfinite(found)].max(initial=low)
        thresholds = np.linspace(min(low, np.nextafter(high or 0, -np.inf)), high or 0, THRESHOLDS)

    times = passage_times(replays.problem) if event.kind == "exit" else None

    def summary(run: WatchedRun) -> np.ndarray:
        """ln of the run's estimate, as [time, threshold]. The horizon comes last."""
        heights = [reached(run)] if times is None else [*run.scores_by(times[:-1]).T, reached(run)]
        shares = log_shares(run)
        return np.array([_log_above(found, shares, thresholds) for found in heights])

    sums = Passages(1 if times is None else len(times), len(thresholds))
    for logs in replays.map(summary):
        sums.add(logs)
    reasons, waits, wait_errors = replays.reasons, None, None
    if times is not None:
        waits, wait_errors = sums.return_times(times)
        reasons += sums.unsettled(times, thresholds)
    log10, errors = sums.log_probabilities / math.log(10), sums.relative_errors
    return Tail(
        replays.problem,
        replays.seed,
        thresholds,
        log10,
        errors,
        sentences(reasons),
        codes(reasons),
        waits,
        wait_errors,
    )


def _log_above(heights: np.ndarray, log_weights: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    order = np.argsort(-heights)
    sums = np.append(-np.inf, np.logaddexp.accumulate(log_weights[order]))
    return sums[np.searchsorted(-heights[order], -thresholds)]
