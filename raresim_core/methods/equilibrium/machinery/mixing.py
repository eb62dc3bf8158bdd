"""Signs that a run at equilibrium has not mixed."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import optimize

from ....problem import Problem
from ....problem.geometry.frame import scatter
from ....problem.geometry.lengths import typical_lengths
from ....theory.equilibrium.gibbs import exact_average
from ....theory.quasipotential.subsolution import gradient

if TYPE_CHECKING:
    from ....running.result import Result

REMEDY = "Lengthen the horizon, or use infinite swapping with more temperatures."


def unmixed(result: "Result") -> str:
    """Why the runs' own spread cannot be trusted, or nothing."""
    rows, problem = result.rows, result.problem
    if problem.event.kind != "stationary" or result.log_estimate is None or not len(result.ratios):
        return ""
    exact, error = exact_average(problem), result.spread_error
    if np.median(rows["evenness"]) < 0.05:
        cause = "some particle hardly ever held some temperature"
    elif rows["ancestors"].sum() < 5:
        cause = "the whole estimate comes from a few visits"
    elif rows["memory"].mean() > 0.6:
        cause = "the averages over successive stretches of time are still drifting"
    elif exact is not None and error is not None:
        ratio = exact.sign * result.sign * math.exp(min(exact.log - result.log_estimate, 300))
        far = abs(ratio - 1) > 6 * error and not 2 / 3 < ratio < 1.5
        cause = (
            f"quadrature gives {exact.describe()}, far outside its spread (unless dt is too long)"
            * far
        )
    else:
        cause = missed_well(problem) if exact is None else ""
    return cause and f"The sampler has not mixed: {cause}. So no error bar is given. {REMEDY}"


def missed_well(problem: Problem) -> str:
    """A well that holds weight, behind a barrier that even the hottest particle is unlikely to cross in time."""
    potential, epsilon = problem.formulas.potential, problem.model.epsilon
    if potential is None or problem.callbacks or problem.dimension > 20:
        return ""
    hottest = epsilon / (1 if problem.method.algorithm == "crude" else problem.method.ladder[-1])

    lengths = typical_lengths(problem)

    def bottom(start: np.ndarray) -> np.ndarray:
        """The optimiser sees typical lengths and V/ε, since its tolerances are absolute."""

        def slope(place: np.ndarray) -> tuple[float, np.ndarray]:
            height = float(problem.evaluate(potential, lengths * place))
            return height / epsilon, gradient(
                problem, potential, lengths * place
            ) * lengths / epsilon

        with np.errstate(all="ignore"):
            found = optimize.minimize(
                slope, start / lengths, jac=True, method="L-BFGS-B", options={"maxiter": 40}
            )
        return lengths * (found.x.round(4) + 0)

    home = bottom(np.array(problem.model.start))
    for well in map(bottom, scatter(problem, 8)):
        way = problem.evaluate(potential, np.linspace(home, well, 100))
        barrier = way.max() - max(way[0], way[-1])
        if way[-1] - way[0] < 3 * epsilon and barrier > 3 * hottest:
            attempts = _attempts(problem, barrier, float(np.linalg.norm(well - home)))
            if barrier / hottest > math.log(max(attempts, 1)) + 3:
                return (
                    f"a well at ({problem.describe(well)}) seems to lie behind too high a barrier"
                )
    return ""


def _attempts(problem: Problem, barrier: float, distance: float) -> float:
    """The horizon times Kramers's prefactor, taking the barrier between two wells for a quartic one."""
    model, mobility = problem.model, 1.0
    if model.dynamics == "metropolis":
        mobility = (model.step or 0) ** 2 / (6 * problem.dt * model.epsilon)
    return (problem.event.horizon or 0) * 3.6 * mobility * barrier / distance**2
