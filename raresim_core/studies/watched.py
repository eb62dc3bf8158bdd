"""One run with its whole history: who was copied from whom, and every path."""

import time
from threading import Lock

import numpy as np

from ..engine.walkers import make_walkers, replay
from ..methods import algorithm_for
from ..methods.batch import make_queue
from ..problem import Problem, ProblemError
from .failures import explain
from .result import Result

MAX_PATHS = 2_000_000  # about 200 MB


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

    @property
    def starts(self) -> np.ndarray:
        """The state in which each path began. Its last entry is the number of steps before that."""
        return self._batch.climb.journal.starts

    def path(self, entry: int, steps: np.ndarray | None = None) -> np.ndarray:
        """A path, walked again: after each of `steps` (ascending; all by default), its state and its height."""
        journal = self._batch.climb.journal
        steps = np.arange(self.entries[entry]["steps"] + 1) if steps is None else steps.astype(np.int64)
        points = np.empty((len(steps), self.starts.shape[1] + 1))
        with self._lock:
            replay(self._walkers, journal.streams[entry], journal.starts[entry], steps, points)
        return points
