"""The base of the algorithms whose runs start from one particle."""

import math
from abc import abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from ...engine.kernels import kernel_part, kernel_routine, natural
from ...engine.vectors import Compiled
from ...engine.walkers import Walkers, aligned, make_walkers
from ...problem import Problem
from ...problem.formula import Node, node, setting
from ...problem.score import LOG_COMMITTORS
from ..algorithm import Algorithm, require_defined_at_start
from ..lanes import Lane, Runs, Trail, make_trail
from ..outcome import Outcome

MAX_POPULATION = 1_000_000
SLOTS = 8192  # of the census
DEPTH = 4096  # of a lane's stack
WATCHED_POINTS = 2000  # on a path that lasts the whole horizon

# Particles that were born together, and wait their turn. `particle` is −1 until each has a number.
GROUP = np.dtype([(word, "i8") for word in ("floor", "region", "count", "parent", "particle")])
# What a trail notes after each state.
NOTES = ("particle", "parent", "floor", "height", "fate")
GOING, KILLED, FAILED, ARRIVED = range(4)


class ParticleSystem(NamedTuple):
    """All that a kernel needs to follow particles."""

    walkers: Walkers
    runs: Runs
    kills: bool  # whether a fall below a threshold counts as a crossing
    time_row: int
    slot_time: float  # of the census, at first
    groups: np.ndarray  # [lane, depth]: the stack of particles that wait their turn
    states: np.ndarray  # [lane, depth]: where they are
    census: np.ndarray  # [lane, slot]: births less deaths
    bounds: np.ndarray  # [low or high, lane]: the heights between which nothing happens
    cursor: np.ndarray  # [step of the block × lanes, a bit for each lane that is out of bounds]
    budget: np.ndarray  # [1]: the blocks of steps left before the kernel must return
    trail: Trail


class ParticleAlgorithm(Algorithm):
    """An algorithm of particles. A subclass gives the chain, and a kernel for their crossings."""

    family = "particles"
    usual_runs = 4000
    default_score = "cost_from_start"
    kills: ClassVar[bool] = False  # a particle may die by falling below a threshold

    @classmethod
    def check(cls, problem: Problem) -> None:
        require_defined_at_start(problem)

    @classmethod
    def most_lanes(cls, problem: Problem) -> float:
        return 8

    @staticmethod
    def importance(problem: Problem) -> Node:
        """The score in the units of a cost, which the committor's logarithm has only times ε."""
        unit = problem.model.epsilon if problem.score_name in LOG_COMMITTORS else 1
        scale = setting("scale", problem.method.score_scale * unit)
        return node("*", scale, problem.formulas.known_score)

    def make_walkers(self) -> tuple[Walkers, list[Compiled]]:
        """Walkers that go on by themselves until one leaves its bounds."""
        return make_walkers(self.chain, self.width, strides=True)

    def allocate(self) -> None:
        problem, width, rows = self.problem, self.width, len(self.chain.start)
        start = problem.model.start
        jump_rate = sum(float(problem.evaluate(rate, start)) for rate in problem.formulas.rates)
        stride = problem.horizon_steps // WATCHED_POINTS
        self.system = ParticleSystem(
            walkers=self.walkers,
            runs=self.runs,
            kills=self.kills,
            time_row=self.chain.clock_row,
            slot_time=0.1 / jump_rate if jump_rate else 1.0,
            groups=np.zeros((width, DEPTH), GROUP),
            states=np.zeros((width, DEPTH, rows)),
            census=np.zeros((width, SLOTS), np.int64),
            bounds=aligned((2, width)),
            cursor=aligned((2,), np.int64),
            budget=aligned((1,), np.int64),
            trail=make_trail(rows + len(NOTES), self.watched, stride),
        )

    @property
    def trail(self) -> Trail:
        return self.system.trail

    @abstractmethod
    def run_kernel(self) -> None:
        """Call a kernel that loops over `next_crossing` of `self.system`."""

    def advance(self, blocks: int) -> None:
        self.system.budget[0] = blocks
        self.run_kernel()

    @classmethod
    def measures(cls, outcome: Outcome) -> dict[str, float]:
        """The decay rate is ln E[p̂²] / ln p, which is 2 at best."""
        log_estimate, rows = outcome.mean.log, outcome.rows
        if not log_estimate or not len(outcome.ratios):
            return {}
        log_second_moment = 2 * log_estimate + math.log(np.square(outcome.ratios).mean())
        return {
            "decay_rate": log_second_moment / log_estimate,
            "steps_a_run": outcome.steps / len(rows),
            "largest_population": int(rows["population"].max()),
            "mean_population": rows["population"].mean(),
        }

    @classmethod
    def no_hits_advice(cls, outcome: Outcome) -> str:
        return "A run is one particle, and most rightly give 0: use thousands of runs."


# How many particles are alive at each time.
#
# A lane follows one particle at a time, so the population is counted on the side: each slot of time
# holds its births less its deaths.


@kernel_part
def slot_at(census: np.ndarray, lane: Lane, time: float) -> int:
    place = time * lane.slots_per_time
    if not place < SLOTS - 2:
        place = _make_room(census, lane, time)
    slot = natural(int(place))
    lane.last_slot = max(lane.last_slot, slot)
    return slot


@kernel_routine
def _make_room(census: np.ndarray, lane: Lane, time: float) -> float:
    """Merge the slots in pairs until they reach this time, and return its new place."""
    while min(time, 1e300) * lane.slots_per_time >= SLOTS - 1 and time < math.inf:
        for slot in range(SLOTS):
            census[slot] = census[2 * slot] + census[2 * slot + 1] if 2 * slot < SLOTS else 0
        lane.slots_per_time /= 2
    return min(time * lane.slots_per_time, SLOTS - 2)


@kernel_routine
def largest_population(census: np.ndarray, last_slot: int) -> int:
    alive = most = 1
    for slot in range(last_slot + 1):
        alive += census[slot]
        most = max(most, alive)
    return most
