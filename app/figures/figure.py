"""A figure in the page: a canvas, colours that follow the theme, a legend, and a notice."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import panel as pn
from bokeh.model import Model
from bokeh.models import (
    Axis,
    ColumnDataSource,
    CustomJSTickFormatter,
    Glyph,
    GlyphRenderer,
    Line,
    LinearAxis,
    Range1d,
    Scatter,
)
from bokeh.plotting import figure as bokeh_figure
from numpy.typing import ArrayLike

from ..style.text import MUTED, plain
from ..style.theme import COLORS, stylesheet
from .chart import with_gaps
from .legend import FONT, Key, legend_html

WHOLE = ":host > div { width: 100% }"

NOTICE = {
    "position": "absolute",
    "top": "45%",
    "left": "14%",
    "max-width": "72%",
    "transform": "translateY(-40%)",
    "text-align": "center",
    "padding": "4px 8px",
    "border-radius": "6px",
    "pointer-events": "none",
    "background": "color-mix(in srgb, var(--mui-palette-background-paper) 85%, transparent)",
}


POWER_OF_TEN = """
const power = Math.floor(tick + 1e-9), digits = +(10 ** (tick - power)).toPrecision(2)
if (power > -2 && power < 3) return `${+(10 ** tick).toPrecision(2)}`
const raised = "10" + [...`${power}`].map(c => "⁰¹²³⁴⁵⁶⁷⁸⁹"[c] ?? "⁻").join("")
return digits == 1 ? raised : `${digits}×${raised}`
"""
# Bokeh's own labels read 2.000e-10 and 0.000e+0, and run into each other.
PLAIN_NUMBER = """
const largest = Math.max(...ticks.map(Math.abs))
const value = Math.abs(tick) < 1e-9 * largest ? 0 : +tick.toPrecision(12)
const is_short = value == 0 || (largest >= 1e-3 && largest < 1e6)
const text = is_short ? `${value}` : value.toExponential().replace("+", "")
return text.replaceAll("-", "−")
"""


def joined(lines: Iterable[np.ndarray]) -> dict[str, np.ndarray]:
    """The columns of many lines, drawn as one."""
    points = with_gaps(lines)
    return columns(points[:, 0], points[:, 1])


def columns(x: ArrayLike, y: ArrayLike, **others: ArrayLike) -> dict[str, np.ndarray]:
    with np.errstate(over="ignore"):
        return {
            name: np.array(values, np.float32)
            for name, values in {"x": x, "y": y, **others}.items()
        }


def label_powers_of_ten(axis: Axis, wanted: bool = True, whole: bool = True) -> None:
    """For an axis that holds log10 of a number, which unlike a log axis cannot underflow."""
    tags = ["log10 of " if wanted else ""]  # for the heading in a CSV
    if axis.tags != tags:
        code = POWER_OF_TEN if wanted else PLAIN_NUMBER
        axis.update(tags=tags, formatter=CustomJSTickFormatter(code=code))
    axis.ticker.min_interval = float(wanted and whole)


def plain_numbers() -> CustomJSTickFormatter:
    return CustomJSTickFormatter(code=PLAIN_NUMBER)


def span(low: float = 0, high: float = 1) -> Range1d:
    return Range1d(low, high)


def set_span(target: Range1d, low: float, high: float) -> None:
    high = high if high > low else low + (abs(low) or 1)
    if (target.reset_start, target.reset_end) != (low, high):
        target.update(
            start=float(low), end=float(high), reset_start=float(low), reset_end=float(high)
        )


class Figure(pn.viewable.Viewer):
    def __init__(
        self, title: str, meaning: str, x_label: str = "", y_label: str = "", **options: Any
    ) -> None:
        super().__init__()
        self.title, self.meaning, self.dark, self.zoom = title, meaning, False, 1.0
        self.keys: Sequence[Key] = ()
        self.layer = "overlay"  # for what is added next; only the overlay is drawn again by itself
        self._painted: list[tuple[Model, dict[str, str]]] = []
        self._sized: list[tuple[Model, str, float]] = []
        defaults = {
            "x_range": span(),
            "y_range": span(),
            "tools": "",
            "toolbar_location": None,
            "min_border": 6,
        }
        self.canvas = bokeh_figure(
            name=title, sizing_mode="stretch_both", lod_threshold=None, **defaults | options
        )
        self.canvas.xaxis.axis_label, self.canvas.yaxis.axis_label = x_label, y_label
        self.paint(
            self.canvas,
            background_fill_color="paper",
            border_fill_color="paper",
            outline_line_color="faint",
        )
        for grid in self.canvas.grid:
            self.paint(grid, grid_line_color="grid")
        for axis in self.canvas.axis:
            self.style_axis(axis)
        self._legend = pn.pane.HTML(
            margin=(0, 6),
            sizing_mode="stretch_width",
            disable_math=True,
            stylesheets=[WHOLE, stylesheet("legend")],
        )
        self._notice = plain(color=MUTED, visible=False, css_classes=["notice"], styles=NOTICE)
        self._view: pn.Column | None = None

    def __panel__(self) -> pn.Column:
        if self._view is None:
            canvas = pn.pane.Bokeh(
                self.canvas, sizing_mode="stretch_both", margin=0, styles={"min-height": "0"}
            )
            styles = {"position": "relative", "min-height": "0", "min-width": "0"}
            self._view = pn.Column(
                self._legend, canvas, self._notice, sizing_mode="stretch_both", styles=styles
            )
        return self._view

    def color(self, role: str) -> Sequence[str]:
        return COLORS[role][self.dark] if role in COLORS else role

    def paint(self, model: Model, **roles: str) -> None:
        self._painted.append((model, roles))
        model.update(**{name: self.color(role) for name, role in roles.items()})

    def scale(self, model: Model, **sizes: float) -> None:
        """Sizes of type and lines, which grow for a projector."""
        for name, size in sizes.items():
            self._sized.append((model, name, size))
            self._resize(model, name, size)

    def _resize(self, model: Model, name: str, size: float) -> None:
        size = round(size * self.zoom) if "border" in name else size * self.zoom
        setattr(model, name, f"{size:g}px" if name.endswith("font_size") else size)

    def restyle(self, dark: bool, zoom: float = 1.0) -> None:
        self.dark, self.zoom = dark, zoom
        for model, roles in self._painted:
            model.update(**{name: self.color(role) for name, role in roles.items()})
        for sized in self._sized:
            self._resize(*sized)
        self.explain(*self.keys)

    def style_axis(self, axis: Axis, role: str = "muted") -> None:
        axis.update(
            axis_label_text_font=FONT,
            major_label_text_font=FONT,
            axis_label_text_font_style="normal",
        )
        axis.update(
            minor_tick_line_color=None, major_tick_in=0, major_tick_out=3, axis_label_standoff=3
        )
        axis.formatter = plain_numbers()
        self.paint(axis, axis_line_color="faint", major_tick_line_color="faint")
        self.paint(axis, axis_label_text_color=role, major_label_text_color=role)
        self.scale(axis, axis_label_text_font_size=12, major_label_text_font_size=11)

    def add_right_axis(self, label: str, role: str) -> LinearAxis:
        self.canvas.extra_y_ranges = {"right": span()}
        axis = LinearAxis(y_range_name="right", axis_label=label)
        axis.ticker.desired_num_ticks = 3
        self.canvas.add_layout(axis, "right")
        self.style_axis(axis, role)
        return axis

    def add(
        self, glyph: Glyph, source: ColumnDataSource, axis: str = "default", **options: Any
    ) -> Glyph:
        """Bokeh's `line` and its kin make five glyphs for each one drawn, which slows the page."""
        options = {
            "level": self.layer,
            "selection_glyph": None,
            "nonselection_glyph": None,
        } | options
        self.canvas.renderers.append(
            GlyphRenderer(glyph=glyph, data_source=source, y_range_name=axis, **options)
        )
        return glyph

    def line(
        self,
        role: str,
        width: float = 1.5,
        name: str | None = None,
        axis: str = "default",
        **style: Any,
    ) -> ColumnDataSource:
        source = ColumnDataSource(columns([], []), name=name)
        glyph = self.add(Line(x="x", y="y", **style), source, axis)
        self.paint(glyph, line_color=role)
        self.scale(glyph, line_width=width)
        return source

    def dots(
        self, role: str, size: float = 6, name: str | None = None, **style: Any
    ) -> ColumnDataSource:
        source = ColumnDataSource(columns([], []), name=name)
        glyph = self.add(Scatter(x="x", y="y", **style), source)
        self.paint(glyph, fill_color=role, line_color="paper" if size > 6 else role)
        self.scale(glyph, size=size)
        return source

    @staticmethod
    def put(source: ColumnDataSource, data: dict[str, np.ndarray]) -> None:
        """Send only what changed."""
        old = source.data
        if not all(np.array_equal(old[name], data[name], equal_nan=True) for name in data):
            source.data = data

    def explain(self, *keys: Key) -> None:
        self.keys = keys
        self._legend.object = legend_html(
            self.title, self.meaning, keys, self.canvas.id, self.color, self.zoom
        )

    def notify(self, text: str = "") -> None:
        """Say over the plot why it is empty, or that it is on its way."""
        if text != self._notice.object:
            self._notice.param.update(object=text, visible=bool(text))
