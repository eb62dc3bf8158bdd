"""The estimate in the limit dt → 0, by Richardson's extrapolation.

A path can cross an edge and come back between two steps, which makes the bias of order h = √dt.
Where the event has no edge it is of order h = dt. Runs at h, h/2 and h/4 fix a parabola in h, whose
value at 0 has neither that bias nor the next. The parabola goes through the logarithms, since a
bias in the cost multiplies p. A scheme of higher order has its own h: see `Dynamics.bias_power`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..methods import algorithm_of
from ..methods.outcome import LARGEST_LOG, LN10
from ..problem import Problem, ProblemError
from ..problem.errors import Caution, sentences, with_warnings
from ..problem.wording import readable, scientific, strict

# The change in ln p, from a line to the parabola, past which the next order may matter too.
BENT = 0.25
UNTRUSTED = ("time-step", "apparent-bias")


@dataclass(frozen=True)
class Limit:
    """The estimate as dt → 0. A figure that cannot be told is None.

    Attributes:
        estimate: The limit.
        standard_error: Its standard error.
        log10_estimate: Its logarithm, which is right even where `estimate` underflows.
        relative_error: The standard error over its size.
        dts: The time steps that were run.
        estimates: The estimate at each of them.
        steps: The steps at all of them together.
        doubts: The reasons to doubt the limit itself. The result has them among its own.

    Examples:
        >>> limit = rs.run(rs.load("double-well"), runs=5, seed=1, extrapolate=True).limit
        >>> len(limit.dts)
        3
    """

    estimate: float | None
    standard_error: float | None
    log10_estimate: float | None
    relative_error: float | None
    dts: tuple[float, ...]
    estimates: tuple[float | None, ...]
    steps: int
    doubts: tuple[Caution, ...] = ()

    @property
    def headline(self) -> str:
        """The limit and its error, as people read them."""
        if self.estimate is None:
            return "no estimate"
        if self.log10_estimate is None:
            value = readable(self.estimate)
        else:
            value = scientific(self.log10_estimate)
        if self.relative_error is None:
            return value
        return f"{value} ± {readable(100 * self.relative_error, 2)}%"

    def describe(self) -> str:
        """`headline`, and then a line for each of `doubts`."""
        return with_warnings(self.headline, sentences(self.doubts))

    def to_dict(self) -> dict[str, Any]:
        """The figures, ready for JSON."""
        return strict({name: value for name, value in vars(self).items() if name != "doubts"})


class Measured(Protocol):
    """What is needed of a result."""

    @property
    def problem(self) -> Problem: ...
    @property
    def estimate(self) -> float | None: ...
    @property
    def standard_error(self) -> float | None: ...
    @property
    def log10_estimate(self) -> float | None: ...
    @property
    def relative_error(self) -> float | None: ...
    @property
    def steps(self) -> int: ...
    @property
    def cautions(self) -> list[str]: ...
    @property
    def warnings(self) -> list[str]: ...


def bias_power(problem: Problem) -> float:
    return algorithm_of(problem).bias_power(problem)


def finer_problems(problem: Problem) -> list[tuple[str, float | None, Problem]]:
    """The problem at each time step that the limit needs, its own first."""
    if not problem.dynamics.has_time_step:
        return [("", None, problem)]
    if not problem.dynamics.diffuses:
        message = (
            "Metropolis moves and a stepper's steps are the model itself, and have no limit as "
            "dt → 0. Run without it."
        )
        raise ProblemError("extrapolate", message)
    found: list[tuple[str, float | None, Problem]] = [("", problem.dt, problem)]
    ratio = round(2 ** (1 / min(bias_power(problem), 1)))  # h at least halves
    for factor in (ratio, ratio**2):
        most = problem.method.max_steps
        changes = {
            "model.dt": problem.dt / factor,
            "method.max_steps": most and min(most * factor, 10**18),
        }
        found.append(("", problem.dt / factor, problem.replace(changes)))
    return found


class PolynomialFit(NamedTuple):
    coefficients: list[float]  # the constant first
    errors: list[float]


def polynomial_fit(
    x: np.ndarray, y: np.ndarray, errors: np.ndarray, degree: int = 1
) -> PolynomialFit:
    """Least squares, weighted by the errors. Its own are widened if the points do not fit."""
    powers, unit = np.arange(degree + 1), np.abs(x).max()
    design = (x[:, None] / unit) ** powers / errors[:, None]
    inverse = np.linalg.pinv(design)
    found = inverse @ (y / errors)
    chi_squared = np.square(design @ found - y / errors).sum()
    widening = max(chi_squared / max(len(x) - degree - 1, 1), 1)
    spreads = np.sqrt(widening * np.square(inverse).sum(axis=1))
    return PolynomialFit((found / unit**powers).tolist(), (spreads / unit**powers).tolist())


def fit_to_zero(spans: np.ndarray, y: np.ndarray, errors: np.ndarray) -> PolynomialFit:
    """A parabola in h, if the points lie far enough apart to tell one from a line."""
    can_bend = len(spans) >= 3 and spans.max() >= 3.999 * spans.min()
    return polynomial_fit(spans, y, errors, 2 if can_bend else 1)


def limit_of(results: Sequence[Measured]) -> Limit:
    """The limit, from the results of `finer_problems`."""
    first, problem = results[0], results[0].problem
    unknown = Limit(
        estimate=None,
        standard_error=None,
        log10_estimate=None,
        relative_error=None,
        dts=tuple(result.problem.dt for result in results) if len(results) > 1 else (),
        estimates=tuple(result.estimate for result in results),
        steps=sum(result.steps for result in results),
    )
    if len(results) == 1 or problem.starts_in_target:
        return replace(
            unknown,
            estimate=first.estimate,
            standard_error=first.standard_error,
            log10_estimate=first.log10_estimate,
            relative_error=first.relative_error,
        )
    for result in results:
        if not result.relative_error:
            return replace(unknown, doubts=(_no_limit(result),))
    spans = np.array(unknown.dts) ** bias_power(problem)
    if problem.quantity.lowest < 0:
        return _through_values(unknown, spans, results)
    return _through_logarithms(unknown, spans, results)


def _no_limit(result: Measured) -> Caution:
    remedy = result.warnings[0] if result.warnings else "Use more runs."
    sentence = (
        f"There is no limit as dt → 0, since at dt = {result.problem.dt:g} "
        f"there is no estimate with an error. {remedy}"
    )
    return Caution("no-limit", sentence)


def _through_values(unknown: Limit, spans: np.ndarray, results: Sequence[Measured]) -> Limit:
    values = np.array([result.estimate for result in results], float)
    errors = np.array([result.standard_error for result in results], float)
    fit = fit_to_zero(spans, values, errors)
    mean, error = fit.coefficients[0], fit.errors[0]
    return replace(
        unknown,
        estimate=mean,
        standard_error=error,
        log10_estimate=math.log10(mean) if mean > 0 else None,
        relative_error=error / abs(mean),
    )


def _through_logarithms(unknown: Limit, spans: np.ndarray, results: Sequence[Measured]) -> Limit:
    finest, problem = results[-1], results[-1].problem
    logs = np.array([result.log10_estimate for result in results], float) * LN10
    errors = np.array([result.relative_error for result in results], float)
    fit = fit_to_zero(spans, logs, errors)
    log, error = min(fit.coefficients[0], math.log(problem.quantity.highest)), fit.errors[0]
    estimate = math.exp(min(log, LARGEST_LOG))
    limit = replace(
        unknown,
        estimate=estimate,
        standard_error=error * estimate or None,
        log10_estimate=log / LN10,
        relative_error=error,
    )
    doubt = _doubt(finest, spans, fit)
    if not doubt:
        return limit
    sentence = (
        f"The limit as dt → 0 rests on runs down to dt = {problem.dt:g}, "
        f"and is itself in doubt. {doubt}"
    )
    return replace(limit, doubts=(Caution("doubtful-limit", sentence),))


def _doubt(finest: Measured, spans: np.ndarray, fit: PolynomialFit) -> str:
    for code, warning in zip(finest.cautions, finest.warnings, strict=True):
        if code in UNTRUSTED:
            return warning
    # The parabola's value at 0 lies this far from that of the line through the last two points.
    bend = abs(fit.coefficients[2]) * spans[1] * spans[2]
    bend_error = fit.errors[2] * spans[1] * spans[2]
    if bend > max(BENT, 3 * bend_error):
        return (
            "The estimates are far from a line, so higher orders matter. Start from a smaller dt."
        )
    return ""
