"""Which formula has no value at a point that a path has reached."""

from functools import partial

import numpy as np

from .errors import ProblemError
from .formula.domains import is_undefined, undecided
from .formula.names import TIME
from .problem import Problem


def undefined_error(problem: Problem, key: str, point: np.ndarray, what: str = "It") -> ProblemError:
    fault = getattr(problem.callbacks.get(key), "fault", "")
    raised = f" (the function raised {fault})" if fault else ""
    message = (
        f"{what} is undefined at ({problem.describe(point)}), where a path goes{raised}. "
        "Define it there, for instance with max, abs or where, or end the paths before they get there."
    )
    return ProblemError(key, message)


def undefined_dynamics(problem: Problem, point: np.ndarray, time: float = 0.0) -> ProblemError | None:
    """None if the drift and σ are defined, or only too large for a float."""
    formulas, value_of = problem.formulas, partial(problem.evaluate, points=point, time=time)
    for variable, tree in zip(problem.model.variables, formulas.drift, strict=False):
        if is_undefined(tree, value_of):
            if formulas.potential is not None:
                return undefined_error(problem, "model.potential", point, "Its gradient")
            return undefined_error(problem, "model.drift", point, f"The drift of {variable}")
    if formulas.potential is not None and is_undefined(formulas.potential, value_of):
        return undefined_error(problem, "model.potential", point)
    if any(is_undefined(entry, value_of) for row in formulas.sigma for entry in row):
        return undefined_error(problem, "model.sigma", point)
    return None


def undefined_set(problem: Problem, point: np.ndarray, time: float = 0.0) -> ProblemError | None:
    target_key = "event.domain" if problem.event.kind == "exit" else "event.target"
    for key, region in (("event.avoid", problem.formulas.avoid), (target_key, problem.formulas.target)):
        doubt = undecided(region, (*problem.model.variables, TIME))
        if doubt is not None and problem.evaluate(doubt, point, time):
            return undefined_error(problem, key, point)
    return None
