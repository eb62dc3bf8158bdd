"""Candidates side by side."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from raresim_core import Comparison, Result
from raresim_core.methods import MultilevelSplitting, algorithm_of, rarity_of
from raresim_core.theory import ideal_laws

from ..style.theme import CANDIDATES
from .chart import (
    LN10,
    Chart,
    Scale,
    Series,
    band,
    histogram,
    jitter,
    log10,
    sample_of,
    segments,
    through,
    with_band,
)

MOST_DOTS = 600


class Row(NamedTuple):
    """A candidate, as it is drawn."""

    place: int
    label: str
    color: str
    result: Result


def estimate_name(results: Sequence[Result]) -> str:
    labels = {result.problem.quantity.label for result in results}
    return labels.pop() if len(labels) == 1 else "estimate"


def _of_one_run(comparison: Comparison) -> Scale:
    return Scale(f"one run's {estimate_name(comparison.results)}", log=True)


def colors(comparison: Comparison) -> list[str]:
    """A colour for each candidate; or in a sweep of several, for each of those."""
    keys: list[object] = [one.label for one in comparison.candidates]
    if len(set(keys)) == 1:
        keys = [one.value for one in comparison.candidates]
    palette = dict(zip(dict.fromkeys(keys), cycle(CANDIDATES)))
    return [palette[key] for key in keys]


def _rows(comparison: Comparison) -> list[Row]:
    """The candidates with an estimate above 0, since the scales are logarithmic."""
    colored = zip(comparison.candidates, colors(comparison), strict=True)
    return [
        Row(place, comparison.title(candidate), color, candidate.result)
        for place, (candidate, color) in enumerate(colored)
        if candidate.result.log10_estimate is not None
    ]


def _row_scale(comparison: Comparison) -> Scale:
    return Scale("candidate", ends=(0.5 - len(comparison.candidates), 0.5), ticks=False)


def run_places(comparison: Comparison) -> np.ndarray:
    """Rows of a candidate, a run, and its x and y in `every_run`. The largest is among them."""
    most = MOST_DOTS * 3 // max(len(comparison.candidates), 3)
    found = [np.empty((0, 4))]
    for place, _, _, result in _rows(comparison):
        runs = np.union1d(np.flatnonzero(result.ratios > 0)[:most], result.ratios.argmax())
        x, y = result.log_estimates[runs] / LN10, -place + 0.6 * (jitter(runs) - 0.5)
        found.append(np.column_stack([np.full(len(runs), place), runs, x, y]))
    return np.concatenate(found)


def every_run(comparison: Comparison) -> Chart:
    places, series = run_places(comparison), []
    for place, label, color, result in _rows(comparison):
        mean = result.log10_estimate or 0
        low, high = result.log10_interval or (mean, mean)
        in_legend = label[:40] if len(comparison.candidates) <= len(CANDIDATES) else ""
        interval = segments(low, -place, high, -place)
        dots = through(places[places[:, 0] == place, 2:], "speck", color, in_legend, label, label)
        runs = {"x": result.log_estimates / LN10, "run": np.arange(len(result.rows))}
        summary = {"x": [mean], "low": [low], "high": [high]} if high > low else {"x": [mean]}
        series += [
            dots._replace(data=runs),
            through(interval, "bold", "ink").only_drawn(),
            Series([mean], [-place], "dot", "ink", name=f"{label}: mean", data=summary),
        ]
    if series:
        series.append(Series((), (), "bold", "ink", "mean, 95% interval"))
    above = sum(np.count_nonzero(row.result.ratios > 0) for row in _rows(comparison))
    sample = sample_of(len(places), int(above), "runs above 0")
    meaning = (
        "Each dot is a run above 0, and the black mark is the mean with its interval. "
        "Click a dot to replay it."
    )
    scales = _of_one_run(comparison), _row_scale(comparison)
    return Chart("Every run (click one)", meaning, *scales, series, sample=sample)


def _ideal_law(result: Result, low: float, high: float) -> Series:
    x, replicas = np.linspace(low, high, 200), result.problem.method.replicas
    log_p = min(-rarity_of(result.rows), -1e-9)
    log_chances = x * LN10 - (result.log_estimate or 0) + log_p  # a rate is a multiple of one
    density = LN10 * ideal_laws.log_estimate_density(log_p, replicas, log_chances)
    meaning = (
        "The law of AMS with exact conditional sampling, which is the best that any score can do."
    )
    area = through(band(x, 0 * x, density), "area", "muted", f"ideal, N = {replicas}", meaning)
    return area._replace(data={"x": x, "y": density})


def histograms(comparison: Comparison) -> Chart:
    rows, series = _rows(comparison), []
    if rows:
        logs = [row.result.log_estimates[row.result.ratios > 0] / LN10 for row in rows]
        every = np.concatenate(logs)
        edges = np.linspace(np.quantile(every, 0.003) - 0.05, every.max() + 0.05, 33)
        splitting = [
            row.result
            for row in rows
            if issubclass(algorithm_of(row.result.problem), MultilevelSplitting)
        ]
        if splitting:
            best = min(splitting, key=lambda result: result.relative_error or 1)
            series.append(_ideal_law(best, edges[0], edges[-1]))
        for row, some in zip(rows, logs, strict=True):
            heights = np.histogram(some, edges)[0] / len(row.result.rows) / np.diff(edges)
            series.append(histogram(edges, heights, row.color, row.label[:40])[-1])
    meaning = "A wide law whose peak lies left of its mean gives apparent bias."
    return Chart("Histograms", meaning, _of_one_run(comparison), Scale("density"), series)


def _running_mean(label: str, color: str, result: Result) -> list[Series]:
    ratios = result.ratios
    runs = np.arange(1, len(ratios) + 1)
    means = ratios.cumsum() / runs
    variances = (np.square(ratios).cumsum() / runs - means**2).clip(0)
    errors = np.sqrt(variances / np.maximum(runs - 1, 1))
    logs = log10(means) + (result.log10_estimate or 0)
    reach = 2 * errors / np.where(means > 0, means, np.nan) / LN10
    return with_band(Series(runs, logs, "line", color, label[:40], label), reach)


def running_means(labelled: list[tuple[str, str, Result]]) -> Chart:
    """Each result's mean, as its runs add up. Each result comes after its label and its colour."""
    series = []
    for label, color, result in labelled:
        series += _running_mean(label, color, result)
    results = [result for _, _, result in labelled]
    centres = [result.log10_estimate or 0 for result in results] or [0]
    largest_error = max((result.relative_error or 1 for result in results), default=0)
    reach = min(max(4 * largest_error, 0.1), 1)
    runs = Scale("runs", ends=(0, max((len(result.rows) for result in results), default=1)))
    estimate = Scale(
        estimate_name(results), log=True, ends=(min(centres) - reach, max(centres) + reach)
    )
    meaning = "The mean so far, with its 95% band. A sudden leap is a run that carries the mean."
    return Chart("Running mean", meaning, runs, estimate, series)


def costs(comparison: Comparison) -> Chart:
    series = []
    for place, label, color, result in _rows(comparison):
        if result.work:
            work, reach = math.log10(result.work), 2 * result.work_error / LN10
            interval = segments(work - reach, -place, work + reach, -place)
            data = {"x": [work], "low": [work - reach], "high": [work + reach]}
            series += [
                through(interval, "bold", color).only_drawn(),
                Series([work], [-place], "dot", color, label[:40], label, data=data),
            ]
    meaning = "Variance times work. Less is better, and a bar spans two standard errors either way."
    work_scale = Scale("steps", log=True)
    return Chart("Work for 10% accuracy", meaning, work_scale, _row_scale(comparison), series)


def charts(comparison: Comparison) -> list[Chart]:
    rows = _rows(comparison)
    means = running_means([(row.label, row.color, row.result) for row in rows])
    found = [every_run(comparison), histograms(comparison), means, costs(comparison)]
    notice = "No estimate is above 0 so far, and these plots are on a logarithmic scale."
    return found if rows else [chart._replace(notice=notice) for chart in found]
