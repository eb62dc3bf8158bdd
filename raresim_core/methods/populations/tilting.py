"""Pilot runs choose cloning's tilt, its ramp and its interval.

The tilt k* makes the threshold the usual outcome. The tilted mean of the observable rises with the
tilt, so secants find it. Where the process forgets its early gains, a weaker tilt or a ramp does
better. The interval lets the log weights spread by a little under 1: a longer one leaves few
replicas effective, and each resampling costs time and adds some noise of its own.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ...problem import Problem
from .base import end_time, rounded
from .history import Generation

# The pilots' settings. They set the cost, and never the mean. `tests/benchmarks/populations.py`
# measures that cost.
PILOT_REPLICAS, MOST_PILOTS = 256, 14
SPREAD = 0.7  # of the log weights at a resampling
NEAR = 0.3  # standard deviations of the observable, from the threshold
FIRST_INTERVALS, FEWEST_INTERVALS, MOST_INTERVALS = 16, 4, 10**4
MOST_SPREAD = 1.2  # that a tilt may give at the shortest interval
RESOLVED = 0.5  # the least ρ one interval before the end, for a pilot to show how it falls
LONGEST_RAMP, TRIAL_RUNS = 2, 8  # in horizons; and the runs that judge it
CLEARLY, FAR_BELOW = 0.7, 5  # the share of the variance that it must leave; and in ln p̂


class Tilting(NamedTuple):
    tilt: float
    ramp: float | None
    interval: float


class Piloted(NamedTuple):
    generations: list[Generation]  # none if the run failed
    log_estimate: float


Pilot = Callable[[Tilting, int], Piloted]  # the run with that index


def chosen_tilt(problem: Problem, pilot: Pilot, ramp: float | None) -> tuple[float, float | None]:
    """The tilt, and its ramp unless that is given. A ramp must do better than none, in trials."""
    plain = _plain(pilot, _first_interval(problem))
    tilt = _searched(problem, pilot, plain, ramp)
    if ramp is not None or not tilt or problem.kind.has_memory:
        return tilt, ramp
    if (ramp := _forgetting_time(problem, pilot, plain)) is None:
        return tilt, None
    steady, ramped = (tilt, None), (_searched(problem, pilot, plain, ramp), ramp)
    is_better = _variance(problem, pilot, *ramped) < CLEARLY * _variance(problem, pilot, *steady)
    return ramped if is_better else steady


def steady_tilt(problem: Problem, pilot: Pilot) -> float:
    """The best tilt that has no ramp."""
    return _searched(problem, pilot, _plain(pilot, _first_interval(problem)), None)


def chosen_interval(problem: Problem, pilot: Pilot, tilt: float, ramp: float | None) -> float:
    interval = _first_interval(problem)
    for _ in range(MOST_PILOTS):
        generations = pilot(Tilting(tilt, ramp, interval), 0).generations if tilt else []
        if not generations:
            break
        spread = _spread(problem, tilt, generations)
        last, interval = interval, _better_interval(problem, interval, spread)
        if 0.75 < interval / last < 1.33:
            break
    return rounded(interval)


def _plain(pilot: Pilot, interval: float) -> list[Generation]:
    return pilot(Tilting(0.0, None, interval), 0).generations


def _searched(problem: Problem, pilot: Pilot, plain: list[Generation], ramp: float | None) -> float:
    if not plain:  # the runs will fail too, and say why
        return 0.0
    interval, is_summed = _first_interval(problem), problem.kind.has_memory
    search = _TiltSearch(end_time(problem) if is_summed else 1.0, problem.event.threshold or 0)
    tilt, generations = 0.0, plain
    for _ in range(MOST_PILOTS):
        tilt, is_near = search.after(tilt, generations[-1])
        if is_near:
            break
        interval = _better_interval(problem, interval, _spread(problem, tilt, generations))
        generations = pilot(Tilting(tilt, ramp, interval), 0).generations
        if not generations:
            break
        spread = _spread(problem, tilt, generations)
        if spread > MOST_SPREAD and _better_interval(problem, interval, spread) == interval:
            tilt *= MOST_SPREAD / spread  # more would only leave one replica to be copied
            break
    return rounded(tilt if ramp else _tempered(tilt, plain, is_summed)) if tilt else 0.0


def _variance(problem: Problem, pilot: Pilot, tilt: float, ramp: float | None) -> float:
    """The variance of ln p̂ about the best of a few runs, which shows a tail that p̂ would hide.

    A run that gives 0 counts as far below the best.
    """
    tilting = Tilting(tilt, ramp, chosen_interval(problem, pilot, tilt, ramp))
    logs = np.array([pilot(tilting, 1 + index).log_estimate for index in range(TRIAL_RUNS)])
    if logs.max() == -math.inf:
        return math.inf
    return float(np.square((logs - logs.max()).clip(-FAR_BELOW)).mean())


def _first_interval(problem: Problem) -> float:
    return problem.clock.nearest_pause(end_time(problem) / FIRST_INTERVALS)


def _gains(generation: Generation, is_summed: bool) -> np.ndarray:
    return generation.scores * generation.time if is_summed else generation.scores


def _spread(problem: Problem, tilt: float, generations: list[Generation]) -> float:
    """The spread of the log weights at a resampling, with this tilt in full."""
    variances, before = [], np.zeros(1)
    for generation in generations:
        gains = _gains(generation, problem.kind.has_memory)
        variances.append(np.var(gains - before[generation.parents]))
        before = gains
    return abs(tilt) * math.sqrt(np.mean(variances))


def _better_interval(problem: Problem, interval: float, spread: float) -> float:
    """An interval that gives `SPREAD`. The spread grows like a power of it, from ½ to 1."""
    horizon, factor = end_time(problem), np.clip(SPREAD / (spread or 1e-300), 1 / 4, 4) ** (4 / 3)
    wanted = np.clip(interval * factor, horizon / MOST_INTERVALS, horizon / FEWEST_INTERVALS)
    return problem.clock.nearest_pause(float(wanted))


def _slopes(plain: list[Generation], is_summed: bool) -> tuple[np.ndarray, np.ndarray]:
    """For each generation of a pilot with no tilt, the last first: ρ, and the variance of G.

    ρ is the slope of the last gain against the gain so far. For a normal process the ideal tilt at
    that time is k*·ρ, and any other tilt k adds exp((k − k*·ρ)² · Var G) to the variance.
    """
    replicas, last = np.arange(PILOT_REPLICAS), _gains(plain[-1], is_summed)
    slopes, variances = [], []
    for generation in plain[::-1]:
        (variance, covariance), _ = np.cov(_gains(generation, is_summed)[replicas], last)
        slopes.append(covariance / variance if variance and np.ptp(last) else 1.0)
        variances.append(variance)
        replicas = generation.parents[replicas]
    return np.array(slopes), np.array(variances)


def _tempered(tilt: float, plain: list[Generation], is_summed: bool) -> float:
    """The steady tilt of least variance, from k*."""
    shares, (slopes, variances) = np.linspace(1, 0.4, 13), _slopes(plain, is_summed)
    exponents = np.square(tilt * (shares[:, None] - slopes)) * variances
    return tilt * float(shares[special.logsumexp(exponents, axis=1).argmin()])


def _forgetting_time(problem: Problem, pilot: Pilot, plain: list[Generation]) -> float | None:
    """The τ for which ρ is nearest to exp(−(T − t)/τ); or None if it hardly falls."""
    horizon, interval = end_time(problem), _first_interval(problem)
    slopes, variances = _slopes(plain, is_summed=False)
    while slopes[1:2].sum() < RESOLVED and horizon / interval < MOST_INTERVALS / FIRST_INTERVALS:
        last, interval = interval, problem.clock.nearest_pause(interval / FIRST_INTERVALS)
        if interval == last or not (finer := _plain(pilot, interval)):
            break
        plain = finer
        slopes, variances = _slopes(plain, is_summed=False)
    left = horizon - np.array([generation.time for generation in plain[::-1]])
    ramps = np.geomspace(interval / 4, LONGEST_RAMP * horizon, 100)
    best = (np.square(np.exp(-left / ramps[:, None]) - slopes) @ variances)[::-1].argmin()
    return rounded(ramps[::-1][best]) if best else None


class _TiltSearch:
    """The search for the tilt at which the mean of the observable is the threshold."""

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
