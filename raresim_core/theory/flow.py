"""Where the drift alone takes a point."""

from threading import Lock

import numpy as np
from cachetools import LRUCache, cached
from scipy import integrate

from ..problem import Problem
from ..problem.boundaries import confined, limits, ranges
from ..problem.geometry.axes import axes
from ..problem.geometry.lengths import geometry_key, typical_lengths
from ..problem.geometry.points import FEW_STATES
from .coefficients import drift_at

# How long the drift is followed. Reasoned, not calibrated.
SETTLING = 100  # times the slowest relaxation
STIFFEST = 1e3  # the fastest rate of relaxation over the slowest that is waited for
NUDGE = 1e-2  # of a typical length
MOST_STEPS = 5000  # of the solver. An orbit takes them all, and any point of it will do.


def followed(problem: Problem, start: np.ndarray, duration: float) -> np.ndarray | None:
    """The point after this time. None if it enters the target first, or cannot be followed.

    The solver sees typical lengths, and times from 0 to 1.
    """
    lengths = typical_lengths(problem)
    wraps = np.array([bounds.wraps for bounds in ranges(problem.model)])
    low, high = np.where(wraps, [[-np.inf], [np.inf]], limits(problem.model).T)

    def point_at(place: np.ndarray) -> np.ndarray:
        return confined(problem.model, (start + lengths * place).clip(low, high))

    def drift(_: float, place: np.ndarray) -> np.ndarray:
        point = point_at(place)
        velocity = np.nan_to_num(drift_at(problem, point))
        is_held = np.where(velocity < 0, point <= low, point >= high)  # by a wall
        return np.where(is_held, 0, velocity) * duration / lengths

    solver = integrate.LSODA(drift, 0, np.zeros(len(start)), 1, rtol=1e-5)
    for _ in range(MOST_STEPS):
        solver.step()
        if solver.status == "failed" or problem.evaluate(
            problem.formulas.target, point_at(solver.y)
        ):
            return None
        if solver.status == "finished":
            break
    return point_at(solver.y)


def settling_time(problem: Problem, point: np.ndarray) -> float:
    """A time in which the drift near this point has done all that it will."""
    lengths, along = typical_lengths(problem), axes(problem)
    moves = NUDGE * along * lengths
    with np.errstate(all="ignore"):
        here, ahead, behind = (drift_at(problem, point + gap) for gap in (0, moves, -moves))
        slopes = (ahead - behind) / (2 * NUDGE * lengths) @ along.T / along.sum(axis=1)
    modes = np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))
    fastest = max(np.abs(modes).max(), np.nan_to_num(np.abs(here / lengths), posinf=0).max())
    slowest = max(np.abs(modes.real).min(), fastest / STIFFEST)
    return float(SETTLING / slowest) if slowest else 0.0


@cached(LRUCache(64), key=geometry_key, lock=Lock())
def attractor_of(problem: Problem) -> np.ndarray:
    """Where the start settles; or the start itself, if the drift takes that to the target."""
    start = np.array(problem.model.start)
    found = followed(problem, start, settling_time(problem, start))
    return start if found is None or not np.isfinite(found).all() else found


def as_race(problem: Problem) -> Problem:
    """The committor problem that small noise sees. A rate's paths start at the attractor in A."""
    return _from_the_attractor(problem) if problem.kind.is_rate else problem


@cached(LRUCache(64), lock=Lock())
def _from_the_attractor(problem: Problem) -> Problem:
    start = attractor_of(problem)
    if len(states := problem.dynamics.listed_states(problem, FEW_STATES).points):
        # The mean drift of jumps settles between the states that can occur.
        start = states[np.linalg.norm((states - start) / typical_lengths(problem), axis=1).argmin()]
    changes = {
        "event.kind": "hitting",
        "event.avoid": "1 < 0",
        "model.start": start.tolist(),
    }
    return problem.replace(changes)
