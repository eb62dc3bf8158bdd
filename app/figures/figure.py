"""A figure in the page: a canvas, colours that follow the theme, a legend, and a notice.

The browser pans, zooms and reads out every canvas by itself: see `assets/plots.js`.
"""

from collections.abc import Sequence
from html import escape
from typing import TypeVar

import numpy as np
import panel as pn
from bokeh.models import (
    AllIndices,
    AllLabels,
    Axis,
    CDSView,
    Column,
    CustomJS,
    CustomJSTickFormatter,
    Div,
    GlyphRenderer,
    Grid,
    LinearAxis,
    LinearScale,
    Plot,
    Range1d,
    Selection,
    UnionRenderers,
)

from ..style.theme import COLORS, stylesheet
from .chart import Data, Shade
from .layers import Areas, Curves, Dots, Labels, Layer, Look, Shading, Sheet
from .legend import FONT, Key, legend_html

WHOLE = ":host > div { width: 100% }"
SHRINKS = {"min-height": "0", "min-width": "0"}
BOX = """
:host { position: relative; contain: size }
:host(.left-out) { display: none !important }
:host(.stale) { --dim: 0.3 }
"""

SomeSheet = TypeVar("SomeSheet", bound=Sheet)

POWER_OF_TEN = """
const gap = Math.LN10 * Math.abs((ticks[1] ?? tick + 1) - ticks[0])
const needed = Math.min(Math.max(Math.ceil(1 - Math.log10(gap)), 2), 6)
const power = Math.floor(tick + 1e-9), digits = +(10 ** (tick - power)).toPrecision(needed)
if (power > -2 && power < 3) return `${+(10 ** tick).toPrecision(needed)}`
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


def label_powers_of_ten(axis: Axis, wanted: bool = True, whole: bool = True) -> None:
    """Label an axis that holds log10 of a number, which unlike a log axis cannot underflow."""
    axis.tags = ["log10 of " if wanted else ""]  # for the pointer, and the heading in a CSV
    axis.formatter.code = POWER_OF_TEN if wanted else PLAIN_NUMBER
    axis.ticker.min_interval = float(wanted and whole)


def set_span(target: Range1d, low: float, high: float) -> None:
    low, high = float(low), float(high if high > low else low + (abs(low) or 1))
    if (target.reset_start, target.reset_end) != (low, high):
        target.update(start=low, end=high, reset_start=low, reset_end=high)


class Figure(pn.viewable.Viewer):
    """What is put in its layers reaches the browser with the next `send`.

    So does the canvas itself, the first time: one that is never shown costs the page little.
    """

    grid_lines = "xy"  # the axes whose ticks run across the picture

    def __init__(
        self,
        title: str,
        meaning: str,
        x_label: str = "",
        y_label: str = "",
        x_range: Range1d | None = None,
    ) -> None:
        super().__init__()
        self.title, self.meaning, self.dark, self.zoom = title, meaning, False, 1.0
        self.keys: Sequence[Key] = ()
        self.applies = True  # one that does not is left out of the page
        self.selection, self.policy, self._filter = Selection(), UnionRenderers(), AllIndices()
        self._sheets: list[Sheet] = []
        self._renderers: dict[Sheet, GlyphRenderer] = {}
        self._notice, self._is_written, self._is_left_out = "", False, False
        self._sample = ""
        self._ends: np.ndarray | None = None
        self.close_up_ends: np.ndarray | None = None
        self._all_labels = AllLabels()
        self.x_axis, self.y_axis = self._new_axis(x_label), self._new_axis(y_label)
        self.right_axis: LinearAxis | None = None
        self._right_role = "muted"
        self.grids = [
            Grid(dimension=side, axis=axis)
            for side, axis in enumerate((self.x_axis, self.y_axis))
            if "xy"[side] in self.grid_lines
        ]
        scale = LinearScale()
        self.canvas = Plot(
            name=title,
            sizing_mode="stretch_both",
            styles=SHRINKS | {"opacity": "var(--dim, 1)"},
            x_range=x_range or Range1d(0, 1),
            y_range=Range1d(0, 1),
            x_scale=scale,
            y_scale=scale,
            below=[self.x_axis],
            left=[self.y_axis],
            center=list(self.grids),
            title=None,
            toolbar_location=None,
            lod_threshold=None,
            min_border=6,
            min_border_right=14,
        )
        settle = CustomJS(code="plots.settle(cb_obj)")
        for name in ("inner_width", "inner_height", "tags"):
            self.canvas.js_on_change(name, settle)
        self._legend = Div(
            margin=(0, 6),
            sizing_mode="stretch_width",
            disable_math=True,
            stylesheets=[stylesheet("legend")],
        )
        self.box = Column(sizing_mode="stretch_both", margin=0, stylesheets=[BOX])
        self._view: pn.pane.Bokeh | None = None
        self.shading = self.add(Shading(self))
        self._areas = self.add(Areas(self, f"{title} areas", "glyph"))
        self._curves: dict[tuple[str, str], Curves] = {}
        self.labels = self.add(Labels(self, f"{title} labels"))
        self.paint()

    def __panel__(self) -> pn.pane.Bokeh:
        if self._view is None:
            self._view = pn.pane.Bokeh(self.box)
        return self._view

    @property
    def short_title(self) -> str:
        """What a lesson calls it."""
        return self.title.lower().split(" (")[0].removesuffix(" at this ε")

    def color(self, role: str) -> Sequence[str]:
        return COLORS[role][self.dark] if role in COLORS else role

    def _new_axis(self, label: str, range_name: str = "default") -> LinearAxis:
        return LinearAxis(
            axis_label=label,
            y_range_name=range_name,
            formatter=CustomJSTickFormatter(code=PLAIN_NUMBER),
            major_label_policy=self._all_labels,
            axis_label_text_font=FONT,
            major_label_text_font=FONT,
            axis_label_text_font_style="normal",
            minor_tick_line_color=None,
            major_tick_in=0,
            major_tick_out=3,
            axis_label_standoff=3,
        )

    def add_right_axis(self, name: str, role: str) -> LinearAxis:
        """Add an axis on the right.

        It has no label: the legend names its curve, in the same colour.
        """
        self.canvas.extra_y_ranges = {"right": Range1d(0, 1)}
        self.right_axis, self._right_role = self._new_axis("", "right"), role
        self.right_axis.update(name=name)
        self.right_axis.ticker.desired_num_ticks = 3
        self.canvas.right = [self.right_axis]
        self._paint_axis(self.right_axis, role)
        return self.right_axis

    def _paint_axis(self, axis: Axis, role: str) -> None:
        axis.update(
            axis_line_color=self.color("faint"),
            major_tick_line_color=self.color("faint"),
            axis_label_text_color=self.color(role),
            major_label_text_color=self.color(role),
            axis_label_text_font_size=f"{12 * self.zoom:g}px",
            major_label_text_font_size=f"{11 * self.zoom:g}px",
        )

    def paint(self) -> None:
        """Give all that is no layer the theme's colours and the zoom's sizes."""
        paper = self.color("paper")
        self.canvas.update(
            background_fill_color=paper,
            border_fill_color=paper,
            outline_line_color=self.color("faint"),
        )
        for grid in self.grids:
            grid.grid_line_color = self.color("grid")
        for axis in (self.x_axis, self.y_axis):
            self._paint_axis(axis, "muted")
        if self.right_axis is not None:
            self._paint_axis(self.right_axis, self._right_role)

    def restyle(self, dark: bool, zoom: float = 1.0) -> None:
        self.dark, self.zoom, self._is_written = dark, zoom, False
        self.paint()
        for sheet in self._sheets:
            sheet.is_stale = True

    def show_grid(self, wanted: bool) -> None:
        for grid in self.grids:
            grid.visible = wanted

    def keep_shape(self, wanted: bool) -> None:
        """Have a unit be as long across as up, so that a disc is round."""
        self.canvas.tags = ["equal"] if wanted else []

    @property
    def shown_ends(self) -> np.ndarray:
        """[across or up, low or high], before the reader pans or zooms."""
        spans = self.canvas.x_range, self.canvas.y_range
        return np.array([[span.start, span.end] for span in spans])

    def fit(self, ends: np.ndarray) -> None:
        self._ends = ends
        across, up = ends if self.close_up_ends is None else self.close_up_ends
        set_span(self.canvas.x_range, *across)
        set_span(self.canvas.y_range, *up)

    def close_up(self, ends: np.ndarray | None) -> None:
        """Show this part, whatever `fit` asks for. None undoes that."""
        if ends is not self.close_up_ends:
            self.close_up_ends = ends
            if self._ends is not None:
                self.fit(self._ends)

    def add(self, sheet: SomeSheet) -> SomeSheet:
        self._sheets.append(sheet)
        return sheet

    def line(self, name: str, look: Look, axis: str = "default", level: str = "overlay") -> Layer:
        """Lines that seldom change belong to the level glyph."""
        if (level, axis) not in self._curves:
            self._curves[level, axis] = self.add(Curves(self, f"{self.title} lines", level, axis))
        return Layer(self._curves[level, axis], look, name)

    def area(self, name: str, look: Look) -> Layer:
        return Layer(self._areas, look, name)

    def dots(self, name: str, look: Look) -> Layer:
        return Layer(self.add(Dots(self, name, "overlay")), look, name)

    @property
    def layers(self) -> list[Layer]:
        """The layers that hold something."""
        return [layer for sheet in self._sheets for layer in sheet.layers if not layer.is_empty]

    @property
    def shade(self) -> Shade | None:
        """The image behind them."""
        return self.shading.shade

    def clear(self, notice: str = "") -> None:
        """Empty its lines, areas and dots."""
        for layer in self.layers:
            layer.put()
        self.notify(notice)

    def explain(self, *keys: Key) -> None:
        self._is_written &= keys == self.keys
        self.keys = keys

    def retitle(self, title: str, meaning: str) -> None:
        self._is_written &= (title, meaning) == (self.title, self.meaning)
        self.title, self.meaning = title, meaning

    def notify(self, text: str = "") -> None:
        """Say over the plot why it is empty, or that it is on its way. What it held is dimmed."""
        self._is_written &= text == self._notice
        self._notice = text
        self._classify()

    def give_up(self, why: str) -> None:
        """Say this, if it was on its way."""
        if self._notice.endswith("…"):
            self.notify(why)

    def note_sample(self, text: str) -> None:
        """What the picture leaves out, for its exports to say."""
        self._is_written &= text == self._sample
        self._sample = text

    def data(self) -> list[Data]:
        """The numbers that are drawn, but for those of the image."""
        found = []
        for layer in self.layers:
            if layer.stands_for is not None:
                found.append(Data(layer.name, layer.stands_for))
                continue
            points = dict(layer.data)
            if layer.sheet.axis == "right" and self.right_axis is not None:
                points[self.right_axis.name] = points.pop("y")
            found.append(Data(layer.name, points, self._sample))
        return found

    def leave_out(self, wanted: bool) -> None:
        """Hide the figure, and give its room to the others."""
        self._is_left_out = wanted
        self._classify()

    def _classify(self) -> None:
        classes = {"left-out": self._is_left_out, "stale": self._notice}
        self.box.css_classes = [name for name, holds in classes.items() if holds]

    @property
    def new_sheets(self) -> list[Sheet]:
        """The sheets that have data or will soon, and are not on the canvas yet."""
        waiting = (one for one in self._sheets if one not in self._renderers)
        return [one for one in waiting if one.is_expected or not one.is_empty]

    @property
    def will_grow(self) -> bool:
        """Whether the next `send` adds models to the page."""
        return not self.box.children or bool(self.new_sheets)

    @staticmethod
    def expect(*sheets: Sheet) -> None:
        """Make these sheets with the canvas, which saves Bokeh a walk through the page for each."""
        for sheet in sheets:
            sheet.is_expected = True

    def send(self) -> bool:
        """Send what has changed to the browser. Returns whether anything had changed."""
        changed = [sheet.send() for sheet in self._renderers]
        if new := self.new_sheets:
            self._attach(new)
        if self._is_written:
            return any(changed) or bool(new)
        legend = legend_html(
            self.title, self.meaning, self.keys, self.canvas.id, self.color, self.zoom
        )
        notice = f'<p class="notice">{escape(self._notice)}</p>' if self._notice else ""
        sample = f'<p class="sample" hidden>{escape(self._sample)}</p>'
        self._legend.text, self._is_written = legend + notice + sample, True
        if not self.box.children:
            self.box.children = [self._legend, self.canvas]
        return True

    def _attach(self, sheets: list[Sheet]) -> None:
        """Put sheets on the canvas together: Bokeh walks through the page whenever it gains one."""
        for sheet in sheets:
            sheet.is_stale = True
            sheet.send()
            self._renderers[sheet] = GlyphRenderer(
                glyph=sheet.glyph,
                data_source=sheet.source,
                view=CDSView(filter=self._filter),
                y_range_name=sheet.axis,
                level=sheet.level,
                selection_glyph=None,
                nonselection_glyph=None,
            )
        in_order = sorted(self._sheets, key=lambda sheet: -sheet.depth)
        self.canvas.renderers = [self._renderers[one] for one in in_order if one in self._renderers]
