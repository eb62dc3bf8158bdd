"""The landscape: the level sets of ξ over the quasipotential, with A, B, x0 and the instanton."""

from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.core.properties import value
from bokeh.models import (
    ColumnDataSource,
    CustomJS,
    MultiPolygons,
    PointDrawTool,
    Scatter,
    Text,
)

from ..chart import Shade
from ..figure import Figure, columns, joined, set_span
from ..legend import FONT, Key
from ..shading import Shading
from .backdrop import MEANINGS, Backdrop
from .plane import Disc, Plane

LEVEL_SETS = 11

SCORE_KEYS = (
    Key(
        "level sets of ξ",
        "score",
        "line",
        "A good score's level sets follow the bands of cost behind them.",
    ),
    Key(
        "current level", "level", "bold", "Replicas that never crossed this line have been killed."
    ),
)
INSTANTON = Key(
    "instanton",
    "ink",
    "dashed",
    "The cheapest way from x₀ to B. As ε falls, successful paths follow it.",
)


class Landscape(Figure):
    """`on_drag(name, point, disc)` hears of x0, A or B being moved."""

    plane: Plane  # `show_plane` comes before anything else is shown

    def __init__(
        self, on_drag: Callable[[str, np.ndarray, Disc | None], None] | None = None
    ) -> None:
        meaning = (
            "Where paths go. Drag x₀, and A or B where they are discs. "
            "Scroll to zoom; double-click to undo that."
        )
        super().__init__("Landscape", meaning, tools="wheel_zoom", active_scroll="wheel_zoom")
        self.canvas.grid.visible = False
        self.canvas.js_on_event("doubletap", CustomJS(code="cb_obj.origin.reset.emit()"))
        self.layer = "glyph"
        self.profile_axis = self.add_right_axis("", "ink")
        self.profile_axis.ticker.desired_num_ticks = 6
        self.shading = Shading(self)
        self.regions = {
            name: self._add_region(name, role) for name, role in (("A", "red"), ("B", "green"))
        }
        self.level_sets = self.line("score", 0.9, "level sets", line_alpha=0.75)
        self._on_drag = on_drag
        self._handles: dict[str, tuple[np.ndarray, Disc | None]] = {}
        self.layer = "overlay"
        self.add_paths()
        self._add_marks()

    def add_paths(self) -> None:
        """A subclass adds its own layers here, above the sets and below the marks."""

    def _add_marks(self) -> None:
        self.profile = self.line("ink", 3, "profile", axis="right", line_alpha=0.8)
        self.instanton = self.line("ink", 2, "instanton", line_dash="dashed")
        self.level = self.line("level", 2.8, "level")
        self.lit_level = self.line("ink", 1.8, "lit level")
        self.names = ColumnDataSource({"x": [], "y": [], "text": []}, name="names")
        style: dict[str, Any] = {
            "text_align": "center",
            "text_baseline": "middle",
            "text_font_style": "bold",
        }
        glyph = self.add(
            Text(x="x", y="y", text="text", text_font=value(FONT), **style), self.names
        )
        self.paint(glyph, text_color="ink")
        self.scale(glyph, text_font_size=14)
        self.start = self.dots("ink", 9, "start")
        glyph = self.add(Text(x="x", y="y", text=value("x₀"), y_offset=15, **style), self.start)
        self.paint(glyph, text_color="ink")
        self.scale(glyph, text_font_size=13)
        self.handles = ColumnDataSource({"x": [], "y": []}, name="handles")
        handle = Scatter(x="x", y="y", size=26, fill_alpha=0, line_alpha=0)
        self.add(handle, self.handles, selection_glyph=handle.clone(fill_alpha=0.35))
        tool = PointDrawTool(renderers=self.canvas.renderers[-1:], add=False)
        self.canvas.add_tools(tool)
        self.canvas.toolbar.update(active_drag=tool, active_tap=None)
        if self._on_drag is not None:
            self.handles.on_change("data", self._dragged)

    def _add_region(self, name: str, role: str) -> ColumnDataSource:
        source = ColumnDataSource({"xs": [], "ys": []}, name=name)
        glyph = self.add(MultiPolygons(xs="xs", ys="ys", fill_alpha=0.25, line_width=1.5), source)
        self.paint(glyph, fill_color=role, line_color=role)
        return source

    def show_plane(self, plane: Plane) -> None:
        self.plane = plane
        self.canvas.xaxis[0].axis_label, self.canvas.yaxis[0].axis_label = plane.labels
        set_span(self.canvas.x_range, *plane.ends[0])
        set_span(self.canvas.y_range, *plane.ends[1])
        start = plane.origin[plane.axes]
        self.put(self.start, columns(start[:1], start[1:]))
        shows_observed = plane.problem.dimension + 1 in plane.axes
        self._handles = {} if shows_observed else {"start": (start, None)}
        self._show_regions(plane)
        self.handles.selected.indices = []
        places = [place for place, _ in self._handles.values()]
        self.handles.data = {"x": [float(x) for x, _ in places], "y": [float(y) for _, y in places]}

    def _show_regions(self, plane: Plane) -> None:
        """In a race they are named, and those that are discs get handles."""
        is_race = plane.problem.kind.is_race
        names: dict[str, list[float | str]] = {"x": [], "y": [], "text": []}
        for name, key in (("A", "avoid"), ("B", "target")):
            region = plane.region(getattr(plane.problem.formulas, key))
            polygons = [
                [ring.astype(np.float32) for ring in rings] for rings in plane.polygons(region)
            ]
            self.regions[name].data = {
                "xs": [[[ring[:, 0] for ring in rings] for rings in polygons]],
                "ys": [[[ring[:, 1] for ring in rings] for rings in polygons]],
            }
            if (middle := plane.middle(region)) is not None:
                names["x"].append(middle[0])
                names["y"].append(middle[1])
                names["text"].append(name if is_race else "")
            if is_race and (disc := plane.disc(region)) is not None:
                self._handles[key] = (disc.centre, disc)
        self.names.data = names

    def _dragged(self, _: str, __: object, new: dict[str, list[float]]) -> None:
        assert self._on_drag is not None
        for (key, (place, disc)), *moved in zip(
            self._handles.items(), new["x"], new["y"], strict=False
        ):
            if not np.allclose(place, moved, rtol=1e-9, atol=0):
                self._on_drag(key, np.array(moved), disc)
                return

    def show_backdrop(self, backdrop: Backdrop) -> None:
        flat, title = len(backdrop.profile) > 0, f"{backdrop.name}: {MEANINGS[backdrop.name]}"
        shade = Shade(title, backdrop.bands, self.plane.ends, backdrop.low, backdrop.high)
        self.shading.display(None if flat else shade)
        self.profile_axis.update(axis_label=f"{title} (the thick curve)", visible=flat)
        self.put(self.profile, columns(*backdrop.profile.T))
        height = backdrop.high - backdrop.low
        set_span(
            self.canvas.extra_y_ranges["right"],
            backdrop.low - 0.1 * height,
            backdrop.high + 0.1 * height,
        )

    def show_level_sets(self, low: float, high: float) -> None:
        self.put(self.level_sets, joined(self.plane.level_sets(np.linspace(low, high, LEVEL_SETS))))

    def show_level(self, source: ColumnDataSource, level: float | None) -> None:
        self.put(source, joined([] if level is None else self.plane.level_sets([level])))

    def show_instanton(self, points: np.ndarray | None) -> None:
        lines = []
        if points is not None and max(self.plane.axes) < points.shape[1]:
            lines.append(points[:, self.plane.axes])
        self.put(self.instanton, joined(lines))
