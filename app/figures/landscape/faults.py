"""The landscape at one level, with the paths that Loss(l) compares, and a better score's levels.

After Cérou, Martel and Rousset, figures 2 and 3.
"""

import numpy as np

from raresim_core import Loss
from raresim_core.theory.quasipotential import Costs

from ..layers import Label, Layer, Look
from ..legend import Key
from .base import Landscape
from .placing import Placer
from .plane import Contours

ENTRANCES = Key(
    "where replicas enter it",
    "ink",
    "dot",
    "Where the replicas of the Watch tab's run first reached this level.",
)
LEVEL = Key("this level", "level", "bold", "Point at the plots on the right to choose another.")
BETTER = Key("levels of the new score", "green", "bold", "They should follow the numbered lines.")
GLOSSARY = (
    "On the picture: the best path is the instanton, the likeliest way to B. The typical path is "
    "the cheapest way to this level, and most replicas take it. The lucky path is the rare way "
    "through it that adds most to the variance. A good level lies between the two dotted lines, "
    "whose points are as hard to reach, and as near to B, as the best path's crossing."
)


def telling_level(loss: Loss) -> float:
    """The critical level, unless that is at the start, where the paths are too short to see."""
    early = float(np.interp(0.3 * loss.cost, loss.cost_to_level, loss.levels))
    return max(loss.critical_level, early)


class FaultsFigure(Landscape):
    def add_paths(self) -> None:
        self.as_hard = self.line("as hard to reach", Look("purple", 2, dash="dotted"))
        self.as_near = self.line("as near to B", Look("green", 2, dash="dotted"))
        self.typical = self.line("typical path", Look("blue", 4))
        self.lucky = self.line("lucky path", Look("orange", 3))
        self.sequel = self.line("lucky sequel", Look("orange", 1.5))
        self.better = self.line("new level sets", Look("green", 1.8))
        self.entrances = self.dots("entrances", Look("ink", 4))

    def own_keys(self) -> list[Key]:
        shown = ((LEVEL, self.level), (ENTRANCES, self.entrances), (BETTER, self.better))
        return [key for key, layer in shown if not layer.is_empty]

    def _show_section(self, loss: Loss, level: float) -> None:
        section, costs = loss.section_near(level), loss.costs
        as_hard, as_near = [], []
        if isinstance(costs, Costs):
            as_hard = Contours(costs.axes, costs.from_start.T).lines(section.entry_cost)
            as_near = Contours(costs.axes, costs.to_target.T).lines(loss.cost - section.entry_cost)
        self.as_hard.trace(as_hard)
        self.as_near.trace(as_near)
        self.typical.trace([self.plane.project(section.typical_path)])
        if loss.judgement.fault == "none":
            self.lucky.put()
            self.sequel.put()
        else:
            self.lucky.trace([self.plane.project(section.lucky_path)])
            self.sequel.trace([self.plane.project(section.lucky_sequel)])

    def display(self, loss: Loss | None, level: float | None, entrances: np.ndarray) -> None:
        if loss is not None and level is not None and max(self.plane.axes) < loss.problem.dimension:
            self._show_section(loss, level)
        else:
            for layer in (self.as_hard, self.as_near, self.typical, self.lucky, self.sequel):
                layer.put()
        self.entrances.put(*(entrances[:, self.plane.axes].T if len(entrances) else ()))
        self.show_level(self.level, level)
        self.name_places()
        self.update_legend()

    def path_names(self, placer: Placer) -> list[Label]:
        labels = []
        named: tuple[tuple[str, Layer, float], ...] = (
            ("typical path", self.typical, 1),
            ("lucky path", self.lucky, 0.8),
            ("best path", self.instanton, 0.8),
            ("as hard to reach", self.as_hard, 0.3),
            ("as near to B", self.as_near, 0.1),
        )
        for text, layer, share in named:
            labels += placer.along(text, layer.points, layer.look.role, share)
        return labels
