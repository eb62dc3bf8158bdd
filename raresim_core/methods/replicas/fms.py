"""Fixed multilevel splitting (Cérou, Martel and Rousset, §3.2).

The levels of ξ are chosen before the run. At each, the replicas that did not reach it are killed,
and each is replaced by a copy of a survivor up to where that first reached it. Entering B is the
last stage. The estimate

    p̂ = ∏ (the share of the N replicas that passed each stage)

is unbiased. It is 0 if no replica passes some stage, so the levels must not lie too far apart.
For a rate this is forward flux sampling (Allen, Warren and ten Wolde): see `machinery.cycles`.
"""

import math

import numpy as np

from ...engine.kernels import kernel
from ...problem import Problem
from ..lanes import NO_LANE
from .machinery.base import ReplicaAlgorithm
from .machinery.levels import with_levels
from .machinery.population import Population, copy_survivors, finish, kill_up_to, next_complete_lane
from .machinery.walking import Walk


class Fms(ReplicaAlgorithm):
    name = "fms"
    title = "Fixed-level splitting"
    keys = ("score", "replicas", "levels")
    is_predicted = True

    @classmethod
    def prepare(cls, problem: Problem) -> Problem:
        return super().prepare(with_levels(problem))

    def allocate(self) -> None:
        super().allocate()
        levels = self.problem.method.levels
        assert isinstance(levels, tuple), "the problem is not prepared"
        # A score equal to a level has reached it, so the highest to kill is the float just below.
        self._cuts = np.nextafter(np.array(levels, float), -math.inf)

    def run_kernel(self) -> None:
        _fixed_levels(self.walk, self.population, self._cuts)

    @classmethod
    def extinction_cause(cls, problem: Problem) -> str:
        return "No replica passed one stage: use more levels there, or more replicas."


@kernel
def _fixed_levels(walk: Walk, population: Population, levels: np.ndarray) -> None:
    replicas, index = population.scores.shape[1], NO_LANE
    while True:
        index = next_complete_lane(walk, population, index)
        if index == NO_LANE:
            return
        lane = walk.runs.lanes[index]
        stage = lane.iterations
        if stage == len(levels) or kill_up_to(population, lane, index, levels[stage]) == 0:
            finish(walk, population, index, zero_is_extinct=True)
            continue
        lane.log_weight += math.log(lane.survivors / replicas)
        copy_survivors(population, lane, levels[stage])
