"""Importance sampling from a subsolution (Buijsrogge, Dupuis and Snarski, §4.3).

One path is pushed up the score, and counts by its likelihood ratio. Over long times the rare paths that linger near
the attractor carry huge ratios, so the mean of any affordable number of runs lies too low.
"""

from ..engine.chain import Chain, path_chain
from ..problem.formula import node, number
from .branching import Branching


class ImportanceSampling(Branching):
    name = "importance-sampling"
    title = "Importance sampling"
    keys = ("score", "score_scale")
    events = ("exit",)
    dynamics = ("diffusion", "jump")
    weighted = True

    def make_chain(self) -> Chain:
        score = self.importance(self.problem)
        # It never splits, but it must still notice where the score is undefined.
        return path_chain(self.problem, node("where", node("==", score, score), number(0), score), tilt=score)
