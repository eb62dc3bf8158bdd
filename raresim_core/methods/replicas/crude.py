"""Crude Monte Carlo: the share of N independent paths that enter B.

Its relative variance is (1 − p)/(N p), so it needs about 100/p paths for an error of 10%.
"""

import math

from ...engine.chain import LARGEST_SCORE, Chain, path_chain
from ...engine.kernels import kernel
from ...engine.walkers import height_at
from ...problem import Problem
from ...problem.formula import node, number
from ..lanes import BETWEEN_PATHS, FINISHED, FREE, close_run, open_run
from .machinery.base import Climb, ReplicaAlgorithm, end_path, has_room, start_path, walk_block
from .machinery.journal import note_start


class Crude(ReplicaAlgorithm):
    name = "crude"
    title = "Crude Monte Carlo"
    keys = ("replicas",)
    is_predicted = True

    @classmethod
    def check(cls, problem: Problem) -> None:
        """Any number of paths will do, and no score is needed."""

    def make_chain(self) -> Chain:
        """The estimate needs no score. A watcher still likes to see how far each path got."""
        score = self.problem.formulas.score
        if score is None or not self.watched:
            return path_chain(self.problem, number(0))
        return path_chain(
            self.problem, node("where", node("==", score, score), score, number(-LARGEST_SCORE))
        )

    def walk(self, blocks: int) -> None:
        _walk(self.climb, self.problem.method.replicas, blocks)


@kernel
def _walk(climb: Climb, paths: int, blocks: int) -> None:
    walkers, runs = climb.walkers, climb.runs
    first_height = height_at(walkers, walkers.start)
    while blocks > 0:
        for index in range(len(runs.lanes)):
            lane = runs.lanes[index]
            while lane.doing <= BETWEEN_PATHS:
                if blocks <= 0 or not has_room(climb):
                    return
                if lane.doing == FREE:
                    open_run(walkers, runs, index)
                    lane.page = -1
                elif lane.paths < paths:
                    start_path(climb, index, walkers.start, first_height)
                    lane.replica = lane.paths
                    note_start(climb.journal, walkers, lane, -1, -1, lane.paths)
                    if first_height == math.inf:
                        end_path(climb, lane)
                        blocks -= 1
                else:
                    row = close_run(
                        runs,
                        lane,
                        FINISHED,
                        math.log(lane.hits / paths) if lane.hits else -math.inf,
                    )
                    row.ancestors = lane.hits
                    if lane.hits and paths > 1:
                        row.relative_variance = (paths / lane.hits - 1) / (paths - 1)
        if not walk_block(climb):
            return
        blocks -= 1
