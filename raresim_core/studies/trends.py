"""What a sweep shows, beside what theory expects."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..methods import Ams, RateAlgorithm, algorithm_of
from ..methods.populations.base import end_time
from ..methods.populations.cloning import TILT
from ..plans.plan import Candidate
from ..problem import Problem, ProblemError
from ..problem.wording import readable, scientific, strict
from ..running.extrapolation import bias_power, fit_to_zero, polynomial_fit
from ..running.result import Result
from ..theory.equilibrium import ladder
from ..theory.loss.curve import shared_loss
from ..theory.markov.chain import BRIEF
from ..theory.rates.mean_time import barrier_of, rate_theory

NODES = 129
GENERATING_COLUMNS = ("tilt", "log_generating", "log_generating_error", "scgf")
SMALL_NOISE = (
    "As ε falls, −ε ln p̂ tends to U(x0, B) and ε ln(relative variance) to sup Loss "
    "(Theorem 3.17), but slowly: prefactors add a multiple of ε to each."
)

Fit = dict[str, float]
Measures = dict[str, float | None]


class Trend(NamedTuple):
    """What one candidate of a sweep shows, beside what theory expects.

    Attributes:
        values: Those of the key that is swept, in rising order.
        columns: Measured and predicted figures by name, with an entry for each value; NaN where
            there is none.
        fit: The figures of a curve through them, such as the limit as dt → 0. It may be empty.
        finding: The fit, in words.

    Examples:
        >>> found = rs.sweep(rs.load("double-well"), "replicas", [10, 20], runs=5, seed=1)
        >>> [trend] = found.trends.values()
        >>> trend.values.tolist(), len(trend.columns["work"])
        ([10.0, 20.0], 2)
    """

    values: np.ndarray
    columns: dict[str, np.ndarray]
    fit: dict[str, float]
    finding: str

    def to_dict(self) -> dict[str, Any]:
        """The values, the columns and the fit, ready for JSON."""
        return strict({"values": self.values, **self.columns, **self.fit})


def trend_of(key: str, series: Sequence[Candidate]) -> Trend:
    values = np.array([one.value for one in series], float)
    rows = [_measures(key, one.result) for one in series]
    names = dict.fromkeys(name for row in rows for name in row)
    columns = {name: np.array([row.get(name) for row in rows], float) for name in names}

    problem = series[0].result.problem
    logs, errors = columns["log_estimate"], columns["relative_error"]
    usable = np.isfinite(logs) & (errors > 0)
    can_fit = usable.sum() >= 2
    fit: Fit = {}
    finding = ""
    if can_fit and key == "dt" and problem.dynamics.diffuses:
        fit, finding = _fit_time_step(problem, values[usable], logs[usable], errors[usable])
    elif can_fit and key == "horizon" and problem.kind.has_threshold:
        fit, finding = _fit_rate(values[usable], logs[usable], errors[usable])
    elif can_fit and "inverse_epsilon" in columns:
        fit, finding = _fit_arrhenius(columns, usable)
    elif key == "epsilon" and "max_loss" in columns:
        finding = SMALL_NOISE
    if key == "horizon":
        generating, told = _fit_generating([one.result for one in series])
        fit, finding = fit | generating, f"{finding} {told}".strip()
    return Trend(values, columns, fit, finding)


def _fit_time_step(
    problem: Problem, dts: np.ndarray, logs: np.ndarray, errors: np.ndarray
) -> tuple[Fit, str]:
    """ln p̂ as a line or a parabola in dt, or in √dt, followed to dt = 0."""
    power, longest = bias_power(problem), dts.max()
    curve = fit_to_zero(dts**power, logs, errors)
    limit, slope, bend = [*curve.coefficients, 0.0][:3]
    log_bias = slope * longest**power + bend * longest ** (2 * power)
    bias = math.expm1(min(log_bias, 700))
    fit = {
        "power": power,
        "log_limit": limit,
        "limit_relative_error": curve.errors[0],
        "bias_slope": slope,
        "bias_bend": bend,
    }
    shape = "parabola" if bend else "line"
    axis = "√dt" if power < 1 else "dt"
    finding = (
        f"As dt → 0 the estimates tend to {scientific(limit / math.log(10))} ± "
        f"{readable(100 * curve.errors[0], 2)}%, on a {shape} in {axis}. "
        f"At dt = {longest:g} the bias is {bias:+.1%}."
    )
    return fit, finding


def _fit_rate(horizons: np.ndarray, logs: np.ndarray, errors: np.ndarray) -> tuple[Fit, str]:
    """The slope of ln(√T · p̂) against T.

    The prefactor of a large deviation falls like 1/√T (Bahadur and Rao), which a plain slope
    takes for decay.
    """
    (_, slope), (_, error) = polynomial_fit(horizons, logs + np.log(horizons) / 2, errors)
    (_, plain_slope), _ = polynomial_fit(horizons, logs, errors)
    fit = {"rate": -slope, "rate_error": error, "plain_rate": -plain_slope}
    return fit, f"The rate function is {-slope:.4g} ± {error:.1g}."


def _fit_arrhenius(columns: dict[str, np.ndarray], usable: np.ndarray) -> tuple[Fit, str]:
    """ln k as a line in 1/ε. Its slope tends to minus the quasipotential as ε falls."""
    points = (
        columns[name][usable] for name in ("inverse_epsilon", "log_estimate", "relative_error")
    )
    (log_prefactor, slope), (_, error) = polynomial_fit(*points)
    fit = {"activation": -slope, "activation_error": error, "log_prefactor": log_prefactor}
    finding = (
        f"Against 1/ε, ln k falls with a slope of {-slope:.4g} ± {error:.1g}, "
        f"from a prefactor of {scientific(log_prefactor / math.log(10), 2)}."
    )
    if np.isfinite(cost := columns["cost"][0]):
        finding += f" As ε falls, the slope tends to the quasipotential of B, which is {cost:.4g}."
    return fit, finding


def _measures(key: str, result: Result) -> Measures:
    is_positive = result.log10_estimate is not None
    measures = {
        "log_estimate": result.log_estimate if is_positive else None,
        "relative_error": result.relative_error,
        "relative_variance": result.relative_variance,
        "work": result.work,
        "steps_a_run": result.steps / max(len(result.rows), 1),
    }
    if key == "epsilon" and issubclass(algorithm_of(result.problem), RateAlgorithm):
        measures |= _arrhenius_measures(result.problem)
    elif key == "epsilon" and result.problem.kind.is_race:
        measures |= _small_noise_measures(result)
    if not result.problem.kind.has_paths:
        measures |= _decay_rates(result)
    return measures | _generating_measures(result)


def _small_noise_measures(result: Result) -> Measures:
    """−ε ln p̂ and ε ln(relative variance), and their limits where there is a grid."""
    problem, variance = result.problem, result.relative_variance
    epsilon = problem.model.epsilon
    is_positive = result.log10_estimate is not None
    measures = {
        "measured_cost": -epsilon * (result.log_estimate or 0) if is_positive else None,
        "measured_loss": epsilon * math.log(variance) if variance else None,
    }
    with suppress(ProblemError):
        curve = shared_loss(problem, NODES)
        measures["cost"] = curve.cost
        measures["max_loss"] = curve.max_loss if issubclass(algorithm_of(problem), Ams) else None
    return measures


def _arrhenius_measures(problem: Problem) -> Measures:
    """ln k by the generator and by the Eyring–Kramers law, and the slope that both tend to."""
    measures: Measures = {"inverse_epsilon": 1 / problem.model.epsilon, "cost": None}
    with suppress(ProblemError):
        measures["cost"] = barrier_of(problem)
        theory = rate_theory(problem, NODES, BRIEF)
        if theory.generated:
            measures["predicted_log_rate"] = -math.log(theory.generated.mean_time)
        if theory.law:
            measures["kramers_log_rate"] = theory.law.log_rate
    return measures


def _decay_rates(result: Result) -> Measures:
    """−ε ln(variance × time) at equilibrium, and what theory says of it for two wells."""
    problem, variance = result.problem, result.relative_variance
    measures: Measures = {"measured_decay_rate": None}
    if variance:
        time = (problem.event.horizon or 0) * (1 - problem.method.burn_in)
        log_variance = math.log(variance * time) + 2 * (result.log_estimate or 0)
        measures["measured_decay_rate"] = -problem.model.epsilon * log_variance
    with suppress(ProblemError):
        wells = ladder(problem)
        is_tempered = "temperatures" in algorithm_of(problem).keys
        measures["decay_rate_bound"] = wells.bound(wells.ladder if is_tempered else (1.0,))
        measures["ideal_decay_rate"] = 2 * wells.target_height
    return measures


# The scaled cumulant generating function λ(k), from runs that are tilted by k.
#
# Such runs tell ln E exp(k∫Φ dt), which tends to λ(k)·T plus a constant from the path's two ends.
# So λ is the slope against the horizon T. Its Legendre transform is the rate function:
#
#     I(a) = max over k of k·a − λ(k)


def _generating_measures(result: Result) -> dict[str, float | None]:
    """ln E exp(k∫Φ dt) and its error, if the runs were tilted."""
    if TILT.name not in result.method_keys:
        return {}
    return {name: result.measures.get(name) for name in GENERATING_COLUMNS}


def _fit_generating(results: Sequence[Result]) -> tuple[dict[str, float], str]:
    """λ, and k·a − λ, which is at most I(a), from one tilt at several horizons."""
    told = [result for result in results if "log_generating_error" in result.measures]
    if len(told) < 2 or len(tilts := {result.measures["tilt"] for result in told}) > 1:
        return {}, ""
    [tilt], horizons = tilts, np.array([end_time(result.problem) for result in told])
    logs, errors = (
        np.array([one.measures[name] for one in told]) for name in GENERATING_COLUMNS[1:3]
    )
    if not np.ptp(horizons) or not math.isfinite(logs.sum()):
        return {}, ""
    scgf = error = 0.0
    if errors.all():
        (_, scgf), (_, error) = polynomial_fit(horizons, logs, errors)
    elif tilt:  # the gain is not random
        scgf = float(np.polyfit(horizons, logs, 1)[0])
    fit = {"scgf_tilt": tilt, "scgf_limit": scgf, "scgf_limit_error": error}
    finding = f"The scaled cumulant generating function is λ({tilt:g}) = {scgf:.4g} ± {error:.1g}"
    problem = told[0].problem
    if problem.kind.has_memory:
        fit["legendre_rate"] = tilt * (problem.event.threshold or 0) - scgf
        finding += f", so k·a − λ = {fit['legendre_rate']:.4g}"
    return fit, f"{finding}."
