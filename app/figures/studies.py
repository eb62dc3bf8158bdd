"""Reactive paths, the curve of every threshold, the two-clone experiment, and the ideal case."""

import math

import numpy as np

from raresim_core import Ideal, ReactivePaths, Tail, TwoClones
from raresim_core.theory import ideal_laws as laws

from .chart import Chart, Scale, Series, band, log10, steps, with_errors
from .comparison import LN10
from .figure import joined
from .landscape.plane import Plane, column_names
from .shading import Shade, banded

STAGES = 5


def _weighted(
    title: str, meaning: str, label: str, values: np.ndarray, weights: np.ndarray | None
) -> Chart:
    heights, edges = np.histogram(values, 40, weights=weights, density=True)
    outline = steps(edges, heights)
    series = [
        Series(*outline, "area", "blue", name="density"),
        Series(*outline, "line", "blue", name="outline"),
    ]
    return Chart(title, meaning, Scale(label), Scale("density"), series)


def reactive(found: ReactivePaths, formula: str) -> list[Chart]:
    logs = log10(found.density.T / (found.density.max() or 1))
    shade = Shade("log₁₀ of the density, over its peak", banded(logs, -3, 0), found.window, -3, 0)
    x, y = (
        Scale(label, ends=tuple(ends))
        for label, ends in zip(column_names(found.problem), found.window, strict=False)
    )
    start = (*found.problem.model.start, 0.0)
    series = [Series(start[:1], start[1:2], "dot", "ink", "x₀"), *_outlines(found)]
    meaning = (
        "Where the paths that reach the event spend their time, each run weighted by its estimate."
    )
    return [
        Chart("Reactive paths", meaning, x, y, series, shade),
        _weighted("Durations", "From x₀ to the event.", "time", found.durations, found.weights),
        _weighted(
            "At the end",
            "The formula's law at the paths' ends.",
            "the formula",
            found.at_ends(formula),
            found.weights,
        ),
    ]


def _outlines(found: ReactivePaths) -> list[Series]:
    plane, formulas = Plane(found.problem, (0, 1), found.window), found.problem.formulas
    sets = ((formulas.avoid, "red", "A"), (formulas.target, "green", "the event"))
    rings = [
        (joined(plane.outline(plane.region(region))), color, label) for region, color, label in sets
    ]
    return [
        Series(ring["x"], ring["y"], "line", color, label)
        for ring, color, label in rings
        if len(ring["x"])
    ]


def tail(found: Tail) -> list[Chart]:
    ending = found.problem.event.kind in ("terminal", "average")
    x, logs = (
        found.thresholds,
        np.where(np.isfinite(found.log10_probabilities), found.log10_probabilities, np.nan),
    )
    reach, level = (
        2 * found.relative_errors / LN10,
        Scale("threshold a" if ending else "level l of the score"),
    )
    meaning = "The chance of ending above it." if ending else "The chance that the score passes it."
    series = [
        Series(*band(x, logs - reach, logs + reach), "area", "blue", "± 2 standard errors"),
        Series(x, logs, "line", "blue", "estimate"),
    ]
    charts = [Chart("Every threshold", meaning, level, Scale("probability", log=True), series)]
    if found.return_times is not None:
        curve = [Series(log10(found.return_times), x, "bold", "blue", name="return time")]
        meaning = "The mean wait for the score to pass each level, once the start is forgotten."
        charts.append(Chart("Return times", meaning, Scale("return time", log=True), level, curve))
    return charts


def two_clones(found: TwoClones) -> Chart:
    limit = Series(
        [0, found.epsilons.max()],
        [found.limit] * 2,
        "dotted",
        "ink",
        "sup Loss − 2U",
        "The limit as ε → 0.",
    )
    grid = Series(
        found.epsilons, found.predicted, "line", "muted", "grid", "From the committor at each ε."
    )
    counted = with_errors(
        found.epsilons,
        found.measured,
        found.errors,
        "blue",
        "counted",
        "From runs of two replicas.",
    )
    meaning = "P is the chance that AMS with two replicas is over within one iteration (§5.8)."
    return Chart("Two clones", meaning, Scale("noise ε"), Scale("ε ln P"), [limit, grid, *counted])


def ideal(found: Ideal) -> list[Chart]:
    log_p, size, logs = (
        found.log_probability,
        found.replicas,
        found.log_estimates - found.log_probability,
    )
    width = max(int(np.ptp(found.iterations)) // 30, 1)
    edges = np.arange(found.iterations.min(), found.iterations.max() + width + 1, width) - 0.5
    counts = [
        Series(
            *steps(edges, np.histogram(found.iterations, edges, density=True)[0]),
            "area",
            "blue",
            "runs",
        )
    ]
    if found.kill == 1:
        whole = np.arange(edges[0] + 0.5, edges[-1])
        counts.append(
            Series(whole, laws.iteration_law(log_p, size, whole), "line", "ink", "Poisson(−n ln p)")
        )

    spread, (heights, edges) = -log_p / size, np.histogram(logs, 30, density=True)
    x = np.linspace(edges[0], edges[-1], 100)
    normal = np.exp(-((x + spread / 2) ** 2) / (2 * spread)) / math.sqrt(2 * math.pi * spread)
    law = [
        Series(*steps(edges, heights), "area", "blue", "runs"),
        Series(x, normal, "line", "ink", "log-normal limit"),
    ]

    runs = np.arange(1, len(logs) + 1)
    variances = [
        Series(
            runs[9:],
            size * (np.square(found.ratios - 1).cumsum() / runs)[9:],
            "line",
            "blue",
            "runs so far",
        ),
        Series([0, len(logs)], [-log_p] * 2, "dashed", "ink", "−ln p", "The limit for large n."),
    ]

    x = x[x + log_p < 0]
    middles, seen = (edges[1:] + edges[:-1])[heights > 0] / 2, heights[heights > 0]
    rates = [
        Series(x, laws.adaptive_rate(log_p, x + log_p), "bold", "ink", "AMS"),
        Series(
            x,
            laws.fixed_rate(log_p, x + log_p, STAGES),
            "dashed",
            "orange",
            f"{STAGES} fixed levels",
        ),
        Series(x, laws.crude_rate(log_p, x + log_p), "dotted", "red", "crude"),
        Series(
            middles,
            np.log(seen.max() / seen) / size,
            "dot",
            "blue",
            "runs",
            "−ln(density) / n, from its least value.",
        ),
    ]
    ratio = Scale("ln(p̂ / p)")
    return [
        Chart(
            "Iterations",
            "For k = 1 their count is exactly Poisson.",
            Scale("iterations"),
            Scale("chance"),
            counts,
        ),
        Chart(
            "Law of the estimate",
            "It is log-normal as n grows with −ln p / n fixed.",
            ratio,
            Scale("density"),
            law,
        ),
        Chart(
            "Variance",
            "Var p̂ tends to −p² ln p / n.",
            Scale("runs"),
            Scale("n·Var p̂ / p²"),
            variances,
        ),
        Chart(
            "Rate function",
            "p̂ is near y with a chance of about exp(−n I(y)). Steeper is better.",
            ratio,
            Scale("I(y)"),
            rates,
        ),
    ]
