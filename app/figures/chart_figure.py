"""Draws any `Chart`, in one figure that stays while the data change."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, GlyphRenderer, LinearColorMapper, Patch, Scatter

from .chart import Chart
from .figure import Figure, columns, label_powers_of_ten, set_span
from .legend import Key
from .shading import Shading

LINES: dict[str, tuple[float, dict[str, Any]]] = {
    "hair": (1, {"line_alpha": 0.7}),
    "line": (1.6, {}),
    "bold": (2.8, {}),
    "dashed": (1.6, {"line_dash": "dashed"}),
    "dotted": (1.6, {"line_dash": "dotted"}),
}
DOTS: dict[str, tuple[float, dict[str, Any]]] = {
    "dot": (8, {}),
    "speck": (4, {"fill_alpha": 0.55, "line_alpha": 0}),
    "cross": (5, {"marker": "x"}),
}
SWATCHES = {"hair": "line", "speck": "dot", "cross": "dot"}


class ChartFigure(Figure):
    """`on_tap(x, y)` hears of clicks.

    Only a `shaded` figure can show an image, since its colour bar cannot be added later.
    """

    def __init__(
        self, name: str, on_tap: Callable[[float, float], None] | None = None, shaded: bool = False
    ) -> None:
        super().__init__(name, "")
        self.canvas.yaxis.ticker.desired_num_ticks = 4
        self._layers: dict[tuple[str, str, int], GlyphRenderer] = {}
        self._shading = Shading(self) if shaded else None
        self.chart: Chart | None = None
        if on_tap is not None:
            self.canvas.on_event("tap", lambda event: on_tap(event.x, event.y))

    def _add_layer(self, style: str, color: str) -> GlyphRenderer:
        if style in LINES:
            width, options = LINES[style]
            self.line(color, width, **options)
        elif style in DOTS:
            size, options = DOTS[style]
            self.dots(color, size, **options)
        elif style == "area":
            glyph = Patch(x="x", y="y", fill_alpha=0.3, line_alpha=0)
            self.add(glyph, ColumnDataSource(columns([], [])))
            self.paint(glyph, fill_color=color)
        else:
            mapper = LinearColorMapper(self.color("heat"), low=0, high=1)
            glyph = Scatter(x="x", y="y", fill_color={"field": "value", "transform": mapper})
            self.add(glyph, ColumnDataSource(columns([], [], value=[])))
            self.paint(glyph, line_color="ink")
            self.scale(glyph, size=17)
        return self.canvas.renderers[-1]

    def _show_series(self, chart: Chart) -> None:
        """Layers are used again by series that look the same, and emptied if there is none."""
        counts, unused = Counter[tuple[str, str]](), set(self._layers.values())
        for series in chart.series:
            counts[series.style, series.color] += 1
            key = (series.style, series.color, counts[series.style, series.color])
            if key not in self._layers:
                self._layers[key] = self._add_layer(series.style, series.color)
            layer = self._layers[key]
            unused.discard(layer)
            layer.name = series.label or series.name
            heat = {"value": series.values} if series.style == "heat" else {}
            self.put(layer.data_source, columns(series.x, series.y, **heat))
        for layer in unused:
            source = layer.data_source
            self.put(source, {name: np.empty(0, np.float32) for name in source.data})

    def _show_scales(self, chart: Chart) -> None:
        canvas, (across, up) = self.canvas, chart.ends()
        for axis, span, scale, (low, high) in (
            (canvas.xaxis[0], canvas.x_range, chart.x, across),
            (canvas.yaxis[0], canvas.y_range, chart.y, up),
        ):
            axis.update(axis_label=scale.label, major_label_text_alpha=float(scale.ticks))
            label_powers_of_ten(axis, scale.log, whole=high - low > 2.2)
            axis.ticker.min_interval = max(axis.ticker.min_interval, float(scale.counts))
            set_span(span, low, high)

    def display(self, chart: Chart) -> None:
        self._show_series(chart)
        if self._shading is not None:
            self._shading.display(chart.shade)
            self.canvas.grid.visible = chart.shade is None
        self._show_scales(chart)
        keys = tuple(
            Key(one.label, one.color, SWATCHES.get(one.style, one.style), one.meaning)
            for one in chart.series
            if one.label
        )
        if (chart.title, keys) != (self.title, self.keys) or self.chart is None:
            self.title, self.meaning = chart.title, chart.meaning
            self.explain(*keys)
        self.chart = chart
        self.notify(chart.notice)
