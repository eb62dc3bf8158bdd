"""An ensemble on a Dask cluster.

A chunk of runs depends on its arguments alone, so Dask may redo one that is lost.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..methods import algorithm_for
from ..methods.outcome import Failure
from ..notices import notify
from ..problem import Problem, ProblemError
from ..problem.errors import quoted
from ..running.ensemble import Ensemble
from ..sources import Release, this_release

if TYPE_CHECKING:
    from distributed import Client, Future

CHUNK_SECONDS = 1.0
FIRST_CHUNK, LARGEST_CHUNK = 8, 200_000
CONNECT_SECONDS = 10
Chunk = tuple[np.ndarray, Failure | None, float]  # the rows, a failure, and the seconds spent
# What a worker sends back: its release, or why it has none; and what it did.
Answer = tuple[tuple[str, str] | str, Chunk | None]


class Cluster:
    """A Dask client, whose mishaps become errors that a person can act on."""

    def __init__(self, client: "Client") -> None:
        self._client, self._waiting = client, False

    def check_workers(self) -> None:
        with self._explaining_errors():
            answers = self._client.run(_portable_task(None), on_error="ignore")
        for worker, answer in answers.items():
            _checked_chunk(answer, f"The worker {worker}")

    def slots(self) -> int:
        """How many chunks can run at once."""
        with self._explaining_errors():
            slots = sum(self._client.nthreads().values())
        if not slots and not self._waiting:
            address = self._client.scheduler.address
            notify(f"The cluster has no workers. Waiting for some, such as: dask worker {address}")
        self._waiting = not slots
        return slots

    def submit(self, work: Callable[[], Chunk], priority: int) -> "Future":
        task = _portable_task(work)
        with self._explaining_errors():
            return self._client.submit(task, pure=False, priority=priority)

    def chunk(self, future: "Future", seconds: float) -> Chunk | None:
        """None if it is not done in that time."""
        with self._explaining_errors():
            with suppress(TimeoutError):
                future.exception(timeout=seconds)
            if not future.done():
                return None
            answer = future.result()
        return _checked_chunk(answer, "A worker")

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        """Dask tells of a lost scheduler by many kinds of exception, even by plain `Exception`."""
        try:
            if self._client.status != "running":
                raise ConnectionError("the connection is closed")
            yield
        except (ProblemError, MemoryError):
            raise
        except (Exception, asyncio.CancelledError) as error:
            message = f"{self._explain(error)}, and resume the study if it was being saved."
            raise ProblemError("scheduler", message) from None

    def _explain(self, error: BaseException) -> str:
        from distributed import KilledWorker

        if isinstance(error, KilledWorker):
            return "Workers keep dying on the same runs. Check their logs and their memory"
        kind = type(error).__name__
        if isinstance(error, OSError) or self._client.status != "running" or "Cancelled" in kind:
            return "The Dask scheduler has stopped answering, or dropped the work. Start it again"
        return f"The cluster failed ({kind}: {str(error)[:200]}). Check its workers' logs"


def _portable_task(work: Callable[[], Chunk] | None) -> Callable[[], Answer]:
    """A task that any worker or scheduler can unpack, with or without raresim.

    Dask hangs on a task that it cannot unpack. So this one travels as code, and holds nothing but
    plain values. Only a worker with this release unpacks the work itself, and does it.
    """
    import cloudpickle

    packed = cloudpickle.dumps(work)
    wanted = tuple(this_release())
    home = this_release.__module__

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


def _checked_chunk(answer: Answer, worker: str) -> Chunk | None:
    release, chunk = answer
    remedy = "Install the same release on every worker, and restart them."
    if isinstance(release, str):
        raise ProblemError(
            "scheduler", f"{worker} cannot import raresim ({release[:200]}). {remedy}"
        )
    if release != this_release():
        cause = f"{worker} has raresim {Release(*release)}, and this is {this_release()}"
        raise ProblemError("scheduler", f"{cause}, so its runs may differ. {remedy}")
    return chunk


@contextmanager
def connected(scheduler: "Client | str | None") -> Iterator[Cluster | None]:
    """The cluster of a client or at an address, once its workers' releases are checked.

    A worker that joins later is checked by each chunk that it is given.
    """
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
        cause = f"No Dask scheduler answers at {quoted(address)} ({str(error)[:100]})."
        raise ProblemError("scheduler", f"{cause} Start one: dask scheduler") from None


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """A client logs tracebacks of a lost connection, which `Cluster` reports in a sentence."""

    def has_no_traceback(record: logging.LogRecord) -> bool:
        return not record.exc_info

    names = ("distributed.client", "distributed.batched", "tornado.application")
    loggers = [logging.getLogger(name) for name in names]
    for logger in loggers:
        logger.addFilter(has_no_traceback)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(has_no_traceback)


def _run_chunk(problem: Problem, seed: int, first: int, count: int) -> Chunk:
    """The client has chosen the score, so a worker never learns one."""
    ensemble = Ensemble(algorithm_for(problem).prepare(problem), seed, count, first)
    ensemble.finish()
    return ensemble.rows, ensemble.failure, ensemble.seconds


class ClusterEnsemble:
    """As `Ensemble`, with the runs sent out in chunks of about a second each."""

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
        began = time.perf_counter()
        self._send_chunks()
        chunk = self._cluster.chunk(self._futures[0], seconds)
        while chunk is not None:
            self._futures.popleft()
            self._keep(chunk)
            is_next_ready = bool(self._futures) and self._futures[0].done() and not self.done
            chunk = self._cluster.chunk(self._futures[0], seconds) if is_next_ready else None
        self.seconds += time.perf_counter() - began

    def _send_chunks(self) -> None:
        """Keep three waiting for each slot, so that no worker is idle."""
        slots = max(self._cluster.slots(), 1)
        while len(self._futures) < 3 * slots and self._sent < len(self._rows):
            left = len(self._rows) - self._sent
            count = min(self._size, left, max(left // slots, FIRST_CHUNK))
            work = partial(_run_chunk, self._problem, self._seed, self.first + self._sent, count)
            self._futures.append(self._cluster.submit(work, priority=-self._sent))
            self._sent += count

    def _keep(self, chunk: Chunk) -> None:
        rows, self.failure, seconds = chunk
        self._rows[self.finished : self.finished + len(rows)] = rows
        self.finished += len(rows)
        growth = min(CHUNK_SECONDS / (seconds + 1e-6), 8)
        self._size = int(np.clip(len(rows) * growth, FIRST_CHUNK, LARGEST_CHUNK))
