"""An ensemble on a Dask cluster. A chunk of runs depends on its arguments alone, so Dask may redo a lost one."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..problem import Problem, ProblemError
from ..problem.errors import quoted
from .ensemble import Ensemble
from .failures import Failure
from .preparing import prepared

CHUNK_SECONDS = 1.0
FIRST_CHUNK, LARGEST_CHUNK = 8, 200_000


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address. A client, or None, is passed through."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise ProblemError("scheduler", 'Dask is not installed. Install the extra: pip install ".[dask]"') from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        message = f"No Dask scheduler answers at {quoted(scheduler)} ({str(error)[:100]}). Start one: dask scheduler"
        raise ProblemError("scheduler", message) from None
    with client:
        yield client


def _chunk(problem: Problem, seed: int, first: int, count: int) -> tuple[np.ndarray, Failure | None, float]:
    ensemble = Ensemble(prepared(problem), seed, count, first)
    ensemble.finish()
    return ensemble.rows, ensemble.failure, ensemble.seconds


class ClusterEnsemble:
    """As `Ensemble`."""

    def __init__(self, problem: Problem, seed: int, count: int, first: int, client: Any, rows: np.ndarray) -> None:
        self.first, self.finished, self.seconds = first, 0, 0.0
        self.failure: Failure | None = None
        self._problem, self._seed, self._client, self._rows = problem, seed, client, rows
        self._futures: deque[Any] = deque()
        self._sent, self._size = 0, FIRST_CHUNK

    @property
    def done(self) -> bool:
        return self.failure is not None or self.finished == len(self._rows)

    def advance(self, seconds: float) -> None:
        from distributed import KilledWorker

        began, slots = time.perf_counter(), max(sum(self._client.nthreads().values()), 1)
        while len(self._futures) < 3 * slots and (left := len(self._rows) - self._sent):
            count = min(self._size, left, max(left // slots, FIRST_CHUNK))
            arguments = self._problem, self._seed, self.first + self._sent, count
            self._futures.append(self._client.submit(_chunk, *arguments, pure=False, priority=-self._sent))
            self._sent += count
        try:
            with suppress(TimeoutError):
                self._futures[0].exception(timeout=seconds)
            while self._futures and self._futures[0].done() and not self.done:
                rows, self.failure, spent = self._futures.popleft().result()
                self._rows[self.finished : self.finished + len(rows)] = rows
                self.finished += len(rows)
                self._size = int(
                    np.clip(len(rows) * min(CHUNK_SECONDS / (spent + 1e-6), 8), FIRST_CHUNK, LARGEST_CHUNK)
                )
        except (KilledWorker, OSError) as error:
            message = f"The cluster failed ({type(error).__name__}). Check its workers' logs, and resume the study."
            raise ProblemError("scheduler", message) from None
        self.seconds += time.perf_counter() - began
