"""The scaled cumulant generating function λ(k), from runs that are tilted by k.

Such runs tell ln E exp(k∫Φ dt), which tends to λ(k)·T plus a constant from the path's two ends. So
λ is the slope against the horizon T. Its Legendre transform is the rate function:

    I(a) = max over k of k·a − λ(k)
"""

import math
from collections.abc import Sequence

import numpy as np

from ..methods import algorithm_for
from ..methods.populations.base import end_time
from ..methods.populations.cloning import RAMP, TILT
from ..problem import Problem
from ..running.extrapolation import polynomial_fit
from ..running.result import Result

COLUMNS = ("tilt", "log_generating", "log_generating_error", "scgf")


def shared_tilt(problem: Problem, threshold: float, horizon: float) -> dict[str, object]:
    """The change that gives all of a threshold's horizons one tilt: the pilot's, at this one."""
    algorithm = algorithm_for(problem)
    if TILT.name not in algorithm.keys:
        return {}
    longest = problem.replace({"event.threshold": threshold, "event.horizon": horizon})
    chosen = algorithm.prepare(longest).method
    return {key.path: chosen[key] for key in (TILT, RAMP)}


def generating_measures(result: Result) -> dict[str, float | None]:
    """Nothing, unless the runs were tilted."""
    if TILT.name not in result.method_keys:
        return {}
    return {name: result.measures.get(name) for name in COLUMNS}


def fit_generating(results: Sequence[Result]) -> tuple[dict[str, float], str]:
    """From one tilt at several horizons. The fit has λ, and k·a − λ, which is at most I(a)."""
    told = [result for result in results if "log_generating_error" in result.measures]
    if len(told) < 2 or len(tilts := {result.measures["tilt"] for result in told}) > 1:
        return {}, ""
    [tilt], horizons = tilts, np.array([end_time(result.problem) for result in told])
    logs, errors = (np.array([one.measures[name] for one in told]) for name in COLUMNS[1:3])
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
