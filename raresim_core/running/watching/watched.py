"""One run with its whole history. For AMS, fixed levels and crude: who was copied from whom, and every path."""

import time
from functools import cached_property, partial
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from ...engine.chain import Chain
from ...engine.guard import Guard
from ...engine.walkers import make_walkers
from ...methods import algorithm_for
from ...methods.algorithm import make_queue
from ...methods.failures import explain
from ...methods.lanes import BROKEN, LOST
from ...methods.replicas.machinery.journal import ENTRY, replay
from ...problem import Problem, ProblemError
from ..result import Result
from .early_scores import scores_by

MAX_PATHS = 2_000_000  # about 250 MB


class Watched:
    """Run `index` of a seed, exactly as it is in an ensemble. The problem must be `prepared`.

    One thread may advance it while others read what it has done.
    """

    def __init__(
        self, problem: Problem, seed: int, index: int = 0, chain: Chain | None = None
    ) -> None:
        self.problem, self.seed, self.index = problem, seed, index
        self._queue = make_queue(seed, index, 1)
        self._batch: Any = algorithm_for(problem)(problem, self._queue, watched=True, chain=chain)
        self.chain: Chain = self._batch.chain
        self._guard = Guard(problem)
        self._seconds, self.steps = 0.0, 0
        self.result: Result | None = None

    def advance(self, blocks: int = 5000) -> None:
        """Do a bounded amount of work. `result` is set when the run is over."""
        batch, began = self._batch, time.perf_counter()
        fault = self._guard.run(partial(batch.advance, blocks))
        self._seconds += time.perf_counter() - began
        self.steps = int(batch.lanes[0]["steps"])
        self._advanced()
        if batch.done:
            rows = self._queue.rows
            if fault and rows[0]["ending"] in (BROKEN, LOST):
                raise self._guard.error_for(fault)
            failures = [
                explain(self.problem, self.index, rows[0], state, age)
                for _, state, age in batch.failures()
            ]
            self.result = Result(
                self.problem, self.seed, 1, rows, self._seconds, next(iter(failures), None)
            )

    def _advanced(self) -> None:
        """Publish what a subclass keeps."""

    def finish(self) -> Result:
        while self.result is None:
            self.advance()
        return self.result


class Path(NamedTuple):
    """A replica's path from x0. A row is as `Chain.read` gives it, and then the score: ±∞ at the path's end."""

    points: np.ndarray
    peak: np.ndarray  # the row at its highest score; NaN if the path was cut short of it
    branching: np.ndarray  # where it left its parent, without the score


class WatchedRun(Watched):
    entries = np.zeros(0, ENTRY)  # a row for each path so far
    most_paths = MAX_PATHS

    def __init__(
        self, problem: Problem, seed: int, index: int = 0, chain: Chain | None = None
    ) -> None:
        super().__init__(problem, seed, index, chain)
        self._walkers, self._code = make_walkers(self.chain, 1)
        self._lock = Lock()

    def _advanced(self) -> None:
        self.entries = self._batch.climb.journal.entries[: self._batch.lanes[0]["paths"]]
        if len(self.entries) >= self.most_paths:
            message = f"This run has over {self.most_paths:,} paths. Use fewer replicas, or a less rare event."
            raise ProblemError("method.replicas", message)

    def warm_up(self) -> None:
        """Compile what `path` needs."""
        replay(self._batch.climb.journal, self._walkers, -1, 1, np.empty((1, 1)), np.empty(1))

    @cached_property
    def first_level(self) -> float:
        """ξ(x0), or 0 if there is none."""
        score = self.problem.formulas.score
        level = (
            0.0 if score is None else float(self.problem.evaluate(score, self.problem.model.start))
        )
        return level if abs(level) < 1e30 else 0.0

    @property
    def starts(self) -> np.ndarray:
        """Where each entry left its parent, as `Chain.read` gives it."""
        return self.chain.read(self._batch.climb.journal.starts[: len(self.entries)])

    @property
    def ends(self) -> np.ndarray:
        return self.chain.read(self._batch.climb.journal.ends[: len(self.entries)])

    def length(self, entry: int) -> int:
        """The steps from x0 to the end of a path."""
        return int(self._batch.climb.journal.ends[entry, -1])

    def path(self, entry: int, points: int | None = None, most_steps: int | None = None) -> Path:
        """A path, walked again: every step of it, or about as many `points` as asked for."""
        journal, steps = self._batch.climb.journal, min(self.length(entry), most_steps or 2**62)
        # Strides are powers of two, so that relatives are drawn through the same points.
        stride = 1 << (max(steps - 1, 0) // points).bit_length() if points else 1
        rows = np.full((-(-steps // stride) + 3, journal.starts.shape[1] + 1), np.nan)
        with self._lock:
            self._guard.run(
                partial(replay, journal, self._walkers, int(entry), stride, rows[:-2], rows[-2])
            )
        rows[-1, :-1] = journal.starts[entry]
        rows = np.column_stack([self.chain.read(rows[:, :-1]), rows[:, -1]])
        return Path(rows[:-2], rows[-2], rows[-1, :-1])

    def scores_by(self, times: np.ndarray) -> np.ndarray:
        return scores_by(self, times)
