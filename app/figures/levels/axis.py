"""The level axis and the cursor that three plots share."""

from collections.abc import Collection
from typing import NamedTuple

from bokeh.models import CustomJS, Range1d, Spacer, Span

from ..figure import Figure, set_span

# The line follows the pointer in the browser. The server hears of it at most every 50 ms.
_POINT = """
const inside = cb_obj.event_name != "mouseleave" && cb_obj.x >= range.start && cb_obj.x <= range.end
for (const line of lines) line.setv({location: inside ? cb_obj.x : null}, {sync: false})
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
        self._follow = CustomJS(code=_POINT)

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

    def join(self, *figures: "LevelFigure") -> None:
        self._figures += figures
        lines = [one.cursor for one in self._figures]
        self._follow.args = {"lines": lines, "pointer": self.pointer, "range": self.range}
        for figure in figures:
            for event in ("mousemove", "mouseleave", "tap"):
                figure.canvas.js_on_event(event, self._follow)

    def label_the_lowest(self, shown: Collection[Figure]) -> None:
        stacked = [figure for figure in self._figures if figure in shown]
        for figure in stacked:
            figure.x_axis.axis_label = "level l of the score ξ" if figure is stacked[-1] else ""

    def mark(self, level: float | None) -> None:
        for figure in self._figures:
            figure.current.location = level


class LevelFigure(Figure):
    def __init__(self, axis: LevelAxis, title: str, meaning: str, y_label: str) -> None:
        self.axis = axis
        self.current = Span(dimension="height", level="overlay")
        self.cursor = Span(dimension="height", level="overlay", line_alpha=0.6)
        super().__init__(title, meaning, "", y_label, axis.range)
        self.y_axis.ticker.desired_num_ticks = 4
        self.canvas.center += [self.current, self.cursor]

    def paint(self) -> None:
        """The borders are the same for all, so that their levels stand above each other."""
        super().paint()
        self.current.update(line_color=self.color("level"), line_width=1.5 * self.zoom)
        self.cursor.update(line_color=self.color("ink"), line_width=self.zoom)
        self.canvas.update(
            min_border_left=round(58 * self.zoom), min_border_right=round(38 * self.zoom)
        )
