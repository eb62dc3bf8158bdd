"""What a chart is."""

from typing import Any, NamedTuple

import numpy as np

from .shading import Shade


class Series(NamedTuple):
    """NaN breaks a line. `style` is hair, line, bold, dashed, dotted, area, dot, speck, cross, or heat."""

    x: Any
    y: Any
    style: str
    color: str
    label: str = ""  # in the legend
    meaning: str = ""
    name: str = ""  # in the CSV, if there is no label
    values: Any = None  # for heat: from 0 to 1


class Scale(NamedTuple):
    label: str
    log: bool = False  # whether the numbers are log10 of what is meant
    ends: tuple[float, float] | None = None
    ticks: bool = True
    counts: bool = False  # whether only whole numbers make sense


class Chart(NamedTuple):
    title: str
    meaning: str
    x: Scale
    y: Scale
    series: list[Series]
    shade: Shade | None = None
    notice: str = ""

    def ends(self) -> list[tuple[float, float]]:
        found = []
        for axis, scale in enumerate((self.x, self.y)):
            values = np.concatenate(
                [np.empty(0), *(np.asarray(series[axis], float) for series in self.series)]
            )
            values = values[np.isfinite(values)] if scale.ends is None else values[:0]
            low, high = (values.min(), values.max()) if len(values) else (0, 1)
            margin = 0.06 * (high - low) or 0.1 * abs(high) or 0.5
            found.append(scale.ends or (float(low - margin), float(high + margin)))
        return found


def through(
    points: np.ndarray, style: str, color: str, label: str = "", meaning: str = "", **others: Any
) -> Series:
    """A series from rows of x and y."""
    return Series(points[:, 0], points[:, 1], style, color, label, meaning, **others)


def empty(title: str, notice: str) -> Chart:
    return Chart(title, "", Scale("", ticks=False), Scale("", ticks=False), [], notice=notice)


def log10(values: Any) -> np.ndarray:
    """NaN for what is missing or not positive."""
    values = np.array(values, float)
    return np.log10(np.where(values > 0, values, np.nan))


def segments(x0: Any, y0: Any, x1: Any, y1: Any) -> tuple[np.ndarray, np.ndarray]:
    x0, y0, x1, y1, gap = np.broadcast_arrays(*map(np.atleast_1d, (x0, y0, x1, y1, np.nan)))
    return np.column_stack([x0, x1, gap]).ravel(), np.column_stack([y0, y1, gap]).ravel()


def with_errors(
    x: Any, y: Any, errors: Any, color: str, label: str, meaning: str = ""
) -> list[Series]:
    """Points, with bars of two standard errors."""
    y, reach = np.array(y, float), 2 * np.array(errors, float)
    bars = Series(
        *segments(x, y - reach, x, y + reach), "line", color, name=f"{label}: ± 2 standard errors"
    )
    return [bars, Series(x, y, "dot", color, label, meaning)]


def steps(edges: np.ndarray, heights: np.ndarray, base: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """The outline of a histogram."""
    return np.repeat(edges, 2), np.concatenate([[base], np.repeat(heights, 2), [base]])


def band(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    known = np.isfinite(low) & np.isfinite(high)
    return np.append(x[known], x[known][::-1]), np.append(low[known], high[known][::-1])


def thinned(count: int, most: int = 400) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))
