"""Importance sampling from a subsolution (Buijsrogge, Dupuis and Snarski, §4.3).

One path is pushed up the score, so that the event is no longer rare. If it arrives, it counts by
its likelihood ratio:

    p = E[ 1{the event} · dP/dQ ],    where Q is the law of the pushed path.

Over long times the rare paths that linger near the attractor carry huge ratios, so the mean of any
affordable number of runs lies too low.
"""

import math
from functools import partial

import numpy as np

from ...engine.chain import Chain, path_chain
from ...engine.kernels import kernel
from ...problem import Problem, ProblemError
from ...problem.declarations import Dynamics, EventKind
from ...problem.errors import Caution
from ...problem.formula import node, number
from ...problem.formula.domains import is_undefined
from ...problem.formula.gradients import gradient
from ...problem.formula.sites import entries_of
from ...problem.geometry.faults import undefined_error
from ..bias import RunLaw
from ..lanes import NO_LANE
from ..outcome import FEW_RUNS, Outcome
from .base import FAILED, ParticleAlgorithm, ParticleSystem
from .walking import arrive, end_particle, go_on, height_of, next_crossing, step_of


class ImportanceSampling(ParticleAlgorithm):
    name = "importance-sampling"
    title = "Importance sampling"
    keys = ("score", "score_scale")
    law = RunLaw("Over long times, use restart.")

    @classmethod
    def accepts(cls, kind: EventKind, dynamics: Dynamics) -> bool:
        return kind.is_escape and dynamics.can_tilt

    def make_chain(self) -> Chain:
        score = self.importance(self.problem)
        # It never splits, but it must still notice where the score is undefined.
        height = node("where", node("==", score, score), number(0), score)
        return path_chain(self.problem, height, tilt=score)

    def run_kernel(self) -> None:
        _weigh(self.system)

    @classmethod
    def shortfalls(cls, outcome: Outcome) -> list[Caution]:
        """Early exits: if all paths are pushed out soon, none speaks for the later horizon."""
        problem, rows = outcome.problem, outcome.rows
        if not problem.horizon_steps or len(rows) < FEW_RUNS:
            return []
        longest = rows["steps"].max() / problem.horizon_steps
        if longest > 0.5:
            return []
        sentence = (
            f"No run lasted more than {longest:.0%} of the horizon, so later exits are missing "
            "from the estimate. Unless they are negligible, it is too low: use restart."
        )
        return [Caution("early-exits", sentence)]

    @classmethod
    def undefined_step(
        cls, problem: Problem, point: np.ndarray, time: float
    ) -> ProblemError | None:
        """The push is along the score's gradient."""
        score = problem.formulas.known_score
        value_of = partial(problem.evaluate, points=point, time=time)
        slopes = (gradient(score, entry.tree) for entry in entries_of(problem.model.variables))
        if any(is_undefined(slope, value_of) for slope in slopes):
            return undefined_error(problem, "method.score", point, "Its gradient")
        return None


@kernel
def _weigh(system: ParticleSystem) -> None:
    walkers, index = system.walkers, NO_LANE
    while True:
        index = next_crossing(system, index)
        if index == NO_LANE:
            return
        height = height_of(system, index)
        if height == math.inf:
            log_ratio = walkers.trace[walkers.dimension, step_of(system), index]
            arrive(system, index, log_ratio)
        elif height == -math.inf:
            end_particle(system, index, FAILED)
        else:
            go_on(system, index)
