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
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ..methods import algorithm_for
from ..methods.outcome import Failure
from ..methods.stepper_trial import fingerprint, trial_of
from ..notices import notify
from ..problem import Problem, ProblemError
from ..problem.dynamics.simulator import STEPPER
from ..problem.errors import quoted
from ..running.ensemble import Ensemble, lanes_for
from ..sources import Release, this_release

if TYPE_CHECKING:
    from distributed import Client, Future

CHUNK_SECONDS = 1.0
FIRST_CHUNK, LARGEST_CHUNK = 8, 200_000
CONNECT_SECONDS = 10
MOST_FINGERPRINTS = 64
SENDING = (
    "Define your Python functions in a module that every worker can import. Build anything that "
    "cannot be pickled, such as OpenMM's context, in a cached function of that module."
)

T = TypeVar("T")
# What a worker sends back: its release, or why it has none; why it could not unpack the work, if
# so; and what it did.
Answer = tuple[tuple[str, str] | str, str, Any]


class Chunk(NamedTuple):
    rows: np.ndarray
    failure: Failure | None
    seconds: float
    fingerprint: bytes | None  # of a stepper's own noise, on that worker


class Cluster:
    """A Dask client, whose mishaps become errors that a person can act on."""

    def __init__(self, client: "Client") -> None:
        self._client, self._waiting = client, False

    def check_workers(self) -> None:
        with self._explaining_errors():
            answers = self._client.run(_portable_task(None), on_error="ignore")
        for worker, answer in answers.items():
            _checked(answer, f"The worker {worker}")

    def slots(self) -> int:
        """How many chunks can run at once."""
        with self._explaining_errors():
            slots = sum(self._client.nthreads().values())
        if not slots and not self._waiting:
            address = self._client.scheduler.address
            notify(f"The cluster has no workers. Waiting for some, such as: dask worker {address}")
        self._waiting = not slots
        return slots

    def submit(self, work: Callable[[], object], priority: int) -> "Future":
        task = _portable_task(work)
        with self._explaining_errors():
            return self._client.submit(task, pure=False, priority=priority)

    def outcome(self, future: "Future", seconds: float) -> Any:
        """None if it is not done in that time. What the work raised is raised here, as it is."""
        from distributed import KilledWorker

        with self._explaining_errors():
            with suppress(TimeoutError):
                future.exception(timeout=seconds)
            if not future.done():
                return None
            error = future.exception() if future.status == "error" else None
            if error is None or isinstance(error, KilledWorker):
                return _checked(future.result(), "A worker")
            error = error.with_traceback(future.traceback())
        error.add_note("That was on a Dask worker.")
        raise error

    def result(self, work: Callable[[], T], waiting: Callable[[], object]) -> T:
        """Of one piece of work. `waiting` is called now and then, and may raise to cancel."""
        future = self.submit(work, priority=0)
        while (found := self.outcome(future, CHUNK_SECONDS / 5)) is None:
            self.slots()  # which says so if there are none
            waiting()
        return found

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


def _portable_task(work: Callable[[], object] | None) -> Callable[[], Answer]:
    """A task that any worker or scheduler can unpack, with or without raresim.

    Dask hangs on a task that it cannot unpack. So this one travels as code, and holds nothing but
    plain values. Only a worker with this release unpacks the work itself, and does it.
    """
    import cloudpickle

    try:
        packed = cloudpickle.dumps(work)
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        message = f"A function cannot be sent to the workers ({cause}). {SENDING}"
        raise ProblemError("scheduler", message) from error
    wanted = tuple(this_release())
    home = this_release.__module__

    def raresim_runs() -> "Answer":
        import importlib
        import pickle

        try:
            version = importlib.import_module(home.partition(".")[0]).__version__
        except Exception as error:
            return f"{type(error).__name__}: {error}", "", None
        try:
            release = tuple(importlib.import_module(home).this_release())
        except ImportError:
            release = (version, "")
        try:
            unpacked = pickle.loads(packed) if release == wanted else None
        except Exception as error:
            return release, f"{type(error).__name__}: {error}", None
        return release, "", unpacked() if unpacked else None

    return raresim_runs


