"""Forward flux sampling (Allen, Warren and ten Wolde): fixed levels, for a rate.

The first interface is the surface round A, and the levels are the others. The estimate is

    k̂ = (the flux through the surface) · ∏ (the share of the replicas that passed each stage).
"""

import numpy as np

from ...problem import Problem
from ..replicas.fms import Fms, levels_from_pilot
from .splitting import CycleSplitting


class ForwardFlux(CycleSplitting, Fms):
    title = "Forward flux sampling"

    @classmethod
    def place_levels(cls, problem: Problem, count: int | None) -> np.ndarray:
        """Levels from a pilot, since no cost on a grid tells the first stage, from the surface."""
        return levels_from_pilot(problem, count)
