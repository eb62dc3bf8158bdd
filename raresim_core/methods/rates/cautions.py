"""Signs that a rate means little, or was not counted well."""

import math

import numpy as np
from scipy import special

from ...problem import Problem
from ...problem.boundaries import confined, ranges
from ...problem.callbacks import lacks_function
from ...problem.errors import Caution
from ...problem.wording import counted, readable
from ..outcome import LARGEST_LOG, Outcome
from .basin import Basin, basin_of, distance
from .times import mean_duration

# Reasoned, not calibrated. `tests/methods/replicas/test_rates.py` has models with a third state or
# a low barrier on which they fire, and sound ones on which they do not.
LONG_LEG = 0.1  # of the mean time
MUCH_HELD = 0.05  # of the time
SELDOM, BUNCHED = 0.02, 30  # the share of the time in A, and the bunching of the visits to it
LEAST_DRIFT = 0.01  # of the flux; less is no harm, however sure
FEWEST_TO_DRIFT, SURE = 5, 4  # runs and standard errors, for a drift in a count to be believed
FALSE_ALARMS = 0.002  # of a drift in a recycled flux

THIRD_STATE_REMEDY = (
    "So the process is not a switch between two states, and one rate does not describe it. "
    "Add that state to A or to B, or ask for the rates into it and out of it."
)


def rate_doubts(outcome: Outcome) -> list[Caution]:
    """The doubts that hold for any algorithm. Those with no sentence do not apply."""
    problem = outcome.problem
    basin = None if lacks_function(problem.callbacks) else basin_of(problem)
    third_state = _held(outcome) or (_lingers(problem, basin) if basin else "")
    slow_part = "" if third_state else _long_leg(outcome) or _long_autocorrelation(outcome, basin)
    return [
        Caution("third-state", third_state),
        Caution("not-metastable", slow_part),
        Caution("unsettled", _unsettled(basin) if basin and not third_state else ""),
    ]


def _held(outcome: Outcome) -> str:
    """Long stays outside A and B. A run that has some is low, so each counts by its time."""
    shares = outcome.rows["held"].astype(float).clip(0, 1 - 1e-7)
    odds = float(np.mean(shares / (1 - shares)))
    if (share := odds / (1 + odds)) < MUCH_HELD:
        return ""
    return (
        f"A third state holds the paths: about {share:.0%} of the time goes in rare, long stays "
        f"outside A and B, which also make the estimate rough. {THIRD_STATE_REMEDY}"
    )


def _lingers(problem: Problem, basin: Basin) -> str:
    """A pilot that stays away from A. A small A in the middle of its basin does no harm."""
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


def _long_autocorrelation(outcome: Outcome, basin: Basin | None) -> str:
    problem = outcome.problem
    if basin is None or basin.unsettled or not outcome.estimate:
        return ""
    time = basin.autocorrelation_time * problem.clock.tick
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


def no_cycles(outcome: Outcome) -> str:
    if not (idle := int((outcome.rows["flux"] == 0).sum())):
        return ""
    return (
        f"In {counted(idle, 'run')} the path never came out of A, so no cycle was counted. "
        "Make A smaller, so that the process often leaves it."
    )


# A flux that is read before it is steady.


def drifting_count(outcome: Outcome) -> str:
    """Why the count along a plain path has not settled, or nothing."""
    drifts = outcome.rows["drift"].astype(float)
    if len(drifts) < FEWEST_TO_DRIFT:
        return ""
    # Student's law, at the chance that the normal one has beyond so many standard errors.
    errors = special.stdtrit(len(drifts) - 1, special.ndtr(SURE))
    drift, error = drifts.mean(), drifts.std(ddof=1) / math.sqrt(len(drifts))
    if abs(drift) <= max(errors * error, LEAST_DRIFT):
        return ""
    return (
        f"The flux had not settled: it {'rose' if drift > 0 else 'fell'} by about "
        f"{2 * abs(drift):.0%} from the first half of the count to the second. So the rate "
        "has no interval. Start where the process has settled, or use more replicas, "
        "which count for longer."
    )


def unsteady_flux(outcome: Outcome, burn_in: float, run_time: float, crossings: float) -> str:
    """Why a recycled flux has not settled, or nothing. A run should last so many `crossings`."""
    if (duration := mean_duration(outcome)) is None:
        return ""
    if drift := _drift_of(outcome):
        cause = f"{(1 + drift) / 2:.0%} of it came in the later half of the count"
    elif _still_on_its_way(duration, burn_in, run_time) > LEAST_DRIFT:
        cause = f"a crossing takes {readable(duration, 2)}, and the burn-in {readable(burn_in)}"
    elif (held := _held_flux(outcome, run_time)) > LEAST_DRIFT:
        return (
            "The flux has not settled, so the rate has no interval: weight gathers in a third "
            f"state, at {readable(held, 2)} times the flux into B, and stays for most of a "
            "run. Add that state to A or to B, or use ams, which follows such stays to the end."
        )
    else:
        return ""
    longer = readable(max(4 * run_time, 2 * crossings * duration), 2)
    return (
        f"The flux has not settled: {cause}. So the rate is likely too "
        f"{'high' if drift < 0 else 'low'}, and has no interval. "
        f"Raise method.run_time, to {longer} or more."
    )


def _drift_of(outcome: Outcome) -> float:
    """The later half's flux less the earlier's, over their sum; or 0 if chance explains that."""
    ratios, runs = outcome.ratios, len(outcome.ratios)
    if runs < 2:
        return 0.0
    drifts = outcome.rows["drift"].astype(float)
    drift = float(ratios @ drifts) / runs
    error = math.sqrt(np.square(ratios * (drifts - drift)).sum() / runs / (runs - 1))
    freedom = max(runs**2 / (ratios @ ratios) - 1, 1)
    by_chance = special.stdtrit(freedom, 1 - FALSE_ALARMS / 2) * error
    return drift if abs(drift) > max(by_chance, LEAST_DRIFT) else 0.0


def _held_flux(outcome: Outcome, run_time: float) -> float:
    """The flux into stays that outlast half a run, over the flux into B."""
    log_held = special.logsumexp(outcome.rows["log_weight"]) - math.log(len(outcome.rows))
    return math.exp(min(log_held - math.log(run_time / 2) - (outcome.mean.log or 0), LARGEST_LOG))


def _still_on_its_way(duration: float, burn_in: float, run_time: float) -> float:
    """The share of the flux that the first crossings' delay takes, if delays are exponential."""
    return duration * math.exp(-burn_in / duration) / (run_time - burn_in) if duration else 0.0
