"""The charts of the studies that are no comparison, and of learning a score."""

import math
from collections.abc import Sequence

import numpy as np

from raresim_core import Ideal, Prediction, ReactivePaths, Tail, TwoClones
from raresim_core.theory import ideal_laws as laws

from .chart import (
    LN10,
    Chart,
    Scale,
    Series,
    Shade,
    banded,
    histogram,
    log10,
    thinned,
    through,
    with_band,
    with_errors,
    with_gaps,
)
from .landscape.plane import Plane, column_names

# Reactive paths, the curve of every threshold, the two-clone experiment, and the ideal case.

STAGES = 5
LOG_RATIO = Scale("ln(p̂ / p)")


def _weighted(
    title: str, meaning: str, label: str, values: np.ndarray, weights: np.ndarray | None
) -> Chart:
    heights, edges = np.histogram(values, 40, weights=weights, density=True)
    series = histogram(edges, heights, "blue", "reactive paths")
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
        _weighted(
            "Durations", "From a path's start to the event.", "time", found.durations, found.weights
        ),
        _weighted(
            "At the end",
            "The formula's law at the paths' ends.",
            formula[:60],
            found.at_ends(formula),
            found.weights,
        ),
    ]


def _outlines(found: ReactivePaths) -> list[Series]:
    plane, formulas = Plane(found.problem, (0, 1), found.window), found.problem.formulas
    series = [
        through(with_gaps(plane.outline(plane.region(formulas.avoid))), "line", "red", "A"),
        through(
            with_gaps(plane.outline(plane.region(formulas.target))), "line", "green", "the event"
        ),
    ]
    return [one for one in series if not one.is_empty]


def tail(found: Tail) -> list[Chart]:
    x, reach = found.thresholds, 2 * found.relative_errors / LN10
    logs = np.where(np.isfinite(found.log10_probabilities), found.log10_probabilities, np.nan)
    level, meaning = Scale("level l of the score"), found.problem.quantity.at_a_level
    if found.problem.kind.has_threshold:
        level, meaning = Scale("threshold a"), "The chance of ending above it."
    series = with_band(Series(x, logs, "line", "blue", "estimate"), reach, "± 2 standard errors")
    quantity = Scale(found.problem.quantity.name, log=True)
    charts = [Chart("Every threshold", meaning, level, quantity, series)]
    if found.return_times is not None:
        curve = [Series(log10(found.return_times), x, "bold", "blue", "return time")]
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


