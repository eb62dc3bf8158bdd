"""The estimate in the limit dt → 0, by Richardson's extrapolation.

A path can cross an edge and come back between two steps, which makes the bias of order h = √dt. Where the event has
no edge it is of order h = dt. Runs at h, h/2 and h/4 fix a parabola in h, whose value at 0 has neither that bias nor
the next. The parabola goes through the logarithms, since a bias in the cost multiplies p.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..problem import Problem, ProblemError
from ..problem.caution import Caution
from ..problem.wording import readable, scientific, strict

LN10 = math.log(10)
BENT = 0.25  # the change in ln p, from a line to the parabola, past which the next order may matter too
UNTRUSTED = ("time-step", "apparent-bias")


@dataclass(frozen=True)
class Limit:
    """The estimate as dt → 0, and the estimate at each of `dts` that it comes from. None where it cannot be told."""

    estimate: float | None
    standard_error: float | None
    log10_estimate: float | None
    relative_error: float | None
    dts: tuple[float, ...]
    estimates: tuple[float | None, ...]
    steps: int  # at all of them together

    def describe(self) -> str:
        if self.estimate is None:
            return "no estimate"
        value = (
            readable(self.estimate)
            if self.log10_estimate is None
            else scientific(self.log10_estimate)
        )
        return (
            value
            if self.relative_error is None
            else f"{value} ± {readable(100 * self.relative_error, 2)}%"
        )

    def to_dict(self) -> dict[str, Any]:
        return strict(vars(self))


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
    return 0.5 if problem.event.kind in ("hitting", "exit") else 1.0


def finer_problems(problem: Problem) -> list[tuple[str, float | None, Problem]]:
    """The problem at each time step that the limit needs, its own first."""
    if problem.model.dynamics == "jump":
        return [("", None, problem)]
    if problem.model.dynamics != "diffusion":
        message = (
            "Metropolis moves are the model itself, and have no limit as dt → 0. Run without it."
        )
        raise ProblemError("extrapolate", message)
    found: list[tuple[str, float | None, Problem]] = [("", problem.dt, problem)]
    for halvings in (1, 2):
        factor, most = round(2 ** (halvings / bias_power(problem))), problem.method.max_steps
        changes = {
            "model.dt": problem.dt / factor,
            "method.max_steps": most and min(most * factor, 10**18),
        }
        found.append(("", problem.dt / factor, problem.replace(changes)))
    return found


class Fit(NamedTuple):
    coefficients: list[float]  # the constant first
    errors: list[float]


def polynomial_fit(x: np.ndarray, y: np.ndarray, errors: np.ndarray, degree: int = 1) -> Fit:
    """Weighted by the errors. Those of the coefficients are widened if the points do not fit."""
    powers, unit = np.arange(degree + 1), np.abs(x).max()
    design = (x[:, None] / unit) ** powers / errors[:, None]
    inverse = np.linalg.pinv(design)
    found = inverse @ (y / errors)
    widening = max(np.square(design @ found - y / errors).sum() / max(len(x) - degree - 1, 1), 1)
    spreads = np.sqrt(widening * np.square(inverse).sum(axis=1))
    return Fit((found / unit**powers).tolist(), (spreads / unit**powers).tolist())


def fit_to_zero(spans: np.ndarray, y: np.ndarray, errors: np.ndarray) -> Fit:
    """A parabola in h, if the points lie far enough apart to tell one from a line."""
    can_bend = len(spans) >= 3 and spans.max() >= 3.999 * spans.min()
    return polynomial_fit(spans, y, errors, 2 if can_bend else 1)


def limit_of(results: Sequence[Measured]) -> tuple[Limit, list[Caution]]:
    """From the results of `finer_problems`."""
    first, finest = results[0], results[-1]
    dts = tuple(result.problem.dt for result in results) if len(results) > 1 else ()
    sources = (
        dts,
        tuple(result.estimate for result in results),
        sum(result.steps for result in results),
    )
    if len(results) == 1 or first.problem.starts_in_target:
        return Limit(
            first.estimate,
            first.standard_error,
            first.log10_estimate,
            first.relative_error,
            *sources,
        ), []
    for result in results:
        if not result.relative_error:
            cause = f"There is no limit as dt → 0, since at dt = {result.problem.dt:g} there is no estimate with an error."
            remedy = result.warnings[0] if result.warnings else "Use more runs."
            return Limit(None, None, None, None, *sources), [
                Caution("no-limit", f"{cause} {remedy}")
            ]

    spans = np.array(dts) ** bias_power(first.problem)
    if (
        first.problem.event.mean_of and first.problem.event.kind == "stationary"
    ):  # it may have either sign
        values, errors = np.array(
            [(result.estimate, result.standard_error) for result in results], float
        ).T
        fit = fit_to_zero(spans, values, errors)
        mean, error = fit.coefficients[0], fit.errors[0]
        return Limit(
            mean, error, math.log10(mean) if mean > 0 else None, error / abs(mean), *sources
        ), []

    log10s, errors = np.array(
        [(result.log10_estimate, result.relative_error) for result in results], float
    ).T
    fit = fit_to_zero(spans, log10s * LN10, errors)
    log, error = fit.coefficients[0], fit.errors[0]
    if not first.problem.event.risk:
        log = min(log, 0.0)
    estimate = math.exp(min(log, 709))
    limit = Limit(estimate, error * estimate or None, log / LN10, error, *sources)

    # The parabola's value at 0 lies this far from that of the line through the last two points.
    bend, bend_error = (abs(terms[2]) * spans[1] * spans[2] for terms in fit)
    doubts = [
        warning
        for code, warning in zip(finest.cautions, finest.warnings, strict=True)
        if code in UNTRUSTED
    ]
    if bend > max(BENT, 3 * bend_error):
        doubts.append(
            "The estimates are far from a line, so higher orders matter. Start from a smaller dt."
        )
    opening = f"The limit as dt → 0 rests on runs down to dt = {dts[-1]:g}, and is itself in doubt."
    return limit, [Caution("doubtful-limit", f"{opening} {doubt}") for doubt in doubts[:1]]
