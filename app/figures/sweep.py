"""A sweep, beside what theory expects of it."""

from collections.abc import Iterator

import numpy as np

from raresim_core import Comparison, Trend

from ..style.theme import CANDIDATES
from .chart import LN10, Chart, Scale, Series, log10, with_errors
from .comparison import estimate_name, every_run

NAMES = {
    "epsilon": "noise ε",
    "replicas": "replicas N",
    "kill": "kill k",
    "horizon": "horizon T",
    "swap_rate": "swap rate",
}
THEORIES = {
    "predicted_log_rate": (
        "line",
        "muted",
        "generator",
        "The exact rate as dt → 0, from equations.",
    ),
    "kramers_log_rate": ("dashed", "red", "Eyring–Kramers", "From the well and the saddle alone."),
}


class _Sweep:
    def __init__(self, comparison: Comparison) -> None:
        self.key, self.trends = comparison.swept or "", comparison.trends
        values = np.concatenate([trend.values for trend in self.trends.values()])
        spread_out = (
            values.min() > 0
            and values.max() > 12 * values.min()
            and self.key not in ("epsilon", "dt")
        )
        self.scale = Scale(NAMES.get(self.key, self.key), log=bool(spread_out))

    def __iter__(self) -> Iterator[tuple[str, str, np.ndarray, Trend]]:
        for (label, trend), color in zip(self.trends.items(), CANDIDATES, strict=False):
            yield label[:40], color, log10(trend.values) if self.scale.log else trend.values, trend

    def has(self, column: str) -> bool:
        return any(column in trend.columns for trend in self.trends.values())

    def curves(self, column: str, style: str, label: str = "", log: bool = False) -> list[Series]:
        found: list[Series] = []
        for name, color, x, trend in self:
            y = trend.columns.get(column, x * np.nan)
            y = log10(y) if log else y
            in_legend = "" if found else label
            curve = Series(x, y, style, color, in_legend, name=f"{name}: {label or column}")
            if style == "line":
                found += [curve.only_drawn(), Series(x, y, "dot", color, name)]
            else:
                found.append(curve)
        return found

    def against(
        self, title: str, meaning: str, measured: tuple[str, str], *expected: tuple[str, str]
    ) -> Chart:
        series = self.curves(measured[0], "line", measured[1])
        for (column, label), style in zip(expected, ("dashed", "dotted"), strict=False):
            series += self.curves(column, style, label)
        return Chart(title, meaning, self.scale, Scale(measured[1]), series)


def _fit_to_zero(trend: Trend, reach: float, color: str) -> Series:
    x = np.linspace(0, reach, 30)
    terms = [trend.fit["bias_bend"], trend.fit["bias_slope"], trend.fit["log_limit"]]
    meaning = "The gap from its left end is the bias."
    return Series(x, np.polyval(terms, x) / LN10, "dashed", color, "fit, to dt = 0", meaning)


def _estimates(sweep: _Sweep, name: str) -> Chart:
    series, scale = [], sweep.scale
    for label, color, x, trend in sweep:
        if "power" in trend.fit:
            power = trend.fit["power"]
            x, scale = trend.values**power, Scale("√dt" if power < 1 else "dt")
            series.append(_fit_to_zero(trend, x.max(), color))
        logs, errors = trend.columns["log_estimate"], trend.columns["relative_error"]
        series += with_errors(x, logs / LN10, errors / LN10, color, label)
    meaning = "With bars of two standard errors."
    return Chart("Estimates", meaning, scale, Scale(name, log=True), series)


def _arrhenius(sweep: _Sweep) -> Chart:
    """Theory is drawn once, beside the first candidate."""
    series = []
    for label, color, epsilons, trend in sweep:
        logs, errors = trend.columns["log_estimate"], trend.columns["relative_error"]
        label = label if len(sweep.trends) > 1 else "measured"
        series += with_errors(1 / epsilons, logs / LN10, errors / LN10, color, label)
    first = next(iter(sweep.trends.values()))
    x, columns = 1 / first.values, first.columns
    theory = [
        Series(x, columns[column] / LN10, style, color, label, meaning)
        for column, (style, color, label, meaning) in THEORIES.items()
        if column in columns
    ]
    cost, known = columns["cost"][0], np.flatnonzero(np.isfinite(columns["log_estimate"]))
    if np.isfinite(cost) and len(known):
        line = columns["log_estimate"][known[0]] - cost * (x - x[known[0]])
        meaning = "ln k falls by the quasipotential of B. It is drawn through the last point."
        theory.append(Series(x, line / LN10, "dotted", "ink", f"slope −{cost:.3g}", meaning))
    meaning = "As ε falls, ln k becomes a line in 1/ε. The bars are of two standard errors."
    return Chart("Arrhenius plot", meaning, Scale("1/ε"), Scale("rate", log=True), theory + series)


