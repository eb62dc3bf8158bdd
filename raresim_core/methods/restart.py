"""RESTART and ordinary splitting (Buijsrogge, Dupuis and Snarski, §4).

Thresholds lie at ξ − ξ(x0) = j·ε·ln R. A particle that crosses one upward makes R − 1 more, and one that reaches the
event above j thresholds adds R^−j. In RESTART a copy dies on falling back below the threshold of its birth, and
every crossing splits. In ordinary splitting none dies, and only a particle's first crossing splits, so the
population grows with the horizon.
"""

from .branching import Branching


class Splitting(Branching):
    name = "splitting"
    title = "Ordinary splitting"
    keys = ("score", "split", "score_scale")
    events = ("hitting", "exit")


class Restart(Splitting):
    name = "restart"
    title = "RESTART"
    kills = True
