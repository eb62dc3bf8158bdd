"""Adaptive multilevel splitting in discrete time (Bréhier and Lelièvre, §III).

A replica's score is the largest ξ on its path. Each iteration takes the k-th lowest score as the level Z,
kills all K ≥ k replicas at or below it, and replaces each by a copy of a survivor up to its first point
strictly above Z. The product of the shares 1 − K/N, times the final share in B, is unbiased for every
N, k and ξ. With the vanilla score it stops as soon as Z passes the threshold.
"""

import math

from ...engine.kernels import kernel
from ...problem import Problem, ProblemError
from ..lanes import BETWEEN_PATHS, FREE, open_run
from .machinery.base import Climb, ReplicaAlgorithm, has_room, walk_block
from .machinery.population import Population, finish, kill_lowest, make_population, refill, select


class Ams(ReplicaAlgorithm):
    name = "ams"
    title = "Adaptive multilevel splitting"
    keys = ("score", "replicas", "kill")
    is_predicted = has_levels = is_adaptive = True
    most_iterations = 2**62

    def allocate(self) -> None:
        super().allocate()
        self.population = make_population(self.width, self.problem.method.replicas)
        threshold = self.problem.event.threshold
        self.last_level = (
            threshold
            if self.problem.score_name == "vanilla" and threshold is not None
            else math.inf
        )

    @classmethod
    def check(cls, problem: Problem) -> None:
        super().check(problem)
        kill, replicas = problem.method.kill, problem.method.replicas
        if kill >= replicas:
            message = f"Killing {kill:,} of {replicas:,} replicas leaves none to copy. Keep kill below replicas."
            raise ProblemError("method.kill", message)

    def walk(self, blocks: int) -> None:
        _walk(
            self.climb,
            self.population,
            self.problem.method.kill,
            self.last_level,
            self.most_iterations,
            blocks,
        )


@kernel
def _walk(
    climb: Climb, population: Population, kill: int, last_level: float, iterations: int, blocks: int
) -> None:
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
                    for _ in range(kill):
                        level = kill_lowest(population, lane, index)
                    if (level > last_level and level < math.inf) or lane.iterations == iterations:
                        finish(climb, population, index, False)
                    else:
                        select(climb, population, index, level)
        if not (has_room(climb) and walk_block(climb)):
            return
        blocks -= 1
