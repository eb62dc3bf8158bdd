"""The times that come with a rate: the mean first-passage time, and the crossing's duration."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..outcome import Outcome

Interval = tuple[float, float]


class TransitionTimes(NamedTuple):
    """A rate's times, named as in `Result` and its JSON. Each is None if it cannot be told."""

    mean_time: float | None = None
    mean_time_interval: Interval | None = None
    duration: float | None = None
    duration_error: float | None = None
    duration_interval: Interval | None = None


def times_of(outcome: Outcome, rates: Interval | None, unmixed: str) -> TransitionTimes | None:
    """The times of these runs, whose rate lies in that interval; None if the event is no rate."""
    if not outcome.problem.kind.is_rate:
        return None
    mean_time = 1 / outcome.estimate if outcome.estimate else None
    interval = (1 / rates[1], 1 / rates[0]) if mean_time and rates and rates[0] else None
    found = TransitionTimes(mean_time, interval, duration := mean_duration(outcome))
    if duration is None or unmixed or np.count_nonzero(outcome.ratios) < 2:
        return found
    error = _duration_error(outcome, duration)
    return found._replace(
        duration_error=error, duration_interval=_duration_interval(outcome, duration, error)
    )


def mean_duration(outcome: Outcome) -> float | None:
    """The mean time of a transition's last leg. Each run counts in proportion to its estimate."""
    if not len(outcome.ratios):
        return None
    return float(np.average(outcome.rows["duration"], weights=outcome.ratios))


def _duration_error(outcome: Outcome, mean: float) -> float:
    """The standard error of that ratio, from the spread between the runs."""
    arrivals = np.count_nonzero(outcome.ratios)
    influence = outcome.ratios * (outcome.rows["duration"] - mean) / len(outcome.rows)
    return math.sqrt(influence @ influence * arrivals / (arrivals - 1))


def _duration_interval(outcome: Outcome, mean: float, error: float) -> Interval:
    effective_runs = len(outcome.ratios) ** 2 / (outcome.ratios @ outcome.ratios)
    reach = special.stdtrit(max(effective_runs - 1, 1), 0.975) * error
    factor = math.exp(reach / mean) if mean else 1.0
    return mean / factor, mean * factor
