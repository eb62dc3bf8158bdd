"""The variance of splitting, level by level.

Splitting treats all replicas that enter a level as equals. It pays for that as far as their chances
q of going on to B differ. A stage that a share s passes adds

    1/s − 1 + (1/s − s) · (E q² / (E q)² − 1)

to N·Var p̂ / p², with the means taken where paths pass it. AMS kills all that tie at once, so on a
lattice it has a stage for each value of the score. As the stages get thin, their sum tends to

    −ln p + 2 ∫ (p_l γ_l(q²) / p² − 1) d(−ln p_l),

where p_l is the chance of reaching the level l, and γ_l the law of the entrance there.
Source: Cérou, Martel and Rousset, equations 3.5 and 3.6.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...problem.wording import strict
from ..loss.sections import just_above

CLOSE = 1.3  # times the ideal
COUNTLESS = 1e6  # stages, where the score takes every value


def stage_variance(falls: np.ndarray, second_moments: np.ndarray) -> np.ndarray:
    """What stages add, from the fall of ln p_l over each, and E q² / (E q)² at its end."""
    return np.expm1(falls) + 2 * np.sinh(falls) * (second_moments - 1)


def killed_together(
    least_fall: float, falls: np.ndarray, stages: np.ndarray, second_moments: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The variance that each way of a `LevelProfile` adds, and its copies for each replica.

    As N grows with k/N fixed, AMS's levels tend to fixed ones. A share 1 − k/N of the replicas
    passes each, which is the least fall of ln p_l; or fewer, where replicas tie.
    """
    edges, ends = np.append(0, falls.cumsum()), [0.0]
    while (wanted := ends[-1] + least_fall) < edges[-1]:
        at = int(np.searchsorted(edges, wanted)) - 1
        tie = falls[at] / stages[at]
        ends.append(edges[at] + tie * math.ceil((wanted - edges[at]) / tie))
    ends.append(edges[-1])
    iterations = np.diff(ends)
    moments = np.exp(np.interp(ends[1:], edges, np.log(np.append(1, second_moments))))
    moments[-1] = 1  # in B
    so_far = np.interp(edges, ends, np.append(0, stage_variance(iterations, moments).cumsum()))
    places = np.searchsorted(edges[1:-1], np.array(ends[1:-1]) - 1e-9)
    return np.diff(so_far), np.bincount(places, -np.expm1(-iterations[:-1]), len(falls))


class LevelProfile(NamedTuple):
    """How paths climb the levels. Each entry is for the way up from its level to the next.

    The first level is the start's, and the last way ends in the event. A way may hold many stages,
    which are then taken as equally hard.
    """

    levels: np.ndarray
    stages: np.ndarray  # how many each way holds
    falls: np.ndarray  # of ln p_l
    second_moments: np.ndarray  # E q² / (E q)² at its end, which is 1 for a perfect score
    steps_left: np.ndarray  # the mean from the start, and then from the end of each way
    error: float = 0.0  # about the relative error of the variance
    least_fall: float = 0.0  # of one iteration, if that kills many replicas

    @property
    def parts(self) -> np.ndarray:
        """What each way adds to N·Var p̂ / p². Along it the second moment varies exponentially."""
        moments, stages = self.second_moments, self.stages
        if self.least_fall:
            return killed_together(self.least_fall, self.falls, stages, moments)[0]
        rise = np.log(moments / np.append(1, moments[:-1])) + 1e-12
        means = moments * np.expm1(-rise) / np.expm1(-rise / stages) / stages
        return stages * stage_variance(self.falls / stages, means)

    @property
    def relative_variance(self) -> float:
        return float(self.parts.sum())

    @property
    def steps(self) -> float:
        """The mean steps of one replica, with all its copies.

        A mean over the ends of n stages leans by 1/n.
        """
        means = self.steps_left[1:] - np.diff(self.steps_left) * (1 - 1 / self.stages) / 2
        copies = self.stages * -np.expm1(-self.falls / self.stages)
        if self.least_fall:
            copies = killed_together(self.least_fall, self.falls, self.stages, self.second_moments)[
                1
            ]
        return float(self.steps_left[0] + copies @ means)

    def shares(self) -> "VarianceShares":
        """The parts by interval, to be drawn. The event is put a little above the last level.

        A stall has no width to be drawn over, so its part goes with the levels above it.
        """
        is_stall = self.levels[1:] <= just_above(self.levels[:-1])
        kept = np.flatnonzero(np.append(True, ~is_stall))
        return VarianceShares(
            levels=np.append(self.levels[kept], self.levels[-1] + (np.ptp(self.levels) or 1) / 20),
            parts=np.add.reduceat(self.parts, kept),
            errors=np.zeros(len(kept)),
            ideal=np.add.reduceat(self.falls, kept),
        )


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
