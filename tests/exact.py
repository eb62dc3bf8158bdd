"""Exact answers, computed without the product, and the test that every estimator must pass."""

import math

import numpy as np
from scipy import stats

STANDARD_ERRORS = 4
WIDEST_ERROR = 0.08  # a wider error bar would let a wrong estimate pass


def agrees(estimate, error, truth, truth_error=0.0, slack=0.0):
    close = abs(estimate - truth) <= STANDARD_ERRORS * math.hypot(error, truth_error) + slack * abs(truth)
    return close and error <= WIDEST_ERROR * abs(truth)


def assert_agrees(result, truth, truth_error=0.0, slack=0.0):
    assert result.status == "ok", result.warnings
    assert agrees(result.estimate, result.standard_error, truth, truth_error, slack), f"{result.describe()}: {truth}"


def _nodes(low, high, count):
    points, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (points + 1) / 2, weights * (high - low) / 2


def hitting(drift, spread, dt, start, low, high, count=500):
    """The chance that x → x + drift(x)·dt + spread(x)·√dt·Z passes `high` before `low`, by Nyström's method."""
    nodes, weights = _nodes(low, high, count)
    sources = np.append(nodes, start)
    step = stats.norm((sources + drift(sources) * dt)[:, None], np.c_[spread(sources) * math.sqrt(dt)])
    kernel, at_once = step.pdf(nodes) * weights, step.sf(high)[:, 0]
    return at_once[-1] + kernel[-1] @ np.linalg.solve(np.eye(count) - kernel[:-1], at_once[:-1])


def double_well(epsilon):
    return hitting(lambda x: x - x**3, lambda x: math.sqrt(2 * epsilon), 0.01, -0.8, -0.9, 0.9)


def drifted_walk():
    return hitting(lambda x: -1, lambda x: 0.5, 0.1, 1.0, 0.1, 1.9)


def headwind_loss(levels):
    """Loss(l) for b = (−1, 0), σ = 1, ξ = x + y/2 and B = {x ≥ 1}."""
    near = 3 - np.sqrt(1 + 4 * (1 - levels) ** 2) - 1.6 * levels
    return np.where(levels <= 1, near, np.maximum(2 - 1.6 * levels, 0))
