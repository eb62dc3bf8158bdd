"""The page's plots for a notebook: `raresim_core.plot(subject)` gives a HoloViews layout.

The page's own figures draw the subject, and what they then hold is handed to HoloViews.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import CustomJSTickFormatter

import raresim_core as rs
from raresim_core.scores import watch
from raresim_core.theory.quasipotential import Costs

from .figures import comparison, studies, sweep
from .figures.chart import Chart
from .figures.chart_figure import ChartFigure
from .figures.figure import POWER_OF_TEN, Figure
from .figures.landscape import backdrop
from .figures.landscape.base import FaultsFigure, telling_level
from .figures.landscape.plane import Plane, default_axes, ranges
from .figures.layers import Areas, Curves, Layer
from .figures.levels import LevelAxis, LossFigure
from .session.jobs import Jobs
from .style.theme import BANDS, FAMILIES
from .tabs.watch.view import scene_for

SEED = 1  # of the run that stands for a problem
LEGEND = {"legend_position": "bottom", "legend_cols": 3, "fontsize": {"legend": 8}}


def _ignore(*_: object, **__: object) -> None:
    """Nothing can be dragged or pressed here."""


def _of_run(problem: rs.Problem) -> list[Figure]:
    run = watch(problem, SEED)
    run.finish()
    scene = scene_for(problem)(run.problem, Jobs(), _ignore)
    scene.reset(run.problem)
    scene.settle(run.problem)
    scene.pose(run)
    return [one for one in scene.figures if one.applies and (one.layers or one.shade)]


def _of_loss(loss: "rs.Loss") -> list[Figure]:
    problem, ends = loss.problem, (loss.levels[0], loss.levels[-1])
    plane = Plane(problem, default_axes(problem), ranges(problem, None, loss.costs.window))
    landscape, curve = FaultsFigure(_ignore, _ignore), LossFigure(LevelAxis())
    landscape.show_plane(plane)
    if isinstance(loss.costs, Costs):
        name = backdrop.choices(problem, has_costs=True)[0]
        landscape.show_backdrop(backdrop.backdrop(name, plane, loss.costs, {}))
    landscape.show_level_sets(ends)
    landscape.show_instanton(loss.costs.instanton)
    landscape.display(loss, loss.section_near(telling_level(loss)).level, np.empty(0))
    curve.axis.fit(*ends)
    curve.display(loss)
    return [landscape, curve]


def _of_shares(shares: "rs.VarianceShares") -> list[Figure]:
    if not len(shares.parts):
        return []
    figure = LossFigure(LevelAxis(), shares=True)
    figure.axis.fit(*shares.levels[[0, -1]])
    figure.display_shares(shares)
    return [figure]


def _of_charts(*charts: Chart) -> list[Figure]:
    figures = [ChartFigure(chart.title) for chart in charts]
    for figure, chart in zip(figures, charts, strict=True):
        figure.display(chart)
    return [*figures]


def _figures(subject: object) -> Sequence[Figure]:
    match subject:
        case rs.Problem():
            return _of_run(subject)
        case rs.Result():
            return _figures(rs.Comparison((rs.Candidate("runs", None, subject),)))
        case rs.Comparison():
            return _of_charts(*(sweep if subject.swept else comparison).charts(subject))
        case rs.Loss():
            return _of_loss(subject)
        case rs.Prediction():
            rates = [] if subject.rate is None else [studies.predicted_rates(subject)]
            return [*_of_charts(*rates), *_of_shares(subject.shares)]
        case rs.VarianceShares():
            return _of_shares(subject)
        case rs.ReactivePaths():
            return _of_charts(*studies.reactive(subject, subject.problem.model.variables[0]))
        case rs.Tail():
            return _of_charts(*studies.tail(subject))
        case rs.TwoClones():
            return _of_charts(studies.two_clones(subject))
        case rs.Ideal():
            return _of_charts(*studies.ideal(subject))
    raise TypeError(
        f"There is no plot of a {type(subject).__name__}. Pass a problem, or the result of a study."
    )


# From a figure to HoloViews


def _legend(figure: Figure, layers: list[Layer]) -> dict[Layer, str]:
    """The label of each layer that has one.

    Each entry of the legend goes to the layer of its name, or else to one that looks like it.
    """
    labels: dict[Layer, str] = {}
    for key in figure.keys:
        roles = FAMILIES if key.shape == "families" else (key.role,)
        dash = key.shape if key.shape in ("dashed", "dotted") else "solid"
        free = [one for one in layers if one not in labels]
        named = [one for one in free if one.name == key.label]
        alike = [one for one in free if one.look.role in roles and one.look.dash == dash]
        is_line = key.shape not in ("dot", "area")
        alike = [one for one in alike if (type(one.sheet) is Curves) == is_line]
        for layer in (named or alike)[:1]:
            labels[layer] = key.label
    return labels


def _polygons(points: np.ndarray) -> list[dict[str, Any]]:
    """An area's rings, as polygons for HoloViews.

    NaN parts the rings. One that turns against the first is a hole in the outline before it.
    """
    polygons: list[dict[str, Any]] = []
    first_turn = None
    for part in np.split(points, np.flatnonzero(np.isnan(points[:, 0]))):
        if len(ring := part[np.isfinite(part).all(axis=1)]):
            x, y = (ring - ring[0]).T.astype(float)
            turn = np.sign(x @ np.roll(y, 1) - y @ np.roll(x, 1))
            first_turn = turn if first_turn is None else first_turn
            if turn * first_turn < 0:
                polygons[-1]["holes"][0].append(ring)
            else:
                polygons.append({"x": ring[:, 0], "y": ring[:, 1], "holes": [[]]})
    return polygons


def _element(figure: Figure, layer: Layer, axes: list[hv.Dimension], label: str) -> hv.Element:
    look, points = layer.look, (layer.data["x"], layer.data["y"])
    color = figure.color(look.role)
    if isinstance(layer.sheet, Areas):
        area = hv.Polygons(_polygons(layer.points), axes, label=label)
        return area.opts(color=color, alpha=look.alpha, line_alpha=0, show_legend=bool(label))
    if isinstance(layer.sheet, Curves):
        curve = hv.Curve(points, *axes, label=label)
        return curve.opts(color=color, line_width=look.size, alpha=look.alpha, line_dash=look.dash)
    style = {"color": color, "size": look.size, "alpha": look.alpha, "marker": look.marker}
    if "value" not in layer.data:
        return hv.Scatter(points, *axes, label=label).opts(**style)
    if look.role == "heat":
        style |= {"color": "value", "cmap": list(color), "clim": (0, 1)}
    else:
        style["size"] = "value"
    return hv.Points((*points, layer.data["value"]), axes, "value", label=label).opts(**style)


def _elements(figure: Figure) -> Iterator[hv.Element]:
    x = hv.Dimension("x", label=figure.x_axis.axis_label or figure.x_axis.name or " ")
    y = hv.Dimension("y", label=figure.y_axis.axis_label or "  ")
    if (shade := figure.shade) is not None:
        middles = shade.low + (shade.bands + 0.5) * (shade.high - shade.low) / BANDS
        values = np.where(shade.bands < BANDS, middles, np.nan)
        image = hv.Image(values[::-1], [x, y], "value", bounds=tuple(shade.ends.T.ravel()))
        yield image.opts(
            cmap=list(figure.color(shade.palette)),
            colorbar=True,
            clabel=shade.title,
            clim=(shade.low, shade.high),
        )
    # An overlay has no right-hand axis, and nothing to drag by its (transparent) ring.
    layers = [one for one in figure.layers if one.sheet.axis == "default" and one.look.alpha]
    layers.sort(key=lambda layer: -layer.sheet.depth)
    labels = _legend(figure, layers)
    yield from (_element(figure, layer, [x, y], labels.get(layer, "")) for layer in layers)
    for label in figure.labels.shown:
        align = (
            ("right", "center", "left")[label.side + 1],
            ("top", "center", "bottom")[label.rise + 1],
        )
        text = hv.Text(label.x, label.y, label.text, 9, *align, kdims=[x, y])
        yield text.opts(color=figure.color(label.role))
    yield hv.Curve([], x, y)


def _overlay(figure: Figure) -> hv.Overlay:
    ticks: dict[str, object] = {
        f"{name}formatter": CustomJSTickFormatter(code=POWER_OF_TEN)
        for name, axis in (("x", figure.x_axis), ("y", figure.y_axis))
        if any(axis.tags)
    }
    size = {"frame_width": 380, "frame_height": 270}
    if "equal" in figure.canvas.tags:
        size = {"frame_width": 380, "data_aspect": 1}
    if not figure.y_axis.major_label_text_alpha:
        ticks["yticks"] = 0
    xlim, ylim = map(tuple, figure.shown_ends)
    return hv.Overlay([*_elements(figure)]).opts(
        title=figure.title, xlim=xlim, ylim=ylim, **LEGEND, **size, **ticks
    )


def plot(subject: object) -> hv.Layout:
    if "bokeh" not in hv.Store.renderers:
        hv.extension("bokeh", logo=False)
    return hv.Layout([*map(_overlay, _figures(subject))]).opts(shared_axes=False).cols(2)
