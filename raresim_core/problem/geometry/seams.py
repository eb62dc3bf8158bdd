"""What goes wrong at the end of a range: a formula that is not periodic, or a set beyond it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..boundaries import PERIODIC, Range, confined, is_bounded, ranges
from ..declarations import Definition
from ..errors import Caution, ProblemError
from ..formula import Node, name, names_in, node, number, substitute, to_text
from ..formula.algebra import build
from ..formula.gradients import gradient
from ..formula.sites import Field, entries_of, whole_fields
from ..formula.tree import walk
from ..parsed import Scope
from .frame import scatter
from .lengths import typical_lengths
from .points import search
from .states import ends_a_path

# How closely a seam is looked at. Reasoned, not calibrated.
LOOKS = 64
INSET = 1e-9  # of the range, so that each side of the seam is seen from within
NEGLIGIBLE = 0.01  # of ε for V, or of its whole spread for another formula; 3.14 may stand for π

ARC_LOOKS, MOST_SITES = 64, 8
ARC_INSET = 1e-3  # of the range: more than 3.14 misses π by


class Seam(NamedTuple):
    """Points on both sides of the place where a variable wraps round."""

    variable: str
    low: np.ndarray
    high: np.ndarray
    around: np.ndarray  # points over the whole range

    def ends(self, problem: Definition) -> str:
        bounds = ranges(problem.model)[problem.model.variables.index(self.variable)]
        return f"{self.variable} = {bounds.low:.4g} and {self.variable} = {bounds.high:.4g}"

    def jump(self, problem: Definition, tree: Node) -> float:
        """The most by which a formula differs across it."""
        with np.errstate(all="ignore"):
            gaps = problem.evaluate(tree, self.high) - problem.evaluate(tree, self.low)
        return float(np.nan_to_num(np.abs(gaps)).max(initial=0))

    def is_torn(self, problem: Definition, trees: Sequence[Node]) -> bool:
        """Whether any of the formulas jumps by a share of its own size."""
        for tree in whole_fields(trees):
            if self.variable in names_in(tree):
                size = np.nan_to_num(np.abs(problem.evaluate(tree, self.around)), posinf=0).max()
                if self.jump(problem, tree) > NEGLIGIBLE * size:
                    return True
        return False


def open_seams(problem: Definition) -> Iterator[Seam]:
    """The seams that a path can cross and go on. A field's first site stands for all."""
    seen = set()
    for place, bounds in enumerate(ranges(problem.model)):
        variable = problem.model.variables[place]
        if not bounds.wraps or (field := variable.partition("[")[0]) in seen:
            continue
        seen.add(field)
        around = scatter(problem, LOOKS)
        around[:, place] = np.linspace(bounds.low, bounds.high, LOOKS)
        low, high, inset = around.copy(), around.copy(), INSET * bounds.width
        low[:, place], high[:, place] = bounds.low + inset, bounds.high - inset
        is_open = ~(ends_a_path(problem, low) | ends_a_path(problem, high))
        if is_open.any():
            yield Seam(variable, low[is_open], high[is_open], around)


def torn_potential(problem: Definition) -> tuple[Seam, float] | None:
    """A seam at which V jumps, and by how much."""
    potential = problem.formulas.potential
    if potential is None:
        return None
    for seam in open_seams(problem):
        if (jump := seam.jump(problem, potential)) > NEGLIGIBLE * problem.model.epsilon:
            return seam, jump
    return None


def seam_cautions(problem: Definition) -> list[Caution]:
    """Cautions on a diffusion that is not periodic where a variable is."""
    formulas, variables = problem.formulas, problem.model.variables
    if not is_bounded(problem.model):
        return []
    if torn := torn_potential(problem):
        seam, jump = torn
        assert formulas.potential is not None
        slopes = [gradient(formulas.potential, entry.tree) for entry in entries_of(variables)]
        is_tilt = not seam.is_torn(problem, slopes)
        if is_tilt:
            remedy = "That is right for a steady force round the ring. For a step, use Metropolis."
        else:
            remedy = "Check the range, and that angles are in radians."
        sentence = (
            f"V is not periodic: it differs by {jump:.3g} between {seam.ends(problem)}. "
            f"Paths feel only its slope, and cross there as if it did not jump. {remedy}"
        )
        return [Caution("not-periodic", sentence)]
    parts = {"σ": formulas.noise}
    if formulas.potential is None:
        parts["The drift"] = formulas.drift
    for seam in open_seams(problem):
        for what, trees in parts.items():
            if seam.is_torn(problem, trees):
                sentence = (
                    f"{what} is not periodic: it differs between {seam.ends(problem)}, so it jumps "
                    "where a path wraps round. Check the range, and that angles are in radians."
                )
                return [Caution("not-periodic", sentence)]
    return []


