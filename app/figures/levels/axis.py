"""The level axis and the cursor that three plots share."""

from typing import Any, NamedTuple

from bokeh.models import CustomJS, Spacer, Span

from ..figure import Figure, set_span, span

# The line follows the pointer in the browser. The server hears of it at most every 50 ms.
_POINT = """
const inside = cb_obj.event_name != "mouseleave" && cb_obj.x >= range.start && cb_obj.x <= range.end
for (const line of lines) line.setv({location: inside ? cb_obj.x : null}, {sync: false})
pointer._latest = inside ? [cb_obj.x, cb_obj.y, plot] : []
pointer._timer ??= setTimeout(() => { pointer._timer = null; pointer.tags = pointer._latest }, 50)
"""


class Pointed(NamedTuple):
    level: float
    height: float
    title: str  # of the figure under the pointer


class LevelAxis:
    def __init__(self) -> None:
        self.range, self.pointer = span(), Spacer(name="pointer")
        self._figures: list[LevelFigure] = []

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
        self._figures = list(figures)
        for figure in figures:
            args = {
                "lines": [one.cursor for one in figures],
                "pointer": self.pointer,
                "range": self.range,
            }
            follow = CustomJS(args=args | {"plot": figure.title}, code=_POINT)
            for event in ("mousemove", "mouseleave", "tap"):
                figure.canvas.js_on_event(event, follow)

    def mark(self, level: float | None) -> None:
        for figure in self._figures:
            figure.current.location = level


class LevelFigure(Figure):
    def __init__(
        self, axis: LevelAxis, title: str, meaning: str, y_label: str, x_label: str = ""
    ) -> None:
        borders: dict[str, Any] = {"min_border_left": 62, "min_border_right": 56}
        super().__init__(title, meaning, x_label, y_label, x_range=axis.range, **borders)
        self.axis = axis
        self.canvas.yaxis.ticker.desired_num_ticks = 4
        self.current, self.cursor = self.rule("level", 1.5), self.rule("ink", 1, line_alpha=0.6)
        self.scale(self.canvas, **borders)

    def rule(self, role: str, width: float, **options: Any) -> Span:
        rule = Span(dimension="height", level="overlay", **options)
        self.paint(rule, line_color=role)
        self.scale(rule, line_width=width)
        self.canvas.add_layout(rule)
        return rule
