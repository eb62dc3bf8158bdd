"""Adaptive multilevel splitting in discrete time (Bréhier and Lelièvre, §III).

A replica's score is the largest ξ on its path. Each iteration takes the k-th lowest score as the level Z,
kills all K ≥ k replicas at or below it, and replaces each by a copy of a survivor up to its first point
strictly above Z. The product of the shares 1 − K/N, times the final share in B, is unbiased for every
N, k and ξ.
"""

from ..engine.kernels import kernel
from ..problem import Problem, ProblemError
from .batch import Batch, Queue
from .climbing import Climb, has_room, walk_block
from .lanes import BETWEEN_PATHS, FREE, open_run
from .population import Population, kill_lowest, make_population, refill, select


class Ams(Batch):
    name = "ams"
    title = "Adaptive multilevel splitting"
    keys = ("score", "replicas", "kill")

    def __init__(self, problem: Problem, queue: Queue, width: int = 1, watched: bool = False) -> None:
        super().__init__(problem, queue, width, watched)
        self.population = make_population(width, problem.method.replicas)

    @classmethod
    def check(cls, problem: Problem) -> None:
        super().check(problem)
        kill, replicas = problem.method.kill, problem.method.replicas
        if kill >= replicas:
            message = f"Killing {kill:,} of {replicas:,} replicas leaves none to copy. Keep kill below replicas."
            raise ProblemError("method.kill", message)

    def walk(self, blocks: int) -> None:
        _walk(self.climb, self.population, self.problem.method.kill, blocks)


@kernel
def _walk(climb: Climb, population: Population, kill: int, blocks: int) -> None:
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
                    select(climb, population, index, level)
        if not (has_room(climb) and walk_block(climb)):
            return
        blocks -= 1
