"""How long a long way is, for each variable in its own unit. Nothing else may assume a scale."""

import math
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from threading import Lock

import numpy as np
from cachetools import LRUCache, cached

from ..boundaries import ranges
from ..declarations import Definition
from ..formula import Node, margin, names_in, node, number
from ..formula.sites import entries_of
from ..formula.tree import fold
from .axes import axes, for_each_variable, greatest_of_each_entry, values_of

RADII = np.append(0, 4.0 ** np.arange(-70, 71))
# An edge this many times as far as the nearest is a formality, like the 1e9 in -1 < x < 1e9.
REMOTE = 100


def geometry_key(problem: Definition) -> Hashable:
    """All that the lengths depend on.

    A hitting problem's do not change with ε or dt, so its grids need not.
    """
    model, deadline = problem.model, problem.deadline
    noise = (model.epsilon, deadline) if deadline < math.inf else None
    shape = model.variables, model.start, model.window, model.jumps, model.step, ranges(model)
    return problem.formulas.landscape, problem.model_parameters, shape, noise


@cached(LRUCache(64), key=geometry_key, lock=Lock())
def typical_lengths(problem: Definition) -> np.ndarray:
    """A positive length for each variable, which changes with its own unit and no other.

    It is half the window, or else the way to the sets' edges. A variable that no set bounds is
    measured by its noise, by the drift that ties it to the others, or by its start. A field
    has one length, for a move of all its sites together.
    """
    if problem.model.window is not None:
        lengths = np.ptp(problem.model.window, axis=1) / 2
    else:
        widths = np.array([bounds.width for bounds in ranges(problem.model)])
        lengths = np.fmin(_to_the_sets(problem), np.where(widths < np.inf, widths / 2, np.nan))
        for guess in (
            _from_potential,
            _from_noise,
            _from_drift,
            _from_noise,
            _from_start,
            _from_drift,
        ):
            if np.isnan(lengths).any():
                with np.errstate(all="ignore"):
                    guessed = greatest_of_each_entry(problem, guess(problem, lengths))
                guessed = for_each_variable(problem, guessed)
                lengths = np.where(
                    np.isnan(lengths) & (guessed > 0) & (guessed < np.inf), guessed, lengths
                )
        lengths = np.nan_to_num(lengths, nan=1.0)
    lengths.flags.writeable = False
    return lengths


def even_margin(problem: Definition, region: Node) -> Node:
    """The region's margin, with each comparison in units of its change over a typical length.

    In the plain margin of `x > 1e-9 and T > 300`, the kelvins drown the metres.
    """
    if region.op not in ("and", "or", "not"):
        return margin(region)
    start, steps = np.array(problem.model.start), axes(problem) * typical_lengths(problem)
    around = np.vstack([start, start + steps, start - steps])

    def combine(current: Node, margins: list[Node]) -> Node:
        if current.op == "not":
            return node("neg", *margins)
        if current.op in ("and", "or"):
            return node("max" if current.op == "and" else "min", *margins)
        if not current.is_condition:
            return current
        values = problem.evaluate(margin(current), around)
        size = np.ptp(values[np.isfinite(values)]) if np.isfinite(values).any() else 0
        return node("/", margin(current), number(size)) if size else margin(current)

    return fold([region], combine)[0]


def _comparisons(region: Node) -> Iterator[tuple[Node, bool]]:
    """Each comparison, and the truth value that it has inside the region."""
    stack = [(region, True)]
    while stack:
        current, wanted = stack.pop()
        if current.op in ("and", "or", "not"):
            stack += [(part, wanted != (current.op == "not")) for part in current.args]
        else:
            yield current, wanted


def _to_the_sets(problem: Definition) -> np.ndarray:
    """The way to the sets along each variable; NaN for one that neither set bounds."""
    to_target, to_avoid = (
        _to_edges(problem, region) for region in (problem.formulas.target, problem.formulas.avoid)
    )
    return np.fmax(to_target, np.where(to_avoid > REMOTE * to_target, np.nan, to_avoid))


def _to_edges(problem: Definition, region: Node) -> np.ndarray:
    """Twice the way over which a comparison's margin changes by half, which even a tiny set has."""
    start, found = problem.model.start, [np.full(problem.dimension, np.nan)]
    for comparison, wanted in _comparisons(region):
        gap = margin(comparison)
        if (
            problem.evaluate(comparison, start) != wanted
            and 0 < (size := abs(problem.evaluate(gap, start))) < np.inf
        ):
            found.append(2 * _way_to_change(problem, gap, float(size) / 2))
    lengths = np.array(found)
    return np.fmax.reduce(np.where(lengths > REMOTE * np.fmin.reduce(lengths), np.nan, lengths))


