"""Many independent runs, side by side in SIMD lanes and spread over threads."""

import math
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

import numpy as np

from ..engine.guard import Guard
from ..engine.streams import MAX_SEED, fresh_seed
from ..engine.walkers import widest
from ..methods import Algorithm, algorithm_for
from ..methods.algorithm import make_queue
from ..methods.failures import explain
from ..methods.lanes import BROKEN, LOST, PENDING
from ..methods.outcome import Failure, Stop
from ..problem import Problem, values
from ..problem.callbacks import Fault
from ..problem.settings import read

# How long a kernel runs before it looks at the clock. Between calls, threads wait for the GIL.
SHORTEST_CALL, LONGEST_CALL = 0.001, 0.01
MOST_BLOCKS = 50_000  # in one call
FEWEST_RUNS = {16: 128, 8: 6, 4: 3}  # that fill so many lanes
MAX_RUNS = 10**7
MAX_THREADS = 1024

Progress = Callable[[int], object]  # told how many runs are done


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def lanes_for(problem: Problem, runs: int) -> int:
    """How many lanes these runs can fill, since idle ones cost as much as busy ones."""
    most = min(widest(problem), algorithm_for(problem).most_lanes(problem))
    filled = (width for width, fewest in FEWEST_RUNS.items() if runs >= fewest)
    return max((width for width in filled if width <= most), default=1)


class Ensemble:
    """Runs `first` to `first + count − 1` of a seed, a slice of time at a time.

    Only an unbroken sequence of runs from the first counts as done. Short runs finish sooner, and
    they are not typical, so a mean of whichever have finished would be biased.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        count: int,
        first: int = 0,
        threads: int = 1,
        lanes: int | None = None,
        rows: np.ndarray | None = None,
        algorithm: type[Algorithm] | None = None,
    ) -> None:
        """The problem must be `prepared`. The runs are written into `rows`, if it is given."""
        self.problem, self.first, self.queue = problem, first, make_queue(seed, first, count, rows)
        threads = max(min(threads, count, problem.dynamics.most_at_once), 1)
        width = lanes or lanes_for(problem, math.ceil(count / threads))
        self._algorithm = algorithm or algorithm_for(problem)
        self.batches = [self._algorithm(problem, self.queue, width)]
        chain = self.batches[0].chain
        for _ in range(threads - 1):
            self.batches.append(self._algorithm(problem, self.queue, width, chain=chain))
        self.failure: Failure | None = None
        self.finished, self.seconds = 0, 0.0
        self._paces = dict.fromkeys(self.batches, 2 / LONGEST_CALL)  # blocks a second
        self._pool = ThreadPoolExecutor(max(threads - 1, 1))  # its threads end with it
        self._guard = Guard(problem)
        self._faults: dict[int, Fault] = {}  # what a user's function raised as each run failed
        for batch in self.batches:
            self._call(batch, 0)  # compiles, off the clock

    @property
    def rows(self) -> np.ndarray:
        return self.queue.rows[: self.finished]

    @property
    def done(self) -> bool:
        return self.finished >= self.queue.counters[1]

    def advance(self, seconds: float) -> None:
        began = time.perf_counter()
        first, *others = self.batches
        futures = [self._pool.submit(self._work, batch, began + seconds) for batch in others]
        try:
            self._work(first, began + seconds)
            for future in futures:
                future.result()
        except BaseException as error:
            self._guard.halt(error)  # the other threads may be in a slow function
            wait(futures)
            raise
        self.seconds += time.perf_counter() - began
        self._collect()

    def finish(self, progress: Progress = lambda done: None) -> None:
        while not self.done:
            self.advance(0.2)
            progress(self.finished)

    def _work(self, batch: Algorithm, deadline: float) -> None:
        """Advance a batch. Its last call is cut to the deadline, so that no thread waits."""
        while not batch.done:
            began, pace = time.perf_counter(), self._paces[batch]
            seconds = min(max(deadline - began, SHORTEST_CALL), LONGEST_CALL)
            blocks = min(math.ceil(pace * seconds), MOST_BLOCKS)
            self._call(batch, blocks)
            now = time.perf_counter()
            self._paces[batch] = min(blocks / max(now - began, 1e-6), 2 * pace)
            if now >= deadline:
                break

    def _call(self, batch: Algorithm, blocks: int) -> None:
        failed_before = {stop.run for stop in batch.stops()} if self._guard.functions else set()
        if fault := self._guard.run(partial(batch.advance, blocks)):
            for run in {stop.run for stop in batch.stops()} - failed_before:
                self._faults[run] = fault

    def _collect(self) -> None:
        """Count the runs that are done. The first that failed is the last that counts."""
        stops = [stop for batch in self.batches for stop in batch.stops()]
        first_stop = min(stops, key=lambda stop: stop.run, default=None)
        if first_stop is not None:
            for batch in self.batches:
                batch.abandon_after(first_stop.run - self.first)
        started = self.queue.rows["ending"][self.finished : self.queue.counters[:2].min()]
        pending = np.flatnonzero(started == PENDING)
        self.finished += int(pending[0]) if len(pending) else len(started)
        if first_stop is not None and self.done:
            self.failure = self._explain(first_stop)

    def _explain(self, stop: Stop) -> Failure:
        if stop.run in self._faults and stop.row["ending"] in (BROKEN, LOST):
            raise self._guard.error_for(self._faults[stop.run])
        return explain(self._algorithm, self.problem, stop)


# The arguments that every study takes.


def read_seed(seed: object) -> int:
    return fresh_seed() if seed is None else read("seed", values.whole(0, MAX_SEED), seed)


def read_runs(runs: object) -> int:
    return read("runs", values.whole(1, MAX_RUNS), runs)


def read_threads(threads: object) -> int:
    if threads is None:
        return available_threads()
    return read("threads", values.whole(1, MAX_THREADS), threads)
