"""Importance sampling from a subsolution (Buijsrogge, Dupuis and Snarski, §4.3).

One path is pushed up the score, and counts by its likelihood ratio. Over long times the rare paths that linger near
the attractor carry huge ratios, so the mean of any affordable number of runs lies too low.
"""

from ...engine.chain import Chain, path_chain
from ...problem.declarations import Dynamics, EventKind
from ...problem.formula import node, number
from .machinery.base import ParticleAlgorithm


class ImportanceSampling(ParticleAlgorithm):
    name = "importance-sampling"
    title = "Importance sampling"
    keys = ("score", "score_scale")
    weighted = True

    @classmethod
    def accepts(cls, kind: EventKind, dynamics: Dynamics) -> bool:
        return kind.is_escape and dynamics.can_tilt

    def make_chain(self) -> Chain:
        score = self.importance(self.problem)
        # It never splits, but it must still notice where the score is undefined.
        return path_chain(
            self.problem, node("where", node("==", score, score), number(0), score), tilt=score
        )
