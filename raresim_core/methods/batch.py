"""What every algorithm offers: a batch of runs, side by side, that advances a slice of work at a time."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from ..engine.chain import euler_chain
from ..engine.streams import seed_key
from ..engine.walkers import aligned, make_walkers
from ..problem import Problem, ProblemError
from ..problem.formula import Node
from ..problem.geometry import undefined_score
from .climbing import PAGES_A_LANE, Climb
from .journal import grown, make_journal
from .lanes import FINISHED, FREE, LANE, RETIRED, ROW, Runs
from .records import grow, make_records

MAX_REPLICAS = 100_000
MAX_RECORD_BYTES = 2 * 10**9
DEFAULT_MAX_AGE = 10**8


def step_limits(problem: Problem) -> tuple[int, int]:
    """The most steps in a run, and in one path of it."""
    given = problem.method.max_steps
    return (given, given) if given else (2 * 10**8 + 2 * 10**5 * problem.method.replicas, DEFAULT_MAX_AGE)


class Queue(NamedTuple):
    """The runs to do, which several batches may share."""

    seed: int
    first: int
    counters: np.ndarray
    rows: np.ndarray


def make_queue(seed: int, first: int, count: int) -> Queue:
    return Queue(seed, first, np.array([0, count]), np.zeros(count, ROW))


class Batch(ABC):
    """A subclass is one algorithm. A watched batch has one lane, and keeps a journal."""

    name: ClassVar[str]
    title: ClassVar[str]
    keys: ClassVar[tuple[str, ...]]  # the settings under [method] that it uses

    def __init__(self, problem: Problem, queue: Queue, width: int = 1, watched: bool = False) -> None:
        self.check(problem)
        self.problem, self.watched = problem, watched
        self.chain = euler_chain(problem, self.score())
        walkers, self._code = make_walkers(self.chain, width)
        rows = len(self.chain.start)
        self.lanes = aligned((width,), LANE)
        runs = Runs(
            seed_key(queue.seed),
            *(queue.first, queue.counters, queue.rows, *step_limits(problem)),
            *(self.lanes, np.zeros((width, rows))),
        )
        self.climb = Climb(walkers, runs, make_records(rows), make_journal(rows, 4096 * watched))

    @classmethod
    def check(cls, problem: Problem) -> None:
        """Refuse settings that this algorithm cannot run with. These suit a splitting method."""
        replicas = problem.method.replicas
        if problem.formulas.score is None:
            message = f"{cls.title} needs a score. Give a formula that is larger nearer B."
            raise ProblemError("method.score", message)
        if not 2 <= replicas <= MAX_REPLICAS:
            message = f"Splitting takes from 2 to {MAX_REPLICAS:,} replicas, not {replicas:,}. For more, add runs."
            raise ProblemError("method.replicas", message)
        start = problem.model.start
        if np.isnan(problem.evaluate(problem.formulas.score, start)) and not problem.starts_in_target:
            raise undefined_score(problem, np.array(start))

    def score(self) -> Node:
        assert self.problem.formulas.score is not None
        return self.problem.formulas.score

    @abstractmethod
    def walk(self, blocks: int) -> None:
        """Run the algorithm's kernel for at most this many blocks of steps."""

    def advance(self, blocks: int) -> None:
        records, journal, needed = self.climb.records, self.climb.journal, PAGES_A_LANE * len(self.lanes)
        if records.free[1] < 4 * needed:
            if records.points.nbytes > MAX_RECORD_BYTES:
                message = f"The paths need over {MAX_RECORD_BYTES / 1e9:g} GB. Use fewer replicas, or a larger dt."
                raise ProblemError("method.replicas", message)
            grow(records, 8 * needed)
        if 0 < len(journal.entries) <= self.lanes[0]["paths"]:
            self.climb = self.climb._replace(journal=grown(journal))
        self.walk(blocks)

    @property
    def done(self) -> bool:
        return bool((self.lanes["doing"] == RETIRED).all())

    def failures(self) -> list[tuple[int, np.ndarray, int]]:
        """For each run that failed here: its row, the state in which it did, and the steps of that path."""
        runs = self.climb.runs
        return [
            (int(lane["run"]), point, int(lane["age"]))
            for lane, point in zip(self.lanes, runs.last_points, strict=True)
            if lane["run"] < len(runs.rows) and runs.rows[lane["run"]]["ending"] > FINISHED
            if lane["doing"] == RETIRED
        ]

    def abandon_after(self, row: int) -> None:
        self.climb.runs.queue[1] = min(self.climb.runs.queue[1], row + 1)
        self.lanes["doing"][(self.lanes["run"] > row) & (self.lanes["doing"] != FREE)] = RETIRED
