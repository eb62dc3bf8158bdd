"""The level axis and the cursor that three plots share."""

from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

from bokeh.models import CustomJS, Range1d, Spacer

from ..figure import Figure, set_span
from ..layers import Layer, Look

LEVEL = "level l of the score ξ"
ROOM_TO_PAN = 10  # heights of a plot

# The server hears of the pointer at most every 50 ms.
_POINT = """
const inside = cb_obj.event_name != "mouseleave" && cb_obj.x >= range.start && cb_obj.x <= range.end
plots.showCursor(range, inside ? cb_obj.x : null)
pointer._latest = inside ? [cb_obj.x, cb_obj.y, cb_obj.origin.name] : []
pointer._timer ??= setTimeout(() => { pointer._timer = null; pointer.tags = pointer._latest }, 50)
"""


class Pointed(NamedTuple):
    level: float
    height: float
    title: str  # of the figure under the pointer


class LevelAxis:
    def __init__(self) -> None:
        self.range, self.pointer = Range1d(0, 1), Spacer(name="pointer")
        self._figures: list[LevelFigure] = []
        self._follow = CustomJS(args={"pointer": self.pointer, "range": self.range}, code=_POINT)
        self.level: float | None = None  # the one that is marked

    @property
    def ends(self) -> tuple[float, float]:
        return self.range.start, self.range.end

    @property
    def pointed(self) -> Pointed | None:
        match self.pointer.tags:
            case [int() | float() as level, int() | float() as height, str() as title]:
                return Pointed(level, height, title)
        return None

    def fit(self, low: float, high: float) -> None:
        margin = 0.015 * (high - low)
        set_span(self.range, low - margin, high + margin)

    def join(self, figure: "LevelFigure") -> None:
        self._figures.append(figure)
        for event in ("mousemove", "mouseleave", "tap"):
            figure.canvas.js_on_event(event, self._follow)

    def label_the_lowest(self, shown: Collection[Figure]) -> None:
        stacked = [figure for figure in self._figures if figure in shown]
        for figure in stacked:
            figure.x_axis.axis_label = LEVEL if figure is stacked[-1] else ""

    def mark(self, level: float | None) -> None:
        self.level = level


class LevelFigure(Figure):
    grid_lines = "y"

    def __init__(self, axis: LevelAxis, title: str, meaning: str, y_label: str) -> None:
        super().__init__(title, meaning, "", y_label, axis.range)
        self.axis, self.x_axis.name = axis, LEVEL
        self.y_axis.ticker.desired_num_ticks = 4
        axis.join(self)

    @cached_property
    def _current(self) -> Layer:
        """It is made last, so that it lies on top."""
        layer = self.line("current level", Look("level"))
        layer.stands_for = {}
        return layer

    def paint(self) -> None:
        """The borders are the same for all, so that their levels stand above each other."""
        super().paint()
        self.canvas.update(
            min_border_left=round(58 * self.zoom), min_border_right=round(38 * self.zoom)
        )

    def send(self) -> bool:
        if (level := self.axis.level) is None:
            self._current.put()
        else:
            low, high = self.canvas.y_range.start, self.canvas.y_range.end
            reach = ROOM_TO_PAN * (high - low)
            self._current.put([level, level], [low - reach, high + reach])
        return super().send()
