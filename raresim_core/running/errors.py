"""The error of an estimate, its interval and its cost, as functions of the runs' outcome."""

import math

import numpy as np
from scipy import special

from ..methods import algorithm_of
from ..methods.outcome import FEW_RUNS, LN10, Outcome

SMALLEST_LOG = math.log(np.finfo(float).tiny)
LARGEST_LOG10 = 308
WORK_ERROR = 0.1  # the relative error for which `work` is told


def spread_error(outcome: Outcome) -> float | None:
    """The relative error by the runs' spread, or by one run's genealogy or batches."""
    ratios, rows = outcome.ratios, outcome.rows
    runs = len(ratios)
    if runs == 0:
        return None
    if runs == 1:
        if outcome.problem.starts_in_target:
            return 0.0
        variance = rows[0]["relative_variance"]
        return math.sqrt(variance) if rows[0]["ancestors"] > 1 and variance > 1e-12 else None
    variance = ratios.var(ddof=1)
    if runs < FEW_RUNS:  # they may agree by luck, so what each tells of itself is a floor
        variance = max(variance, np.nan_to_num(rows["relative_variance"]) @ ratios**2 / runs)
    return math.sqrt(variance / runs)


def standard_error(outcome: Outcome, relative_error: float | None) -> float | None:
    log_estimate = outcome.mean.log
    if relative_error is None or log_estimate is None or log_estimate < SMALLEST_LOG:
        return None
    return relative_error * abs(outcome.estimate or 0)


def _reach(outcome: Outcome, relative_error: float) -> float:
    """Half of a 95% interval by Student's law, over the estimate."""
    rows = outcome.rows
    freedom = len(rows) - 1 if len(rows) > 1 else max(rows[0]["ancestors"] - 1, 1)
    return float(special.stdtrit(freedom, 0.975)) * relative_error


def _upper_stretch(outcome: Outcome) -> float:
    """How much further an interval must reach upward, by the first term of Edgeworth's series.

    Runs that lack their few large values are low, and look too even as well (Hall; Johnson).
    """
    gaps = outcome.ratios - 1
    if len(gaps) < FEW_RUNS or not gaps.any():
        return 1.0
    skewness = float((gaps**3).sum() / (gaps**2).sum() ** 1.5)  # of the mean
    quantile = float(special.stdtrit(len(gaps) - 1, 0.975))
    return 1 + max(skewness, 0) * (2 * quantile**2 + 1) / (6 * quantile)


def log10_interval(outcome: Outcome, relative_error: float | None) -> tuple[float, float] | None:
    """A 95% interval. It is taken in the logarithm, since the estimates lean to the right."""
    quantity, centre = outcome.problem.quantity, outcome.log10_estimate
    if relative_error is None or centre is None or quantity.lowest < 0:
        return None
    reach = _reach(outcome, relative_error) / LN10
    most = max(centre, math.log10(quantity.highest))
    return centre - reach, min(centre + reach * _upper_stretch(outcome), most)


def interval(outcome: Outcome, relative_error: float | None) -> tuple[float, float] | None:
    if (ends := log10_interval(outcome, relative_error)) is not None:
        low, high = ends
        return 10 ** min(low, LARGEST_LOG10), 10 ** min(high, LARGEST_LOG10)
    estimate = outcome.estimate
    if relative_error is None or estimate is None:
        return None
    reach = _reach(outcome, relative_error) * abs(estimate)
    return estimate - reach, estimate + reach


def relative_variance(outcome: Outcome) -> float | None:
    if len(outcome.ratios) < 2:
        return None
    paths = algorithm_of(outcome.problem).paths_a_run(outcome.problem)
    return paths * float(outcome.ratios.var(ddof=1))


def work(outcome: Outcome, relative_error: float | None) -> float | None:
    if not relative_error or len(outcome.rows) < 2:
        return None
    return outcome.steps * (relative_error / WORK_ERROR) ** 2


def work_error(outcome: Outcome) -> float:
    """The error of ln(variance / mean²), by each run's influence; at least that of normal runs."""
    gaps = outcome.ratios - 1
    influence = gaps**2 / ((gaps**2).mean() or 1) - 2 * gaps
    return float(max(influence.std(), math.sqrt(2)) / math.sqrt(len(gaps)))
