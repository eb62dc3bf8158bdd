"""Signs that dt is changing the answer by much."""

import numpy as np

from ..problem import Problem
from .stiffness import stiffness

COARSE_STEP = 0.25  # dt times the drift's rate of change


def time_step_doubt(problem: Problem, seed: int, rows: np.ndarray) -> str:
    model, dt = problem.model, problem.dt
    rate = stiffness(problem, np.array(model.start))
    if rate * dt <= COARSE_STEP:
        return ""
    return (
        f"dt = {dt:g} is long for this drift, which changes in a time of {1 / rate:.2g}. The estimate is "
        f"that of the Euler scheme, and may be far from the diffusion's. Try dt = {0.05 / rate:.1g}."
    )
