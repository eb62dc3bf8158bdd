"""Which of the conditions for efficiency a score meets.

Loss(l) is 0 if one point of the level is both the cheapest to reach and the cheapest to leave:

    U(x0, S_l) + least U(·, B) on ∂S_l = U(x0, B).

RESTART needs more: F(ξ) must be a subsolution, where F makes each level's score equal to its cost.
Source: Cérou, Martel and Rousset, Theorems 3.18 and 3.19, and §4.5.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..coefficients import gradient, permitted
from ..quasipotential.costs import Costs
from ..quasipotential.grid import FREE
from .curve import Loss, loss
from .sections import require_score
from .verdict import tolerance

FEW_NODES = 0.01  # a score may be too steep on this share of the nodes, from the grid's error alone


@dataclass(frozen=True, eq=False)
class Conditions:
    """Where a score meets the conditions.

    Attributes:
        levels: Those of Loss.
        sufficient: For each level, whether one point is both cheapest to reach and to leave.
        shortfall: On the grid of the costs, the share by which F(ξ) is too steep to be a
            subsolution. It is 0 where it is not, and NaN where paths do not go.

    Examples:
        >>> rs.judge(rs.load("double-well"), nodes=65).conditions.is_subsolution
        True
    """

    levels: np.ndarray
    sufficient: np.ndarray
    shortfall: np.ndarray = field(repr=False)

    @property
    def is_subsolution(self) -> bool:
        """Whether some increasing function of the score is an efficient subsolution."""
        return bool(self.sufficient.all() and self.broken_share < FEW_NODES)

    @property
    def broken_share(self) -> float:
        """The share of the region that paths reach on which the score is too steep."""
        return float((self.shortfall > 0).sum() / max(np.isfinite(self.shortfall).sum(), 1))

    @property
    def sentences(self) -> list[str]:
        """One for the sufficient condition, and one for being a subsolution."""
        return [self._on_sufficiency(), self._on_subsolution()]

    def _on_sufficiency(self) -> str:
        subject, failing = "The sufficient condition (Theorem 3.18)", self.levels[~self.sufficient]
        if not len(failing):
            return f"{subject} holds at every level, within the grid's error."
        return (
            f"{subject} fails between levels {failing[0]:.3g} and {failing[-1]:.3g}: "
            "the cheapest point of a level is not the one from which B is cheapest."
        )

    def _on_subsolution(self) -> str:
        if self.is_subsolution:
            return (
                "After the best reparametrisation ξ is a subsolution, "
                "so RESTART would be efficient with it too."
            )
        cause = "parts of B are nearer than their level says"
        if self.broken_share >= FEW_NODES:
            cause = f"it is too steep on {self.broken_share:.0%} of the region that paths reach"
        sentence = f"No reparametrisation makes ξ an efficient subsolution: {cause}."
        if self.sufficient.all():
            sentence += " AMS needs less than that, but RESTART does not."
        return sentence

    def to_dict(self) -> dict[str, object]:
        """The findings, ready for JSON."""
        return {
            "sufficient_condition": bool(self.sufficient.all()),
            "subsolution": self.is_subsolution,
            "too_steep_share": self.broken_share,
        }


def conditions(curve: Loss) -> Conditions:
    gaps = np.array([one.through - one.to_level - one.from_level for one in curve.sections])
    return Conditions(curve.levels, gaps <= 2 * tolerance(curve), _shortfall(curve))


def _shortfall(curve: Loss) -> np.ndarray:
    problem, costs, score = curve.problem, curve.costs, require_score(curve.problem)
    assert isinstance(costs, Costs), "the conditions are checked on a grid"

    def allowed(points: np.ndarray) -> np.ndarray:
        return permitted(problem, points, gradient(problem, score, points))

    # At a level's cheapest point ∇ξ is parallel to ∇U, so the slope permitted there is F′.
    cheapest = np.array([section.typical_path[-1] for section in curve.sections])
    slopes = np.nan_to_num(allowed(cheapest), posinf=0)
    # Between two levels the least of three readings is taken, so no fault rests on their error.
    secants = np.diff(curve.cost_to_level) / np.diff(curve.levels)
    between_levels = np.minimum.reduce([slopes[:-1], slopes[1:], secants]).clip(0)
    points = costs.grid.points(costs.grid.lattice)
    intervals = np.searchsorted(curve.levels, problem.evaluate(score, points))
    wanted = np.array([np.nan, *between_levels, np.nan])[intervals]
    with np.errstate(all="ignore"):
        shortfall = 1 - allowed(points) / wanted
        matters = (shortfall - 0.05) * wanted > 0.03 * curve.cost / np.ptp(curve.levels)
    shortfall = np.where(matters, shortfall, 0)
    reached = (costs.grid.kinds == FREE) & (costs.forward.costs <= 1.5 * curve.cost)
    return costs.grid.image(np.where(reached & np.isfinite(wanted), shortfall, np.nan))


class FixedLevels(NamedTuple):
    """As ε falls, the relative variance with fixed levels grows like exp(max(C1, C2) / ε).

    Attributes:
        levels: The fixed levels.
        c1: The largest loss at one of them (Theorem 3.19).
        c2: The cost of the costliest stage.

    Examples:
        >>> report = rs.judge(rs.load("headwind"), nodes=65, algorithm="fms", levels=[0.5, 1])
        >>> report.fixed_levels.levels
        (0.5, 1.0)
    """

    levels: tuple[float, ...]
    c1: float
    c2: float


def fixed_levels(curve: Loss, levels: tuple[float, ...]) -> FixedLevels:
    """The first level of `curve` is ξ(x0), and levels up to it are passed at once."""
    above = [level for level in levels if level > curve.levels[0]][:1000]
    sections = loss(curve.problem, nodes=curve.nodes, at=above).sections if above else ()
    costs = np.array([0, *(section.to_level for section in sections), curve.cost])
    stages = [
        2 * one.through - one.lucky_cost - before
        for one, before in zip(sections, costs, strict=False)
    ]
    return FixedLevels(levels, float(max([0, *stages])), float(np.diff(costs).max()))
