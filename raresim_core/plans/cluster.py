"""An ensemble on a Dask cluster. A chunk of runs depends on its arguments alone, so Dask may redo a lost one."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..methods.outcome import Failure
from ..notices import notify
from ..problem import Problem, ProblemError
from ..problem.errors import quoted
from ..running.ensemble import Ensemble
from ..scores.preparing import prepared
from ..sources import Release, this_release

if TYPE_CHECKING:
    from distributed import Client, Future

CHUNK_SECONDS = 1.0
FIRST_CHUNK, LARGEST_CHUNK = 8, 200_000
CONNECT_SECONDS = 10
Chunk = tuple[np.ndarray, Failure | None, float]  # the rows, a failure, and the seconds spent


class Cluster:
    """A Dask client, whose mishaps become errors that a person can act on."""

    def __init__(self, client: "Client") -> None:
        self._client, self._waiting = client, False

    def check_workers(self) -> None:
        with self.answering():
            answers = self._client.run(_errand(None), on_error="ignore")
        for worker, answer in answers.items():
            _accepted(answer, f"The worker {worker}")

    def slots(self) -> int:
        """How many chunks can run at once."""
        with self.answering():
            slots = sum(self._client.nthreads().values())
        if not slots and not self._waiting:
            address = self._client.scheduler.address
            notify(f"The cluster has no workers. Waiting for some, such as: dask worker {address}")
        self._waiting = not slots
        return slots

    def submit(self, work: Callable[[], Chunk], priority: int) -> "Future":
        errand = _errand(work)
        with self.answering():
            return self._client.submit(errand, pure=False, priority=priority)

    def chunk(self, future: "Future", seconds: float) -> Chunk | None:
        """None if it is not done in that time."""
        with self.answering():
            with suppress(TimeoutError):
                future.exception(timeout=seconds)
            if not future.done():
                return None
            answer = future.result()
        return _accepted(answer, "A worker")

    @contextmanager
    def answering(self) -> Iterator[None]:
        """Dask tells of a lost scheduler by many kinds of exception, some of them no more special than `Exception`."""
        from distributed import KilledWorker

        try:
            if self._client.status != "running":
                raise ConnectionError("the connection is closed")
            yield
        except (ProblemError, MemoryError):
            raise
        except (Exception, asyncio.CancelledError) as error:
            lost = isinstance(error, OSError) or self._client.status != "running"
            if isinstance(error, KilledWorker):
                message = "Workers keep dying on the same runs. Check their logs and their memory"
            elif lost or "Cancelled" in type(error).__name__:
                message = (
                    "The Dask scheduler has stopped answering, or dropped the work. Start it again"
                )
            else:
                message = f"The cluster failed ({type(error).__name__}: {str(error)[:200]}). Check its workers' logs"
            raise ProblemError(
                "scheduler", f"{message}, and resume the study if it was being saved."
            ) from None


Answer = tuple[
    tuple[str, str] | str, Chunk | None
]  # a worker's release, or why it has none; and what it did


def _errand(work: Callable[[], Chunk] | None) -> Callable[[], Answer]:
    """A task that any worker or scheduler can unpack, with or without raresim. Only this release does the work.

    Dask hangs on a task that it cannot unpack. So this one travels as code, and holds nothing but plain values.
    """
    import cloudpickle

    packed, wanted, home = cloudpickle.dumps(work), tuple(this_release()), this_release.__module__

    def raresim_runs() -> "Answer":
        import importlib
        import pickle

        try:
            version = importlib.import_module(home.partition(".")[0]).__version__
        except Exception as error:
            return f"{type(error).__name__}: {error}", None
        try:
            release = tuple(importlib.import_module(home).this_release())
        except ImportError:
            release = (version, "")
        unpacked = pickle.loads(packed) if release == wanted else None
        return release, unpacked() if unpacked else None

    return raresim_runs


def _accepted(answer: Answer, worker: str) -> Chunk | None:
    release, chunk = answer
    remedy = "Install the same release on every worker, and restart them."
    if isinstance(release, str):
        raise ProblemError(
            "scheduler", f"{worker} cannot import raresim ({release[:200]}). {remedy}"
        )
    if release != this_release():
        cause = f"{worker} has raresim {Release(*release)}, and this is {this_release()}, so its runs may differ."
        raise ProblemError("scheduler", f"{cause} {remedy}")
    return chunk


@contextmanager
def connected(scheduler: "Client | str | None") -> Iterator[Cluster | None]:
    """The cluster of a client or at an address, once its workers are checked. Each chunk checks any that join later."""
    if scheduler is None:
        yield None
    elif isinstance(scheduler, str):
        with _quiet_dask(), _client_at(scheduler) as client, connected(client) as cluster:
            yield cluster
    else:
        cluster = Cluster(scheduler)
        cluster.check_workers()
        yield cluster


def _client_at(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise ProblemError(
            "scheduler", 'Dask is not installed. Install the extra: pip install ".[dask]"'
        ) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        message = f"No Dask scheduler answers at {quoted(address)} ({str(error)[:100]}). Start one: dask scheduler"
        raise ProblemError("scheduler", message) from None


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """A client logs tracebacks of a lost connection, which `Cluster` reports in a sentence."""

    def has_no_traceback(record: logging.LogRecord) -> bool:
        return not record.exc_info

    loggers = [
        logging.getLogger(name)
        for name in ("distributed.client", "distributed.batched", "tornado.application")
    ]
    for logger in loggers:
        logger.addFilter(has_no_traceback)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(has_no_traceback)


def _chunk(problem: Problem, seed: int, first: int, count: int) -> Chunk:
    ensemble = Ensemble(prepared(problem), seed, count, first)
    ensemble.finish()
    return ensemble.rows, ensemble.failure, ensemble.seconds


class ClusterEnsemble:
    """As `Ensemble`."""

    def __init__(
        self, problem: Problem, seed: int, first: int, cluster: Cluster, rows: np.ndarray
    ) -> None:
        self.first, self.finished, self.seconds = first, 0, 0.0
        self.failure: Failure | None = None
        self._problem, self._seed, self._cluster, self._rows = problem, seed, cluster, rows
        self._futures: deque[Future] = deque()
        self._sent, self._size = 0, FIRST_CHUNK

    @property
    def done(self) -> bool:
        return self.failure is not None or self.finished == len(self._rows)

    def advance(self, seconds: float) -> None:
        began, slots = time.perf_counter(), max(self._cluster.slots(), 1)
        while len(self._futures) < 3 * slots and (left := len(self._rows) - self._sent):
            count = min(self._size, left, max(left // slots, FIRST_CHUNK))
            work = partial(_chunk, self._problem, self._seed, self.first + self._sent, count)
            self._futures.append(self._cluster.submit(work, priority=-self._sent))
            self._sent += count
        chunk = self._cluster.chunk(self._futures[0], seconds)
        while chunk is not None:
            self._futures.popleft()
            self._keep(*chunk)
            is_next_ready = bool(self._futures) and self._futures[0].done() and not self.done
            chunk = self._cluster.chunk(self._futures[0], seconds) if is_next_ready else None
        self.seconds += time.perf_counter() - began

    def _keep(self, rows: np.ndarray, failure: Failure | None, spent: float) -> None:
        self._rows[self.finished : self.finished + len(rows)] = rows
        self.finished, self.failure = self.finished + len(rows), failure
        growth = min(CHUNK_SECONDS / (spent + 1e-6), 8)
        self._size = int(np.clip(len(rows) * growth, FIRST_CHUNK, LARGEST_CHUNK))
