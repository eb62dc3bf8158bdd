"""One run with its whole history: who was copied from whom, and every path."""

import time
from functools import cached_property
from threading import Lock
from typing import NamedTuple

import numpy as np

from ..engine.walkers import make_walkers
from ..methods import algorithm_for
from ..methods.batch import make_queue
from ..methods.journal import replay
from ..problem import Problem, ProblemError
from .failures import explain
from .result import Result

MAX_PATHS = 2_000_000  # about 200 MB


class Path(NamedTuple):
    """A replica's path from x0. A row holds a point's variables, its time, and its score: +∞ in B, −∞ in A."""

    points: np.ndarray
    peak: np.ndarray  # the row at its highest score; NaN if the path was cut short of it
    branching: np.ndarray  # the variables and the time at which it left its parent


class WatchedRun:
    """Run `index` of a seed, exactly as it is in an ensemble. Fixed levels must be spelled out.

    One thread may advance it while others read what it has done.
    """

    def __init__(self, problem: Problem, seed: int, index: int = 0) -> None:
        self.problem, self.seed, self.index = problem, seed, index
        self._queue = make_queue(seed, index, 1)
        self._batch = algorithm_for(problem)(problem, self._queue, watched=True)
        self._walkers, self._code = make_walkers(self._batch.chain, 1)
        self._lock, self._seconds = Lock(), 0.0
        self.entries = self._batch.climb.journal.entries[:0]  # a row for each path so far; see `journal.ENTRY`
        self.steps = 0
        self.result: Result | None = None

    def advance(self, blocks: int = 5000) -> None:
        """Do a bounded amount of work. `result` is set when the run is over."""
        batch, began = self._batch, time.perf_counter()
        batch.advance(blocks)
        self._seconds += time.perf_counter() - began
        self.entries = batch.climb.journal.entries[: batch.lanes[0]["paths"]]
        self.steps = int(batch.lanes[0]["steps"])
        if batch.done:
            rows = self._queue.rows
            failures = [explain(self.problem, self.index, rows[0], state, age) for _, state, age in batch.failures()]
            self.result = Result(self.problem, self.seed, 1, rows, self._seconds, *failures)
        elif len(self.entries) >= MAX_PATHS:
            message = f"This run has over {MAX_PATHS:,} paths, too many to watch. Use fewer replicas, or a larger ε."
            raise ProblemError("method.replicas", message)

    def finish(self) -> Result:
        while self.result is None:
            self.advance()
        return self.result

    def warm_up(self) -> None:
        """Compile what `path` needs."""
        replay(self._batch.climb.journal, self._walkers, -1, 1, np.empty((1, 1)), np.empty(1))

    @cached_property
    def first_level(self) -> float:
        """ξ(x0), or 0 if there is none."""
        score = self.problem.formulas.score
        level = 0.0 if score is None else float(self.problem.evaluate(score, self.problem.model.start))
        return level if abs(level) < 1e30 else 0.0

    def length(self, entry: int) -> int:
        """The steps from x0 to the end of a path."""
        return int(self._batch.climb.journal.starts[entry, -1] + self.entries[entry]["steps"])

    def path(self, entry: int, points: int | None = None, most_steps: int | None = None) -> Path:
        """A path, walked again: every step of it, or about as many `points` as asked for."""
        journal, steps = self._batch.climb.journal, min(self.length(entry), most_steps or 2**62)
        # Strides are powers of two, so that relatives are drawn through the same points.
        stride = 1 << (max(steps - 1, 0) // points).bit_length() if points else 1
        rows = np.full((-(-steps // stride) + 2, journal.starts.shape[1] + 1), np.nan)
        with self._lock:
            replay(journal, self._walkers, int(entry), stride, rows[:-1], rows[-1])
        branching = journal.starts[entry].copy()
        rows[:, -2] *= self.problem.model.dt
        branching[-1] *= self.problem.model.dt
        return Path(rows[:-1], rows[-1], branching)