def _checked(answer: Answer, worker: str) -> Any:
    release, not_unpacked, found = answer
    remedy = "Install the same release on every worker, and restart them."
    if isinstance(release, str):
        raise ProblemError(
            "scheduler", f"{worker} cannot import raresim ({release[:200]}). {remedy}"
        )
    if release != this_release():
        cause = f"{worker} has raresim {Release(*release)}, and this is {this_release()}"
        raise ProblemError("scheduler", f"{cause}, so its runs may differ. {remedy}")
    if not_unpacked:
        message = f"{worker} cannot load a function ({not_unpacked[:200]}). {SENDING}"
        raise ProblemError("scheduler", message)
    return found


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


def _run_chunk(problem: Problem, seed: int, first: int, count: int, is_compared: bool) -> Chunk:
    """The client has chosen the score, so a worker never learns one."""
    noise = fingerprint(problem) if is_compared else None
    ensemble = Ensemble(algorithm_for(problem).prepare(problem), seed, count, first)
    ensemble.finish()
    return Chunk(ensemble.rows, ensemble.failure, ensemble.seconds, noise)


class ClusterEnsemble:
    """As `Ensemble`, with the runs sent out in chunks of about a second each."""

    def __init__(
        self, problem: Problem, seed: int, first: int, cluster: Cluster, rows: np.ndarray
    ) -> None:
        self.first, self.finished, self.seconds = first, 0, 0.0
        self.failure: Failure | None = None
        self._problem, self._seed, self._cluster, self._rows = problem, seed, cluster, rows
        self._futures: deque[Future] = deque()
        self._least = lanes_for(problem, FIRST_CHUNK)  # so many cost little more than one
        self._sent, self._size = 0, self._least
        self._fingerprints: set[bytes] = set()

    @property
    def done(self) -> bool:
        return self.failure is not None or self.finished == len(self._rows)

    def advance(self, seconds: float) -> None:
        began = time.perf_counter()
        self._send_chunks()
        chunk = self._cluster.outcome(self._futures[0], seconds)
        while chunk is not None:
            self._futures.popleft()
            self._keep(chunk)
            is_next_ready = bool(self._futures) and self._futures[0].done() and not self.done
            chunk = self._cluster.outcome(self._futures[0], seconds) if is_next_ready else None
        self.seconds += time.perf_counter() - began

    def _send_chunks(self) -> None:
        """Keep three waiting for each slot, and none over its share, so that no worker is idle."""
        slots = self._cluster.slots()
        is_compared = (
            trial_of(self._problem).is_noisy_itself and len(self._fingerprints) < MOST_FINGERPRINTS
        )
        while len(self._futures) < max(3 * slots, 1) and self._sent < len(self._rows):
            share = (len(self._rows) - self._sent) // slots if slots else 0
            first, count = self.first + self._sent, min(self._size, max(share, 1))
            work = partial(_run_chunk, self._problem, self._seed, first, count, is_compared)
            self._futures.append(self._cluster.submit(work, priority=-self._sent))
            self._sent += count

    def _keep(self, chunk: Chunk) -> None:
        rows, self.failure, seconds, noise = chunk
        if noise in self._fingerprints:
            raise ProblemError(
                STEPPER.path,
                "Its own generator gives the same numbers on each worker, so the runs would repeat "
                "each other. Draw the noise from rng, or make the generator on the worker, with "
                "no seed.",
            )
        if noise is not None:
            self._fingerprints.add(noise)
        self._rows[self.finished : self.finished + len(rows)] = rows
        self.finished += len(rows)
        growth = min(CHUNK_SECONDS / (seconds + 1e-6), 8)
        self._size = int(np.clip(len(rows) * growth, self._least, LARGEST_CHUNK))
