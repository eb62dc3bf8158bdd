"""Candidates side by side."""

import math
from itertools import cycle

import numpy as np

from raresim_core import Comparison, Result
from raresim_core.theory.ideal_laws import log_estimate_density

from ..style.theme import CANDIDATES
from .chart import Chart, Scale, Series, band, log10, segments, steps, thinned, through

LN10 = math.log(10)
MOST_DOTS = 600


def _positive(comparison: Comparison) -> list[tuple[int, str, str, Result]]:
    found = zip(comparison.candidates, cycle(CANDIDATES))
    return [
        (row, comparison.title(one), color, one.result)
        for row, (one, color) in enumerate(found)
        if one.result.log10_estimate is not None
    ]


def run_places(comparison: Comparison) -> np.ndarray:
    """Rows of a candidate, a run, and that run's x and y in `every_run`. The largest is always among them."""
    found = [np.empty((0, 4))]
    for row, _, _, result in _positive(comparison):
        runs = np.flatnonzero(result.ratios > 0)
        runs = np.union1d(
            runs[: MOST_DOTS * 3 // max(len(comparison.candidates), 3)], result.ratios.argmax()
        )
        heights = -row + 0.6 * (runs * 0.618034 % 1 - 0.5)
        found.append(
            np.column_stack(
                [np.full(len(runs), row), runs, result.log_estimates[runs] / LN10, heights]
            )
        )
    return np.concatenate(found)


def every_run(comparison: Comparison) -> Chart:
    places, series = run_places(comparison), []
    for row, label, color, result in _positive(comparison):
        low, high = result.log10_interval or (result.log10_estimate,) * 2
        series += [
            through(
                places[places[:, 0] == row, 2:],
                "speck",
                color,
                label[:40] * (len(comparison.candidates) <= 6),
                label,
            ),
            Series(*segments(low, -row, high, -row), "bold", "ink", name=f"{label}: 95% interval"),
            Series([result.log10_estimate], [-row], "dot", "ink", name=f"{label}: mean"),
        ]
    meaning = "Each dot is a run above 0, and the black mark is the mean with its interval. Click a dot to replay it."
    rows = Scale("candidate", ends=(0.5 - len(comparison.candidates), 0.5), ticks=False)
    return Chart(
        "Every run (click one)", meaning, Scale("one run's estimate", log=True), rows, series
    )


def histograms(comparison: Comparison) -> Chart:
    found, series = _positive(comparison), []
    logs = [result.log_estimates[result.ratios > 0] / LN10 for *_, result in found]
    if found:
        every = np.concatenate(logs)
        edges = np.linspace(np.quantile(every, 0.003) - 0.05, every.max() + 0.05, 33)
        splitting = [
            result for *_, result in found if result.problem.method.algorithm in ("ams", "fms")
        ]
        if splitting:
            best, x = (
                min(splitting, key=lambda result: result.relative_error or 1),
                np.linspace(edges[0], edges[-1], 200),
            )
            replicas = best.problem.method.replicas
            ideal = LN10 * log_estimate_density(
                min(best.log_estimate or 0, -1e-9), replicas, x * LN10
            )
            meaning = "The law of AMS with exact conditional sampling, which is the best that any score can do."
            series.append(
                Series(*band(x, 0 * x, ideal), "area", "muted", f"ideal, N = {replicas}", meaning)
            )
        for (_, label, color, result), some in zip(found, logs, strict=True):
            heights = np.histogram(some, edges)[0] / len(result.rows) / np.diff(edges)
            series.append(Series(*steps(edges, heights), "line", color, name=label))
    meaning = "A wide law whose peak lies left of its mean gives apparent bias."
    return Chart(
        "Histograms", meaning, Scale("one run's estimate", log=True), Scale("density"), series
    )


def running_mean(result: Result, color: str, label: str, count: int | None = None) -> list[Series]:
    ratios = result.ratios[:count]
    runs = np.arange(1, len(ratios) + 1)
    means, kept = ratios.cumsum() / runs, thinned(len(ratios))
    errors = np.sqrt(
        (np.square(ratios).cumsum() / runs - means**2).clip(0) / np.maximum(runs - 1, 1)
    )
    logs, reach = (
        log10(means) + (result.log10_estimate or 0),
        2 * errors / np.where(means > 0, means, np.nan) / LN10,
    )
    return [
        Series(
            *band(runs[kept], (logs - reach)[kept], (logs + reach)[kept]),
            "area",
            color,
            name=f"{label}: interval",
        ),
        Series(runs[kept], logs[kept], "line", color, name=label),
    ]


def running_means(results: list[tuple[str, str, Result]], count: int | None = None) -> Chart:
    series = [
        one for label, color, result in results for one in running_mean(result, color, label, count)
    ]
    centres = [result.log10_estimate or 0 for *_, result in results] or [0]
    reach = min(max(0.1, *(4 * (result.relative_error or 1) for *_, result in results), 0.1), 1)
    meaning = "The mean so far, with its 95% band. A sudden leap is a run that carries the mean."
    runs = Scale("runs", ends=(0, max((len(result.rows) for *_, result in results), default=1)))
    return Chart(
        "Running mean",
        meaning,
        runs,
        Scale("estimate", True, (min(centres) - reach, max(centres) + reach)),
        series,
    )


def costs(comparison: Comparison) -> Chart:
    series = []
    for row, label, color, result in _positive(comparison):
        if result.work:
            work, reach = math.log10(result.work), 2 * result.work_error / LN10
            series += [
                Series(
                    *segments(work - reach, -row, work + reach, -row),
                    "bold",
                    color,
                    name=f"{label}: interval",
                ),
                Series([work], [-row], "dot", color, name=label),
            ]
    meaning = "Variance times work. Less is better, and a bar spans two standard errors either way."
    rows = Scale("candidate", ends=(0.5 - len(comparison.candidates), 0.5), ticks=False)
    return Chart("Work for 10% accuracy", meaning, Scale("steps", log=True), rows, series)


def charts(comparison: Comparison) -> list[Chart]:
    means = running_means(
        [(label, color, result) for _, label, color, result in _positive(comparison)]
    )
    found = [every_run(comparison), histograms(comparison), means, costs(comparison)]
    notice = "No estimate is above 0 so far, and these plots are on a logarithmic scale."
    return found if _positive(comparison) else [chart._replace(notice=notice) for chart in found]
