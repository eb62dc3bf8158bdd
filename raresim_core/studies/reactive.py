"""The reactive paths, which reach the event: where they go, how long they take, where they end."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..problem import Problem, ProblemError
from ..problem.errors import Caution, codes, sentences
from ..problem.wording import strict
from ..running.choice import Choice, fields_of
from ..running.ensemble import Progress
from ..running.recording import ReplicaRecording
from ..scores.replays import Replays, log_shares
from ..theory.quasipotential.window import window_for

BINS = 80  # of the density, on each side
POINTS = 256  # kept of a path
MOST_PATHS = 100  # sampled from a run
FEW_EFFECTIVE_RUNS = 10


@dataclass(frozen=True, eq=False)
class ReactivePaths:
    """A weighted sample of the paths that reach the event. `reactive_paths` makes it.

    Every run counts in proportion to its estimate, which makes the means right as the runs grow.

    Attributes:
        problem: The problem that was run.
        seed: The seed of the runs.
        window: [low, high] of the first two variables, or of the only variable and the time.
        density: `density[i, j]` is the share of the paths' time spent in a cell of `window`.
        ends: A row for each path sampled: its variables at its end, and its duration.
        weights: Each path's weight. They sum to 1.
        run_of: The run that each path comes from.
        warnings: What casts doubt on the sample, in sentences.
        cautions: A stable code for each of the warnings.
        choice: For the scores `auto` and `learned`, what pilot runs chose.

    Examples:
        >>> paths = rs.reactive_paths(rs.load("double-well", replicas=20), runs=4, seed=1)
        >>> paths.density.shape, round(float(paths.weights.sum()), 6)
        ((80, 80), 1.0)
    """

    problem: Problem
    seed: int
    window: np.ndarray
    density: np.ndarray = field(repr=False)
    ends: np.ndarray = field(repr=False)
    weights: np.ndarray = field(repr=False)
    run_of: np.ndarray = field(repr=False)
    warnings: list[str]
    cautions: list[str] = field(default_factory=list)
    choice: Choice | None = None

    @property
    def durations(self) -> np.ndarray:
        """How long each path takes."""
        return self.ends[:, -1]

    def at_ends(self, formula: str) -> np.ndarray:
        """A formula, in which t is the duration, at the end of each path."""
        problem = self.problem
        tree = problem.scope.formula("formula", formula)
        found = problem.evaluate(tree, self.ends[:, :-1], self.durations)
        if not np.isfinite(found).all():
            where = problem.describe(self.ends[np.isfinite(found).argmin()])
            raise ProblemError(
                "formula", f"It is undefined at ({where}), where a path ends. Change it."
            )
        return found

    def mean(self, formula: str) -> tuple[float, float | None]:
        """The weighted mean of `at_ends`, and its standard error."""
        found = self.at_ends(formula)
        mean = float(self.weights @ found)
        runs = len(np.unique(self.run_of))
        if runs < 2:
            return mean, None
        # The paths of a run are related, so the error comes from the spread between runs.
        excess = np.bincount(self.run_of, self.weights * (found - mean))
        return mean, math.sqrt(excess @ excess * runs / (runs - 1))

    def to_dict(self) -> dict[str, Any]:
        """What `raresim paths --json` prints, without the means that it is asked for."""
        mean, error = self.mean("t")
        quantiles = np.quantile(
            self.durations, [0.05, 0.5, 0.95], weights=self.weights, method="inverted_cdf"
        )
        fields = {
            "mean_duration": mean,
            "mean_duration_error": error,
            "duration_quantiles": quantiles,
            "window": self.window,
            "density": self.density,
            "seed": self.seed,
            "warnings": self.warnings,
            "cautions": self.cautions,
        }
        return strict(fields) | fields_of(self.choice)


def reactive_paths(
    problem: Problem,
    runs: int = 50,
    seed: int | None = None,
    *,
    threads: int | None = None,
    progress: Progress = lambda done: None,
    **changes: object,
) -> ReactivePaths:
    """Sample the paths that reach the event, up to 100 from each run.

    The runs are those that `run` makes with the same seed. An algorithm that keeps no genealogy
    gives way to AMS.

    Args:
        problem: Its event must be one that happens to a path.
        runs: How many independent runs.
        seed: Without it, one is drawn.
        threads: All cores by default. The result does not depend on it.
        progress: Called now and then with the number of runs done.
        **changes: Settings to change first, as for `Problem.replace`.

    Returns:
        The paths' density, and their ends and durations with weights.

    Raises:
        ProblemError: If the event has no paths, a run fails, or no run reaches the event.

    Examples:
        >>> paths = rs.reactive_paths(rs.load("double-well"), runs=4, seed=1, replicas=20)
        >>> duration, error = paths.mean("t")
        >>> 0 < error < duration
        True
    """
    replays = Replays(problem.replace(changes), runs, seed, threads, progress)
    occupation = _Occupation(replays.problem)
    ends, log_weights = [], []
    for sample in replays.map(_sample_paths):
        ends.append(sample.ends)
        log_weights.append(sample.log_weight)
        if len(sample.ends):
            occupation.add(sample)
    heaviest = max(log_weights)
    if heaviest == -math.inf:
        message = "No run reached the event, so there are no reactive paths. Change the score."
        raise ProblemError("method.score", message)
    run_of = np.repeat(np.arange(len(ends)), [len(some) for some in ends])
    weights = np.exp(np.array(log_weights) - heaviest)[run_of]
    weights /= weights.sum()
    reasons = replays.cautions() + _few_effective_runs(np.bincount(run_of, weights))
    return ReactivePaths(
        replays.problem,
        replays.seed,
        window=occupation.window,
        density=occupation.density(),
        ends=np.concatenate(ends),
        weights=weights,
        run_of=run_of,
        warnings=sentences(reasons),
        cautions=codes(reasons),
        choice=replays.choice,
    )


class _Sample(NamedTuple):
    """Reactive paths of one run."""

    ends: np.ndarray
    log_weight: float  # of each of them
    stays: np.ndarray  # a row for each point: its first two coordinates, and the time spent there


def _sample_paths(run: ReplicaRecording) -> _Sample:
    time = run.problem.dimension  # the column after the variables
    hits = np.flatnonzero(run.entries["score"] == math.inf)
    if not len(hits):
        return _Sample(np.empty((0, time + 1)), -math.inf, np.empty((0, 3)))
    sampled = np.random.default_rng(run.index).permutation(hits)[:MOST_PATHS]
    paths = [run.path(entry, POINTS).points for entry in sampled]
    stays = [np.column_stack([path[:-1, :2], np.diff(path[:, time])]) for path in paths]
    log_weight = log_shares(run)[hits[0]] + math.log(len(hits) / len(sampled))
    return _Sample(run.ends[sampled, : time + 1], log_weight, np.concatenate(stays))


class _Occupation:
    """The weighted time spent in each cell, on the scale of the heaviest run so far."""

    def __init__(self, problem: Problem) -> None:
        self.window = window_for(problem)[:2]
        self._horizon = problem.event.horizon
        self._times = np.zeros((BINS, BINS))
        self._log_scale = -math.inf

    def add(self, sample: _Sample) -> None:
        if len(self.window) == 1:  # with one variable, the second axis is the time
            longest = self._horizon or 2 * sample.ends[:, -1].mean() or 1
            self.window = np.vstack([self.window, [0, longest]])
        x, y, stays = sample.stays.T
        times, _, _ = np.histogram2d(x, y, BINS, self.window.tolist(), weights=stays)
        log_scale = max(self._log_scale, sample.log_weight)
        self._times *= math.exp(self._log_scale - log_scale)
        self._times += times * math.exp(sample.log_weight - log_scale)
        self._log_scale = log_scale

    def density(self) -> np.ndarray:
        return self._times / (self._times.sum() or 1)


def _few_effective_runs(run_weights: np.ndarray) -> list[Caution]:
    effective = 1 / np.square(run_weights).sum()
    if effective >= FEW_EFFECTIVE_RUNS:
        return []
    sentence = f"These means rest on about {effective:.0f} runs' worth of weight. Use more runs."
    return [Caution("few-effective-runs", sentence)]
