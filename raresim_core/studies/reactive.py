"""The reactive paths, those that reach the event: where they go, how long they take, and where they end."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..problem import Problem, ProblemError
from ..problem.caution import Caution, codes, sentences
from ..problem.formula import parse, simplify
from ..problem.wording import strict
from ..running.arguments import Progress
from ..running.watching.watched import WatchedRun
from ..scores.replays import Replays, log_shares
from ..theory.quasipotential.window import window_for

BINS, POINTS, MOST_PATHS = 80, 256, 100


@dataclass(frozen=True, eq=False)
class ReactivePaths:
    """Every run counts in proportion to its estimate, which makes the means right as the runs grow.

    `density[i, j]` is the share of reactive paths' time in a cell of `window`, whose axes are the first two variables,
    or the variable and the time. `ends` has a row for each path sampled: its variables and its duration.
    """

    problem: Problem
    seed: int
    window: np.ndarray
    density: np.ndarray = field(repr=False)
    ends: np.ndarray = field(repr=False)
    weights: np.ndarray = field(repr=False)  # they sum to 1
    run_of: np.ndarray = field(repr=False)
    warnings: list[str]
    cautions: list[str] = field(
        default_factory=list
    )  # a short, stable code for each of the warnings

    @property
    def durations(self) -> np.ndarray:
        return self.ends[:, -1]

    def at_ends(self, formula: str) -> np.ndarray:
        """A formula, in which t is the duration, at the end of each path."""
        problem = self.problem
        try:
            tree = simplify(
                parse(
                    formula,
                    (*problem.model.variables, *problem.parameters),
                    parameters=tuple(problem.parameters),
                )
            )
        except ProblemError as error:
            raise error.under("formula") from None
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
        mean, runs = float(self.weights @ found), len(np.unique(self.run_of))
        excess = np.bincount(self.run_of, self.weights * (found - mean))
        return mean, math.sqrt(excess @ excess * runs / (runs - 1)) if runs > 1 else None

    def to_dict(self) -> dict[str, Any]:
        mean, error = self.mean("t")
        quantiles = np.quantile(
            self.durations, [0.05, 0.5, 0.95], weights=self.weights, method="inverted_cdf"
        )
        durations = {
            "mean_duration": mean,
            "mean_duration_error": error,
            "duration_quantiles": quantiles,
        }
        names = ("window", "density", "seed", "warnings", "cautions")
        return strict(durations | {name: getattr(self, name) for name in names})


def reactive_paths(
    problem: Problem,
    runs: int = 50,
    seed: int | None = None,
    *,
    threads: int | None = None,
    progress: Progress = lambda done: None,
    **changes: Any,
) -> ReactivePaths:
    """The arguments are as for `run`, and the runs are the same. Up to 100 paths of each are sampled."""
    replays = Replays(problem.replace(**changes), runs, seed, threads, progress)
    problem, time = replays.problem, replays.problem.dimension

    def summary(run: WatchedRun) -> tuple[np.ndarray, float, np.ndarray]:
        hits = np.flatnonzero(run.entries["score"] == math.inf)
        if not len(hits):
            return np.empty((0, time + 1)), -math.inf, np.empty((0, 3))
        sampled = np.random.default_rng(run.index).permutation(hits)[:MOST_PATHS]
        paths = [run.path(entry, POINTS).points for entry in sampled]
        stays = np.concatenate(
            [np.column_stack([path[:-1, :2], np.diff(path[:, time])]) for path in paths]
        )
        return (
            run.ends[sampled, : time + 1],
            log_shares(run)[hits[0]] + math.log(len(hits) / len(sampled)),
            stays,
        )

    window, top = window_for(problem)[:2], -math.inf
    density, ends, logs = np.zeros((BINS, BINS)), [], []
    for found, log, stays in replays.map(summary):
        ends.append(found)
        logs.append(log)
        if len(found):
            if len(window) == 1:
                window = np.vstack(
                    [window, [0, problem.event.horizon or 2 * found[:, -1].mean() or 1]]
                )
            counts = np.histogram2d(
                stays[:, 0], stays[:, 1], BINS, window.tolist(), weights=stays[:, 2]
            )[0]
            density, top = (
                density * math.exp(min(top - log, 0)) + counts * math.exp(min(log - top, 0)),
                max(top, log),
            )
    if top == -math.inf:
        raise ProblemError(
            "method.score",
            "No run reached the event, so there are no reactive paths. Change the score.",
        )
    run_of = np.repeat(np.arange(len(ends)), [*map(len, ends)])
    weights = np.exp(np.array(logs) - top)[run_of]
    weights /= weights.sum()
    effective = 1 / np.square(np.bincount(run_of, weights)).sum()
    reasons = replays.reasons
    if effective < 10:
        sentence = (
            f"These means rest on about {effective:.0f} runs' worth of weight. Use more runs."
        )
        reasons.append(Caution("few-effective-runs", sentence))
    density /= density.sum() or 1
    return ReactivePaths(
        problem,
        replays.seed,
        window,
        density,
        np.concatenate(ends),
        weights,
        run_of,
        sentences(reasons),
        codes(reasons),
    )
