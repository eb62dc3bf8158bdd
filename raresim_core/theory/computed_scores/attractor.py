"""The default score of RESTART: the quasipotential from the attractor, capped at its least value outside the domain."""

import numpy as np
from scipy import integrate, linalg

from ...problem import Problem
from ...problem.formula import Node, derivative, name, names_in, node, setting
from ...problem.formula.algebra import dot
from ...problem.formula.names import TIME
from ...problem.geometry.frame import box_around, frame, scatter
from ...problem.geometry.lengths import typical_lengths
from ...problem.geometry.points import descend
from ...problem.score_table import Table
from ..quasipotential.grid import crossing
from ..quasipotential.subsolution import permitted
from ..quasipotential.window import costs_on, window_for
from ..requirements import NoTheory, is_singular
from .tabulating import tabulated

REMEDY = (
    "Type a score that is 0 at the attractor and grows no faster than the cost of getting there."
)


def quasipotential(problem: Problem) -> Node:
    formulas = problem.formulas
    noise = [entry for row in formulas.sigma for entry in row]
    if TIME in names_in(*formulas.drift, *noise, formulas.potential or formulas.target):
        raise NoTheory("method.score", f"A model that depends on t has no quasipotential. {REMEDY}")
    cost = _known(problem, names_in(*noise).isdisjoint(problem.model.variables))
    if cost is None and problem.dimension == 1:
        cost = _on_a_line(problem)
    if cost is not None:
        return node("min", cost, setting("cap", _least_on_edge(problem, cost)))
    if problem.dimension > 2 or problem.model.dynamics != "diffusion":
        raise NoTheory(
            "method.score",
            f"The quasipotential of this model is not known, and is not computed. {REMEDY}",
        )
    outside, attractor = f"not ({problem.event.domain})", _attractor(problem).tolist()
    event = {"event.kind": "hitting", "event.avoid": "1 < 0", "event.target": outside}
    escape = problem.replace(event | {"model.start": attractor, "method.score": None})
    costs = costs_on(escape)
    return node(
        "min", tabulated(problem, costs.from_start, costs.window), setting("cap", costs.cost)
    )


def _known(problem: Problem, noise_is_even: bool) -> Node | None:
    """For Metropolis, a gradient drift with isotropic noise, and a stable linear drift."""
    formulas, start, variables = problem.formulas, problem.model.start, problem.model.variables
    if problem.model.dynamics != "diffusion" or not noise_is_even:
        return formulas.potential if problem.model.dynamics == "metropolis" else None
    sigma = np.array([[problem.evaluate(entry, start) for entry in row] for row in formulas.sigma])
    spread = sigma @ sigma.T
    if formulas.potential is not None and np.allclose(
        spread, spread[0, 0] * np.eye(len(spread)), atol=1e-8 * spread.max()
    ):
        return node("*", setting("2/σ²", 2 / spread[0, 0]), formulas.potential)
    slopes = [[derivative(tree, variable) for variable in variables] for tree in formulas.drift]
    if len(variables) > 30 or not names_in(*(slope for row in slopes for slope in row)).isdisjoint(
        variables
    ):
        return None
    matrix = np.array([[problem.evaluate(slope, start) for slope in row] for row in slopes])
    around, lengths = scatter(problem, 32), typical_lengths(problem)
    drifts = np.stack([problem.evaluate(tree, around) for tree in formulas.drift], axis=1)
    offsets = drifts - around @ matrix.T
    is_linear = (np.ptp(offsets, axis=0) <= 1e-6 * np.abs(drifts).max(axis=0)).all()
    # The algebra is done in typical lengths, where no variable's unit swamps another's.
    matrix, areas = matrix * lengths / lengths[:, None], np.outer(lengths, lengths)
    if not is_linear or np.linalg.eigvals(matrix).real.max() >= 0:
        return None
    covariance = linalg.solve_continuous_lyapunov(matrix, -spread / areas)
    if is_singular(covariance) or np.diag(covariance).min() < 1e-12 * covariance.max():
        return None
    centre, form = (
        lengths * np.linalg.solve(matrix, -offsets[0] / lengths),
        np.linalg.inv(covariance) / areas / 2,
    )
    gaps = [
        node("-", name(word), setting(f"centre {word}", x))
        for word, x in zip(variables, centre, strict=True)
    ]
    rows = (
        [setting(f"form {i} {j}", entry) for j, entry in enumerate(row)]
        for i, row in enumerate(form)
    )
    return dot(gaps, (dot(row, gaps) for row in rows))


def _attractor(problem: Problem) -> np.ndarray:
    """Where the drift takes the start. The solver sees typical lengths, and the time as a share of the whole."""
    start, lengths = np.array(problem.model.start), typical_lengths(problem)
    duration = problem.event.horizon or 0
    if problem.model.dynamics != "jump":
        duration = min(duration, 20_000 * problem.dt)

    def drift(_: float, place: np.ndarray) -> np.ndarray:
        velocity = [
            problem.evaluate(tree, start + lengths * place) for tree in problem.formulas.drift
        ]
        return np.nan_to_num(velocity) * duration / lengths

    def leaves(_: float, place: np.ndarray) -> float:
        return 0.5 - float(problem.evaluate(problem.formulas.target, start + lengths * place))

    leaves.terminal = True  # type: ignore[attr-defined]
    path = integrate.solve_ivp(
        drift, (0, 1), np.zeros(len(start)), "LSODA", events=leaves, rtol=1e-5
    )
    if path.status:
        raise NoTheory(
            "method.score",
            f"The drift itself leaves the domain, so there is no attractor in it. {REMEDY}",
        )
    return start + lengths * path.y[:, -1]


def _on_a_line(problem: Problem) -> Node:
    """Going either way, the cost rises at the steepest slope that is permitted."""
    [(low, high)], [centre] = window_for(problem), _attractor(problem)
    if problem.model.window is None and not low < centre < high:
        [(low, high)] = box_around(problem, np.array([[low], [high], [centre]]))
    axis = np.linspace(low, high, 4097)
    away = np.sign(axis - centre)
    slopes = away * np.nan_to_num(permitted(problem, axis[:, None], away[:, None]), posinf=0)
    costs = integrate.cumulative_trapezoid(slopes, axis, initial=0)
    return Table(costs - np.interp(centre, axis, costs), [low, high]).of(
        [name(*problem.model.variables)]
    )


def _least_on_edge(problem: Problem, cost: Node) -> float:
    """Over the points where rays from the start first leave the domain."""
    start, target, scale = (
        np.array(problem.model.start),
        problem.formulas.target,
        np.ptp(frame(problem), axis=1),
    )
    radii = np.geomspace(0.02, 20, 32)

    def at_exit(directions: np.ndarray) -> np.ndarray:
        rays = start + radii[:, None, None] * directions * scale
        outside = problem.evaluate(target, rays)
        spans = rays[outside.argmax(axis=0), np.arange(len(directions))] - start
        share = crossing(
            lambda points: problem.evaluate(target, points), start + 0 * spans, start + spans, 24
        )
        return np.where(
            outside.any(axis=0), problem.evaluate(cost, start + share[:, None] * spans), np.inf
        )

    least = descend(at_exit, problem.dimension, 40)[1]
    if least == np.inf:
        raise NoTheory(
            "event.domain", "No point outside the domain could be found. Check it, or type a score."
        )
    return least
