"""What lies behind the paths: a cost, the committor, the potential, the speed or the score."""

from collections.abc import Mapping
from functools import reduce
from threading import Lock
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from scipy import ndimage

from raresim_core import Problem
from raresim_core.problem.formula import Node, node, number
from raresim_core.theory.quasipotential import Costs

from ...style.theme import BANDS
from ..chart import LN10, Shade, banded, with_gaps
from .plane import Contours, Plane

PIXELS = 480
MOST_CONTOURS = 10
IMPOSSIBLE = -300  # log10 of a chance

FROM_START = "cost from x₀"
TO_TARGET = "cost to B"
COMMITTOR = "committor"
LEARNED = "learned committor"
STEEP = "too steep"
POTENTIAL = "potential"
SPEED = "speed"
SCORE = "score"
MEANINGS = {
    COMMITTOR: "q, the chance of the event from each point. It is the best score there is.",
    LEARNED: "q̂, the chance of the event from each point, as pilot runs tell it where they went.",
    FROM_START: "U(x₀, ·). The chance of getting to a point is about exp(−cost/ε).",
    TO_TARGET: "U(·, B). The chance of reaching B from a point is about exp(−cost/ε).",
    STEEP: "The share by which ξ is too steep to be a subsolution.",
    POTENTIAL: "V. The drift runs down it.",
    SPEED: "|b|, the length of the drift.",
    SCORE: "ξ, which should rise as the event comes nearer.",
}


class Backdrop(NamedTuple):
    shade: Shade
    profile: np.ndarray  # for one variable: the curve itself
    contours: dict[float, np.ndarray]  # for two: the lines at some round values


class Gridded(NamedTuple):
    """Values on a grid over a window, indexed by the variables. Those of a chance are log10."""

    values: np.ndarray
    window: np.ndarray


class LogChance(NamedTuple):
    """ln q̂, as a formula of a problem."""

    problem: Problem
    tree: Node


Offer = Gridded | LogChance


def choices(problem: Problem, has_costs: bool) -> list[str]:
    """The names of the backdrops that a problem offers. The first is the default."""
    formulas, model = problem.formulas, []
    if formulas.potential is not None or formulas.drift:
        model = [SPEED if formulas.potential is None else POTENTIAL]
    if not (problem.kind.is_race and model):
        return [SCORE, *model]
    costs = [FROM_START, TO_TARGET] if has_costs else []
    if problem.dimension == 1 and model == [POTENTIAL]:
        return [*model, *costs]
    return [*costs, *model]


def _round_values(low: float, high: float) -> list[float]:
    """Evenly spaced, and strictly between the two."""
    least = (high - low) / MOST_CONTOURS
    step = min(
        one for one in 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10]) if one >= least
    )
    counts = np.arange(np.floor(low / step + 0.01) + 1, high / step - 0.01)
    return [float(f"{count * step:.12g}") for count in counts]


def _contours(
    pixels: list[np.ndarray], values: np.ndarray, low: float, high: float
) -> dict[float, np.ndarray]:
    found = Contours([along[::2] for along in pixels], values[::2, ::2])
    return {value: with_gaps(found.lines(value)) for value in _round_values(low, high)}


def _drawn(name: str, field: Gridded, low: float, high: float, plane: Plane) -> Backdrop:
    """Beyond its window a field is blank, unless it is off the scale nearly all round its edge."""
    values, high = field.values, high if high > low else low + (abs(low) or 1)
    is_curve = values.ndim == 1
    if is_curve:
        values = np.column_stack([values, values])
    window = np.vstack([field.window[:1], plane.ends[1:] if is_curve else field.window[1:2]])
    pixels = [np.linspace(first, last, PIXELS) for first, last in plane.ends]
    places = [
        (along - first) / (last - first) * (count - 1)
        for along, (first, last), count in zip(pixels, window, values.shape, strict=True)
    ]
    edge = np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])
    goes_on = np.mean(~(edge < high)) > 0.9
    fine = ndimage.map_coordinates(
        np.clip(values, -1e100, 1e100), np.meshgrid(*places), order=1, mode="nearest"
    )
    across, up = (
        (along < -0.5) | (along > count - 0.5)
        for along, count in zip(places, values.shape, strict=True)
    )
    is_beyond = up[:, None] | across
    fine[is_beyond] = np.nan
    contours = {} if is_curve or name in (SCORE, STEEP) else _contours(pixels, fine, low, high)
    fine[is_beyond] = high if goes_on else np.nan
    profile = np.column_stack([pixels[0], fine[0]]) if is_curve else np.empty((0, 2))
    title = f"log₁₀ {name}" if name in (COMMITTOR, LEARNED) else name
    bands = banded(fine, low, high)
    return Backdrop(Shade(title, bands, plane.ends, low, high, MEANINGS[name]), profile, contours)


