"""A figure's data as CSV: a row for each point, under the headings of its axes."""

import re
from collections.abc import Iterator

import numpy as np
from bokeh.models import Axis

from raresim_core.plans import Cell, csv_text

from ..controls.parts import File
from ..style.theme import BANDS
from .chart import Data, Shade, thinned
from .figure import Figure

MOST_NODES = 140  # along a side of an image


def _heading(axis: Axis) -> str:
    """An axis that goes without a label on the page has a name."""
    return "".join([*axis.tags[:1], axis.axis_label or axis.name or "height"])


def _of_shade(shade: Shade) -> Data:
    """The page holds only the band that a value lies in. The outermost bands are open."""
    sizes = shade.bands.shape[::-1]
    across, up = np.meshgrid(*(thinned(size, MOST_NODES) for size in sizes))
    bands = shade.bands[up, across].ravel().astype(int)
    x, y = (
        low + (high - low) * (nodes.ravel() + 0.5) / size
        for nodes, (low, high), size in zip((across, up), shade.ends, sizes, strict=True)
    )
    edges = np.array([-np.inf, *np.linspace(shade.low, shade.high, BANDS + 1)[1:-1], np.inf])
    known = bands < BANDS
    columns = {"x": x[known], "y": y[known]}
    columns |= {"low": edges[bands[known]], "high": edges[bands[known] + 1]}
    note = "A sample on a grid. The value at each point lies between low and high."
    return Data(shade.title or "backdrop", columns, note)


def _rows(data: Data) -> Iterator[dict[str, Cell]]:
    """Where NaN parts lines, each has its number."""
    columns = {name: np.asarray(values) for name, values in data.columns.items()}
    is_gap = np.isnan(columns["x"]) if "x" in columns else np.zeros(0, bool)
    if is_gap.any():
        columns = {name: values[~is_gap] for name, values in columns.items()}
        if len(lines := np.unique(is_gap.cumsum()[~is_gap], return_inverse=True)[1]) and lines[-1]:
            columns["line"] = lines + 1
    for place, row in enumerate(zip(*columns.values(), strict=True)):
        note = {"note": data.note} if data.note and not place else {}
        yield {"series": data.name, **dict(zip(columns, row, strict=True)), **note}


def csv_file(figure: Figure) -> File:
    shade = figure.shading.shade
    parts = [*figure.data(), *([_of_shade(shade)] if shade else [])]
    rows = [row for data in parts for row in _rows(data)]
    names = dict.fromkeys(["series", *(name for row in rows for name in row)])
    axes = {"x": _heading(figure.x_axis), "y": _heading(figure.y_axis)}
    table: dict[str, list[Cell]] = {}
    for name in sorted(names, key=lambda name: name == "note"):
        heading = axes.get(name, name)
        while heading in table or (name in axes and heading in names.keys() - axes.keys()):
            heading += " (axis)"  # a variable may be called anything
        table[heading] = [row.get(name) for row in rows]
    stem = re.sub(r"\W+", "-", figure.title, flags=re.ASCII).strip("-") or "figure"
    return File(f"{stem}.csv", csv_text(table).encode("utf-8-sig"))
