"""Why a run gave no estimate, and what to do about it."""

import numpy as np

from ..engine.chain import ASTRAY
from ..problem import Problem, ProblemError
from ..problem.formula import node
from ..problem.geometry.faults import (
    overlap_error,
    undefined_dynamics,
    undefined_error,
    undefined_score,
    undefined_set,
)
from ..problem.geometry.lengths import typical_lengths
from ..problem.geometry.points import find_point
from ..theory.stiffness import stiffness
from .algorithm import Algorithm
from .lanes import LOST, THROWN, UNFINISHED
from .outcome import Failure, Stop


def explain(algorithm: type[Algorithm], problem: Problem, stop: Stop) -> Failure:
    """Why a run stopped, in words. Raises `ProblemError` if the fault lies in a formula."""
    point, ending = stop.state[: problem.dimension], stop.row["ending"]
    if failure := algorithm.own_failure(problem, stop):
        return failure
    if ending == UNFINISHED:
        return Failure(stop.run, "unfinished", _unfinished(algorithm, problem, stop))
    if error := problem.dynamics.fault_at(problem, point):
        raise error
    blew_up = ending == THROWN or (problem.formulas.sigma and is_astray(problem, point))
    if not blew_up and (error := _fault_in_formula(algorithm, problem, stop)):
        raise error
    return Failure(stop.run, "diverged", _diverged(problem, point, ending == THROWN))


def is_astray(problem: Problem, point: np.ndarray) -> bool:
    """Whether only a scheme that blows up gets this far."""
    return not (np.abs(point - problem.model.start) < ASTRAY * typical_lengths(problem)).all()


def missing_target(problem: Problem) -> str:
    """A sentence if the target seems to be empty, or nothing."""
    formulas = problem.formulas
    if formulas.observable is None and find_point(problem, formulas.target) is None:
        return problem.kind.no_target
    return ""


def _fault_in_formula(
    algorithm: type[Algorithm], problem: Problem, stop: Stop
) -> ProblemError | None:
    """The error for a formula that is undefined there; None if a number only overflowed."""
    formulas, state = problem.formulas, stop.state
    point, time = state[: problem.dimension], state[problem.dimension]
    if stop.row["ending"] == LOST:  # the state is sound, and the step from it is not
        in_model = undefined_dynamics(problem, point, time)
        return in_model or algorithm.undefined_step(problem, point, time)
    if problem.evaluate(node("and", formulas.avoid, formulas.target), point, time):
        return overlap_error(problem, point)
    if error := undefined_set(problem, point, time):
        return error
    if formulas.observable is not None:
        so_far, here = state[-1], problem.evaluate(formulas.observable, point, time)
        if np.isnan(so_far) or np.isnan(here):
            return undefined_error(problem, "event.observable", point)
    return undefined_score(problem, point)


def _diverged(problem: Problem, point: np.ndarray, thrown: bool) -> str:
    where, dt = problem.describe(point), problem.dt
    if not problem.formulas.sigma:
        return f"A path ran off to infinity, from ({where}). Check that the model confines paths."
    rate = stiffness(problem, point if thrown else np.array(problem.model.start))
    stable = 0.1 / rate if rate else dt
    advice = f"Use a smaller dt, such as {min(dt / 5, stable):.1g}."
    if thrown:
        cause = f"dt = {dt:g} is unstable at ({where}): a step there threw a path to its end."
        return f"The scheme diverged. {cause} {advice}"
    return (
        f"The scheme diverged. A path became infinite. {advice} "
        "If that does not help, check that the model confines paths."
    )


def _unfinished(algorithm: type[Algorithm], problem: Problem, stop: Stop) -> str:
    steps, where = int(stop.row["steps"]), problem.describe(stop.state[: problem.dimension])
    opening = f"A run was stopped unfinished after {steps:,} steps, so there is no estimate."
    if not problem.kind.has_clock and stop.age > max(0.2 * steps, 1000):
        lasted = problem.clock.lasting(stop.age)
        cause = (
            f"One path had gone on for {lasted} without reaching A or B, and was at ({where}). "
            f"It may be trapped in {algorithm.trap}, "
            "or drifting away: add that region to A, or raise method.max_steps."
        )
    else:
        limit, _ = algorithm.step_limits(problem)
        usual = (
            f"Its paths were near ({where}). "
            f"Raise method.max_steps above {limit:,}, or {problem.dynamics.fewer_moves}."
        )
        cause = algorithm.unfinished_cause(stop, usual)
    return f"{opening} {cause} {missing_target(problem)}".strip()
