"""Runs replayed with their whole history, for what a row a run cannot tell."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..methods import algorithm_for
from ..methods.branching import Branching
from ..methods.climbing import Climbing
from ..methods.lanes import ROW
from ..problem import Problem, ProblemError, values
from ..problem.caution import Caution
from ..problem.tables import read
from .genealogy import living
from .particles import WatchedParticles
from .prediction import predicted_variance
from .preparing import prepared
from .result import Result
from .running import MAX_RUNS, Progress, read_runs, read_seed, read_threads
from .samples import WatchedSampler
from .watched import WatchedRun

T = TypeVar("T")
MOST_ROWS = 5_000_000


def watch(problem: Problem, seed: int, index: int = 0) -> Any:
    """Run `index` of a seed, as the kind of `Watched` that suits its algorithm."""
    algorithm = algorithm_for(problem)
    kind = (
        WatchedRun
        if issubclass(algorithm, Climbing)
        else WatchedParticles
        if issubclass(algorithm, Branching)
        else None
    )
    return (kind or WatchedSampler)(prepared(problem), seed, index)


class Replays:
    """The same runs as `run` makes with this seed. An algorithm that keeps no genealogy gives way to AMS."""

    def __init__(self, problem: Problem, runs: int, seed: int | None, threads: int | None, progress: Progress) -> None:
        if problem.event.kind == "stationary":
            raise ProblemError("event.kind", "An equilibrium average has no paths to an event. Choose another kind.")
        self.runs, self.seed, self._threads = read_runs(runs), read_seed(seed), read_threads(threads)
        self._progress, self.problem, self._notes = progress, prepared(problem), list[Caution]()
        if not issubclass(algorithm_for(problem), Climbing):
            score = self.problem.formulas.score
            assert score is not None
            changes = {"method.algorithm": "ams", "method.score": problem.method.score or "cost_from_start"}
            self.problem = problem.replace(changes).scored(score)
            note = f"This comes from AMS with the same score: {problem.method.algorithm} keeps no genealogy."
            self._notes = [Caution("other-algorithm", note)]
        self._chain = WatchedRun(self.problem, self.seed).chain
        self._done, self._rows = 0, np.zeros(self.runs, ROW)

    def run(self, index: int) -> WatchedRun:
        run = WatchedRun(self.problem, self.seed, index, self._chain)
        while run.result is None:
            run.advance()
            self._progress(self._done)
        if run.result.failure is not None:
            raise ProblemError("", run.result.failure.message)
        self._rows[index] = run.result.rows[0]
        return run

    @property
    def reasons(self) -> list[Caution]:
        """After `map`. What casts doubt on the runs' estimate casts it on all else that comes from them."""
        predictor = partial(predicted_variance, checkpoint=lambda: self._progress(self._done))
        result = Result(self.problem, self.seed, self.runs, self._rows, 0.0, _predictor=predictor)
        return [*self._notes, *map(Caution, result.cautions, result.warnings)]

    def map(self, summary: Callable[[WatchedRun], T]) -> Iterator[T]:
        with ThreadPoolExecutor(self._threads) as pool:
            for first in range(0, self.runs, 4 * self._threads):
                indices = range(first, min(first + 4 * self._threads, self.runs))
                for found in pool.map(lambda index: summary(self.run(index)), indices):
                    self._done += 1
                    yield found


def log_shares(run: WatchedRun) -> np.ndarray:
    """Each path's weight in an unbiased mean over paths: 1/N of the run's, just before it was killed or the end."""
    entries = run.entries
    levels, firsts = np.unique(entries["level"], return_index=True)
    survived = np.searchsorted(levels, entries["score"]) - 1
    return entries["log_weight"][firsts][survived.clip(0)] - math.log(run.problem.method.replicas)


def history(problem: Problem, seed: int, run: int = 0, *, every: int = 1) -> dict[str, dict[str, np.ndarray]]:
    """One run as tables of columns: its `genealogy`, and the `paths` that are alive at its end.

    A path keeps one point in `every`. A run of particles gives all of them; one at equilibrium, only `paths`.
    """
    watched = watch(problem, read_seed(seed), read("run", values.whole(0, MAX_RUNS), run))
    watched.finish()
    every = read("every", values.whole(1, 10**9), every)
    names = [*problem.model.variables, "t", *["Φ"] * (problem.event.kind in ("terminal", "average"))]

    def named(points: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(names, points.T, strict=False))

    if isinstance(watched, WatchedSampler):
        samples = watched.samples
        times, particles = (array.ravel()[::every] for array in np.indices(samples.points.shape[:2]))
        points = np.column_stack([samples.points[times, particles], samples.times[times]])
        return {
            "paths": {"particle no.": particles, **named(points), "cold share": samples.shares[times, particles, 0]}
        }
    if isinstance(watched, WatchedParticles):
        found = watched.particles
        times = found.points[:, problem.dimension]
        family = {"particle": np.arange(len(found.firsts)), "parent": found.parents, "threshold": found.floors}
        fates = np.array(["going", "killed", "failed", "arrived"])[found.fates]
        return {
            "genealogy": family | {"born": times[found.firsts], "ended": times[found.lasts], "fate": fates},
            "paths": {"particle no.": found.owners[::every], **named(found.points[::every])},
        }
    entries, alive = watched.entries, living(watched.entries)
    if sum(map(watched.length, alive)) > MOST_ROWS * every:
        raise ProblemError("every", f"The paths have over {MOST_ROWS:,} points. Keep fewer, with every (--every).")
    paths = [watched.path(entry).points[::every] for entry in alive]
    points = np.concatenate([np.empty((0, len(names) + 1)), *paths])
    return {
        "genealogy": {"path": np.arange(len(entries)), **{name: entries[name] for name in entries.dtype.names}},
        "paths": {"path no.": np.repeat(alive, [*map(len, paths)]), **named(points), "score ξ": points[:, -1]},
    }
