"""Which of the conditions for efficiency a score meets (Cérou, Martel and Rousset, Theorems 3.18 and 3.19, §4.5)."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..quasipotential.grid import FREE
from ..quasipotential.subsolution import gradient, permitted
from .curve import Loss, loss
from .sections import require_score
from .verdict import tolerance


@dataclass(frozen=True, eq=False)
class Conditions:
    """`sufficient` says for each of Loss's levels whether one point is both cheapest to reach and to leave.

    `shortfall` is on the grid of the costs. It is the share by which F(ξ) is too steep to be a subsolution, where F
    makes a level's score equal to its cost, as any efficient one must; 0 where it is not, and NaN where it is moot.
    """

    levels: np.ndarray
    sufficient: np.ndarray
    shortfall: np.ndarray = field(repr=False)

    @property
    def is_subsolution(self) -> bool:
        return bool(self.sufficient.all() and self.broken_share < 0.01)

    @property
    def broken_share(self) -> float:
        return float((self.shortfall > 0).sum() / max(np.isfinite(self.shortfall).sum(), 1))

    @property
    def sentences(self) -> list[str]:
        failing = self.levels[~self.sufficient]
        first = (
            f"The sufficient condition (Theorem 3.18) fails between levels {failing[0]:.3g} and {failing[-1]:.3g}: "
            "the cheapest point of a level is not the one from which B is cheapest."
            if len(failing)
            else "The sufficient condition (Theorem 3.18) holds at every level, within the grid's error."
        )
        second = "After the best reparametrisation ξ is a subsolution, so RESTART would be efficient with it too."
        if not self.is_subsolution:
            cause = f"it is too steep on {self.broken_share:.0%} of the region that paths reach"
            cause = (
                cause
                if self.broken_share >= 0.01
                else "parts of B are nearer than their level says"
            )
            second = f"No reparametrisation makes ξ an efficient subsolution: {cause}."
            second += " AMS needs less than that, but RESTART does not." * (not len(failing))
        return [first, second]

    def to_dict(self) -> dict[str, Any]:
        return {
            "sufficient_condition": bool(self.sufficient.all()),
            "subsolution": self.is_subsolution,
            "too_steep_share": self.broken_share,
        }


def conditions(curve: Loss) -> Conditions:
    problem, costs, score = curve.problem, curve.costs, require_score(curve.problem)
    gaps = np.array(
        [section.through - section.to_level - section.from_level for section in curve.sections]
    )

    def allowed(points: np.ndarray) -> np.ndarray:
        return permitted(problem, points, gradient(problem, score, points))

    # At a level's cheapest point ∇ξ is parallel to ∇U, so the slope permitted there is F′.
    cheapest = np.array([section.typical_path[-1] for section in curve.sections])
    slopes = np.nan_to_num(allowed(cheapest), posinf=0)
    # Between two levels the least of three readings of it is taken, so that no fault rests on their error.
    needed = np.minimum.reduce(
        [slopes[:-1], slopes[1:], np.diff(curve.cost_to_level) / np.diff(curve.levels)]
    )
    points = costs.grid.points(costs.grid.lattice)
    wanted = np.array([np.nan, *needed.clip(0), np.nan])[
        np.searchsorted(curve.levels, problem.evaluate(score, points))
    ]
    with np.errstate(all="ignore"):
        shortfall = 1 - allowed(points) / wanted
        shortfall = np.where(
            (shortfall - 0.05) * wanted > 0.03 * curve.cost / np.ptp(curve.levels), shortfall, 0
        )
    reached = (
        (costs.grid.kinds == FREE) & (costs.forward.costs <= 1.5 * curve.cost) & np.isfinite(wanted)
    )
    return Conditions(
        curve.levels,
        gaps <= 2 * tolerance(curve),
        costs.grid.image(np.where(reached, shortfall, np.nan)),
    )


class FixedLevels(NamedTuple):
    """As ε falls, the relative variance of fixed-level splitting grows like exp(max(C1, C2) / ε)."""

    levels: tuple[float, ...]
    c1: float
    c2: float  # the dearest stage


def fixed_levels(curve: Loss, levels: tuple[float, ...]) -> FixedLevels:
    """The first level of `curve` is ξ(x0), and levels up to it are passed at once."""
    above = [level for level in levels if level > curve.levels[0]][:1000]
    sections = loss(curve.problem, nodes=curve.nodes, at=above).sections if above else ()
    prices = np.array([0, *(section.to_level for section in sections), curve.cost])
    stages = [
        2 * one.through - one.lucky_cost - before
        for one, before in zip(sections, prices, strict=False)
    ]
    return FixedLevels(levels, float(max([0, *stages])), float(np.diff(prices).max()))
