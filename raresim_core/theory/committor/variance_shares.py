"""The variance of splitting, divided among the levels."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...problem.wording import strict


@dataclass(frozen=True, eq=False)
class VarianceShares:
    """`parts[i]` is what the levels from `levels[i]` to `levels[i + 1]` add to N·Var p̂ / p².

    `ideal[i]` is what they would add with a perfect score: the fall of ln p_l.
    """

    levels: np.ndarray
    parts: np.ndarray
    errors: np.ndarray
    ideal: np.ndarray

    @property
    def relative_variance(self) -> float:
        return float(self.parts.sum())

    def describe(self) -> str:
        excess = self.parts - self.ideal
        ratio, doubt = self.relative_variance / self.ideal.sum(), math.hypot(*self.errors)
        if excess.sum() < max(2 * doubt, 0.2 * self.ideal.sum()):
            return f"The relative variance is {self.relative_variance:.3g}, close to the ideal {self.ideal.sum():.3g}."
        quartiles = np.interp(
            [0.25, 0.75], np.append(0, excess.clip(0).cumsum()) / excess.clip(0).sum(), self.levels
        )
        return (
            f"The relative variance is {self.relative_variance:.3g}, or {ratio:.3g} times the ideal. "
            f"Half of the excess comes from levels {quartiles[0]:.3g} to {quartiles[1]:.3g}."
        ).replace("e+0", "e")

    def to_dict(self) -> dict[str, Any]:
        return strict(vars(self) | {"relative_variance": self.relative_variance})
