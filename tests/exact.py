"""Exact answers, computed without the product, and the test that every estimator must pass."""

import math

import numpy as np
from scipy import linalg, stats

STANDARD_ERRORS = 4
WIDEST_ERROR = 0.08  # a wider error bar would let a wrong estimate pass


def agrees(estimate, error, truth, truth_error=0.0, slack=0.0):
    close = abs(estimate - truth) <= STANDARD_ERRORS * math.hypot(error, truth_error) + slack * abs(
        truth
    )
    return close and error <= WIDEST_ERROR * abs(truth)


def assert_agrees(result, truth, truth_error=0.0, slack=0.0):
    assert result.status == "ok", result.warnings
    assert agrees(result.estimate, result.standard_error, truth, truth_error, slack), (
        f"{result.describe()}: {truth}"
    )


def _nodes(low, high, count):
    points, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (points + 1) / 2, weights * (high - low) / 2


def hitting(drift, spread, dt, start, low, high, count=500):
    """P(x → x + drift(x)·dt + spread(x)·√dt·Z passes `high` before `low`), by Nyström."""
    nodes, weights = _nodes(low, high, count)
    sources = np.append(nodes, start)
    step = stats.norm(
        (sources + drift(sources) * dt)[:, None], np.c_[spread(sources) * math.sqrt(dt)]
    )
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


def ou_exit(horizon, n=20):
    """The chance that x → x − x/n + Z/n leaves (−1, 0.75) from 0 by the horizon."""
    nodes, weights = _nodes(-1, 0.75, 300)
    step = stats.norm(np.append(nodes, 0)[:, None] * (1 - 1 / n), 1 / n)
    kernel, at_once, left = (
        step.pdf(nodes) * weights,
        (step.sf(0.75) + step.cdf(-1))[:, 0],
        np.zeros(301),
    )
    for _ in range(round(horizon * n)):
        left = at_once + kernel @ left[:-1]
    return left[-1]


def ou_variance(dt, steps, noise):
    """Of x → x − x·dt + √(noise·dt)·Z after so many steps, and of its mean over them."""
    decays = (1 - dt) ** np.arange(steps)
    return noise * dt * decays @ decays, noise * dt * np.square(decays.cumsum() / steps).sum()


def queue(horizon, top=40, absorbing=True, n=20):
    """The law at the horizon of an M/M/∞ queue that starts at n."""
    rates = np.diag(np.full(top, float(n)), 1) + np.diag(np.arange(1.0, top + 1), -1)
    rates[-1] *= not absorbing
    return linalg.expm((rates - np.diag(rates.sum(axis=1))) * horizon)[n]


def franz(x, theta=0.85):
    return (3 * x**4 - 4 * (theta - 1) * x**3 - 6 * theta * x**2) / (2 * theta + 1) + 1


def gibbs(function, epsilon, potential=franz):
    x = np.linspace(-4, 4, 400_000)
    weights = np.exp(-potential(x) / epsilon)
    return weights @ function(x) / weights.sum()


def mean_passage(drift, spread, dt, start, low, high, count=600):
    """The mean time until x → x + drift(x)·dt + spread·√dt·Z passes `high`, from above `low`."""
    nodes, weights = _nodes(low, high, count)
    sources = np.append(nodes, start)
    step = stats.norm((sources + drift(sources) * dt)[:, None], spread * math.sqrt(dt))
    kernel = step.pdf(nodes) * weights
    kernel *= step.cdf(high) / kernel.sum(axis=1, keepdims=True)  # so that no path is lost
    return dt * (1 + kernel[-1] @ np.linalg.solve(np.eye(count) - kernel[:-1], np.ones(count)))


def double_well_rate(epsilon, dt=0.01):
    return 1 / mean_passage(lambda x: x - x**3, math.sqrt(2 * epsilon), dt, -1, -1.9, 0.9)


def extinction(size, edge):
    """An epidemic with R0 = 2: the mean time from `edge` cases to none, and the last leg's."""
    cases = np.arange(1.0, size + 1)
    up, down = 2 * cases * (size - cases) / size, cases
    steps_down = np.zeros(size + 1)  # the mean time from n + 1 cases to n
    for n in range(size - 1, -1, -1):
        steps_down[n] = (1 + up[n] * steps_down[n + 1]) / down[n]
    inner = slice(edge - 1)
    leaving = (
        np.diag((up + down)[inner]) - np.diag(up[: edge - 2], 1) - np.diag(down[1 : edge - 1], -1)
    )
    chances = np.linalg.solve(leaving, np.eye(edge - 1)[0] * down[0])
    return steps_down[:edge].sum(), np.linalg.solve(leaving, chances)[-1] / chances[-1]