def require_sets_in_range(problem: Definition) -> None:
    """Refuse a set that lies outside the ranges.

    A set such as phi >= pi, or w <= 0 with a wall at 0, is never entered.
    """
    if not is_bounded(problem.model):
        return
    regions = {
        problem.kind.target_key: problem.formulas.target,
        "event.avoid": problem.formulas.avoid,
    }
    for key, region in regions.items():
        is_fixed = names_in(region) <= {*problem.model.variables, *problem.parameters}
        if is_fixed and search(problem, region) is None:
            for entry in entries_of(problem.model.variables):
                if _holds_only_beyond(problem, region, entry):
                    raise _out_of_range(key, entry.name, ranges(problem.model)[entry.first])


def _holds_only_beyond(problem: Definition, region: Node, entry: Field) -> bool:
    bounds, length = ranges(problem.model)[entry.first], typical_lengths(problem)[entry.first]
    if bounds.is_free or names_in(region).isdisjoint(problem.model.variables[entry.places]):
        return False
    steps = length * np.linspace(0.01, 10, 200)
    beyond = np.concatenate([bounds.low - steps, bounds.high + steps])
    beyond = beyond[np.isfinite(beyond)]
    points = scatter(problem, len(beyond))
    points[:, entry.places] = beyond[:, None]
    inside = points[problem.evaluate(region, points)]
    return len(inside) > 0 and not problem.evaluate(region, confined(problem.model, inside)).any()


def _out_of_range(key: str, variable: str, bounds: Range) -> ProblemError:
    way, table = ("wraps round", "periodic") if bounds.wraps else ("stays", "walls")
    message = (
        f"No path can get there, since {variable} {way} between {bounds.low:.4g} and "
        f"{bounds.high:.4g}, and never lands on an end. Put the set's edge inside that range, "
        f"or take {variable} out of model.{table}."
    )
    return ProblemError(key, message)


# Sets that the seam of a periodic variable cuts, as it does abs(phi - pi) < 0.5 on [−π, π].
#
# A formula sees only values in the range, so the part of an arc that lies beyond the seam is lost.

SETS = {"avoid": "The set A", "target": "The set B", "domain": "The domain"}


class Region(NamedTuple):
    """A set as it was typed: a condition, or an observable that must be above the threshold."""

    problem: Definition
    tree: Node

    @property
    def condition(self) -> Node:
        if self.tree.is_condition:
            return self.tree
        return node(">", self.tree, number(self.problem.event.threshold or 0))

    def holds(self, points: np.ndarray, place: int, values: np.ndarray) -> np.ndarray:
        """[value, point]: whether it holds when one variable is given each of the values."""
        moved = np.tile(points, (len(values), 1, 1))
        moved[..., place] = values[:, None]
        return self.problem.evaluate(self.condition, moved)

    def joined(self, variable: str, image: Node) -> Iterator["Region"]:
        """Its union and its intersection with itself at another value of the variable."""
        [other] = substitute([self.tree], {variable: image})
        for op in ("or", "and") if self.tree.is_condition else ("max", "min"):
            yield self._replace(tree=node(op, self.tree, other))


def cut_sets(problem: Definition) -> list[Caution]:
    if not problem.model[PERIODIC]:
        return []
    scope, texts = Scope.of(problem.model, problem.parameters), problem.event.values()
    used, found = problem.kind.keys_in_use(texts), []
    for key, title in (SETS | {"observable": "The event"}).items():
        if key in used and texts[key] is not None:
            typed = scope.as_typed(f"event.{key}", texts[key], is_region=key in SETS)
            if sentence := _sentence(Region(problem, typed), scope, title):
                found.append(Caution("cut-set", sentence))
    return found


