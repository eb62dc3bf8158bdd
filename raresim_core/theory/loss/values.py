"""The numbers of a Loss curve, before any words are put to them."""

from dataclasses import dataclass, field

import numpy as np

from ...problem import Problem
from ..quasipotential.costs import Costs
from .sections import Section


@dataclass(frozen=True, eq=False)
class LossValues:
    """All that a verdict rests on. `Loss` adds the verdict, and describes these attributes."""

    problem: Problem
    cost: float
    levels: np.ndarray
    loss: np.ndarray
    loss_under: np.ndarray
    loss_over: np.ndarray
    cost_to_level: np.ndarray
    error: float
    nodes: int
    stalls: tuple[float, ...]
    sections: tuple[Section, ...] = field(repr=False)
    costs: Costs = field(repr=False)

    @property
    def max_loss(self) -> float:
        """sup Loss: the relative variance of AMS grows like exp(max_loss / ε)."""
        return float(self.loss.max())

    @property
    def critical_level(self) -> float:
        """The level at which Loss is greatest."""
        return float(self.levels[self.loss.argmax()])

    @property
    def grade(self) -> float:
        """sup Loss / U(x0, B): 0 is as good as the committor, and 1 as bad as crude Monte Carlo."""
        return min(self.max_loss / self.cost, 1.0) if self.cost > self.error else 0.0

    def section_near(self, level: float) -> Section:
        """The costs and the paths at the nearest of `levels`."""
        return self.sections[int(np.abs(self.levels - level).argmin())]
