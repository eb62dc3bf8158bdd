"""The variance of splitting, divided among the levels."""

import math
from dataclasses import dataclass

import numpy as np

from ...problem.wording import strict

CLOSE = 1.3  # times the ideal


@dataclass(frozen=True, eq=False)
class VarianceShares:
    """What each interval of levels adds to the relative variance N·Var p̂ / p².

    Attributes:
        levels: The ends of the intervals, ascending.
        parts: What the levels from `levels[i]` to `levels[i + 1]` add.
        errors: The standard error of each part, if it comes from runs; else 0.
        ideal: What they would add with a perfect score: the fall of ln p_l.
        collapsed: Whether it comes from runs most of which ended with one ancestor.

    Examples:
        >>> shares = rs.predict(rs.load("double-well"), nodes=65).shares
        >>> round(shares.relative_variance / float(shares.ideal.sum()), 1)
        1.0
    """

    levels: np.ndarray
    parts: np.ndarray
    errors: np.ndarray
    ideal: np.ndarray
    collapsed: bool = False

    @property
    def relative_variance(self) -> float:
        """The sum of the parts."""
        return float(self.parts.sum())

    def describe(self) -> str:
        """The variance beside the ideal, and the levels that most of any excess comes from."""
        variance, ideal = self.relative_variance, self.ideal.sum()
        opening = f"The relative variance is {variance:.3g}"
        if self.collapsed:
            sentence = (
                f"Most runs end with one ancestor, so they cannot tell their variance: "
                f"{variance:.3g}, against the ideal {ideal:.3g}, may be far too low."
            )
        elif variance <= CLOSE * ideal:
            return f"{opening}, close to the ideal {ideal:.3g}."
        elif variance - ideal < 2 * math.hypot(*self.errors):
            sentence = (
                f"{opening} ± {math.hypot(*self.errors):.2g}, against the ideal {ideal:.3g}: "
                "more runs would tell whether it is really more."
            )
        else:
            sentence = f"{opening}, or {variance / ideal:.3g} times the ideal."
        return f"{sentence} {self.where()}".strip().replace("e+0", "e")

    def where(self) -> str:
        """The levels that the middle half of the excess comes from; nothing if there is none."""
        excess = (self.parts - self.ideal).clip(0)
        if not excess.any():
            return ""
        so_far = np.append(0, excess.cumsum()) / excess.sum()
        low, high = np.interp([0.25, 0.75], so_far, self.levels)
        return f"Half of the excess comes from levels {low:.3g} to {high:.3g}.".replace("e+0", "e")

    def to_dict(self) -> dict[str, object]:
        """The attributes and the relative variance, ready for JSON."""
        return strict(vars(self) | {"relative_variance": self.relative_variance})
