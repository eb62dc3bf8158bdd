"""A study's runs, made again with their genealogies and paths, which a `Result` does not keep."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from ..methods import Crude, CycleSplitting, MultilevelSplitting, algorithm_of
from ..methods.lanes import ROW
from ..methods.pilots import as_ams
from ..problem import Problem, ProblemError
from ..problem.errors import Caution
from ..running.ensemble import Progress, read_runs, read_seed, read_threads
from ..running.recording import RECORDINGS, ReplicaRecording
from ..running.result import Result
from .choosing import prepare
from .diagnosis import diagnose
from .learning.effort import DEFAULT_EFFORT, Effort

T = TypeVar("T")


def watch(problem: Problem, seed: int, index: int = 0, effort: Effort = DEFAULT_EFFORT) -> Any:
    """Run `index` of a seed, as the kind of `Watched` that suits its algorithm."""
    problem, _, choice = prepare(problem, seed, effort)
    watched = RECORDINGS[algorithm_of(problem).family](problem, seed, index)
    watched.choice = choice
    return watched


class Replays:
    """The runs that `run` makes with this seed. AMS stands in where no genealogy is kept."""

    def __init__(
        self, problem: Problem, runs: int, seed: int | None, threads: int | None, progress: Progress
    ) -> None:
        if not problem.kind.has_paths:
            raise ProblemError(
                "event.kind",
                "An equilibrium average has no paths to an event. Choose another kind.",
            )
        self.runs, self.seed = read_runs(runs), read_seed(seed)
        self._threads, self._progress = read_threads(threads), progress
        effort = Effort.heard_by(progress, self._threads)
        self.problem, _, self.choice = prepare(problem, self.seed, effort)
        self._notes = list(self.choice.reasons if self.choice else ())
        algorithm = algorithm_of(problem)
        if not issubclass(algorithm, MultilevelSplitting | Crude):
            method = self.problem.method
            score = method.score or algorithm.default_score
            stand_in = as_ams(self.problem, score=score, kill=method.kill)
            self.problem = prepare(stand_in, self.seed, effort).problem
            note = f"This comes from AMS with the same score: {algorithm.name} keeps no genealogy."
            self._notes.append(Caution("other-algorithm", note))
        self._chain = ReplicaRecording(self.problem, self.seed).chain
        self._done, self._rows = 0, np.zeros(self.runs, ROW)

    def run(self, index: int) -> ReplicaRecording:
        run = ReplicaRecording(self.problem, self.seed, index, self._chain)
        while run.result is None:
            run.advance()
            self._progress(self._done)
        if run.result.failure is not None:
            raise ProblemError("", run.result.failure.message)
        self._rows[index] = run.result.rows[0]
        return run

    def cautions(self) -> list[Caution]:
        """Diagnose the runs, after `map`. What makes their estimate doubtful holds for the rest."""
        result = Result(self.problem, self.seed, self.runs, self._rows, 0.0)
        result = diagnose(result, Effort.heard_by(self._progress, self._threads, self._done))
        return [*self._notes, *map(Caution, result.cautions, result.warnings)]

    def map(self, summary: Callable[[ReplicaRecording], T]) -> Iterator[T]:
        with ThreadPoolExecutor(self._threads) as pool:
            for first in range(0, self.runs, 4 * self._threads):
                indices = range(first, min(first + 4 * self._threads, self.runs))
                for found in pool.map(lambda index: summary(self.run(index)), indices):
                    self._done += 1
                    yield found


def log_shares(run: ReplicaRecording) -> np.ndarray:
    """ln of each path's weight in an unbiased mean over paths.

    That is 1/N of the run's weight just before the path was killed, or at the end. For a rate it
    is also multiplied by the flux of cycles.
    """
    entries = run.entries
    levels, firsts = np.unique(entries["level"], return_index=True)
    survived = np.searchsorted(levels, entries["score"]) - 1
    log_weights = entries["log_weight"][firsts][survived.clip(0)]
    if issubclass(algorithm_of(run.problem), CycleSplitting) and run.outcome is not None:
        flux = run.outcome.rows["flux"][0]
        log_weights = log_weights + (math.log(flux) if flux else -math.inf)
    return log_weights - math.log(run.problem.method.replicas)
