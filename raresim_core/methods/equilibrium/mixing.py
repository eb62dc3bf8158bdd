"""Signs that a run at equilibrium has not mixed."""

import math

import numpy as np
from scipy import optimize

from ...problem import Problem
from ...problem.boundaries import confined, displacement, limits, ranges
from ...problem.formula import Node
from ...problem.geometry.frame import scatter
from ...problem.geometry.lengths import typical_lengths
from ...theory.coefficients import gradient
from ...theory.equilibrium import exact_average
from ..outcome import Outcome

# Reasoned, not calibrated. `tests/methods/equilibrium` has runs on which they fire, and sound ones.
LEAST_OCCUPANCY = 0.05  # a particle's time at a temperature, over its fair share
FEWEST_VISITS = 5  # batches in which the target was seen
MOST_AUTOCORRELATION = 0.6  # from one batch to the next
FAR_ERRORS, FAR_RATIO = 6, 1.5  # from the value by quadrature

REMEDY = "Lengthen the horizon, or use infinite swapping with more temperatures."


def unmixed_cause(outcome: Outcome, spread_error: float | None, alpha: float) -> str:
    """Why the runs' own spread cannot be trusted, or nothing. The hottest particle is at ε/α."""
    rows, (log_estimate, sign, ratios) = outcome.rows, outcome.mean
    if log_estimate is None or not len(ratios):
        return ""
    if np.median(rows["evenness"]) < LEAST_OCCUPANCY:
        return "some particle hardly ever held some temperature"
    if rows["ancestors"].sum() < FEWEST_VISITS:
        return "the whole estimate comes from a few visits"
    if rows["memory"].mean() > MOST_AUTOCORRELATION:
        return "the averages over successive stretches of time are still drifting"
    exact = exact_average(outcome.problem)
    if exact is None:
        return missed_well(outcome.problem, alpha)
    ratio = exact.sign * sign * math.exp(min(exact.log - log_estimate, 300))
    is_far = spread_error is not None and abs(ratio - 1) > FAR_ERRORS * spread_error
    if is_far and not 1 / FAR_RATIO < ratio < FAR_RATIO:
        value = exact.describe()
        return f"quadrature gives {value}, far outside its spread (unless dt is too long)"
    return ""


def missed_well(problem: Problem, alpha: float = 1.0) -> str:
    """A well that holds weight, behind a barrier that a particle at ε/α will hardly cross."""
    potential, epsilon = problem.formulas.potential, problem.model.epsilon
    if potential is None or problem.callbacks or problem.dimension > 20:
        return ""
    hottest = epsilon / alpha
    home = _bottom(problem, potential, np.array(problem.model.start))
    for start in scatter(problem, 8):
        well = _bottom(problem, potential, start)
        move = displacement(problem.model, home, well)
        points = confined(problem.model, np.linspace(home, home + move, 100))
        way = problem.evaluate(potential, points)
        barrier, holds_weight = way.max() - max(way[0], way[-1]), way[-1] - way[0] < 3 * epsilon
        if holds_weight and barrier > 3 * hottest:
            attempts = _attempts(problem, barrier, float(np.linalg.norm(move)))
            if barrier / hottest > math.log(max(attempts, 1)) + 3:
                where = problem.describe(well)
                return f"a well at ({where}) seems to lie behind too high a barrier"
    return ""


def _bottom(problem: Problem, potential: Node, start: np.ndarray) -> np.ndarray:
    """The optimiser sees typical lengths and V/ε, since its tolerances are absolute."""
    lengths, epsilon = typical_lengths(problem), problem.model.epsilon

    def energy_and_slope(place: np.ndarray) -> tuple[float, np.ndarray]:
        energy = float(problem.evaluate(potential, lengths * place))
        slope = gradient(problem, potential, lengths * place)
        return energy / epsilon, slope * lengths / epsilon

    wraps = np.array([[bounds.wraps] for bounds in ranges(problem.model)])
    walls = np.where(wraps, [-np.inf, np.inf], limits(problem.model)) / lengths[:, None]
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            energy_and_slope,
            start / lengths,
            jac=True,
            method="L-BFGS-B",
            bounds=walls,
            options={"maxiter": 40},
        )
    return confined(problem.model, lengths * (found.x.round(4) + 0))  # adding 0 turns −0 into 0


def _attempts(problem: Problem, barrier: float, distance: float) -> float:
    """The horizon times Kramers's prefactor, taking the barrier for a quartic one."""
    mobility = problem.dynamics.mobility(problem)
    return (problem.event.horizon or 0) * 3.6 * mobility * barrier / distance**2
