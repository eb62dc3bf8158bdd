"""What a figure shows, as plain data. The page draws it with Bokeh, a notebook with HoloViews."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..style.theme import BANDS

LN10 = math.log(10)
GAP = np.full((1, 2), np.nan)  # a point that breaks a line


class Data(NamedTuple):
    """The numbers behind a part of a figure, for its CSV. The axes name the columns x and y."""

    name: str
    columns: Mapping[str, ArrayLike]
    note: str = ""  # what it leaves out, if it is a sample


class Series(NamedTuple):
    """A set of points, and how to draw them. NaN breaks a line."""

    x: ArrayLike
    y: ArrayLike
    style: str  # hair, line, bold, dashed, dotted, area, dot, speck, cross, or heat
    color: str
    label: str = ""  # in the legend
    meaning: str = ""
    name: str = ""  # in the CSV, if there is no label
    values: ArrayLike = ()  # for heat: from 0 to 1
    data: Mapping[str, ArrayLike] | None = None  # what it stands for, if not for its points

    def only_drawn(self) -> "Series":
        """The same series, left out of the CSV."""
        return self._replace(data={})

    @property
    def is_empty(self) -> bool:
        return np.size(self.x) == 0


class Scale(NamedTuple):
    label: str
    log: bool = False  # whether the numbers are log10 of what is meant
    ends: tuple[float, float] | None = None
    ticks: bool = True
    counts: bool = False  # whether only whole numbers make sense

    def ends_for(self, columns: Iterable[ArrayLike]) -> tuple[float, float]:
        """Its own ends, or else some that hold all of these numbers."""
        if self.ends is not None:
            return self.ends
        values = np.concatenate([np.empty(0), *(np.asarray(column, float) for column in columns)])
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0, 1)
        margin = 0.06 * (high - low) or 0.1 * abs(high) or 0.5
        return float(low - margin), float(high + margin)


class Shade(NamedTuple):
    """An image, in bands of one colour from `low` to `high`."""

    title: str
    bands: np.ndarray  # [up, across]: a band's number; BANDS where there is no value
    ends: np.ndarray
    low: float
    high: float
    meaning: str = ""
    palette: str = "field"


class Chart(NamedTuple):
    title: str
    meaning: str
    x: Scale
    y: Scale
    series: list[Series]
    shade: Shade | None = None
    notice: str = ""
    is_equal: bool = False  # whether a unit is as long across as up
    sample: str = ""  # what the points leave out, for an export to say

    def ends(self) -> list[tuple[float, float]]:
        return [
            self.x.ends_for(series.x for series in self.series),
            self.y.ends_for(series.y for series in self.series),
        ]


def through(
    points: np.ndarray, style: str, color: str, label: str = "", meaning: str = "", name: str = ""
) -> Series:
    """A series from rows of x and y."""
    return Series(points[:, 0], points[:, 1], style, color, label, meaning, name)


def with_gaps(lines: Iterable[np.ndarray]) -> np.ndarray:
    """Many lines as one, which a browser draws five times as fast as a multi-line."""
    parts = [part for line in lines for part in (line, GAP)]
    return np.concatenate(parts) if parts else np.empty((0, 2))


def empty(title: str, notice: str) -> Chart:
    return Chart(title, "", Scale("", ticks=False), Scale("", ticks=False), [], notice=notice)


def log10(values: ArrayLike) -> np.ndarray:
    """log10 of each value, and NaN for one that is missing or not positive."""
    numbers = np.array(values, float)
    return np.log10(np.where(numbers > 0, numbers, np.nan))


def banded(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """See `Shade.bands`."""
    shares = (np.clip(values, -1e100, 1e100, dtype=float) - low) / (high - low or 1)
    return np.nan_to_num(np.clip(shares * BANDS, 0, BANDS - 1), nan=BANDS).astype(np.uint8)


def segments(x0: ArrayLike, y0: ArrayLike, x1: ArrayLike, y1: ArrayLike) -> np.ndarray:
    """The points of separate straight lines, each from (x0, y0) to (x1, y1)."""
    columns = np.broadcast_arrays(x0, y0, x1, y1, np.nan, np.nan)
    return np.stack(columns, axis=-1).reshape(-1, 2)


def with_errors(
    x: ArrayLike, y: ArrayLike, errors: ArrayLike, color: str, label: str, meaning: str = ""
) -> list[Series]:
    """Points, with bars of two standard errors."""
    middles, reach = np.array(y, float), 2 * np.array(errors, float)
    lines = segments(x, middles - reach, x, middles + reach)
    data = {"x": x, "y": middles, "standard error": errors}
    return [
        through(lines, "line", color).only_drawn(),
        Series(x, middles, "dot", color, label, meaning, data=data),
    ]


def bars(edges: np.ndarray, heights: np.ndarray) -> dict[str, ArrayLike]:
    """What a histogram's outline stands for."""
    middles = (edges[:-1] + edges[1:]) / 2
    return {"x": middles, "y": heights, "bin from": edges[:-1], "bin to": edges[1:]}


def histogram(
    edges: np.ndarray, heights: np.ndarray, color: str, label: str, floor: float = 0.0
) -> list[Series]:
    """A histogram, as its area and its outline."""
    outline = steps(edges, (heights - floor).clip(0)) + np.array([0, floor])
    return [
        through(outline, "area", color).only_drawn(),
        through(outline, "line", color, label)._replace(data=bars(edges, heights)),
    ]


def with_band(curve: Series, reach: np.ndarray, label: str = "") -> list[Series]:
    """The curve, on an area that reaches this far above and below it. A long one is thinned."""
    x, y = np.asarray(curve.x), np.asarray(curve.y)
    data, kept = {"x": x, "y": y, "low": y - reach, "high": y + reach}, thinned(len(x))
    area = band(*(data[name][kept] for name in ("x", "low", "high")))
    return [
        through(area, "area", curve.color, label).only_drawn(),
        curve._replace(x=x[kept], y=y[kept], data=data),
    ]


def steps(edges: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The points of a histogram's outline."""
    return np.column_stack([np.repeat(edges, 2), np.pad(np.repeat(heights, 2), 1)])


def band(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The points around the area between two curves."""
    known = np.isfinite(low) & np.isfinite(high)
    there, back = np.column_stack([x, low])[known], np.column_stack([x, high])[known]
    return np.vstack([there, back[::-1]])


def thinned(count: int, most: int = 400) -> np.ndarray:
    """Evenly spaced indices below `count`."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


def sample_of(shown: int, count: int, things: str) -> str:
    """The sentence for `Chart.sample`, which is empty if all are shown."""
    return f"A sample: {shown:,} of {count:,} {things}." if shown < count else ""


def jitter(indices: np.ndarray) -> np.ndarray:
    """Numbers from 0 to 1 that look scattered, and are the same in every frame."""
    return indices * 0.618034 % 1
