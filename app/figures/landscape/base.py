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

from ..figure import FONT, Key, Figure, columns, joined, set_span
from ..shading import Shade, Shading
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

    def __init__(
        self, on_drag: Callable[[str, np.ndarray, Disc | None], None] | None = None
    ) -> None:
        meaning = "Where paths go. Drag x₀, and A or B where they are discs. Scroll to zoom; double-click to undo that."
        super().__init__("Landscape", meaning, tools="wheel_zoom", active_scroll="wheel_zoom")
        self.canvas.grid.visible = False
        self.canvas.js_on_event("doubletap", CustomJS(code="cb_obj.origin.reset.emit()"))
        self.plane: Plane | None = None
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
        self.level, self.lit_level = (
            self.line("level", 2.8, "level"),
            self.line("ink", 1.8, "lit level"),
        )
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
        self.plane, formulas = plane, plane.problem.formulas
        self.canvas.xaxis[0].axis_label, self.canvas.yaxis[0].axis_label = plane.labels
        for target, (low, high) in zip(
            (self.canvas.x_range, self.canvas.y_range), plane.ends, strict=True
        ):
            set_span(target, low, high)
        start = plane.origin[plane.axes]
        self._handles = (
            {"start": (start, None)} if plane.problem.dimension + 1 not in plane.axes else {}
        )
        names: dict[str, list[Any]] = {"x": [], "y": [], "text": []}
        for (name, source), key in zip(self.regions.items(), ("avoid", "target"), strict=True):
            region = plane.region(getattr(formulas, key))
            polygons = [
                [ring.astype(np.float32) for ring in polygon] for polygon in plane.polygons(region)
            ]
            source.data = {
                side: [[[ring[:, n] for ring in rings] for rings in polygons]]
                for n, side in enumerate(("xs", "ys"))
            }
            if (heart := plane.heart(region)) is not None:
                for column, entry in zip(
                    names.values(),
                    (*heart, name if plane.problem.event.kind == "hitting" else ""),
                    strict=True,
                ):
                    column.append(entry)
            if plane.problem.event.kind == "hitting" and (disc := plane.disc(region)) is not None:
                self._handles[key] = (disc.centre, disc)
        self.names.data = names
        self.put(self.start, columns(start[:1], start[1:]))
        self.handles.selected.indices = []
        self.handles.data = {
            side: [float(place[n]) for place, _ in self._handles.values()]
            for n, side in enumerate("xy")
        }

    def _dragged(self, _: str, __: Any, new: dict[str, list[float]]) -> None:
        assert self._on_drag is not None
        for (key, (place, disc)), *moved in zip(
            self._handles.items(), new["x"], new["y"], strict=False
        ):
            if not np.allclose(place, moved, rtol=1e-9, atol=0):
                self._on_drag(key, np.array(moved), disc)
                return

    def show_backdrop(self, backdrop: Backdrop) -> None:
        assert self.plane is not None
        flat, title = len(backdrop.profile) > 0, f"{backdrop.name}: {MEANINGS[backdrop.name]}"
        self.shading.display(
            None
            if flat
            else Shade(title, backdrop.bands, self.plane.ends, backdrop.low, backdrop.high)
        )
        self.profile_axis.update(axis_label=f"{title} (the thick curve)", visible=flat)
        self.put(self.profile, columns(*backdrop.profile.T))
        height = backdrop.high - backdrop.low
        set_span(
            self.canvas.extra_y_ranges["right"],
            backdrop.low - 0.1 * height,
            backdrop.high + 0.1 * height,
        )

    def show_level_sets(self, low: float, high: float) -> None:
        assert self.plane is not None
        levels = np.linspace(low, high, LEVEL_SETS)
        self.put(
            self.level_sets,
            joined(line for level in levels for line in self.plane.level_set(level)),
        )

    def show_level(self, source: ColumnDataSource, level: float | None) -> None:
        self.put(
            source,
            joined([] if level is None or self.plane is None else self.plane.level_set(level)),
        )

    def show_instanton(self, points: np.ndarray | None) -> None:
        shown = (
            points is not None and self.plane is not None and max(self.plane.axes) < points.shape[1]
        )
        self.put(self.instanton, joined([points[:, self.plane.axes]] if shown else []))  # type: ignore[index, union-attr]
