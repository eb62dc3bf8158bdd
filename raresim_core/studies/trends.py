"""What a sweep shows, beside what theory expects."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..problem import ProblemError
from ..problem.wording import readable, strict
from ..theory.ladder import ladder
from ..theory.loss import shared_loss
from .result import Result

if TYPE_CHECKING:
    from .comparison import Candidate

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
    columns = {name: np.array([row.get(name) for row in rows], float) for row in rows for name in row}
    logs, errors = columns["log_estimate"], columns["relative_error"]
    usable, kind = np.isfinite(logs) & (errors > 0), results[0].problem.event.kind
    fit: dict[str, float] = {}
    finding = ""
    if usable.sum() >= 2 and key == "dt":
        # A path can cross a boundary and come back between two steps, which makes the bias of order √dt.
        power = 0.5 if kind in ("hitting", "exit") else 1.0
        (limit, slope), (error, _) = line(values[usable] ** power, logs[usable], errors[usable])
        bias = math.expm1(slope * values[usable][-1] ** power)
        fit = {"power": power, "log_limit": limit, "limit_relative_error": error, "bias_slope": slope}
        finding = (
            f"As dt → 0 the estimates tend to {readable(math.exp(limit))} ± {readable(100 * error, 2)}%, on a line in "
            f"{'√' * (power < 1)}dt. At dt = {values[usable][-1]:g} the bias is {bias:+.1%}."
        )
    elif usable.sum() >= 2 and key == "horizon" and kind in ("terminal", "average"):
        horizons, logs, errors = values[usable], logs[usable], errors[usable]
        # The prefactor of a large deviation falls like 1/√T (Bahadur and Rao), which a plain slope takes for decay.
        (_, slope), (_, error) = line(horizons, logs + np.log(horizons) / 2, errors)
        fit = {"rate": -slope, "rate_error": error, "plain_rate": -line(horizons, logs, errors)[0][1]}
        finding = f"The rate function is {-slope:.4g} ± {error:.1g}."
    elif key == "epsilon" and "max_loss" in columns:
        finding = (
            "As ε falls, −ε ln p̂ tends to U(x0, B) and ε ln(relative variance) to sup Loss (Theorem 3.17), "
            "but slowly: prefactors add a multiple of ε to each."
        )
    return Trend(values, columns, fit, finding)


def line(x: np.ndarray, y: np.ndarray, errors: np.ndarray) -> tuple[list[float], list[float]]:
    """The intercept and the slope of a weighted fit, and their errors, widened if the points do not fit a line."""
    design = np.column_stack([np.ones(len(x)), x]) / errors[:, None]
    found, misfit, *_ = np.linalg.lstsq(design, y / errors)
    widening = max(misfit.sum() / max(len(x) - 2, 1), 1)
    return found.tolist(), np.sqrt(widening * np.diag(np.linalg.pinv(design.T @ design))).tolist()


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
            found |= {"cost": curve.cost, "max_loss": curve.max_loss if problem.method.algorithm == "ams" else None}
    if problem.event.kind == "stationary":
        time = (problem.event.horizon or 0) * (1 - problem.method.burn_in)
        log_variance = math.log(variance * time) + 2 * (result.log_estimate or 0) if variance else None
        found["measured_decay_rate"] = None if log_variance is None else -epsilon * log_variance
        with suppress(ProblemError):
            wells = ladder(problem)
            found["decay_rate_bound"] = wells.bound((1.0,) if problem.method.algorithm == "crude" else wells.ladder)
            found["ideal_decay_rate"] = 2 * wells.target_height
    return found
