"""Why a run gave no estimate, and what to do about it."""

from typing import NamedTuple

import numpy as np

from ..engine.chain import LARGEST_STATE
from ..methods.batch import step_limits
from ..methods.lanes import THROWN, UNFINISHED
from ..problem import Problem
from ..problem.geometry import find_point, overlap_error, undefined_score
from ..problem.wording import readable
from .stiffness import stiffness

ASTRAY = 1e6  # a path this far out has blown up, even if the score overflowed before the state did


class Failure(NamedTuple):
    run: int
    status: str  # unfinished or diverged
    message: str


def explain(problem: Problem, run: int, row: np.void, state: np.ndarray, age: int) -> Failure:
    """Raises `ProblemError` if the fault lies in a formula."""
    point, dt = state[: problem.dimension], problem.model.dt
    time = state[-1] * dt
    if row["ending"] == UNFINISHED:
        return Failure(run, "unfinished", _unfinished(problem, int(row["steps"]), point, age))
    sane = row["ending"] != THROWN and np.abs(point).sum() < LARGEST_STATE
    if sane and problem.evaluate(problem.formulas.avoid, point, time):
        raise overlap_error(problem, point)
    if sane and np.abs(point).max() < ASTRAY * (1 + np.abs(problem.model.start).max()):
        raise undefined_score(problem, point)
    rate = stiffness(problem, point if row["ending"] == THROWN else np.array(problem.model.start))
    advice = f"Use a smaller dt, such as {min(dt / 5, 0.1 / rate if rate else dt):.1g}"
    if row["ending"] == THROWN:
        cause = f"dt = {dt:g} is unstable at ({problem.describe(point)}): a step there threw a path into A or B."
        return Failure(run, "diverged", f"The scheme diverged. {cause} {advice}.")
    cause = "A path became infinite or undefined."
    other = "If that does not help, check that the model confines paths, and is defined wherever they go."
    return Failure(run, "diverged", f"The scheme diverged. {cause} {advice}. {other}")


def _unfinished(problem: Problem, steps: int, point: np.ndarray, age: int) -> str:
    limit = step_limits(problem)[0]
    opening = f"A run was stopped unfinished after {steps:,} steps, so there is no estimate."
    where = f"({problem.describe(point)})"
    if age > 0.2 * steps and age > 1000:
        lasted = readable(age * problem.model.dt)
        cause = (
            f"One path had gone on for a time of {lasted} without reaching A or B, and was at {where}. "
            "It may be trapped in a well, or drifting away: add that region to A, or raise method.max_steps."
        )
    else:
        cause = f"Its paths were near {where}. Raise method.max_steps above {limit:,}, or use a larger ε or dt."
    return " ".join(filter(None, [opening, cause, missing_target(problem)]))


def missing_target(problem: Problem) -> str:
    if find_point(problem, problem.formulas.target) is not None:
        return ""
    return "No point of B could be found: check that event.target is not empty."
