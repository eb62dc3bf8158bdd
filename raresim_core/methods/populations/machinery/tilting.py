"""Pilot runs choose cloning's tilt and its interval.

The tilt k* makes the threshold the usual outcome. The tilted mean of the observable rises with the
tilt, so secants find it. Where the process forgets its early gains, a weaker tilt does better. The
interval lets the log weights spread by a little under 1: a longer one leaves few replicas
effective, and each resampling costs time and adds some noise of its own.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ....problem import Problem
from .base import end_time, in_whole_steps, rounded
from .history import Generation

PILOT_REPLICAS, MOST_PILOTS = 256, 14
SPREAD = 0.7  # of the log weights at a resampling
NEAR = 0.3  # standard deviations of the observable, from the threshold
FIRST_INTERVALS, FEWEST_INTERVALS, MOST_INTERVALS = 16, 4, 10**4

Pilot = Callable[[float, float], list[Generation]]  # from a tilt and an interval; empty if it fails


def chosen_tilt(problem: Problem, pilot: Pilot) -> float:
    interval, is_summed = _first_interval(problem), problem.kind.has_memory
    search = _Search(end_time(problem) if is_summed else 1.0, problem.event.threshold or 0)
    generations = plain = pilot(0.0, interval)
    tilt = 0.0
    for _ in range(MOST_PILOTS):
        if not generations:  # the runs will fail too, and say why
            break
        tilt, is_near = search.after(tilt, generations[-1])
        if is_near:
            break
        interval = _better_interval(problem, tilt, interval, generations)
        generations = pilot(tilt, interval)
    return rounded(_tempered(tilt, plain, is_summed)) if tilt else 0.0


def chosen_interval(problem: Problem, pilot: Pilot, tilt: float) -> float:
    interval = _first_interval(problem)
    for _ in range(MOST_PILOTS):
        generations = pilot(tilt, interval) if tilt else []
        if not generations:
            break
        last, interval = interval, _better_interval(problem, tilt, interval, generations)
        if 0.75 < interval / last < 1.33:
            break
    return rounded(interval)


def _first_interval(problem: Problem) -> float:
    return in_whole_steps(problem, end_time(problem) / FIRST_INTERVALS)


def _gains(generation: Generation, is_summed: bool) -> np.ndarray:
    return generation.scores * generation.time if is_summed else generation.scores


def _better_interval(
    problem: Problem, tilt: float, interval: float, generations: list[Generation]
) -> float:
    """The spread of the gains grows like a power of the interval, from ½ to 1."""
    variances, before, horizon = [], np.zeros(1), end_time(problem)
    for generation in generations:
        gains = _gains(generation, problem.kind.has_memory)
        variances.append(np.var(gains - before[generation.parents]))
        before = gains
    spread = abs(tilt) * math.sqrt(np.mean(variances))
    factor = np.clip(SPREAD / (spread or 1e-300), 1 / 4, 4) ** (4 / 3)
    wanted = np.clip(interval * factor, horizon / MOST_INTERVALS, horizon / FEWEST_INTERVALS)
    return in_whole_steps(problem, float(wanted))


def _tempered(tilt: float, plain: list[Generation], is_summed: bool) -> float:
    """The tilt of least variance for a normal process, from k* and a pilot with no tilt.

    At the time t the ideal tilt is k*·ρ, where ρ is the slope of the last gain against the gain
    so far. Any other tilt k adds exp((k − k*·ρ)² · Var G) to the variance.
    """
    replicas, last = np.arange(PILOT_REPLICAS), _gains(plain[-1], is_summed)
    shares, exponents = np.linspace(1, 0.4, 13), []
    for generation in plain[::-1]:
        gains = _gains(generation, is_summed)[replicas]
        (variance, covariance), _ = np.cov(gains, last)
        slope = covariance / variance if variance else 1.0
        exponents.append(np.square(tilt * (shares - slope)) * variance)
        replicas = generation.parents[replicas]
    return tilt * float(shares[special.logsumexp(exponents, axis=0).argmin()])


class _Search:
    """For the tilt at which the mean of the observable is the threshold."""

    def __init__(self, scale: float, threshold: float) -> None:
        self._scale, self._threshold = scale, threshold  # the gain is `scale` times the observable
        self._low = self._high = (math.nan, math.nan)  # a tilt, and the miss that it gave
        self._first_miss = self._first_spread = math.nan

    def after(self, tilt: float, last: Generation) -> tuple[float, bool]:
        """The tilt to try next, and whether this one was near enough."""
        weights = special.softmax(last.log_weights)
        mean = float(weights @ last.scores)
        spread, miss = math.sqrt(weights @ np.square(last.scores - mean)), mean - self._threshold
        if tilt == 0:
            self._low, self._first_miss, self._first_spread = (tilt, miss), miss, spread
            if miss >= 0:  # the event is not rare
                return 0.0, True
            # Right for a normal law, but at most two of its deviations, since others curve upward.
            length = max(spread**2 / -miss, spread / 2) if spread > 1e-9 * -miss else -miss
            return 1 / (length * self._scale), False
        is_near = abs(miss) < NEAR * max(spread, self._first_spread)
        if miss < 0:
            self._low = (tilt, miss)
        else:
            self._high = (tilt, miss)
        (low, low_miss), (high, high_miss) = self._low, self._high
        if math.isnan(high):
            gained = max(1 - miss / self._first_miss, 1 / 2)  # the share of the way that it went
            return tilt / gained, is_near
        if is_near:
            return low + (high - low) * low_miss / (low_miss - high_miss), True
        share = np.clip(low_miss / (low_miss - high_miss), 1 / 4, 3 / 4)
        return low + (high - low) * float(share), high < 1.03 * low
