"""What goes wrong at the end of a range: a formula that is not periodic, or a set beyond it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..boundaries import Range, confined, is_bounded, ranges
from ..caution import Caution
from ..declarations import Definition
from ..errors import ProblemError
from ..formula import Node, names_in
from ..formula.gradients import gradient
from ..formula.sites import Field, entries_of, whole_fields
from .frame import scatter
from .lengths import typical_lengths
from .points import search
from .states import ends_a_path

LOOKS = 64
INSET = 1e-9  # of the range, so that each side of the seam is seen from within
NEGLIGIBLE = 0.01  # of ε for V, or of its whole spread for another formula; 3.14 may stand for π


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
    """Those that a path can cross and go on. Of a field's sites, the first stands for all."""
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
    """On a model that is not periodic where a variable is. Metropolis moves feel V as it is."""
    formulas, variables = problem.formulas, problem.model.variables
    if not (is_bounded(problem.model) and problem.dynamics.diffuses):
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
    """A set such as phi >= pi, or w <= 0 with a wall at 0, is never entered."""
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