def _sentence(region: Region, scope: Scope, title: str) -> str:
    problem, each = region.problem, ranges(region.problem.model)
    places = [place for place in _places_named(region) if each[place].wraps]
    if not places:
        return ""
    points = _points_to_try(region)
    cuts = {place: cut for place in places if len(cut := _cut_at(region, points, place))}
    if not cuts:
        return ""
    place, cut = next(iter(cuts.items()))
    variable, (low, high, _) = problem.model.variables[place], each[place]
    [is_low] = region.holds(cut[:1], place, np.array([low + ARC_INSET * (high - low)]))
    inside, outside = (low, high) if is_low else (high, low)
    if text := _whole_arc(region, cuts, scope):
        what = "write" if region.tree.is_condition else "make the observable"
        remedy = f'For the whole arc, {what} "{text}".'
    else:
        remedy = f"For the whole arc, write it with the cosine or the sine of {variable}."
    return (
        f"{title} is cut by the seam where {variable} wraps round: it holds at {variable} = "
        f"{inside:.4g}, but not at {variable} = {outside:.4g}, which is the same place. {remedy}"
    )


def _places_named(region: Region) -> list[int]:
    """The variables that a set names.

    Of a field that is named as a whole, the first site stands for all.
    """
    variables = region.problem.model.variables
    named = {part.name for part in walk([region.tree]) if part.op in ("name", "field")}
    whole = [one.first for one in entries_of(variables) if one.size and one.name in named]
    return [*(place for place, word in enumerate(variables) if word in named), *whole][:MOST_SITES]


def _points_to_try(region: Region) -> np.ndarray:
    """Points inside a set and outside it.

    A small set in many variables is met only by searching for it, inside and out.
    """
    problem, condition = region.problem, region.condition
    found = (search(problem, one) for one in (condition, node("not", condition)))
    return np.vstack(
        [*(point for point in found if point is not None), scatter(problem, ARC_LOOKS)]
    )


def _cut_at(region: Region, points: np.ndarray, place: int) -> np.ndarray:
    """The points from which the seam of one variable is found to cut the set.

    An edge that was typed to lie on the seam, as in 0 < phi < pi, is no cut. Nor is it one where
    A meets B there, since no path crosses.
    """
    problem, (low, high, _) = region.problem, ranges(region.problem.model)[place]
    inset = ARC_INSET * (high - low)
    ends = np.array([low + inset, high - inset])
    at_low, at_high = region.holds(points, place, ends)
    is_cut = at_low != at_high
    if not any(part.op == "call" for part in walk([region.tree])):  # it may fail out of range
        below, above = region.holds(points, place, np.array([low - inset, high + inset]))
        is_cut &= (above != at_low) & (below != at_high)
    sides = np.tile(points, (2, 1, 1))
    sides[..., place] = ends[:, None]
    return points[is_cut & ~ends_a_path(problem, sides).all(axis=0)]


def _whole_arc(region: Region, cuts: dict[int, np.ndarray], scope: Scope) -> str:
    """The formula of the set as it was meant, across the seam.

    There is none for a Python function or a whole field, or if it is too long.
    """
    if any(part.op in ("call", "field") for part in walk([region.tree])):
        return ""
    for place, points in cuts.items():
        if (mended := _mended(region, place, points)) is None:
            return ""
        region = mended
    try:
        scope.as_typed("", text := to_text(region.tree), is_region=region.tree.is_condition)
    except ProblemError:
        return ""
    return text


def _mended(region: Region, place: int, points: np.ndarray) -> Region | None:
    """The set with its part beyond the seam; or, if that has no end, with its mirror image."""
    variable, bounds = region.problem.model.variables[place], ranges(region.problem.model)[place]
    around = bounds.low + bounds.width * np.linspace(1e-9, 1 - 1e-9, 4 * ARC_LOOKS)
    for image in _images(name(variable), bounds):
        for candidate in region.joined(variable, image):
            holds = candidate.holds(points, place, around)
            if (holds[0] == holds[-1]).all() and (holds != holds[0]).any():
                return candidate
    return None


def _images(x: Node, bounds: Range) -> list[Node]:
    period = _as_typed(bounds.width)
    mirrored = build("-", _as_typed(bounds.low + bounds.high), x)
    return [node("+", x, period), node("-", x, period), mirrored]


def _as_typed(length: float) -> Node:
    if length and math.isclose(length / math.pi, turns := round(length / math.pi), rel_tol=1e-12):
        return build("*", number(turns), node("pi"))
    return number(length)
