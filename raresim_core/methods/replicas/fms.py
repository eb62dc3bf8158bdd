"""Fixed multilevel splitting (Cérou, Martel and Rousset, §3.2).

The levels of ξ are chosen before the run. At each, the replicas that did not reach it are killed,
and each is replaced by a copy of a survivor up to where that first reached it. Entering B is the
last stage. The estimate

    p̂ = ∏ (the share of the N replicas that passed each stage)

is unbiased. It is 0 if no replica passes some stage, so the levels must not lie too far apart.
For a rate this is forward flux sampling (Allen, Warren and ten Wolde): see `rates.forward_flux`.
"""

import math
from contextlib import suppress

import numpy as np

from ...engine.kernels import kernel
from ...problem import Problem
from ...problem.values import MAX_LEVELS
from ...theory.computed_scores import with_score
from ...theory.loss.sections import ScoreOnGrid, even_steps
from ...theory.quasipotential.window import costs_on
from ...theory.requirements import NoTheory
from ..lanes import NO_LANE
from ..pilots import ams_pilot
from .base import MultilevelSplitting
from .population import Population, copy_survivors, finish, kill_up_to, next_complete_lane
from .walking import Walk

NODES = 129  # along a side of the grid that places levels
PILOT_REPLICAS, PILOT_KILL = 200, 10


class Fms(MultilevelSplitting):
    name = "fms"
    title = "Fixed-level splitting"
    keys = ("score", "replicas", "levels")

    @classmethod
    def prepare(cls, problem: Problem) -> Problem:
        """The problem with its levels spelled out as a list."""
        if not isinstance(count := problem.method.levels, tuple):
            problem = problem.replace({"method.levels": cls.place_levels(problem, count).tolist()})
        return super().prepare(problem)

    @classmethod
    def place_levels(cls, problem: Problem, count: int | None) -> np.ndarray:
        with suppress(NoTheory):
            return _levels_from_grid(problem, count)
        return levels_from_pilot(problem, count)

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


# Where fixed levels go, when only their number is given, or not even that.
#
# They lie at equal steps of U(x0, S_l), which makes the variance least as ε falls (Cérou, Martel
# and Rousset, Lemma 3.20). Where there is no grid, a pilot run of AMS puts them at equal steps of
# ln p. Without a count, each stage is passed by about 1/e of the replicas.


def _default_count(log_rarity: float) -> int:
    return min(max(math.ceil(log_rarity), 1), MAX_LEVELS)


def _levels_from_grid(problem: Problem, count: int | None) -> np.ndarray:
    score = ScoreOnGrid(with_score(problem), costs_on(problem, NODES))
    log_rarity = score.costs.cost / problem.model.epsilon + 2  # 2 stands for the prefactor
    return even_steps(score, count or _default_count(log_rarity))


def levels_from_pilot(problem: Problem, count: int | None) -> np.ndarray:
    pilot = ams_pilot(problem, PILOT_REPLICAS, PILOT_KILL)
    copies = pilot.entries[pilot.entries["iteration"] > 0]
    if not len(copies):
        return np.empty(0)
    log_rarities = -copies["log_weight"]
    count = count or _default_count(log_rarities[-1])
    wanted = log_rarities[-1] * np.arange(1, count + 1) / (count + 1)
    return np.unique(np.interp(wanted, log_rarities, copies["level"]))
