"""One run of replicas with its journal: who was copied from whom, and every path on demand."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from threading import Lock
from typing import NamedTuple

import numpy as np

from ...engine.chain import Chain
from ...engine.guard import StepLog
from ...engine.walkers import make_walkers
from ...problem import Problem, ProblemError
from ..algorithm import Algorithm
from ..single_run import SingleRun
from ..stepper_trial import trial_of
from .base import ReplicaAlgorithm
from .journal import ENTRY, Journal, replay, replay_scores

MAX_PATHS = 2_000_000  # about 250 MB


class Path(NamedTuple):
    """A replica's path from x0. A row is as `Chain.read` gives it, and then the score."""

    points: np.ndarray  # the score is ±∞ at the path's end
    peak: np.ndarray  # the row at its highest score; NaN if the path was cut short of it
    branching: np.ndarray  # where it left its parent, without the score


class NoReplay(ProblemError):
    """A Python function does not repeat itself, so a path cannot be walked again."""


class JournaledRun(SingleRun):
    """A run of replicas that can show any path, by walking it again from its random stream.

    Only the steps of a stepper with noise or a memory of its own are stored.
    """

    _batch: ReplicaAlgorithm
    entries = np.zeros(0, ENTRY)  # a row for each path so far
    most_paths = MAX_PATHS

    def __init__(
        self,
        algorithm: type[Algorithm],
        problem: Problem,
        seed: int,
        index: int = 0,
        chain: Chain | None = None,
    ) -> None:
        super().__init__(algorithm, problem, seed, index, chain)
        self._walkers, self._code = make_walkers(self.chain, 1)
        self._lock = Lock()
        if not trial_of(problem).repeats:
            self._guard.recording = StepLog()

    @property
    def _journal(self) -> Journal:
        return self._batch.walk.journal

    def _publish(self) -> None:
        self.entries = self._journal.entries[: self._batch.lanes[0]["paths"]]
        if len(self.entries) >= self.most_paths:
            message = (
                f"This run has over {self.most_paths:,} paths. "
                "Use fewer replicas, or a less rare event."
            )
            raise ProblemError("method.replicas", message)

    def warm_up(self) -> None:
        """Compile what `path` needs."""
        replay(self._journal, self._walkers, -1, 1, np.empty((1, 1)), np.empty(1))

    @cached_property
    def first_level(self) -> float:
        """ξ(x0), or 0 if there is none."""
        score = self.problem.formulas.score
        if score is None:
            return 0.0
        level = float(self.problem.evaluate(score, self.problem.model.start))
        return level if abs(level) < 1e30 else 0.0

    @property
    def starts(self) -> np.ndarray:
        """Where each entry left its parent, as `Chain.read` gives it."""
        return self.chain.read(self._journal.starts[: len(self.entries)])

    @property
    def ends(self) -> np.ndarray:
        """Where each entry ended, likewise."""
        return self.chain.read(self._journal.ends[: len(self.entries)])

    def length(self, entry: int) -> int:
        """The steps from x0 to the end of a path."""
        return int(self._journal.ends[entry, -1])

    def path(self, entry: int, points: int | None = None, most_steps: int | None = None) -> Path:
        """A path, walked again: every step of it, or about as many `points` as asked for."""
        journal, steps = self._journal, min(self.length(entry), most_steps or 2**62)
        # Strides are powers of two, so that relatives are drawn through the same points.
        stride = 1 << (max(steps - 1, 0) // points).bit_length() if points else 1
        count = math.ceil(steps / stride) + 1
        rows = np.full((count + 1, journal.starts.shape[1] + 1), np.nan)  # the peak comes last
        self._walk_again(
            partial(replay, journal, self._walkers, int(entry), stride, rows[:-1], rows[-1])
        )
        is_whole = self.problem.callbacks and (count - 1) * stride >= self.length(entry)
        if is_whole and not np.array_equal(rows[-2, :-1], journal.ends[entry], equal_nan=True):
            raise _no_replay(self.problem, "It gave other values when a path was walked again")
        rows = np.column_stack([self.chain.read(rows[:, :-1]), rows[:, -1]])
        [branching] = self.chain.read(journal.starts[[entry]])
        return Path(rows[:-1], rows[-1], branching)

    def sketch(self, entry: int, points: int, most_steps: int | None = None) -> Path:
        """As `path`, for a picture. Of one that cannot be walked again, it has only the end."""
        try:
            return self.path(entry, points, most_steps)
        except NoReplay:
            start, end = self.chain.read(
                np.array([self._journal.starts[entry], self._journal.ends[entry]])
            )
            end = np.append(end, self.entries["score"][entry])
            return Path(np.array([end, end]), np.full_like(end, np.nan), start)

    def scores_by(self, times: np.ndarray) -> np.ndarray:
        """[entry, time]: the highest score on its whole path up to each time. The times ascend."""
        times = self.problem.clock.readings(times)
        found = np.full((len(self.entries), len(times)), -math.inf)
        self._walk_again(
            partial(replay_scores, self._journal, self._walkers, self.chain.clock_row, times, found)
        )
        return found

    def _walk_again(self, kernel: Callable[[], None]) -> None:
        if self._guard.recording is not None and self._guard.recording.is_full:
            cause = "It does not repeat its steps, and this run has too many to keep"
            raise _no_replay(self.problem, cause)
        with self._lock:
            self._guard.run(kernel)


def _no_replay(problem: Problem, cause: str) -> NoReplay:
    key = min(problem.callbacks, key=lambda key: not key.startswith("model."))
    remedy = "Let it depend only on its arguments: a stepper draws all its noise from rng."
    return NoReplay(key, f"{cause}, so the paths cannot be shown. {remedy}")
