"""Machine code cannot pass an exception on.

A guard keeps what a user's function raises until the kernel returns. A kernel also looks where no
path goes: past a path's end, or at a move that is then refused. So a function that raises at a
point gives NaN there, as an undefined formula does, and is blamed only if a run then breaks.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

import numpy as np

from ..problem import Problem, ProblemError
from ..problem.callbacks import Callback, Fault, Outputs
from ..problem.geometry.states import ends_a_path

SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, name)
]
CHECKED_POINTS = 1000  # of a score that was tabulated
MOST_RECORDED_BYTES, ENTRY_BYTES = 400 * 10**6, 150  # in a run, and beside each state
Handler = Callable[[int, FrameType | None], object]


class StepLog:
    """The steps of a stepper that does not repeat them, so that a path can be walked again."""

    def __init__(self) -> None:
        self.is_full = False
        self._landings: dict[bytes, bytes] = {}

    def attempt(self, stepper: Outputs, point: np.ndarray) -> np.ndarray:
        seeds = point[-3:-1].tobytes()  # no two steps of a run have the same
        if (known := self._landings.get(seeds)) is not None:
            return np.frombuffer(known)
        found = np.asarray(stepper.attempt(point))
        self.is_full = len(self._landings) * (found.nbytes + ENTRY_BYTES) >= MOST_RECORDED_BYTES
        if not self.is_full:
            self._landings[seeds] = found.tobytes()
        return found


class Call:
    """One call of a kernel, on one thread."""

    def __init__(self, guard: "Guard") -> None:
        self.guard = guard
        self.fault: Fault | None = None  # the last
        self.in_function = False
        self.last: dict[Outputs, tuple[list[float], list[float]]] = {}  # a point, and the values

    def evaluate(self, outputs: Outputs, point: np.ndarray) -> np.ndarray | None:
        """None where the function is undefined, and everywhere once the work must stop."""
        if self.guard.stop is not None or not np.isfinite(point).all():
            return None
        try:
            self.in_function = True
            found = self.guard.attempt(outputs, point)
            self.in_function = False
        except BaseException as error:
            self.in_function = False
            self.guard.halt(error)
            return None
        if isinstance(found, Fault):
            self._note(found)
            return None
        return found

    def _note(self, fault: Fault) -> None:
        # Metropolis refuses a move to NaN and goes on, which would hide a mistake in the potential
        # for good.
        is_potential = self.guard.key_of(fault) == "model.potential"
        refused = is_potential and self.guard.problem.dynamics.refuses_moves
        blew_up = isinstance(fault.error, OverflowError)
        if fault.erratic or (refused and not fault.is_mathematical):
            self.guard.halt(self.guard.error_for(fault))
        elif not refused and not blew_up:
            self.fault = fault


class _Current(threading.local):
    call: Call | None = None


current = _Current()


class Guard:
    """Of one problem's kernels, on any number of threads."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.stop: BaseException | None = None
        self.recording: StepLog | None = None
        self.functions = problem.formulas.functions if problem.callbacks else set()
        callback, score = problem.callbacks.get("method.score"), problem.formulas.score
        if callback is not None and score is not None and score.op == "table":
            self._check_tabulated(callback, score.payload.window)

    def _check_tabulated(self, score: Callback, window: np.ndarray) -> None:
        """A table fills in where a score is undefined.

        That must not cover up a mistake between A and B.
        """
        problem, outputs = self.problem, Outputs(score, len(window), 1)
        nodes = round(CHECKED_POINTS ** (1 / len(window)))
        axes = [np.linspace(low, high, nodes) for low, high in window]
        for point in np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(window)):
            found = outputs.attempt(point)
            if not isinstance(found, Fault):
                continue
            if found.erratic or not (found.is_mathematical or ends_a_path(problem, point)):
                raise found.as_error("method.score", problem.describe(point))

    def attempt(self, outputs: Outputs, point: np.ndarray) -> np.ndarray | Fault:
        if self.recording is not None and outputs is self.problem.formulas.successor:
            return self.recording.attempt(outputs, point)
        return outputs.attempt(point)

    def halt(self, reason: BaseException) -> None:
        if self.stop is None:
            self.stop = reason

    def run(self, kernel: Callable[[], object]) -> Fault | None:
        """Raises what must stop the work.

        Otherwise it returns the last fault that may have broken a path.
        """
        if not self.functions:
            kernel()
            return None
        counts = {outputs: outputs.raised[0] for outputs in self.functions}
        call = current.call = Call(self)
        try:
            with self._keeping_signals(call):
                kernel()
        finally:
            current.call = None
        for outputs, count in counts.items():
            # Compiled code tells only where it raised, so it is called there to learn what.
            if outputs.raised[0] != count:
                call.evaluate(outputs, outputs.raised[1:].copy())
        if self.stop is not None:
            raise self.stop
        return call.fault

    def key_of(self, fault: Fault) -> str:
        keys = {callback: key for key, callback in reversed(self.problem.callbacks.items())}
        return keys.get(fault.callback, "")

    def error_for(self, fault: Fault) -> ProblemError:
        return fault.as_error(self.key_of(fault), self.problem.describe(fault.point))

    @contextmanager
    def _keeping_signals(self, call: Call) -> Iterator[None]:
        """Python handles Ctrl-C at its next instruction.

        That may be the first of a callback, before any `try`.
        """

        def keeping(handler: Handler) -> Handler:
            def handle(number: int, frame: FrameType | None) -> None:
                try:
                    handler(number, frame)
                except BaseException as error:
                    self.halt(error)
                    if call.in_function:  # which may be slow
                        raise

            return handle

        numbers = SIGNALS if threading.current_thread() is threading.main_thread() else []
        handlers = {
            number: handler for number in numbers if callable(handler := signal.getsignal(number))
        }
        try:
            for number, handler in handlers.items():
                signal.signal(number, keeping(handler))
            yield
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
