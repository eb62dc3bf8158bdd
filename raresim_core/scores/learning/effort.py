"""The budget of pilot runs, and how long work tells its progress.

Work is counted and never timed, so a seed fixes every choice. The unit is the time that the counted
operations take on one idle core of a recent machine.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol, runtime_checkable

from ...engine.chain import Chain
from ...engine.native import runs_at_full_speed
from ...problem import Problem, values
from ...problem.dynamics.simulator import Successor
from ...problem.formula import Node
from ...problem.formula.tree import walk
from ...problem.settings import read
from ...running.ensemble import Progress, read_threads
from ...theory.cancelling import Checkpoint

NANOSECOND = 1e-9
# What operations cost. They are rough, since they only rank scores and bound the pilots.
# In nanoseconds, with the lanes full.
STEP, OPERATION, RANDOM_NUMBER, PATH = 1.0, 0.035, 0.7, 200.0
PYTHON_CALL = 3000.0
SIMULATOR_STEP = 10  # in Python calls; a guess, since timing it would let the clock make choices
# In operations.
COSTLY = {"sqrt": 8, "/": 5, "lookup": 10, "call": 60, "^": 300} | dict.fromkeys(
    ("exp", "log", "sin", "cos", "expm1", "log1p"), 25
)
FREE = ("name", "number", "setting", "field", "values", "stored")


class Stage(NamedTuple):
    """How far a long calculation has got."""

    text: str
    share: float  # of the whole, roughly
    round: int = 0  # the fits so far
    problem: Problem | None = None  # with the last of them as its score
    variance: float | None = None  # the relative variance that was last measured


class Effort(NamedTuple):
    """What a long calculation may use, and who hears of it.

    `progress` is called often, from any thread, and may raise `Cancelled`.
    """

    threads: int = 1
    budget: float = 60.0  # seconds of counted work
    progress: Callable[[Stage], object] = lambda stage: None

    @classmethod
    def checked_by(cls, checkpoint: Checkpoint) -> "Effort":
        """For a public function's `checkpoint`."""
        return cls(progress=lambda stage: checkpoint())

    @classmethod
    def heard_by(cls, progress: Progress, threads: int | None = None, done: int = 0) -> "Effort":
        """For a public function's `progress`, which goes on hearing that `done` runs are done."""
        if isinstance(progress, HearsStages):
            return cls(read_threads(threads), progress=progress.stage)
        return cls(read_threads(threads), progress=lambda stage: progress(done))

    def begin(self, text: str) -> Checkpoint:
        """Tell that a stage begins. The checkpoint that is returned tells that it goes on."""
        checkpoint = partial(self.progress, Stage(text, 0.0))
        checkpoint()
        return checkpoint


DEFAULT_EFFORT = Effort()


def read_budget(budget: object) -> float:
    return DEFAULT_EFFORT.budget if budget is None else read("budget", values.positive, budget)


@runtime_checkable
class HearsStages(Protocol):
    """A study's `progress` that also shows the stages that come before and after the runs."""

    def stage(self, stage: Stage) -> object: ...


class Meter:
    """The work that has been done, against an effort's budget."""

    def __init__(self, effort: Effort) -> None:
        self.effort = effort
        self.spent, self.steps = 0.0, 0
        self.stage = Stage("Starting", 0.0)

    @property
    def left(self) -> float:
        return max(self.effort.budget - self.spent, 0.0)

    def charge(self, work: float, steps: int = 0) -> None:
        self.spent += work
        self.steps += steps

    def begin(self, text: str, share: float) -> None:
        self.stage = self.stage._replace(text=text, share=max(share, self.stage.share))
        self.report()

    def report(self) -> None:
        self.effort.progress(self.stage)


def step_work(chain: Chain) -> float:
    """The work of one step and its height."""
    operations = sum(map(_operations, walk([*chain.updates, chain.height])))
    functions = {part.payload for part in walk([*chain.updates, chain.height]) if part.op == "call"}
    in_python = sum(
        SIMULATOR_STEP if isinstance(function, Successor) else not runs_at_full_speed(function)
        for function in functions
    )
    random_numbers = chain.normals + chain.uniforms
    return NANOSECOND * (
        STEP + OPERATION * operations + RANDOM_NUMBER * random_numbers + PYTHON_CALL * in_python
    )


def _operations(part: Node) -> int:
    if part.op in FREE:
        return 0
    sites = max(1, part.size, *(arg.size for arg in part.args if part.op != "site"))
    return COSTLY.get(part.op.removeprefix("exact "), 1) * sites
