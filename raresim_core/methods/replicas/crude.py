"""Crude Monte Carlo: the share of N independent paths that enter B.

The count is binomial, so the relative variance is (1 − p)/(N p), and an error of 10% takes about
100/p paths. Every other algorithm is measured against this.
"""

import math

from ...engine.chain import LARGEST_SCORE, Chain
from ...engine.kernels import kernel
from ...engine.walkers import height_at
from ...problem import Problem
from ...problem.formula import node, number
from ...problem.wording import counted, readable
from ..bias import RunLaw
from ..lanes import FINISHED, NO_LANE, close_run
from ..outcome import Outcome, Trust
from .base import ReplicaAlgorithm
from .journal import note_start
from .walking import Walk, end_path, next_idle_lane, start_path


class Counting(ReplicaAlgorithm):
    """Plain paths are walked, and their arrivals counted. None is killed or copied."""

    name = "crude"
    keys = ("replicas",)
    law = RunLaw("Use more paths, or splitting.")

    @classmethod
    def check(cls, problem: Problem) -> None:
        """Any number of paths will do, and no score is needed."""

    @classmethod
    def most_lanes(cls, problem: Problem) -> float:
        """No path is kept, so memory sets no limit."""
        return math.inf

    def make_chain(self) -> Chain:
        """The estimate needs no score. A watcher still likes to see how far each path got."""
        score = self.problem.formulas.score
        if score is None or not self.watched:
            return self.chain_with(number(0))
        is_defined = node("==", score, score)
        return self.chain_with(node("where", is_defined, score, number(-LARGEST_SCORE)))

    @classmethod
    def rough_error(cls, outcome: Outcome, trust: Trust) -> str:
        """The variance of a count is known, so a few runs tell it as well as many."""
        return super().rough_error(outcome, trust) if len(outcome.ratios) == 1 else ""


class Crude(Counting):
    title = "Crude Monte Carlo"

    def run_kernel(self) -> None:
        _count_hits(self.walk, self.problem.method.replicas)

    @classmethod
    def evidence(cls, ancestors: int) -> str:
        return f"{counted(ancestors, 'path')} reached the event"

    @classmethod
    def no_hits_advice(cls, outcome: Outcome) -> str:
        """No hit in n paths puts p below 3/n, with a confidence of 95%."""
        bound = min(3 / len(outcome.rows) / outcome.problem.method.replicas, 1)
        return (
            f"The probability is likely below {readable(bound, 2)}: use splitting, or more paths."
        )


@kernel
def _count_hits(walk: Walk, paths: int) -> None:
    walkers, index = walk.walkers, NO_LANE
    first_height = height_at(walkers, walkers.start)
    while True:
        index = next_idle_lane(walk, index)
        if index == NO_LANE:
            return
        lane = walk.runs.lanes[index]
        if lane.paths < paths:
            start_path(walk, index, walkers.start, first_height)
            lane.replica = lane.paths
            note_start(walk.journal, walkers, lane, parent=-1, replaces=-1, ancestor=lane.paths)
            if first_height == math.inf:
                end_path(walk, lane)
                walk.budget[0] -= 1  # a path of no steps takes time too
        else:
            log_share = math.log(lane.hits / paths) if lane.hits else -math.inf
            row = close_run(walk.runs, lane, FINISHED, log_share)
            row.ancestors = lane.hits
            if lane.hits and paths > 1:
                row.relative_variance = (paths / lane.hits - 1) / (paths - 1)
