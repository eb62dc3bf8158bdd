"""Background work. A job has a thread of its own, and its results wait until the page asks."""

import logging
import os
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable

from numba.core import event

from raresim_core import Cancelled, ProblemError

from .limits import ELSEWHERE, LIMITS

NICENESS = 10
COMPILING = "Compiling, the first time only"


class _Compiler(event.Listener):
    """Knows the threads that are in numba's compiler, or wait their turn at it."""

    def __init__(self) -> None:
        self.depths = Counter[int | None]()

    def on_start(self, _: event.Event) -> None:
        self.depths[threading.get_ident()] += 1

    def on_end(self, _: event.Event) -> None:
        self.depths[threading.get_ident()] -= 1


_compiler = _Compiler()
event.register("numba:compiler_lock", _compiler)


class Job:
    def __init__(
        self,
        work: Callable[["Job"], None],
        on_error: Callable[[ProblemError], None],
        after: "Job | None",
    ) -> None:
        self.stopped = False  # asked to end early, with what it has
        self.cancelled, self._deadline = False, time.monotonic() + LIMITS.seconds
        self._task = "Starting"
        self._mail: deque[tuple[Callable[..., None], tuple[object, ...]]] = deque()
        # In a list, so that the thread can let go of it, and old jobs do not pile up in a chain.
        earlier = [] if after is None else [after]
        self._thread = threading.Thread(
            target=self._run, args=(work, on_error, earlier), daemon=True
        )

    def start(self) -> None:
        self._thread.start()

    def checkpoint(self, *_: object) -> None:
        """Raise `Cancelled` if the job is no longer wanted, or has met the page's limit."""
        if self.cancelled:
            raise Cancelled
        if time.monotonic() > self._deadline:
            raise Cancelled(
                f"This was stopped at the page's limit of {LIMITS.seconds:g} s. {ELSEWHERE}"
            )

    def pause(self) -> None:
        """Wait for as long as the job is stopped. It then has its whole time again."""
        while self.stopped and not self.cancelled:
            time.sleep(0.1)
        self._deadline = time.monotonic() + LIMITS.seconds
        self.checkpoint()

    def doing(self, task: str) -> None:
        """Say what whoever waits for it is now waiting for."""
        self._task = task

    @property
    def task(self) -> str:
        return COMPILING if _compiler.depths[self._thread.ident] > 0 else self._task

    def post(self, receiver: Callable[..., None], *results: object) -> None:
        """Have the page call `receiver(*results)`, where it is safe to touch plots and widgets."""
        if self.cancelled:
            raise Cancelled
        self._mail.append((receiver, results))

    def post_latest(self, receiver: Callable[..., None], *results: object) -> None:
        """As `post`, but what has not been delivered yet is out of date."""
        self._mail.clear()
        self.post(receiver, *results)

    def deliver(self) -> bool:
        delivered = bool(self._mail) and not self.cancelled
        while not self.cancelled:
            try:
                receiver, results = self._mail.popleft()
            except IndexError:
                break
            receiver(*results)
        return delivered

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def _run(
        self,
        work: Callable[["Job"], None],
        on_error: Callable[[ProblemError], None],
        earlier: list["Job"],
    ) -> None:
        if sys.platform == "linux":  # elsewhere a priority belongs to the whole process
            niceness = max(os.getpriority(os.PRIO_PROCESS, 0), NICENESS)
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), niceness)
        try:
            if earlier:
                earlier.pop()._thread.join()
            self.checkpoint()
            work(self)
        except Cancelled as stop:
            if reason := str(stop):  # there is none if the visitor has moved on
                self._mail.append((on_error, (ProblemError("", reason),)))
        except ProblemError as error:
            self._mail.append((on_error, (error,)))
        except Exception as error:
            logging.getLogger(__name__).exception("A job failed")
            message = (
                f"raresim failed here ({type(error).__name__}). "
                "Please report it, with the saved problem."
            )
            self._mail.append((on_error, (ProblemError("", message),)))


class Jobs:
    """One visitor's jobs, at most one of each name.

    A new one cancels the old, whose results are never shown.
    """

    def __init__(self) -> None:
        self._jobs: dict[str, Job] = {}

    def start(
        self, name: str, work: Callable[[Job], None], on_error: Callable[[ProblemError], None]
    ) -> None:
        self.cancel(name)
        self._jobs[name] = job = Job(work, on_error, self._jobs.get(name))
        job.start()

    def cancel(self, *names: str) -> None:
        """Cancel these jobs; or with no names, all of them."""
        for name in names or self._jobs:
            if name in self._jobs:
                self._jobs[name].cancelled = True

    def stop(self, name: str) -> None:
        if name in self._jobs:
            self._jobs[name].stopped = True

    def go_on(self, name: str) -> None:
        self._jobs[name].stopped = False

    def running(self, name: str) -> bool:
        return name in self._jobs and self._jobs[name].running and not self._jobs[name].cancelled

    def doing(self, name: str) -> str:
        """What the job is doing, or nothing if it is not running."""
        return self._jobs[name].task if self.running(name) else ""

    def deliver(self) -> bool:
        delivered = [job.deliver() for job in list(self._jobs.values())]
        return any(delivered)

    def wait(self) -> None:
        """Block until every job has ended and is delivered. It is not for a page."""
        while any(job.running for job in self._jobs.values()) | self.deliver():
            time.sleep(0.01)
