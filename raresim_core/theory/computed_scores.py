"""Scores that are computed, and not typed.

They are the committor, the two costs, RESTART's default, and the table of a slow function.
"""

from collections.abc import Hashable
from functools import lru_cache
from threading import Condition

import numpy as np
from cachetools import LRUCache, cached
from scipy import integrate, linalg, ndimage

from ..problem import Problem
from ..problem.boundaries import confined, is_bounded
from ..problem.callbacks import Callback
from ..problem.first_score import PILOTED_SCORES
from ..problem.formula import Node, derivative, name, names_in, node, setting
from ..problem.formula.algebra import dot
from ..problem.formula.names import TIME
from ..problem.geometry.faults import undefined_score
from ..problem.geometry.frame import box_around, frame, scatter
from ..problem.geometry.lengths import typical_lengths
from ..problem.geometry.points import descend
from ..problem.score_table import Table
from .coefficients import drift_at, permitted, sigma_at
from .flow import followed
from .markov.grid import on_grid, timed_committor
from .markov.listed import exact_committor
from .quasipotential.costs import landscape_key
from .quasipotential.grid import crossing
from .quasipotential.window import costs_on, window_for
from .requirements import NoTheory, is_singular

REMEDY = (
    "Type a score that is 0 at the attractor and grows no faster than the cost of getting there."
)

TABULATED_NODES = {1: 4097, 2: 257}


def tabulated(problem: Problem, values: np.ndarray, window: np.ndarray) -> Node:
    """Values on a grid, as a formula. A node without a value takes that of the nearest with one."""
    nearest = ndimage.distance_transform_edt(
        ~np.isfinite(values), return_distances=False, return_indices=True
    )
    return Table(values[tuple(nearest)], window).of([*map(name, problem.model.variables)])


# The default score of RESTART: the quasipotential from the attractor, capped.
#
# Over a long time a path makes many attempts to escape, each from near the attractor x*. So the
# score is the cost W(x) of reaching x from there, cut off at the cost of the cheapest exit:
#
#     ξ(x) = min(W(x), least W on the domain's edge).
#
# W is 2V/σ² for a gradient drift, and ½ (x − x*)ᵀ C⁻¹ (x − x*) for a linear drift A(x − x*), where
# A C + C Aᵀ = −σσᵀ. With inertia it is the whole energy. Otherwise it is integrated along a line,
# or found on a grid.
# Source: Buijsrogge, Dupuis and Snarski, §4.


def quasipotential(problem: Problem) -> Node:
    """The default score of RESTART: the quasipotential from the attractor, capped."""
    formulas = problem.formulas
    trees = (*formulas.drift, *formulas.noise, formulas.potential or formulas.target)
    if TIME in names_in(*trees):
        raise NoTheory("method.score", f"A model that depends on t has no quasipotential. {REMEDY}")
    cost = _closed_form(problem)
    if cost is None and problem.dimension == 1 and not is_bounded(problem.model):
        cost = _on_a_line(problem)
    if cost is not None:
        return node("min", cost, setting("cap", _least_on_edge(problem, cost)))
    if problem.dimension > 2 or not problem.dynamics.diffuses:
        raise NoTheory(
            "method.score",
            f"The quasipotential of this model is not known, and is not computed. {REMEDY}",
        )
    return _on_a_grid(problem)


def _on_a_grid(problem: Problem) -> Node:
    """U(x*, ·), for the race from the attractor to the outside, with nothing to avoid."""
    race = {
        "event.kind": "hitting",
        "event.avoid": "1 < 0",
        "event.target": f"not ({problem.event.domain})",
        "model.start": _attractor(problem).tolist(),
        "method.score": None,
    }
    costs = costs_on(problem.replace(race))
    table = tabulated(problem, costs.from_start, costs.window)
    return node("min", table, setting("cap", costs.cost))


def _closed_form(problem: Problem) -> Node | None:
    """The quasipotential as a formula, if one is known.

    One is for Metropolis moves, inertia, a gradient drift with isotropic noise, and a linear drift.
    """
    formulas, factor = problem.formulas, problem.dynamics.cost_per_energy(problem)
    if factor is not None and formulas.potential is not None:
        return node("*", setting("cost per energy", factor), formulas.potential)
    varies = not names_in(*formulas.noise).isdisjoint(problem.model.variables)
    if not problem.dynamics.diffuses or varies or is_bounded(problem.model):
        return None
    sigma = sigma_at(problem, problem.model.start)
    return _quadratic_form(problem, sigma @ sigma.T)


def _quadratic_form(problem: Problem, diffusion: np.ndarray) -> Node | None:
    """The quasipotential of a stable linear drift, if noise reaches every variable; or None."""
    start, variables = problem.model.start, problem.model.variables
    slopes = [[derivative(tree, word) for word in variables] for tree in problem.formulas.drift]
    names_in_slopes = names_in(*(slope for row in slopes for slope in row))
    if len(variables) > 30 or not names_in_slopes.isdisjoint(variables):
        return None
    matrix = np.array([[problem.evaluate(slope, start) for slope in row] for row in slopes])
    around, lengths = scatter(problem, 32), typical_lengths(problem)
    drifts = drift_at(problem, around)
    offsets = drifts - around @ matrix.T
    is_linear = (np.ptp(offsets, axis=0) <= 1e-6 * np.abs(drifts).max(axis=0)).all()

    # The algebra is done in typical lengths, where no variable's unit swamps another's.
    matrix, areas = matrix * lengths / lengths[:, None], np.outer(lengths, lengths)
    if not is_linear or np.linalg.eigvals(matrix).real.max() >= 0:
        return None
    covariance = linalg.solve_continuous_lyapunov(matrix, -diffusion / areas)
    if is_singular(covariance) or np.diag(covariance).min() < 1e-12 * covariance.max():
        return None
    centre = lengths * np.linalg.solve(matrix, -offsets[0] / lengths)
    form = np.linalg.inv(covariance) / areas / 2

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
    """Where the drift takes the start by the horizon."""
    duration = problem.event.horizon or 0
    if problem.dynamics.has_time_step:
        duration = min(duration, 20_000 * problem.dt)
    found = followed(problem, np.array(problem.model.start), duration)
    if found is None:
        raise NoTheory(
            "method.score",
            f"The drift itself leaves the domain, so there is no attractor in it. {REMEDY}",
        )
    return found


