"""Draws any `Chart`, in one figure that stays while the data change."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, LinearColorMapper, Patch, Scatter

from .chart import Chart, Series
from .figure import Key, Figure, columns, label_powers_of_ten, set_span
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
    """`on_tap(x, y)` hears of clicks. Only a `shaded` plot can show an image, since its scale cannot be added later."""

    def __init__(
        self, name: str, on_tap: Callable[[float, float], None] | None = None, shaded: bool = False
    ) -> None:
        super().__init__(name, "")
        self.canvas.yaxis.ticker.desired_num_ticks = 4
        self._layers: dict[tuple[str, str, int], Any] = {}
        self._shading = Shading(self) if shaded else None
        self.chart: Chart | None = None
        if on_tap is not None:
            self.canvas.on_event("tap", lambda event: on_tap(event.x, event.y))

    def _layer(self, series: Series, count: int) -> Any:
        if (key := (series.style, series.color, count)) not in self._layers:
            if series.style in LINES:
                self.line(series.color, LINES[series.style][0], **LINES[series.style][1])
            elif series.style in DOTS:
                self.dots(series.color, DOTS[series.style][0], **DOTS[series.style][1])
            elif series.style == "area":
                glyph = self.add(
                    Patch(x="x", y="y", fill_alpha=0.3, line_alpha=0),
                    ColumnDataSource(columns([], [])),
                )
                self.paint(glyph, fill_color=series.color)
            else:
                fill = {
                    "field": "value",
                    "transform": LinearColorMapper(self.color("heat"), low=0, high=1),
                }
                glyph = self.add(
                    Scatter(x="x", y="y", fill_color=fill),
                    ColumnDataSource(columns([], [], value=[])),
                )
                self.paint(glyph, line_color="ink")
                self.scale(glyph, size=17)
            self._layers[key] = self.canvas.renderers[-1]
        return self._layers[key]

    def display(self, chart: Chart) -> None:
        counts, unused = Counter[tuple[str, str]](), set(self._layers.values())
        for series in chart.series:
            counts[series.style, series.color] += 1
            layer = self._layer(series, counts[series.style, series.color])
            unused.discard(layer)
            layer.name = series.label or series.name
            self.put(
                layer.data_source,
                columns(
                    series.x, series.y, **{"value": series.values} if series.style == "heat" else {}
                ),
            )
        for layer in unused:
            self.put(
                layer.data_source,
                {name: np.empty(0, np.float32) for name in layer.data_source.data},
            )
        if self._shading is not None:
            self._shading.display(chart.shade)
            self.canvas.grid.visible = chart.shade is None
        axes = (
            (self.canvas.xaxis[0], self.canvas.x_range),
            (self.canvas.yaxis[0], self.canvas.y_range),
        )
        for (axis, target), scale, (low, high) in zip(
            axes, (chart.x, chart.y), chart.ends(), strict=True
        ):
            axis.update(axis_label=scale.label, major_label_text_alpha=float(scale.ticks))
            label_powers_of_ten(axis, scale.log, high - low > 2.2)
            axis.ticker.min_interval = max(axis.ticker.min_interval, float(scale.counts))
            set_span(target, low, high)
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