def _on_plane(values: np.ndarray, plane: Plane) -> Gridded:
    is_curve = plane.problem.dimension == 1 and plane.axes[0] == 0
    return Gridded(values[0] if is_curve else values.T, plane.ends)


@cached(LRUCache(4), key=lambda name, costs, plane: (name, costs, plane.key), lock=Lock())
def _of_costs(name: str, costs: Costs, plane: Plane) -> Backdrop:
    field, reach = (costs.from_start, 1.5) if name == FROM_START else (costs.to_target, 1.15)
    largest = float(np.nanmax(field))
    high = min(reach * costs.cost, largest)
    high = high if high > 1e-3 * largest else largest
    drawn = _drawn(name, Gridded(field, costs.window), 0, high, plane)
    if field.ndim == 2:  # the sets have no cost, beyond the window as within it
        formulas = plane.problem.formulas
        pixels = np.meshgrid(*(np.linspace(low, high, PIXELS) for low, high in plane.ends))
        in_a_set = plane.evaluate(node("or", formulas.avoid, formulas.target), np.dstack(pixels))
        drawn.shade.bands[in_a_set] = BANDS
    return drawn


@cached(LRUCache(8), key=lambda name, plane: (name, plane.key), lock=Lock())
def _of_formulas(name: str, plane: Plane) -> Backdrop:
    formulas = plane.problem.formulas
    speed = reduce(lambda a, b: node("hypot", a, b), formulas.drift, number(0))
    values = plane.scores if name == SCORE else plane.evaluate(formulas.potential or speed)
    field, finite = _on_plane(values, plane), values[np.isfinite(values) & plane.is_at_home]
    shares = [0.1, 1] if name == SCORE else [0, 1 if field.values.ndim == 1 else 0.75]
    low, high = np.quantile(finite, shares) if len(finite) else (0, 1)
    return _drawn(name, field, low, high, plane)


def _least_shown(at_start: float, logs: np.ndarray) -> float:
    """The lowest log10 of a chance on the scale. A rate starts in A, where the chance is 0."""
    possible = logs[logs > IMPOSSIBLE]
    if not at_start > IMPOSSIBLE:
        return min(float(np.quantile(possible, 0.02)) if len(possible) else 0, -1)
    return min(1.3 * at_start, -1)


def _of_chance(name: str, chance: LogChance, plane: Plane) -> Backdrop:
    logs = np.minimum(plane.evaluate(chance.tree, problem=chance.problem) / LN10, 0)
    logs[~plane.is_visited] = np.nan
    at_start = float(chance.problem.evaluate(chance.tree, chance.problem.model.start)) / LN10
    return _drawn(name, _on_plane(logs, plane), _least_shown(at_start, logs), 0, plane)


def _at_start(plane: Plane, field: Gridded) -> float:
    count = field.values.ndim
    shares = (plane.origin[plane.axes[:count]] - field.window[:, 0]) / np.ptp(field.window, axis=1)
    nearest = (shares.clip(0, 1) * (np.array(field.values.shape) - 1)).round().astype(int)
    return float(field.values[tuple(nearest)])


def backdrop(name: str, plane: Plane, costs: Costs | None, offers: Mapping[str, Offer]) -> Backdrop:
    """The backdrop of this name, on the plane.

    `offers` are the backdrops that have been worked out elsewhere.
    """
    if costs is not None and name in (FROM_START, TO_TARGET):
        return _of_costs(name, costs, plane)
    match offers.get(name):
        case LogChance() as chance:
            return _of_chance(name, chance, plane)
        case Gridded() as field if name == STEEP:
            return _drawn(name, field, 0, 1, plane)
        case Gridded() as field:
            return _drawn(
                name, field, _least_shown(_at_start(plane, field), field.values), 0, plane
            )
    is_awaited = name in (FROM_START, TO_TARGET)
    return _of_formulas(choices(plane.problem, has_costs=False)[0] if is_awaited else name, plane)
