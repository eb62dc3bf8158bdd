"""The page's plots for a notebook: `raresim_core.plot(subject)` gives a HoloViews layout."""

from collections.abc import Iterator

import holoviews as hv
import numpy as np
from bokeh.models import CustomJSTickFormatter

import raresim_core as rs
from raresim_core.plans.plan import Candidate

from .figures import comparison, stills, studies, sweep
from .figures.chart import Chart, Series
from .figures.chart_figure import DOTS, LINES
from .figures.figure import POWER_OF_TEN
from .style.theme import BANDS, COLORS


def _charts(subject: object) -> list[Chart]:
    match subject:
        case rs.Problem():
            return stills.of_run(subject)
        case rs.Result():
            return comparison.charts(rs.Comparison((Candidate("runs", None, subject),)))
        case rs.Comparison():
            return (sweep if subject.swept else comparison).charts(subject)
        case rs.Loss():
            return stills.of_loss(subject)
        case rs.Prediction():
            return stills.of_prediction(subject)
        case rs.VarianceShares():
            return [stills.of_shares(subject)]
        case rs.ReactivePaths():
            return studies.reactive(subject, subject.problem.model.variables[0])
        case rs.Tail():
            return studies.tail(subject)
        case rs.TwoClones():
            return [studies.two_clones(subject)]
        case rs.Ideal():
            return studies.ideal(subject)
    raise TypeError(
        f"There is no plot of a {type(subject).__name__}. Pass a problem, or the result of a study."
    )


def _element(series: Series, x: hv.Dimension, y: hv.Dimension) -> hv.Element:
    color = COLORS[series.color][0] if series.color in COLORS else series.color
    points = (np.array(series.x, float), np.array(series.y, float))
    if series.style in LINES:
        look = LINES[series.style]
        return hv.Curve(points, x, y, label=series.label).opts(
            color=color, line_width=look.size, alpha=look.alpha, line_dash=look.dash
        )
    if series.style == "area":
        return hv.Polygons([points], [x, y], label=series.label).opts(
            color=color, alpha=0.3, line_alpha=0
        )
    if series.style == "heat":
        return hv.Points((*points, series.values), [x, y], "share").opts(
            color="share", cmap=list(color), size=15, clim=(0, 1)
        )
    look = DOTS[series.style]
    return hv.Scatter(points, x, y, label=series.label).opts(
        color=color, size=look.size, alpha=look.alpha, marker=look.marker
    )


def _layers(chart: Chart) -> Iterator[hv.Element]:
    x = hv.Dimension("x", label=chart.x.label or " ")
    y = hv.Dimension("y", label=chart.y.label or "  ")
    if (shade := chart.shade) is not None:
        middles = shade.low + (shade.bands + 0.5) * (shade.high - shade.low) / BANDS
        values = np.where(shade.bands < BANDS, middles, np.nan)
        image = hv.Image(values[::-1], [x, y], "value", bounds=tuple(shade.ends.T.ravel()))
        yield image.opts(
            cmap=list(COLORS[shade.palette][0]),
            colorbar=True,
            clabel=shade.title,
            clim=(shade.low, shade.high),
        )
    yield from (_element(series, x, y) for series in chart.series if not series.is_empty)
    yield hv.Curve([], x, y)


def plot(subject: object) -> hv.Layout:
    if "bokeh" not in hv.Store.renderers:
        hv.extension("bokeh", logo=False)
    overlays = []
    for chart in _charts(subject):
        ticks = {
            f"{axis}formatter": CustomJSTickFormatter(code=POWER_OF_TEN)
            for axis in "xy"
            if getattr(chart, axis).log
        }
        size = {"width": 470, "height": 340, "fontsize": {"legend": 8}}
        xlim, ylim = chart.ends()
        if chart.is_equal:
            size = {"frame_width": 330, "data_aspect": 1, "fontsize": {"legend": 8}}
        overlays.append(
            hv.Overlay([*_layers(chart)]).opts(
                title=chart.title, xlim=xlim, ylim=ylim, **size, **ticks
            )
        )
    return hv.Layout(overlays).opts(shared_axes=False).cols(2)
