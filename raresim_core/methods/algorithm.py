"""What every algorithm offers: a batch of runs, side by side, that advances a slice of work at a time."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from ..engine.chain import Chain
from ..engine.streams import seed_key
from ..engine.walkers import aligned, make_walkers
from ..problem import Problem
from ..problem.declarations import Dynamics, EventKind
from ..problem.geometry.faults import undefined_score
from ..problem.keys import AnyKey
from .lanes import CLAMPED, FINISHED, FREE, LANE, PENDING, RETIRED, ROW, Runs


class Queue(NamedTuple):
    """The runs to do, which several batches may share."""

    seed: int
    first: int
    counters: np.ndarray
    rows: np.ndarray


def make_queue(seed: int, first: int, count: int, rows: np.ndarray | None = None) -> Queue:
    return Queue(seed, first, np.array([0, count]), np.zeros(count, ROW) if rows is None else rows)


def require_defined_at_start(problem: Problem) -> None:
    score, start = problem.formulas.score, np.array(problem.model.start)
    if (
        score is not None
        and np.isnan(problem.evaluate(score, start))
        and not problem.starts_in_target
    ):
        raise undefined_score(problem, start)


class Algorithm(ABC):
    """A subclass is one algorithm. A watched batch has one lane, and keeps a history."""

    name: ClassVar[str]
    title: ClassVar[str]
    keys: ClassVar[tuple[str, ...]]  # the settings under [method] that it uses
    new_keys: ClassVar[tuple[AnyKey, ...]] = ()  # those among them that are not in `keys.py`
    family: ClassVar[str]  # replicas, particles or equilibrium: how a run is watched
    usual_runs: ClassVar[int] = 100  # enough for a first comparison
    is_predicted: ClassVar[bool] = False  # theory gives its variance
    has_levels: ClassVar[bool] = False  # replicas are killed and copied, level by level
    is_adaptive: ClassVar[bool] = False  # the run itself places those levels
    splits: ClassVar[bool] = False  # particles multiply at thresholds
    swaps: ClassVar[bool] = False  # particles exchange temperatures
    shares_temperatures: ClassVar[bool] = False  # each particle has a share of every temperature
    strides: ClassVar[bool] = False  # whether it steps by `compile_stride`

    def __init__(
        self,
        problem: Problem,
        queue: Queue,
        width: int = 1,
        watched: bool = False,
        chain: Chain | None = None,
    ) -> None:
        """Batches of one problem can share its `chain`."""
        self.problem, self.watched, self.width = problem, watched, width
        self.chain = chain or self.make_chain()
        self.walkers, self._code = make_walkers(self.chain, width, self.strides)
        self.lanes = aligned((width,), LANE)
        self.runs = Runs(
            seed_key(queue.seed),
            *(queue.first, queue.counters, queue.rows, *self.step_limits(problem)),
            *(self.lanes, np.zeros((width, len(self.chain.start)))),
        )
        self.allocate()

    @classmethod
    @abstractmethod
    def accepts(cls, kind: EventKind, dynamics: Dynamics) -> bool: ...

    @classmethod
    def ladder(cls, problem: Problem) -> tuple[float, ...]:
        """α for each temperature ε/α that it runs at."""
        return problem.method.ladder if "temperatures" in cls.keys else (1.0,)

    @classmethod
    @abstractmethod
    def check(cls, problem: Problem) -> None:
        """Refuse settings that this algorithm cannot run with."""

    @abstractmethod
    def make_chain(self) -> Chain: ...

    @abstractmethod
    def allocate(self) -> None:
        """Make the arrays that the kernel works on."""

    @abstractmethod
    def advance(self, blocks: int) -> None:
        """Run the algorithm's kernel for at most this many blocks of steps."""

    @classmethod
    def step_limits(cls, problem: Problem) -> tuple[int, int]:
        """The most steps in a run, and in one path of it."""
        if given := problem.method.max_steps:
            return given, given
        paths = problem.method.replicas if "replicas" in cls.keys else 1
        most = min(2 * 10**8 + paths * max(2 * 10**5, 200 * problem.horizon_steps), 10**18)
        return most, 10**8 if problem.event.kind == "hitting" else most

    @classmethod
    def most_lanes(cls, problem: Problem) -> float:
        """As many as memory and caches allow."""
        return 16

    @property
    def done(self) -> bool:
        return bool((self.lanes["doing"] == RETIRED).all())

    def failures(self) -> list[tuple[int, np.ndarray, int]]:
        """For each run that failed here: its row, `Chain.read` of the state in which it did, and that path's steps."""
        rows = self.runs.rows
        return [
            (int(lane["run"]), self.chain.read(point), int(lane["age"]))
            for lane, point in zip(self.lanes, self.runs.last_points, strict=True)
            if lane["doing"] == RETIRED
            and lane["run"] < len(rows)
            and rows[lane["run"]]["ending"] not in (PENDING, FINISHED, CLAMPED)
        ]

    def abandon_after(self, row: int) -> None:
        self.runs.queue[1] = min(self.runs.queue[1], row + 1)
        self.lanes["doing"][(self.lanes["run"] > row) & (self.lanes["doing"] != FREE)] = RETIRED
