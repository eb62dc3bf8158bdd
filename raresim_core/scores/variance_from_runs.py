"""Which levels the variance comes from, told from runs in any number of variables (Cérou, Martel and Rousset, §4.6).

Two final replicas whose lines part at level l both reached the event from one entrance to S_l. So counting such pairs
estimates γ_l(q²), which is what the variance formula needs.
"""

import math
from typing import Any

import numpy as np

from ..engine.kernels import kernel
from ..problem import Problem, ProblemError
from ..running.arguments import Progress
from ..running.watching.watched import WatchedRun
from ..theory.committor.variance_shares import VarianceShares
from .replays import Replays

BINS = 16


@kernel
def _partings(entries: np.ndarray, heirs: np.ndarray, pairs: np.ndarray) -> None:
    for entry in range(len(entries) - 1, -1, -1):
        parent = entries[entry].parent
        if parent >= 0:
            pairs[entry] = 2 * heirs[entry] * heirs[parent]
            heirs[parent] += heirs[entry]


def variance_shares(
    problem: Problem,
    runs: int = 100,
    seed: int | None = None,
    *,
    levels: np.ndarray | None = None,
    threads: int | None = None,
    progress: Progress = lambda done: None,
    **changes: Any,
) -> VarianceShares:
    """From runs of AMS with k = 1. Like any variance from runs, it misses a fault that no run has yet met."""
    replays = Replays(
        problem.replace(**changes).replace({"method.algorithm": "ams", "method.kill": 1}),
        runs,
        seed,
        threads,
        progress,
    )
    size = replays.problem.method.replicas
    if levels is None:
        first = replays.run(0)
        passed = first.entries["level"][size:]
        levels = np.unique(
            [first.first_level, *np.quantile(passed, np.linspace(0, 1, BINS + 1)[1:])]
            if len(passed)
            else []
        )
    edges = np.array(levels, float)

    def summary(run: WatchedRun) -> np.ndarray:
        entries, heirs = run.entries, (run.entries["score"] == math.inf).astype(float)
        count, pairs = heirs.sum(), np.zeros(len(entries))
        _partings(entries, heirs, pairs)
        falls = -np.diff(entries["log_weight"], prepend=0)
        bins = np.searchsorted(edges[1:-1], entries["level"])
        sums = (
            np.bincount(bins, weights, len(edges) - 1)
            for weights in (pairs / max(count, 1) ** 2, falls)
        )
        return np.array([*sums, np.full(len(edges) - 1, run.finish().log_estimate)])

    pairs, falls, logs = np.array(
        [*replays.map(summary)] if len(edges) > 1 else np.full((1, 3, 1), -np.inf)
    ).swapaxes(0, 1)
    if logs.max() == -math.inf:
        raise ProblemError(
            "method.score",
            "No run both split and reached the event, so there is nothing to share out.",
        )
    weights = np.exp(2 * (logs - logs.max()))
    # With these weights the pairs' shares are exact for any N. They are 1 − exp(−part / N), one level after another.
    parted = (weights * pairs).sum(axis=0) / weights.sum(axis=0)
    unparted = np.append(1 - parted[::-1].cumsum()[::-1], 1).clip(1e-9)
    errors = (
        np.sqrt(np.square(weights * (pairs - parted)).sum(axis=0))
        / weights.sum(axis=0)
        / unparted[:-1]
    )
    ideal = falls.mean(axis=0)
    return VarianceShares(edges, size * np.diff(np.log(unparted)) - ideal, size * errors, ideal)
