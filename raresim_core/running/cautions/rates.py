"""Signs that a rate means little, or was not counted well."""

import numpy as np

from ...methods.outcome import Outcome
from ...methods.rates.basin import Basin, basin_of, distance
from ...problem import Problem
from ...problem.boundaries import confined, ranges
from ...problem.callbacks import lacks_function
from ...problem.errors import Caution
from ...problem.wording import readable
from ..errors import mean_duration

LONG_LEG = 0.1  # of the mean time
MUCH_HELD = 0.05  # of the time
SELDOM, BUNCHED = 0.02, 30  # the share of the time in A, and the bunching of the visits to it
THIRD_STATE_REMEDY = (
    "So the process is not a switch between two states, and one rate does not describe it. "
    "Add that state to A or to B, or ask for the rates into it and out of it."
)


def rate_doubts(outcome: Outcome) -> list[Caution]:
    problem = outcome.problem
    if not problem.kind.is_rate:
        return []
    basin = None if lacks_function(problem.callbacks) else basin_of(problem)
    third_state = _held(outcome) or (_lingers(problem, basin) if basin else "")
    slow_part = "" if third_state else _long_leg(outcome) or _long_memory(outcome, basin)
    return [
        Caution("third-state", third_state),
        Caution("not-metastable", slow_part),
        Caution("unsettled", _unsettled(basin) if basin and not third_state else ""),
    ]


def _held(outcome: Outcome) -> str:
    """A run that has seen such stays is low, so each counts by the time that it stands for."""
    shares = outcome.rows["held"].astype(float).clip(0, 1 - 1e-7)
    odds = float(np.mean(shares / (1 - shares)))
    if (share := odds / (1 + odds)) < MUCH_HELD:
        return ""
    return (
        f"A third state holds the paths: about {share:.0%} of the time goes in rare, long stays "
        f"outside A and B, which also make the estimate rough. {THIRD_STATE_REMEDY}"
    )


def _lingers(problem: Problem, basin: Basin) -> str:
    """A small A in the middle of its basin is seldom visited too, and that does no harm."""
    if not len(basin.points) or basin.points.shape[1] < problem.dimension:
        return ""
    share, centre = float(np.mean(basin.distances < 0)), _centre(problem, basin.points)
    is_central = problem.evaluate(distance(problem), centre) <= max(
        np.median(basin.distances) / 2, 0
    )
    if is_central or (share > SELDOM and basin.bunching < BUNCHED):
        return ""
    return (
        f"The process is in A for only {share:.1%} of the time, and lingers near "
        f"({problem.describe(centre)}) instead, so the mean time is mostly spent there. "
        "Add that state to A or to B."
    )


def _centre(problem: Problem, points: np.ndarray) -> np.ndarray:
    """The median. On a ring it is taken round the mean direction."""
    points = points.copy()
    for values, bounds in zip(points.T, ranges(problem.model), strict=True):
        if bounds.wraps:
            turns = np.exp(2j * np.pi * values / bounds.width)
            middle = np.angle(turns.mean())
            values[:] = (middle + np.angle(turns / np.exp(1j * middle))) * bounds.width / 2 / np.pi
    return confined(problem.model, np.median(points, axis=0))


def _long_leg(outcome: Outcome) -> str:
    duration, rate = mean_duration(outcome), outcome.estimate
    if duration is None or not rate or duration * rate < LONG_LEG:
        return ""
    return _not_metastable("the crossing takes", duration, rate)


def _long_memory(outcome: Outcome, basin: Basin | None) -> str:
    problem = outcome.problem
    if basin is None or basin.unsettled or not outcome.estimate:
        return ""
    time = basin.correlation * (problem.dt if problem.dynamics.has_time_step else 1)
    if time * outcome.estimate < LONG_LEG:
        return ""
    return _not_metastable("the process remembers where it was for about", time, outcome.estimate)


def _not_metastable(what: str, time: float, rate: float) -> str:
    return (
        f"A is not metastable: {what} {readable(time, 2)}, which is {time * rate:.0%} of the mean "
        "time. Either the barrier is low, or a third state holds the paths. The mean time stands, "
        "but the wait is not exponential, so its reciprocal is no rate constant. "
        "Check that A fills the bottom of its well, and add any third state to A or B."
    )


def _unsettled(basin: Basin) -> str:
    if not basin.unsettled:
        return ""
    return (
        f"The process does not settle round A: {basin.unsettled} was still drifting at the end of "
        "a long trial path. So the rate may depend on the start, and change with time. "
        "Start where the process has settled, and compare with more replicas, which count longer."
    )