def _way_to_change(problem: Definition, formula: Node, amount: float) -> np.ndarray:
    """How far each variable alone must move to change a formula by so much; NaN if it cannot."""
    start, observable = np.array(problem.model.start), problem.formulas.observable
    used, before = names_in(formula, observable or formula), problem.evaluate(formula, start)

    def change(places: slice, radii: np.ndarray) -> np.ndarray:
        points = np.tile(start, (2, len(radii), 1))
        points[..., places] += np.array([radii, -radii])[..., None]
        with np.errstate(all="ignore"):
            return np.fmax.reduce(np.abs(problem.evaluate(formula, points) - before)) / amount

    variables, ways = problem.model.variables, np.full(problem.dimension, np.nan)
    for entry in entries_of(variables):
        if not used.isdisjoint(variables[entry.places]):
            ways[entry.places] = _first_reach(partial(change, entry.places))
    return ways


def _first_reach(change: Callable[[np.ndarray], np.ndarray]) -> float:
    """The least radius at which the change reaches 1."""
    radii = RADII
    for _ in range(3):
        changes = change(radii)
        if not (first := int((changes >= 1).argmax())):
            return math.nan
        bracket, ends = radii[first - 1 : first + 1], changes[first - 1 : first + 1]
        radii = np.linspace(bracket[0], bracket[1], 65)
    return float(np.interp(1, ends, bracket) if np.isfinite(ends).all() else bracket[1])


def _from_potential(problem: Definition, known: np.ndarray) -> np.ndarray:
    """Where no set gives any length, the way over which V changes by several ε."""
    potential = problem.formulas.potential
    if potential is None or not problem.kind.has_clock or np.isfinite(known).any():
        return known
    return _way_to_change(problem, potential, 8 * problem.model.epsilon)


def _from_noise(problem: Definition, known: np.ndarray) -> np.ndarray:
    """As far as the noise takes a variable, while it takes the others over their lengths."""
    noise = problem.dynamics.noise_sizes(problem)
    ratios = (known / noise)[np.isfinite(known) & (noise > 0)]
    return noise * np.median(ratios) if len(ratios) else known


def _from_drift(problem: Definition, known: np.ndarray) -> np.ndarray:
    """The length at which a variable weighs as much in the drift as one that it is tied to."""
    drift, start = problem.formulas.drift, np.array(problem.model.start)
    is_gradient = problem.formulas.potential is not None and not problem.dynamics.has_inertia
    if not drift or is_gradient or not np.isfinite(known).any():
        return known
    # Nudges too small to leave the linear range, yet large enough to outlast rounding.
    lengths, sizes = (greatest_of_each_entry(problem, one) for one in (known, np.abs(start)))
    nudges = np.where(np.isnan(lengths), np.maximum(1e-6 * sizes, 1e-30), 1e-3 * lengths)
    for _ in range(3):
        points = np.vstack([start, start + nudges[:, None] * axes(problem)])
        values = values_of(problem, drift, points)
        changes = greatest_of_each_entry(problem, np.abs(values[1:] - values[:1]))
        slopes = np.nan_to_num(changes.T / nudges, posinf=0)
        nudges = np.where(slopes.any(axis=0), nudges, nudges * 1e12)
    rate = np.sqrt(slopes * slopes.T).max()
    for _ in range(len(lengths)):
        driven = np.fmax.reduce(np.where(slopes > 0, slopes * lengths / rate, np.nan), axis=1)
        driving = np.fmin.reduce(
            np.where(slopes > 0, rate * lengths[:, None] / slopes, np.nan), axis=0
        )
        lengths = np.where(np.isnan(lengths), np.where(np.isnan(driving), driven, driving), lengths)
    return for_each_variable(problem, lengths)


def _from_start(problem: Definition, _: np.ndarray) -> np.ndarray:
    """The start's own size, or else how far the noise goes by the horizon."""
    model, spread = problem.model, problem.dynamics.noise_sizes(problem)
    spread = spread * problem.dynamics.spread_by(problem, problem.deadline)
    return np.where(np.array(model.start) != 0, np.abs(model.start), spread)
