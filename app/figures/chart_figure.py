"""Draws any `Chart`, in one figure that stays while the data change."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from .chart import Chart
from .figure import Figure, label_powers_of_ten
from .layers import Layer, Look, scale_key
from .legend import Key

LINES = {
    "hair": Look("", 1, alpha=0.7),
    "line": Look("", 1.6),
    "bold": Look("", 2.8),
    "dashed": Look("", 1.6, dash="dashed"),
    "dotted": Look("", 1.6, dash="dotted"),
}
DOTS = {
    "dot": Look("", 8),
    "speck": Look("", 4, alpha=0.55),
    "cross": Look("", 5, marker="x"),
    "heat": Look("", 17),
}
SWATCHES = {"hair": "line", "speck": "dot", "cross": "dot"}


class ChartFigure(Figure):
    """A figure that draws any `Chart`. `on_tap(x, y)` hears of clicks."""

    def __init__(self, name: str, on_tap: Callable[[float, float], None] | None = None) -> None:
        super().__init__(name, "")
        self.y_axis.ticker.desired_num_ticks = 4
        self._layers: dict[tuple[str, str, int], Layer] = {}
        self.chart: Chart | None = None
        if on_tap is not None:
            self.canvas.on_event("tap", lambda event: on_tap(event.x, event.y))

    def _add_layer(self, style: str, color: str) -> Layer:
        if style in LINES:
            return self.line("", LINES[style]._replace(role=color))
        if style in DOTS:
            return self.dots("", DOTS[style]._replace(role=color))
        return self.area("", Look(color, 0, alpha=0.3))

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
            layer.restyle(layer.look, series.label or series.name)
            heat = {"value": series.values} if series.style == "heat" else {}
            layer.put(series.x, series.y, **heat)
            layer.stands_for = series.data
        for layer in unused:
            layer.put()

    def _show_scales(self, chart: Chart) -> None:
        ends = np.array(chart.ends())
        axes, scales = (self.x_axis, self.y_axis), (chart.x, chart.y)
        for axis, scale, (low, high) in zip(axes, scales, ends, strict=True):
            axis.update(axis_label=scale.label, major_label_text_alpha=float(scale.ticks))
            label_powers_of_ten(axis, scale.log, whole=high - low > 2.2)
            axis.ticker.min_interval = max(axis.ticker.min_interval, float(scale.counts))
        self.x_axis.ticker.desired_num_ticks = 4 if chart.x.log else 6  # powers are long
        self.fit(ends)
        self.keep_shape(chart.is_equal)

    def display(self, chart: Chart) -> None:
        self._show_series(chart)
        self.shading.put(chart.shade)
        self.show_grid(chart.shade is None)
        self._show_scales(chart)
        keys = [
            Key(one.label, one.color, SWATCHES.get(one.style, one.style), one.meaning)
            for one in chart.series
            if one.label
        ]
        if chart.shade is not None:
            keys.append(scale_key(chart.shade))
        self.retitle(chart.title, chart.meaning)
        self.explain(*keys)
        self.note_sample(chart.sample)
        self.chart = chart
        self.notify(chart.notice)
