"""From one study, the probability of every threshold on the way to the event."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..problem import Problem, values
from ..problem.tables import read
from ..problem.wording import strict
from .histories import Replays, log_shares
from .running import Progress
from .watched import WatchedRun

THRESHOLDS = 40


@dataclass(frozen=True, eq=False)
class Tail:
    """For a terminal or average event: the chance of ending above each threshold of the observable.

    Otherwise: the chance that the score passes each, or the event happens.
    """

    problem: Problem
    seed: int
    thresholds: np.ndarray
    log10_probabilities: np.ndarray
    relative_errors: np.ndarray
    warnings: list[str]

    @property
    def probabilities(self) -> np.ndarray:
        return 10**self.log10_probabilities

    @property
    def return_times(self) -> np.ndarray | None:
        """For an exit event, the mean wait for each level, if passing it is a Poisson process."""
        if self.problem.event.kind != "exit":
            return None
        with np.errstate(all="ignore"):
            times = -(self.problem.event.horizon or 0) / np.log1p(-self.probabilities)
        return np.where(self.probabilities < 1 - 1e-9, times, np.nan)

    def to_dict(self) -> dict[str, Any]:
        names = ("thresholds", "probabilities", "log10_probabilities", "relative_errors", "return_times")
        return strict({name: getattr(self, name) for name in (*names, "seed", "warnings")})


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
        thresholds = np.unique(read("at", lambda given: values.listed(given, values.real, 1000), at))
    else:
        first = replays.run(0)
        found = reached(first)
        low = np.median(found[: problem.method.replicas]) if ending else first.first_level
        high = event.threshold if ending else found[np.isfinite(found)].max(initial=low)
        thresholds = np.linspace(min(low, (high or 0) - 1e-9), high or 0, THRESHOLDS)

    def summary(run: WatchedRun) -> np.ndarray:
        order = np.argsort(-(found := reached(run)))
        sums = np.append(-np.inf, np.logaddexp.accumulate(log_shares(run)[order]))
        return sums[np.searchsorted(-found[order], -thresholds)]

    first_moment = second_moment = np.full(len(thresholds), -np.inf)
    for logs in replays.map(summary):
        first_moment, second_moment = np.logaddexp(first_moment, logs), np.logaddexp(second_moment, 2 * logs)
    with np.errstate(all="ignore"):
        errors = np.sqrt((replays.runs * np.exp(second_moment - 2 * first_moment) - 1).clip(0) / (replays.runs - 1))
    log10 = (first_moment - math.log(replays.runs)) / math.log(10)
    return Tail(replays.problem, replays.seed, thresholds, log10, errors, replays.warnings)
