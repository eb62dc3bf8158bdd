"""Fixed multilevel splitting (Cérou, Martel and Rousset, §3.2).

At each of the given levels, the replicas that did not reach it are killed, and each is replaced by a copy
of a survivor up to where that first reached it. Entering B is the last stage. The estimate is the product
of the shares that passed.
"""

import math

import numpy as np

from ...engine.kernels import kernel
from ..lanes import BETWEEN_PATHS, FREE, open_run
from .machinery.base import Climb, ReplicaAlgorithm, has_room, walk_block
from .machinery.population import Population, make_population, refill, select


class Fms(ReplicaAlgorithm):
    """It takes a list of levels. `studies.preparing` makes one from a count."""

    name = "fms"
    title = "Fixed-level splitting"
    keys = ("score", "replicas", "levels")
    is_predicted = has_levels = True

    def allocate(self) -> None:
        super().allocate()
        method = self.problem.method
        assert isinstance(method.levels, tuple)
        self.population = make_population(self.width, method.replicas)
        # A score equal to a level has reached it, so the highest score to kill is the number just below.
        self._cuts = np.append(np.nextafter(method.levels, -math.inf), math.inf)

    def walk(self, blocks: int) -> None:
        _walk(self.climb, self.population, self._cuts, blocks)


@kernel
def _walk(climb: Climb, population: Population, cuts: np.ndarray, blocks: int) -> None:
    while blocks > 0:
        for index in range(len(climb.runs.lanes)):
            lane = climb.runs.lanes[index]
            while lane.doing <= BETWEEN_PATHS:
                if not has_room(climb):
                    return
                if lane.doing == FREE:
                    open_run(climb.walkers, climb.runs, index)
                    blocks -= 1
                elif not refill(climb, population, index):
                    select(climb, population, index, cuts[lane.iterations])
        if not (has_room(climb) and walk_block(climb)):
            return
        blocks -= 1
