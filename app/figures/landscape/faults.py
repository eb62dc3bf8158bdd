"""The landscape at one level, with the paths that Loss(l) compares (Cérou, Martel and Rousset, figures 2 and 3)."""

import numpy as np

from raresim_core import Loss

from ..figure import Key, columns, joined
from .base import INSTANTON, SCORE_KEYS, Landscape
from .plane import contours_of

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
        self.dear, self.near = (
            self.line(key.role, 2, key.label, line_dash="dotted") for key in KEYS[4:6]
        )
        self.typical, self.lucky = (
            self.line("blue", 4, "typical path"),
            self.line("orange", 3, "lucky path"),
        )
        self.sequel, self.entrances = (
            self.line("orange", 1.5, "lucky sequel"),
            self.dots("ink", 4, "entrances"),
        )
        self.explain(*SCORE_KEYS[:1])

    def display(self, loss: Loss | None, level: float | None, entrances: np.ndarray) -> None:
        lines: list[list[np.ndarray]] = [[] for _ in range(5)]
        planar = loss is not None and loss.problem.dimension == 2
        if loss is not None and level is not None and planar:
            section, costs = loss.section_near(level), loss.costs
            heights = (
                (costs.from_start, section.entry_cost),
                (costs.to_target, loss.cost - section.entry_cost),
            )
            contours = [contours_of(costs.axes, field.T).lines(height) for field, height in heights]
            lines = [
                *contours,
                [section.typical_path],
                [section.lucky_path],
                [section.lucky_sequel],
            ]  # type: ignore
        for source, found in zip(
            (self.dear, self.near, self.typical, self.lucky, self.sequel), lines, strict=True
        ):
            self.put(source, joined(found))
        assert self.plane is not None
        self.put(
            self.entrances,
            columns(*entrances[:, self.plane.axes].T) if len(entrances) else columns([], []),
        )
        self.show_level(self.level, level)
        if (keys := KEYS if planar else (SCORE_KEYS[0], KEYS[0], KEYS[-1])) != self.keys:
            self.explain(*keys)