def _with_notice(chart: Chart) -> Chart:
    has_points = any(np.isfinite(series.y).any() for series in chart.series)
    return chart if has_points else chart._replace(notice="No estimate yet.")


def rates(comparison: Comparison) -> Chart:
    thresholds, found, errors = np.array(comparison.rates).reshape(-1, 3).T
    meaning = "The slope of −ln(p̂ √T) against the horizon T, with two standard errors."
    series = with_errors(thresholds, found, errors, "blue", "measured", meaning)
    if len(thresholds) > 1:
        x = np.linspace(min(thresholds.min(), 0), thresholds.max(), 50)
        weights = thresholds**2 / np.maximum(errors, 1e-12) ** 2
        factor = weights @ found / (weights @ thresholds**2)
        if np.abs((found - factor * thresholds**2) / errors).max() < 4:
            label, why = f"{factor:.3g} a²", "A Gaussian average has a parabola."
            series.append(Series(x, factor * x * x, "dashed", "ink", label, why))
    return Chart("Rate function", meaning, Scale("threshold a"), Scale("I(a)"), series)


def generating_function(comparison: Comparison) -> Chart:
    tilts, found, errors = np.array(comparison.scgf).T
    meaning = (
        "The slope of ln E exp(k∫Φ dt) against T. Its Legendre transform is the rate function."
    )
    series = with_errors(tilts, found, errors, "blue", "measured", "With two standard errors.")
    return Chart("Generating function", meaning, Scale("tilt k"), Scale("λ(k)"), series)


def charts(comparison: Comparison) -> list[Chart]:
    sweep = _Sweep(comparison)

    def plain(title: str, meaning: str, column: str, label: str) -> Chart:
        return Chart(
            title,
            meaning,
            sweep.scale,
            Scale(label, log=True),
            sweep.curves(column, "line", log=True),
        )

    third = plain("Relative variance", "N·Var p̂ / p².", "relative_variance", "relative variance")
    fourth = plain("Work for 10% accuracy", "Variance times work. Less is better.", "work", "steps")
    if sweep.has("measured_cost"):
        third = sweep.against(
            "Rarity", "They meet as ε → 0.", ("measured_cost", "−ε ln p̂"), ("cost", "U(x₀, B)")
        )
        meaning = (
            "They meet as ε → 0 (Theorem 3.17). "
            "The ideal −ln p and other prefactors lift the measured curve."
        )
        fourth = sweep.against(
            "Variance", meaning, ("measured_loss", "ε ln(rel. variance)"), ("max_loss", "sup Loss")
        )
    elif sweep.has("measured_decay_rate") and sweep.key in ("epsilon", "temperatures"):
        expected = ("decay_rate_bound", "Theorem 4.4"), ("ideal_decay_rate", "best possible")
        third = sweep.against(
            "Decay rate", "Higher is better.", ("measured_decay_rate", "−ε ln(T·Var)"), *expected
        )
    elif comparison.rates:
        third = generating_function(comparison) if comparison.scgf else third
        fourth = rates(comparison)
    elif sweep.key == "horizon":
        fourth = plain("Work a run", "The mean number of steps in one run.", "steps_a_run", "steps")
    if sweep.has("inverse_epsilon"):
        second = _arrhenius(sweep)
    else:
        second = _estimates(sweep, estimate_name(comparison.results))
    found = [every_run(comparison), second, third, fourth]
    if sweep.key == "epsilon":
        reach = 1.06 * max(trend.values.max() for trend in sweep.trends.values())
        found[2:] = [chart._replace(x=chart.x._replace(ends=(0, reach))) for chart in found[2:]]
    return [_with_notice(chart) for chart in found]
