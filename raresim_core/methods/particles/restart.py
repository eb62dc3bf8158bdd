"""RESTART and ordinary splitting (Buijsrogge, Dupuis and Snarski, §4).

Thresholds lie at ξ − ξ(x0) = j·ε·ln R. A particle that crosses one upward makes R − 1 more, and one that reaches the
event above j thresholds adds R^−j. In RESTART a copy dies on falling back below the threshold of its birth, and
every crossing splits. In ordinary splitting none dies, and only a particle's first crossing splits, so the
population grows with the horizon.
"""

from ...problem.declarations import Dynamics, EventKind
from .machinery.base import ParticleAlgorithm


class Splitting(ParticleAlgorithm):
    name = "splitting"
    title = "Ordinary splitting"
    keys = ("score", "split", "score_scale")
    splits = True

    @classmethod
    def accepts(cls, kind: EventKind, dynamics: Dynamics) -> bool:
        return kind.ends_at_edge


class Restart(Splitting):
    name = "restart"
    title = "RESTART"
    kills = True
