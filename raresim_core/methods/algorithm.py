"""What an algorithm must say of itself. Other code asks it, and never asks for its name.

The class tells what the algorithm accepts, how a problem is made ready for it, and what its runs
mean. An instance is a batch of runs, side by side, that advances a slice of work at a time.

What only some algorithms can do is a subclass, such as `MultilevelSplitting` or `RateAlgorithm`.
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import ClassVar, NamedTuple

import numpy as np

from ..engine.chain import Chain
from ..engine.streams import seed_key
from ..engine.vectors import Compiled
from ..engine.walkers import Walkers, aligned, make_walkers
from ..problem import Problem, ProblemError
from ..problem.declarations import Dynamics, EventKind
from ..problem.errors import Caution
from ..problem.geometry.faults import undefined_score
from ..problem.keys import AnyKey
from ..theory.computed_scores import with_score
from .bias import RunLaw
from .lanes import CLAMPED, FINISHED, FREE, LANE, PENDING, RETIRED, ROW, Runs
from .outcome import Failure, Outcome, Stop, Trust


class Queue(NamedTuple):
    """The runs to do, which several batches may share."""

    seed: int
    first: int
    counters: np.ndarray  # the next row to start, and the row to stop before
    rows: np.ndarray


def make_queue(seed: int, first: int, count: int, rows: np.ndarray | None = None) -> Queue:
    if rows is None:
        rows = np.zeros(count, ROW)
    return Queue(seed, first, np.array([0, count]), rows)


def require_defined_at_start(problem: Problem) -> None:
    score, start = problem.formulas.score, np.array(problem.model.start)
    if score is None or problem.starts_in_target:
        return
    if np.isnan(problem.evaluate(score, start)):
        raise undefined_score(problem, start)


class Algorithm(ABC):
    """An algorithm, and a batch of its runs. All but the abstract methods have a default."""

    name: ClassVar[str]  # in a file
    title: ClassVar[str]  # in the page
    keys: ClassVar[tuple[str, ...]]  # the settings under [method] that it uses
    new_keys: ClassVar[tuple[AnyKey, ...]] = ()  # those among them that are not in `keys.py`
    family: ClassVar[str]  # replicas, particles or equilibrium: how a run is watched
    usual_runs: ClassVar[int] = 100  # enough for a first comparison
    law: ClassVar[RunLaw] = RunLaw("Use more runs.")  # of a run's estimate
    default_score: ClassVar[str | None] = None  # with none, pilot runs choose one
    # The fields of a row that it puts to a use of its own, and what an export calls each.
    column_names: ClassVar[tuple[tuple[str, str], ...]] = ()
    trap: ClassVar[str] = "a well"  # what may hold a path for ever, in a sentence
    no_hits: ClassVar[str] = (
        "No path reached the event, so the estimate is 0: it is impossible, or too rare for this."
    )

    # Before a run.

    @classmethod
    @abstractmethod
    def accepts(cls, kind: EventKind, dynamics: Dynamics) -> bool:
        """Whether it can estimate this kind of event under these dynamics."""

    @classmethod
    @abstractmethod
    def check(cls, problem: Problem) -> None:
        """Raise `ProblemError` for settings that it cannot run with."""

    @classmethod
    def prepare(cls, problem: Problem) -> Problem:
        """The problem with all that must first be computed in place. Here: its score."""
        if "score" in cls.keys:
            return with_score(problem, default=cls.default_score is not None)
        with suppress(ProblemError):  # only a watcher wants the score
            return with_score(problem)
        return problem

    @classmethod
    def recalled(cls, problem: Problem) -> Problem:
        """The problem with what its results need, for an old study that saved no pilots."""
        return problem

    @classmethod
    def paths_a_run(cls, problem: Problem) -> int:
        """N, the number of paths that a run starts with."""
        return 1

    @classmethod
    def ladder(cls, problem: Problem) -> tuple[float, ...]:
        """α for each temperature ε/α that it runs at."""
        return (1.0,)

    @classmethod
    def bias_power(cls, problem: Problem) -> float:
        """The power of dt in the estimate's bias."""
        return problem.dynamics.bias_power(problem)

    @classmethod
    def step_limits(cls, problem: Problem) -> tuple[int, int]:
        """The most steps in a run, and in one path of it."""
        if given := problem.method.max_steps:
            return given, given
        for_each_path = max(2 * 10**5, 200 * problem.horizon_steps)
        in_a_run = min(2 * 10**8 + cls.paths_a_run(problem) * for_each_path, 10**18)
        return in_a_run, in_a_run if problem.kind.has_clock else 10**8

    @classmethod
    def most_lanes(cls, problem: Problem) -> float:
        """How many runs a batch may make side by side: as many as memory and caches allow."""
        return 16

    # A batch of runs.

    def __init__(
        self,
        problem: Problem,
        queue: Queue,
        width: int = 1,
        watched: bool = False,
        chain: Chain | None = None,
    ) -> None:
        """A batch of `width` lanes, or of one that is `watched`. Batches can share a `chain`."""
        self.problem, self.watched, self.width = problem, watched, width
        self.chain = chain or self.make_chain()
        self.walkers, self._code = self.make_walkers()
        self.lanes = aligned((width,), LANE)
        max_steps, max_age = self.step_limits(problem)
        self.runs = Runs(
            key=seed_key(queue.seed),
            first=queue.first,
            queue=queue.counters,
            rows=queue.rows,
            max_steps=max_steps,
            max_age=max_age,
            lanes=self.lanes,
            last_points=np.zeros((width, len(self.chain.start))),
        )
        self.allocate()

    @abstractmethod
    def make_chain(self) -> Chain:
        """One step of a path, and its height, as formulas for the engine to compile."""

    def make_walkers(self) -> tuple[Walkers, list[Compiled]]:
        """The lanes' states, and the compiled chain that moves them."""
        return make_walkers(self.chain, self.width)

    @abstractmethod
    def allocate(self) -> None:
        """Make the arrays that the kernel works on."""

    @abstractmethod
    def advance(self, blocks: int) -> None:
        """Run the kernel for at most this many blocks of steps."""

    @property
    def done(self) -> bool:
        return bool((self.lanes["doing"] == RETIRED).all())

    def stops(self) -> list[Stop]:
        """The runs that have failed in this batch."""
        found = []
        for lane, point in zip(self.lanes, self.runs.last_points, strict=True):
            if lane["doing"] != RETIRED or lane["run"] >= len(self.runs.rows):
                continue
            row = self.runs.rows[lane["run"]]
            if row["ending"] not in (PENDING, FINISHED, CLAMPED):
                run = self.runs.first + int(lane["run"])
                found.append(Stop(run, row, self.chain.read(point), int(lane["age"])))
        return found

    def abandon_after(self, row: int) -> None:
        """Start no later run than this one, and drop those that have started."""
        self.runs.queue[1] = min(self.runs.queue[1], row + 1)
        later = (self.lanes["run"] > row) & (self.lanes["doing"] != FREE)
        self.lanes["doing"][later] = RETIRED

    # What the runs tell. An empty sentence means that there is nothing to say.

    @classmethod
    def measures(cls, outcome: Outcome) -> dict[str, float]:
        """The figures that only this algorithm reports."""
        return {}

    @classmethod
    def cautions(cls, outcome: Outcome) -> list[Caution]:
        """The reasons for doubt that only this algorithm has."""
        return []

    @classmethod
    def shortfalls(cls, outcome: Outcome) -> list[Caution]:
        """Its own reasons to think the estimate too low, which make the result `doubted`."""
        return []

    @classmethod
    def unmixed(cls, outcome: Outcome, spread_error: float | None) -> str:
        """Why the runs have not settled, so that their spread gives no error bar."""
        return ""

    @classmethod
    def rough_error(cls, outcome: Outcome, trust: Trust) -> str:
        """Why the error bar is missing, or is itself rough."""
        if len(outcome.ratios) == 1 and trust.relative_error is None and not trust.unmixed:
            return "This run cannot tell its own error. Use many runs."
        return ""

    @classmethod
    def no_hits_advice(cls, outcome: Outcome) -> str:
        """What to do when every run gave 0, though the target is not empty."""
        return ""

    @classmethod
    def extinction_cause(cls, problem: Problem) -> str:
        """Why a run may have died out, and the remedy."""
        return ""

    # Why a run failed. See `failures.explain` for the causes that all algorithms share.

    @classmethod
    def own_failure(cls, problem: Problem, stop: Stop) -> Failure | None:
        """A failure that only this algorithm can explain. It may also raise `ProblemError`."""
        return None

    @classmethod
    def unfinished_cause(cls, stop: Stop, usual: str) -> str:
        """Why a run reached its limit of steps, if it knows better than the `usual` sentence."""
        return usual

    @classmethod
    def undefined_step(
        cls, problem: Problem, point: np.ndarray, time: float
    ) -> ProblemError | None:
        """The fault, if what this algorithm adds to the model's step is undefined here."""
        return None
