"""The landscape at one level, with the paths that Loss(l) compares.

After Cérou, Martel and Rousset, figures 2 and 3.
"""

import numpy as np

from raresim_core import Loss

from ..figure import columns, joined
from ..legend import Key
from .base import INSTANTON, SCORE_KEYS, Landscape
from .plane import Contours

KEYS = (
    Key("this level", "level", "bold", "Point at the plots on the right to choose another."),
    INSTANTON,
    Key(
        "typical path",
        "blue",
        "bold",
        "The cheapest way to this level. Most replicas take it, whether or not it helps.",
    ),
    Key(
        "lucky path",
        "orange",
        "bold",
        "The rare way through this level that does most for the variance.",
    ),
    Key(
        "as dear to reach",
        "purple",
        "dotted",
        "Points that cost as much from x₀ as the instanton's crossing does.",
    ),
    Key(
        "as near to B",
        "green",
        "dotted",
        "Points as cheap to leave for B. A good level lies between the dotted lines.",
    ),
    Key(
        "replicas' entrances",
        "ink",
        "dot",
        "Where the replicas of the Watch tab's run first reached this level.",
    ),
)


class FaultsFigure(Landscape):
    def add_paths(self) -> None:
        self.dear = self.line("purple", 2, "as dear to reach", line_dash="dotted")
        self.near = self.line("green", 2, "as near to B", line_dash="dotted")
        self.typical = self.line("blue", 4, "typical path")
        self.lucky = self.line("orange", 3, "lucky path")
        self.sequel = self.line("orange", 1.5, "lucky sequel")
        self.entrances = self.dots("ink", 4, "entrances")
        self.explain(SCORE_KEYS[0])

    def _show_section(self, loss: Loss, level: float) -> None:
        section, costs = loss.section_near(level), loss.costs
        from_start = Contours(costs.axes, costs.from_start.T)
        to_target = Contours(costs.axes, costs.to_target.T)
        self.put(self.dear, joined(from_start.lines(section.entry_cost)))
        self.put(self.near, joined(to_target.lines(loss.cost - section.entry_cost)))
        self.put(self.typical, joined([section.typical_path]))
        self.put(self.lucky, joined([section.lucky_path]))
        self.put(self.sequel, joined([section.lucky_sequel]))

    def display(self, loss: Loss | None, level: float | None, entrances: np.ndarray) -> None:
        planar = loss is not None and loss.problem.dimension == 2
        if loss is not None and level is not None and planar:
            self._show_section(loss, level)
        else:
            for source in (self.dear, self.near, self.typical, self.lucky, self.sequel):
                self.put(source, columns([], []))
        x, y = entrances[:, self.plane.axes].T if len(entrances) else ([], [])
        self.put(self.entrances, columns(x, y))
        self.show_level(self.level, level)
        keys = KEYS if planar else (SCORE_KEYS[0], KEYS[0], KEYS[-1])
        if keys != self.keys:
            self.explain(*keys)
