"""How much work learning may do. Work is counted and never timed, so a seed fixes every choice.

The unit is the time that the counted operations take on one idle core of a recent machine.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

from ...engine.chain import Chain
from ...engine.native import runs_at_full_speed
from ...problem import Problem, values
from ...problem.dynamics.simulator import Successor
from ...problem.formula import Node
from ...problem.formula.tree import walk
from ...problem.settings import read
from ...running.ensemble import Progress, read_threads

NANOSECOND = 1e-9
# In nanoseconds, with the lanes full.
STEP, OPERATION, RANDOM_NUMBER, PATH = 1.0, 0.035, 0.7, 200.0
PYTHON_CALL = 3000.0
SIMULATOR_STEP = 10  # in Python calls; a guess, since timing it would let the clock make choices
# In operations.
DEARER = {"sqrt": 8, "/": 5, "lookup": 10, "call": 60, "^": 300} | dict.fromkeys(
    ("exp", "log", "sin", "cos", "expm1", "log1p"), 25
)
FREE = ("name", "number", "setting", "field", "values", "stored")


class Stage(NamedTuple):
    """How far learning has got."""

    text: str
    share: float  # of the whole, roughly
    round: int = 0  # the fits so far
    problem: Problem | None = None  # with the last of them as its score
    variance: float | None = None  # the relative variance that was last measured


class Effort(NamedTuple):
    """`progress` is called often, from any thread, and may raise to cancel."""

    threads: int = 1
    budget: float = 60.0  # seconds of counted work
    progress: Callable[[Stage], object] = lambda stage: None


DEFAULT_EFFORT = Effort()


def read_budget(budget: object) -> float:
    return DEFAULT_EFFORT.budget if budget is None else read("budget", values.positive, budget)


@runtime_checkable
class HearsStages(Protocol):
    """A study's `progress` that also wants to show the learning that comes before the runs."""

    def stage(self, stage: Stage) -> object: ...


def before_runs(threads: int | None, progress: Progress) -> Effort:
    """While a study's score is learned, its `progress` hears that no run is done."""
    threads = read_threads(threads)
    if isinstance(progress, HearsStages):
        return Effort(threads, progress=progress.stage)
    return Effort(threads, progress=lambda stage: progress(0))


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
    """Of one step and its height."""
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
    return DEARER.get(part.op.removeprefix("exact "), 1) * sites