def _iterations(found: Ideal) -> Chart:
    counts = found.iterations
    width = max(int(np.ptp(counts)) // 30, 1)
    edges = np.arange(counts.min(), counts.max() + width + 1, width) - 0.5
    heights, _ = np.histogram(counts, edges, density=True)
    series = histogram(edges, heights, "blue", "runs")
    if found.kill == 1:
        whole = np.arange(edges[0] + 0.5, edges[-1])
        law = laws.iteration_law(found.log_probability, found.replicas, whole)
        series.append(Series(whole, law, "line", "ink", "Poisson(−n ln p)"))
    meaning = "For k = 1 their count is exactly Poisson."
    return Chart("Iterations", meaning, Scale("iterations"), Scale("chance"), series)


def _estimate_law(found: Ideal, heights: np.ndarray, edges: np.ndarray) -> Chart:
    x, variance = np.linspace(edges[0], edges[-1], 100), -found.log_probability / found.replicas
    normal = np.exp(-((x + variance / 2) ** 2) / (2 * variance)) / math.sqrt(2 * math.pi * variance)
    series = [
        *histogram(edges, heights, "blue", "runs"),
        Series(x, normal, "line", "ink", "log-normal limit"),
    ]
    meaning = "It is log-normal as n grows with −ln p / n fixed."
    return Chart("Law of the estimate", meaning, LOG_RATIO, Scale("density"), series)


def _variance(found: Ideal) -> Chart:
    runs, limit = np.arange(1, len(found.ratios) + 1), -found.log_probability
    so_far = found.replicas * np.square(found.ratios - 1).cumsum() / runs
    series = [
        Series(runs[9:], so_far[9:], "line", "blue", "runs so far"),
        Series([0, len(runs)], [limit, limit], "dashed", "ink", "−ln p", "The limit for large n."),
    ]
    meaning = "Var p̂ tends to −p² ln p / n."
    return Chart("Variance", meaning, Scale("runs"), Scale("n·Var p̂ / p²"), series)


def _rate_functions(found: Ideal, heights: np.ndarray, edges: np.ndarray) -> Chart:
    log_p, x = found.log_probability, np.linspace(edges[0], edges[-1], 100)
    x = x[x + log_p < 0]
    middles, seen = (edges[1:] + edges[:-1])[heights > 0] / 2, heights[heights > 0]
    measured = np.log(seen.max() / seen) / found.replicas
    fixed = laws.fixed_rate(log_p, x + log_p, STAGES)
    series = [
        Series(x, laws.adaptive_rate(log_p, x + log_p), "bold", "ink", "AMS"),
        Series(x, fixed, "dashed", "orange", f"{STAGES} fixed levels"),
        Series(x, laws.crude_rate(log_p, x + log_p), "dotted", "red", "crude"),
        Series(middles, measured, "dot", "blue", "runs", "−ln(density) / n, from its least value."),
    ]
    meaning = "p̂ is near y with a chance of about exp(−n I(y)). Steeper is better."
    return Chart("Rate function", meaning, LOG_RATIO, Scale("I(y)"), series)


def ideal(found: Ideal) -> list[Chart]:
    heights, edges = np.histogram(found.log_estimates - found.log_probability, 30, density=True)
    return [
        _iterations(found),
        _estimate_law(found, heights, edges),
        _variance(found),
        _rate_functions(found, heights, edges),
    ]


def predicted_rates(found: Prediction) -> Chart:
    """The rate that each theory gives."""
    from_generator = None if found.mean_time_error is None else found.rate
    rates = (from_generator, "blue", "generator"), (found.kramers_rate, "orange", "Eyring–Kramers")
    series = [
        Series(log10([rate]), [-place], "dot", color, label)
        for place, (rate, color, label) in enumerate(rates)
        if rate
    ]
    logs = np.concatenate([one.x for one in series])
    across = Scale("rate", log=True, ends=(logs.min() - 1, logs.max() + 1))
    return Chart("Predicted rate", "", across, Scale("", ends=(-2, 1), ticks=False), series)


# A score against the learned committor, and the rounds in which a better one is learned.

AGAINST, ROUNDS = "Score against committor", "Rounds"
MOST_STATES = 1500


def against_committor(scores: np.ndarray, log_committors: np.ndarray) -> Chart:
    some = thinned(len(scores), MOST_STATES)
    meaning = "States that the pilot runs passed through."
    states = Series(scores[some], log_committors[some], "speck", "blue", "visited states", meaning)
    meaning = (
        "A good score is a thin, rising curve. Where it is thick, states of equal score have "
        "very different chances."
    )
    # A few hopeless states must not flatten the rest.
    low = min(float(np.nanquantile(log_committors, 0.03)), -1.0)
    chance = Scale("ln q̂", ends=(1.1 * low, -0.06 * low))
    sample = "A sample of the states that pilot runs passed through."
    return Chart(AGAINST, meaning, Scale("score ξ"), chance, [states], sample=sample)


def rounds(variances: Sequence[float]) -> Chart:
    """The variance of the first score, and then of each that was learned."""
    x, y = list(range(len(variances))), log10(variances)
    meaning = "N·Var p̂ / p² in that round's pilot runs. They are few, so it is rough."
    series = [
        Series(
            x,
            y,
            "line",
            "green",
        ).only_drawn(),
        Series(x, y, "dot", "green", "relative variance", meaning),
    ]
    across = Scale("round (0 is the first score)", ends=(-0.3, max([2, *x]) + 0.3), counts=True)
    meaning = "Each round runs with the last score, and fits a new one to all the runs so far."
    return Chart(ROUNDS, meaning, across, Scale("variance", log=True), series)
