"""Whether exp(−V/ε) is the law that a model settles into."""

import math
from functools import lru_cache

import numpy as np

from ..boundaries import confined, entry_ranges
from ..declarations import Definition
from ..errors import ProblemError
from ..formula import names_in
from ..formula.names import TIME
from ..formula.sites import entries_of
from ..parsed import Diagonal
from .axes import axes, for_each_variable, greatest_of_each_entry, values_of
from .frame import frame, scatter
from .points import descend
from .seams import torn_potential

USUAL_PERIODS = {1.0: "[0, 1]", 2 * math.pi: '["-pi", "pi"]', 360.0: "[-180, 180]"}


@lru_cache(maxsize=64)
def require_gibbs(problem: Definition, lowest_alpha: float) -> None:
    formulas = problem.formulas
    if formulas.potential is None:
        message = (
            "The Gibbs measure is exp(−V/ε), and this model has a drift but no V. "
            "Give model.potential instead."
        )
        raise ProblemError("model.drift", message)
    if TIME in names_in(formulas.potential, formulas.observable or formulas.target):
        message = "At equilibrium nothing may depend on the time. Remove t."
        raise ProblemError("model.potential", message)
    if problem.dynamics.diffuses:
        _require_periodic_potential(problem)
        if not problem.dynamics.has_inertia:
            _require_even_noise(problem)
    size = np.ptp(frame(problem), axis=1)
    size = for_each_variable(problem, greatest_of_each_entry(problem, size))
    near, far = (_low_and_far(problem, size, reach, lowest_alpha) for reach in (1e3, 1e6))
    if near is not None and far is not None:
        message = (
            f"V does not confine: it is still low at ({problem.describe(near)}), so exp(−V/ε) "
            "cannot be normalised at the hottest temperature. " + _remedy(problem)
        )
        raise ProblemError("model.potential", message)


def _remedy(problem: Definition) -> str:
    potential, points = problem.formulas.potential, scatter(problem, 16)
    assert potential is not None
    here = problem.evaluate(potential, points)
    variables = problem.model.variables
    for entry, bounds in zip(entries_of(variables), entry_ranges(problem.model), strict=True):
        if not bounds.is_free or variables[entry.first] not in names_in(potential):
            continue
        for period, ends in USUAL_PERIODS.items():
            turned = points.copy()
            turned[:, entry.first] += period
            if np.abs(problem.evaluate(potential, turned) - here).max() < 1e-6 * np.ptp(here):
                angle = entry.name
                return f"If {angle} is an angle, say so: periodic = {{ {angle} = {ends} }}."
    return (
        "Add a term that grows in every direction, such as x^2, or bound the variable with "
        "model.walls or model.periodic."
    )


def _require_periodic_potential(problem: Definition) -> None:
    if torn := torn_potential(problem):
        seam, jump = torn
        message = (
            f"V is not periodic: it differs by {jump:.3g} between {seam.ends(problem)}. Paths "
            "would be driven round the ring, and not settle into exp(−V/ε). Correct V or the range."
        )
        raise ProblemError("model.potential", message)


def _require_even_noise(problem: Definition) -> None:
    points, rows = scatter(problem, 16), problem.formulas.sigma
    if isinstance(rows, Diagonal):
        is_even = np.allclose(values_of(problem, rows.sizes, points) ** 2, 2, atol=1e-3)
    else:
        sigma = np.array([[problem.evaluate(entry, points) for entry in row] for row in rows])
        spread = np.einsum("ikp,jkp->pij", sigma, sigma)
        is_even = np.allclose(spread, 2 * np.eye(problem.dimension), atol=1e-3)
    if not is_even:
        message = (
            "With this σ, exp(−V/ε) is not the stationary law: that needs σσᵀ = 2. "
            "Remove σ, and change ε."
        )
        raise ProblemError("model.sigma", message)


def _low_and_far(
    problem: Definition, size: np.ndarray, reach: float, alpha: float
) -> np.ndarray | None:
    """A point this far out, at which V has grown too little to outweigh the room there.

    A field moves as a whole, which is the way that couplings do not resist.
    """
    potential, start = problem.formulas.potential, np.array(problem.model.start)
    assert potential is not None
    endless = axes(problem)[[bounds.width == math.inf for bounds in entry_ranges(problem.model)]]
    if not len(endless):
        return None

    def far_out(directions: np.ndarray) -> np.ndarray:
        return confined(problem.model, start + size * reach * (directions @ endless))

    def energy(directions: np.ndarray) -> np.ndarray:
        return problem.evaluate(potential, far_out(directions))

    direction, least = descend(energy, len(endless), rounds=24 if problem.callbacks else 60)
    needed = len(endless) * math.log(reach) * problem.model.epsilon / alpha
    growth = least - problem.evaluate(potential, start)
    return far_out(direction) if growth < needed else None