def _on_a_line(problem: Problem) -> Node:
    """The quasipotential in one variable.

    Going either way, the cost rises at the steepest slope that is permitted.
    """
    [(low, high)], [centre] = window_for(problem), _attractor(problem)
    if problem.model.window is None and not low < centre < high:
        [(low, high)] = box_around(problem, np.array([[low], [high], [centre]]))
    axis = np.linspace(low, high, 4097)
    away = np.sign(axis - centre)
    slopes = away * np.nan_to_num(permitted(problem, axis[:, None], away[:, None]), posinf=0)
    costs = integrate.cumulative_trapezoid(slopes, axis, initial=0)
    table = Table(costs - np.interp(centre, axis, costs), [low, high])
    return table.of([name(problem.model.variables[0])])


def _least_on_edge(problem: Problem, cost: Node) -> float:
    """The least cost among the points where rays from the start first leave the domain."""
    start, scale = np.array(problem.model.start), np.ptp(frame(problem), axis=1)
    radii = np.geomspace(0.02, 20, 32)

    def is_outside(points: np.ndarray) -> np.ndarray:
        return problem.evaluate(problem.formulas.target, confined(problem.model, points))

    def at_exit(directions: np.ndarray) -> np.ndarray:
        rays = start + radii[:, None, None] * directions * scale
        outside = is_outside(rays)
        spans = rays[outside.argmax(axis=0), np.arange(len(directions))] - start
        share = crossing(is_outside, np.broadcast_to(start, spans.shape), start + spans, 24)
        exits = confined(problem.model, start + share[:, None] * spans)
        return np.where(outside.any(axis=0), problem.evaluate(cost, exits), np.inf)

    least = descend(at_exit, problem.dimension, 40)[1]
    if least == np.inf:
        raise NoTheory(
            "event.domain", "No point outside the domain could be found. Check it, or type a score."
        )
    return least


# The score that a problem asks for by name.


def is_tabulated(problem: Problem) -> bool:
    """Whether the score is a slow Python function, for which a table stands in.

    An error in the score costs variance, but no bias.
    """
    score = problem.method.score
    is_slow = isinstance(score, Callback) and not score.is_numba
    return is_slow and problem.dimension in TABULATED_NODES


def with_score(problem: Problem, default: bool = False) -> Problem:
    """The problem with its score as a tree.

    With `default`, one that has no score gets the capped quasipotential.
    """
    problem.require_callbacks()
    score_name = problem.score_name
    if problem.formulas.score is not None:
        needs_table = is_tabulated(problem) and problem.formulas.score.op == "call"
        return problem.scored(_table_of(problem)) if needs_table else problem
    if not problem.kind.has_paths or not (score_name or default):
        return problem
    if problem.starts_in_target:  # any score will do
        return problem.scored(name(problem.model.variables[0]))
    if score_name in PILOTED_SCORES:
        raise NoTheory(
            "method.score",
            "This score has yet to be learned. Use the problem that `run` or `improve` returns.",
        )
    try:
        return problem.scored(_computed(problem))
    except NoTheory as error:
        opening = "There is no score, and no default."
        if score_name:
            opening = f"The score '{score_name}' cannot be computed."
        raise NoTheory("method.score", f"{opening} {error.message}") from None


def _computed(problem: Problem) -> Node:
    """The score that the problem names, or else the default."""
    score_name = problem.score_name
    if score_name == "committor":
        if problem.dynamics.has_lattice:
            return exact_committor(problem)
        point = [name(variable) for variable in problem.model.variables]
        if problem.kind.has_clock:
            return timed_committor(problem).of([*point, name(TIME)])
        return on_grid(problem).table().of(point)
    if problem.kind.is_escape and score_name != "cost_to_target":
        return _quasipotential(problem)
    costs = costs_on(problem)
    values = -costs.to_target if score_name == "cost_to_target" else costs.from_start
    score = tabulated(problem, values, costs.window)
    return score if score_name else node("min", score, setting("cap", costs.cost))


def _quasipotential_key(problem: Problem) -> Hashable:
    """All that the quasipotential depends on. The rates of jumps may depend on ε."""
    epsilon = problem.model.epsilon if problem.dynamics.has_lattice else None
    return landscape_key(problem), epsilon


@cached(LRUCache(16), key=_quasipotential_key, condition=Condition())
def _quasipotential(problem: Problem) -> Node:
    return quasipotential(problem)


@lru_cache(maxsize=8)
def _table_of(problem: Problem) -> Node:
    window = window_for(problem)
    axes = (np.linspace(low, high, TABULATED_NODES[problem.dimension]) for low, high in window)
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    values = problem.evaluate(problem.formulas.known_score, points)
    if not np.isfinite(values).any():
        raise undefined_score(problem, np.array(problem.model.start))
    return tabulated(problem, values, window)
