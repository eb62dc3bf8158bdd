"""The base of the algorithms that resample a population of walkers after each interval."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import ClassVar

import numpy as np

from ...engine.binding import bind
from ...engine.chain import Chain, path_chain, stepper_for
from ...engine.passes import compile_probe
from ...engine.vectors import Compiled
from ...engine.walkers import Walkers, aligned, make_walkers, widest
from ...problem import Problem, ProblemError, values
from ...problem.formula import Node, name
from ...problem.formula.names import TIME
from ...problem.formula.sites import whole_fields
from ...problem.keys import Key
from ..algorithm import Algorithm, Queue
from ..outcome import FEW_RUNS, Outcome, Trust
from ..single_run import SingleRun
from .history import Generation, History
from .walking import BIN, MEMBER, TALLY, Clock, WalkerPopulation

MAX_WALKERS = 1_000_000
MAX_BYTES = 2 * 10**9

Chooser = Callable[[Problem], dict[str, object]]  # the keys of [method] that were left open

INTERVAL = Key[float | None](
    "method",
    "interval",
    values.positive,
    "Interval",
    "The time from one resampling of the walkers to the next. Optional.",
    None,
)


def end_time(problem: Problem) -> float:
    """When a path reaches the horizon; or +∞."""
    return problem.horizon_steps * problem.dt or problem.deadline


def step_time(problem: Problem) -> float:
    """How long a step from the start usually takes."""
    start = problem.model.start
    rate = sum(float(problem.evaluate(one, start)) for one in problem.formulas.rates)
    return 1 / rate if rate else problem.dt


def rounded(number: float) -> float:
    """What a pilot found, in the few digits that mean something."""
    return float(f"{number:.3g}")


@lru_cache(maxsize=64)
def _recently(choose: Chooser, problem: Problem) -> dict[str, object]:
    return choose(problem)


def remembered(choose: Chooser, problem: Problem) -> dict[str, object]:
    """What the pilots choose, kept because a study and its watched run both ask."""
    if problem.callbacks:  # a function may have changed under its name
        return choose(problem)
    return _recently(choose, problem)


class PopulationAlgorithm(Algorithm):
    """An algorithm of weighted walkers. A subclass gives the score, and a kernel that resamples.

    A batch makes one run at a time, whose walkers fill the SIMD lanes. How many lanes there are
    follows from the problem alone, so a run is the same wherever it is made.
    """

    default_score = "cost_from_start"
    # A spread of the runs, over their mean, up to which their law is close to normal.
    normal_spread: ClassVar[float] = 0.0
    population: WalkerPopulation

    def __init__(
        self,
        problem: Problem,
        queue: Queue,
        width: int = 1,
        watched: bool = False,
        chain: Chain | None = None,
    ) -> None:
        self.history = History()
        super().__init__(problem, queue, widest(problem), watched, chain)

    @classmethod
    def first_walkers(cls, problem: Problem) -> int:
        """How many set out from the start. The problem is prepared."""
        return cls.paths_a_run(problem)

    @classmethod
    def most_walkers(cls, problem: Problem) -> int:
        """The most that a run holds at one time."""
        return cls.first_walkers(problem)

    @classmethod
    def most_lanes(cls, problem: Problem) -> float:
        return 1

    @classmethod
    def recalled(cls, problem: Problem) -> Problem:
        """The pilots have a seed of their own, so they choose alike again."""
        with suppress(ProblemError):  # its functions may not have been saved
            problem.require_callbacks()
            return cls.prepare(problem)
        return problem

    @classmethod
    def rough_error(cls, outcome: Outcome, trust: Trust) -> str:
        """Why the error bar is rough: no run tells its variance, and a few may agree by luck."""
        runs = len(outcome.ratios)
        if not 1 < runs < FEW_RUNS or trust.skewed or trust.unmixed:
            return super().rough_error(outcome, trust)
        if outcome.ratios.std(ddof=1) <= cls.normal_spread:
            return ""
        return f"The error bar is itself rough: {runs} runs are few. Use {FEW_RUNS} or more."

    @abstractmethod
    def score(self) -> Node:
        """What is worked out for each walker at the end of an interval."""

    def make_chain(self) -> Chain:
        """The height is the time, so that a walker leaves its bounds at a pause or at its end."""
        return path_chain(self.problem, name(TIME))

    def make_walkers(self) -> tuple[Walkers, list[Compiled]]:
        """Walkers that go on by themselves until one leaves its bounds."""
        return make_walkers(self.chain, self.width, strides=True)

    def make_population(self, bins: int, end: float) -> WalkerPopulation:
        problem, width, rows = self.problem, self.width, len(self.chain.start)
        room = self.most_walkers(problem)
        if room > MAX_WALKERS or 2 * room * rows * 8 > MAX_BYTES:
            key = next(key for key in ("walkers", "replicas") if key in self.keys)
            most = min(MAX_WALKERS, MAX_BYTES // (16 * rows))
            message = f"A run would hold {room:,} walkers, and has room for {most:,}. Use fewer."
            raise ProblemError(f"method.{key}", message)
        self.lanes = self.lanes[:1]
        self.runs = self.runs._replace(lanes=self.lanes, last_points=self.runs.last_points[:1])
        address, constants = self._compile_score()
        return WalkerPopulation(
            walkers=self.walkers,
            runs=self.runs,
            score=address,
            score_constants=constants,
            clock=self._clock(end),
            first_size=self.first_walkers(problem),
            watched=self.watched,
            tally=aligned((1,), TALLY),
            members=np.zeros((2, room), MEMBER),
            states=np.zeros((2, room, rows)),
            arrivals=np.zeros((0, rows)),
            bins=aligned((bins,), BIN),
            claims=np.zeros(room + 1, np.int64),
            lane_walkers=aligned((width,), np.int64),
            counted=aligned((width,), np.int64),
            bounds=aligned((2, width)),
            cursor=aligned((2,), np.int64),
            budget=aligned((1,), np.int64),
        )

    def _clock(self, end: float) -> Clock:
        problem, row, interval = self.problem, self.chain.clock_row, self.problem.method[INTERVAL]
        assert interval is not None, "the problem is not prepared"
        clock, is_one_jump = (
            problem.clock,
            problem.dynamics.has_lattice and self.chain.extra_row < 0,
        )
        interval, slack = clock.nearest_pause(interval), clock.resolution / 2
        return Clock(row, clock.tick, interval, slack, end, takes_back=is_one_jump)

    def _compile_score(self) -> tuple[int, np.ndarray]:
        """The address and constants of the score's code, which runs only between intervals."""
        stepper, columns = stepper_for(self.problem), self.chain.columns
        point = stepper.point(self.problem.model.start)
        time, observed = columns[len(whole_fields(point))], columns[-1]
        [tree], constants = bind(stepper.at(point, time, [self.score()], observed))
        self._code.append(code := compile_probe(tree))
        own = aligned((code.scratch + len(constants),))[code.scratch :]
        own[:] = constants
        return code.address, own

    @abstractmethod
    def run_kernel(self) -> None:
        """Call a kernel that loops over `walk_interval` of `self.population`."""

    def advance(self, blocks: int) -> None:
        self.population.budget[0] = blocks
        if not self.watched:
            self.run_kernel()
        while self.watched and self.population.budget[0] > 0 and not self.done:
            tally = self.population.tally[0]
            intervals, side, size = self.lanes[0]["iterations"], tally["side"], tally["size"]
            self.run_kernel()
            if self.lanes[0]["iterations"] > intervals:
                self.history.add(self._generation(side, size or self.population.first_size))

    def _generation(self, side: int, size: int) -> Generation:
        population, tally = self.population, self.population.tally[0]
        members, states = population.members[side, :size], population.states[side, :size]
        if len(population.arrivals):
            states = np.where(members["fate"][:, None] > 0, population.arrivals[:size], states)
        return Generation(
            time=min(float(tally["last_pause"]) + population.clock.slack, end_time(self.problem)),
            points=self.chain.read(states),
            scores=members["score"].copy(),
            log_weights=members["log_weight"].copy(),
            fates=members["fate"].astype(np.int8),
            parents=members["parent"].copy(),
            log_arrived=float(tally["log_arrived"]),
            log_failed=float(tally["log_failed"]),
        )


class RecordedRun(SingleRun):
    """One run of a population, with its generations."""

    _batch: PopulationAlgorithm

    @property
    def history(self) -> History:
        return self._batch.history

    def to_its_end(self) -> list[Generation]:
        self.run_until()
        return self.history.generations
