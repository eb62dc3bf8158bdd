"""What a sweep shows, beside what theory expects."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..plans.plan import Candidate
from ..problem import ProblemError
from ..problem.wording import readable, scientific, strict
from ..running.extrapolation import bias_power, fit_to_zero, polynomial_fit
from ..running.result import Result
from ..theory.equilibrium.ladder import ladder
from ..theory.loss.curve import shared_loss

NODES = 129


class Trend(NamedTuple):
    values: np.ndarray
    columns: dict[str, np.ndarray]  # an entry for each value; NaN where there is none
    fit: dict[str, float]
    finding: str

    def to_dict(self) -> dict[str, Any]:
        return strict({"values": self.values, **self.columns, **self.fit})


def trend(key: str, series: Sequence["Candidate"]) -> Trend:
    values, results = np.array([one.value for one in series], float), [one.result for one in series]
    rows = [_measures(key, result) for result in results]
    columns = {
        name: np.array([row.get(name) for row in rows], float) for row in rows for name in row
    }
    logs, errors = columns["log_estimate"], columns["relative_error"]
    usable, kind = np.isfinite(logs) & (errors > 0), results[0].problem.event.kind
    fit: dict[str, float] = {}
    finding = ""
    if usable.sum() >= 2 and key == "dt" and results[0].problem.model.dynamics == "diffusion":
        power, longest = bias_power(results[0].problem), values[usable].max()
        curve = fit_to_zero(values[usable] ** power, logs[usable], errors[usable])
        limit, slope, bend = [*curve.coefficients, 0.0][:3]
        bias = math.expm1(min(slope * longest**power + bend * longest ** (2 * power), 700))
        fit = {"power": power, "log_limit": limit, "limit_relative_error": curve.errors[0]}
        fit |= {"bias_slope": slope, "bias_bend": bend}
        shape = f"{'parabola' if bend else 'line'} in {'√dt' if power < 1 else 'dt'}"
        finding = (
            f"As dt → 0 the estimates tend to {scientific(limit / math.log(10))} ± "
            f"{readable(100 * curve.errors[0], 2)}%, on a {shape}. At dt = {longest:g} the bias is {bias:+.1%}."
        )
    elif usable.sum() >= 2 and key == "horizon" and kind in ("terminal", "average"):
        horizons, logs, errors = values[usable], logs[usable], errors[usable]
        # The prefactor of a large deviation falls like 1/√T (Bahadur and Rao), which a plain slope takes for decay.
        (_, slope), (_, error) = polynomial_fit(horizons, logs + np.log(horizons) / 2, errors)
        fit = {
            "rate": -slope,
            "rate_error": error,
            "plain_rate": -polynomial_fit(horizons, logs, errors)[0][1],
        }
        finding = f"The rate function is {-slope:.4g} ± {error:.1g}."
    elif key == "epsilon" and "max_loss" in columns:
        finding = (
            "As ε falls, −ε ln p̂ tends to U(x0, B) and ε ln(relative variance) to sup Loss (Theorem 3.17), "
            "but slowly: prefactors add a multiple of ε to each."
        )
    return Trend(values, columns, fit, finding)


def _measures(key: str, result: Result) -> dict[str, float | None]:
    problem, epsilon = result.problem, result.problem.model.epsilon
    positive = result.log10_estimate is not None
    found = {
        "log_estimate": result.log_estimate if positive else None,
        **{name: getattr(result, name) for name in ("relative_error", "relative_variance", "work")},
        "steps_a_run": result.steps / max(len(result.rows), 1),
    }
    variance = result.relative_variance
    if key == "epsilon" and problem.event.kind == "hitting":
        found["measured_cost"] = -epsilon * (result.log_estimate or 0) if positive else None
        found["measured_loss"] = epsilon * math.log(variance) if variance else None
        with suppress(ProblemError):
            curve = shared_loss(problem, NODES)
            found |= {
                "cost": curve.cost,
                "max_loss": curve.max_loss if problem.method.algorithm == "ams" else None,
            }
    if problem.event.kind == "stationary":
        time = (problem.event.horizon or 0) * (1 - problem.method.burn_in)
        log_variance = (
            math.log(variance * time) + 2 * (result.log_estimate or 0) if variance else None
        )
        found["measured_decay_rate"] = None if log_variance is None else -epsilon * log_variance
        with suppress(ProblemError):
            wells = ladder(problem)
            found["decay_rate_bound"] = wells.bound(
                (1.0,) if problem.method.algorithm == "crude" else wells.ladder
            )
            found["ideal_decay_rate"] = 2 * wells.target_height
    return found
