"""Adaptive multilevel splitting in discrete time (Bréhier and Lelièvre, §III).

A rare event is a chain of likely ones, and AMS finds the links as it goes. It walks N replicas
to their ends, and gives each the largest ξ on its path as its score. Each iteration takes the
k-th lowest score as the level Z, kills all K ≥ k replicas at or below it, and replaces each by
a copy of a survivor up to its first point strictly above Z. The estimate

    p̂ = ∏ (1 − K/N) · (the final share in B)

is unbiased for every N, k and ξ. Only its variance depends on them.
"""

import math

from scipy import special

from ...engine.kernels import kernel
from ...problem import Problem, ProblemError
from ..lanes import NO_LANE
from ..outcome import Outcome
from .base import MultilevelSplitting
from .population import (
    Population,
    copy_survivors,
    finish,
    kill_k_lowest,
    kill_up_to,
    next_complete_lane,
)
from .walking import Walk


class Ams(MultilevelSplitting):
    name = "ams"
    title = "Adaptive multilevel splitting"
    keys = ("score", "replicas", "kill")
    most_iterations = 2**62

    @classmethod
    def check(cls, problem: Problem) -> None:
        super().check(problem)
        kill, replicas = problem.method.kill, problem.method.replicas
        if kill >= replicas:
            message = (
                f"Killing {kill:,} of {replicas:,} replicas leaves none to copy. "
                "Keep kill below replicas."
            )
            raise ProblemError("method.kill", message)

    def allocate(self) -> None:
        super().allocate()
        # The vanilla score is the observable, so no level above the threshold is needed.
        threshold = self.problem.event.threshold
        self.last_level = math.inf
        if self.problem.score_name == "vanilla" and threshold is not None:
            self.last_level = threshold

    def run_kernel(self) -> None:
        kill = self.problem.method.kill
        _ams(self.walk, self.population, kill, self.last_level, self.most_iterations)

    @classmethod
    def measures(cls, outcome: Outcome) -> dict[str, float]:
        """With the vanilla score: of the paths that touch the threshold, the share to end above."""
        rows, log_estimate = outcome.rows, outcome.mean.log
        if outcome.problem.score_name != "vanilla" or not log_estimate or not len(outcome.ratios):
            return super().measures(outcome)
        log_touched = special.logsumexp(rows["log_weight"][~rows["extinct"]]) - math.log(len(rows))
        return {"ending_share": math.exp(log_estimate - log_touched)}


@kernel
def _ams(
    walk: Walk, population: Population, kill: int, last_level: float, most_iterations: int
) -> None:
    replicas, index = population.scores.shape[1], NO_LANE
    while True:
        index = next_complete_lane(walk, population, index)
        if index == NO_LANE:
            return
        lane = walk.runs.lanes[index]
        level = kill_k_lowest(population, lane, index, kill)  # a replica in B scores +∞
        if level == math.inf or level > last_level or lane.iterations == most_iterations:
            finish(walk, population, index, zero_is_extinct=False)
            continue
        survivors = kill_up_to(population, lane, index, level)  # the ties die too
        if survivors == 0:
            finish(walk, population, index, zero_is_extinct=True)
            continue
        lane.log_weight += math.log(survivors / replicas)
        copy_survivors(population, lane, level)
