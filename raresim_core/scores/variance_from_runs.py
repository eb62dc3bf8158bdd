"""Which levels the variance comes from, told from runs in any number of variables.

Two final replicas whose lines part at level l both reached the event from one entrance to S_l. So
counting such pairs estimates γ_l(q²), which is what the formula in `theory.markov.variance`
needs. Source: Cérou, Martel and Rousset, §4.6.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..engine.kernels import kernel
from ..methods.pilots import as_ams
from ..problem import Problem, ProblemError
from ..running.ensemble import Progress
from ..running.recording import ReplicaRecording
from ..theory.markov.variance import VarianceShares
from .replays import Replays

BINS = 16


@kernel
def _partings(entries: np.ndarray, heirs: np.ndarray, pairs: np.ndarray) -> None:
    """Count the ordered pairs of final replicas that part at each copy, from the last back."""
    for entry in range(len(entries) - 1, -1, -1):
        parent = entries[entry].parent
        if parent >= 0:
            pairs[entry] = 2 * heirs[entry] * heirs[parent]
            heirs[parent] += heirs[entry]


class _Tally(NamedTuple):
    """Of one run. The arrays have an entry for each interval of levels."""

    pairs: np.ndarray  # the share of the pairs of final replicas that part there
    falls: np.ndarray  # the fall of the log weight there
    log_estimate: float | None
    ancestors: int


def _tally(edges: np.ndarray, run: ReplicaRecording) -> _Tally:
    entries = run.entries
    heirs = (entries["score"] == math.inf).astype(float)
    successes, pairs = heirs.sum(), np.zeros(len(entries))
    _partings(entries, heirs, pairs)
    falls = -np.diff(entries["log_weight"], prepend=0)
    intervals, count = np.searchsorted(edges[1:-1], entries["level"]), len(edges) - 1
    return _Tally(
        pairs=np.bincount(intervals, pairs / max(successes, 1) ** 2, count),
        falls=np.bincount(intervals, falls, count),
        log_estimate=run.finish().log_estimate,
        ancestors=int(run.finish().rows["ancestors"][0]),
    )


def _even_edges(run: ReplicaRecording) -> np.ndarray:
    """Levels between which this run made equally many copies; none if it made no copy."""
    passed = run.entries["level"][run.problem.method.replicas :]
    if not len(passed):
        return np.empty(0)
    return np.unique([run.first_level, *np.quantile(passed, np.linspace(0, 1, BINS + 1)[1:])])


def variance_shares(
    problem: Problem,
    runs: int = 100,
    seed: int | None = None,
    *,
    levels: np.ndarray | None = None,
    threads: int | None = None,
    progress: Progress = lambda done: None,
    **changes: object,
) -> VarianceShares:
    """Divide the variance among the levels, from the genealogies of runs of AMS with k = 1.

    Like any variance from runs, it misses a fault that no run has yet met.

    Args:
        problem: Any problem that has paths and a score.
        runs: How many runs to make.
        seed: For the random numbers. By default one is drawn.
        levels: The ends of the intervals. By default 16 that the first run found equally hard.
        threads: How many to use. By default one for each core.
        progress: Hears the number of runs done. It may raise to cancel.
        **changes: Settings to change first, as for `Problem.replace`.

    Returns:
        Each interval's part of N·Var p̂ / p², with its standard error.

    Raises:
        ProblemError: If AMS cannot run the problem, or no run both splits and reaches the event.

    Examples:
        >>> shares = rs.variance_shares(rs.load("double-well"), 10, seed=1, levels=[-0.8, -0.4, 1])
        >>> len(shares.parts)
        2
    """
    replays = Replays(as_ams(problem.replace(**changes)), runs, seed, threads, progress)
    replicas = replays.problem.method.replicas
    edges = _even_edges(replays.run(0)) if levels is None else np.array(levels, float)
    tallies = list(replays.map(partial(_tally, edges))) if len(edges) > 1 else []
    logs = np.array([tally.log_estimate for tally in tallies])
    if logs.max(initial=-math.inf) == -math.inf:
        raise ProblemError(
            "method.score",
            "No run both split and reached the event, so there is nothing to share out.",
        )
    pairs = np.array([tally.pairs for tally in tallies])
    ideal = np.array([tally.falls for tally in tallies]).mean(axis=0)

    # Weighted by p̂², the pairs' shares are exact for any N. They are 1 − exp(−part / N), one
    # level after another.
    weights = np.broadcast_to(np.exp(2 * (logs - logs.max()))[:, None], pairs.shape).copy()
    total_weight = weights.sum(axis=0)
    parted = (weights * pairs).sum(axis=0) / total_weight
    parted_errors = np.sqrt(np.square(weights * (pairs - parted)).sum(axis=0)) / total_weight
    unparted = np.append(1 - parted[::-1].cumsum()[::-1], 1).clip(1e-9)
    return VarianceShares(
        levels=edges,
        parts=replicas * np.diff(np.log(unparted)) - ideal,
        errors=replicas * (parted_errors / unparted[:-1]),
        ideal=ideal,
        collapsed=bool(np.median([tally.ancestors for tally in tallies]) <= 1),
    )
