"""Why a run gave no estimate, and what to do about it."""

from functools import partial

import numpy as np

from ..engine.chain import ASTRAY
from ..problem import Problem, ProblemError
from ..problem.formula import derivative, node
from ..problem.formula.domains import is_undefined
from ..problem.geometry.faults import (
    bad_rate,
    overlap_error,
    undefined_dynamics,
    undefined_error,
    undefined_score,
    undefined_set,
)
from ..problem.geometry.lengths import typical_lengths
from ..problem.geometry.points import find_point
from ..problem.wording import readable
from ..theory.stiffness import stiffness
from . import algorithm_for
from .lanes import EXPLODED, LOST, THROWN, UNFINISHED
from .outcome import Failure
from .particles.machinery.base import MAX_POPULATION

MANY_SPLITS = 100_000


def explain(problem: Problem, run: int, row: np.void, state: np.ndarray, age: int) -> Failure:
    """`state` is as `Chain.read` gives it. Raises `ProblemError` if the fault lies in a formula."""
    point, dt, formulas = state[: problem.dimension], problem.dt, problem.formulas
    if row["ending"] == UNFINISHED:
        return Failure(run, "unfinished", _unfinished(problem, row, point, age))
    if row["ending"] == EXPLODED:
        message = (
            f"The population exploded near ({problem.describe(point)}), past the cap of "
            f"{MAX_POPULATION:,} particles, so there is no estimate. "
            "The score is too steep there: lower method.score_scale, or cap the score with min(…)"
        )
        other = ", or use restart, which kills." if problem.method.algorithm == "splitting" else "."
        return Failure(run, "unfinished", message + other)
    if problem.event.kind == "stationary":
        return _overheated(problem, run, state.reshape(-1, problem.dimension))
    if error := bad_rate(problem, point):
        raise error
    blew_up = row["ending"] == THROWN or (formulas.sigma and _is_astray(problem, point))
    if not blew_up and (error := _fault_in_formula(problem, state, row["ending"] == LOST)):
        raise error
    if not formulas.sigma:
        message = f"A path ran off to infinity, from ({problem.describe(point)}). Check that the model confines paths."
        return Failure(run, "diverged", message)
    rate = stiffness(problem, point if row["ending"] == THROWN else np.array(problem.model.start))
    advice = f"Use a smaller dt, such as {min(dt / 5, 0.1 / rate if rate else dt):.1g}"
    if row["ending"] == THROWN:
        cause = f"dt = {dt:g} is unstable at ({problem.describe(point)}): a step there threw a path to its end."
        return Failure(run, "diverged", f"The scheme diverged. {cause} {advice}.")
    cause = "A path became infinite."
    other = "If that does not help, check that the model confines paths."
    return Failure(run, "diverged", f"The scheme diverged. {cause} {advice}. {other}")


def _is_astray(problem: Problem, point: np.ndarray) -> bool:
    return not (np.abs(point - problem.model.start) < ASTRAY * typical_lengths(problem)).all()


def _fault_in_formula(problem: Problem, state: np.ndarray, lost: bool) -> ProblemError | None:
    """None if a number only overflowed. `lost` is whether the step from this state failed, and not the state."""
    formulas, point, time = problem.formulas, state[: problem.dimension], state[problem.dimension]
    if lost:
        return undefined_dynamics(problem, point, time) or _undefined_tilt(problem, point, time)
    if problem.evaluate(node("and", formulas.avoid, formulas.target), point, time):
        return overlap_error(problem, point)
    if error := undefined_set(problem, point, time):
        return error
    if (
        formulas.observable is not None
        and np.isnan([state[-1], problem.evaluate(formulas.observable, point, time)]).any()
    ):
        return undefined_error(problem, "event.observable", point)
    return undefined_score(problem, point)


def _undefined_tilt(problem: Problem, point: np.ndarray, time: float) -> ProblemError | None:
    """Importance sampling pushes a path along the score's gradient."""
    score, value_of = problem.formulas.score, partial(problem.evaluate, points=point, time=time)
    if score is None or problem.method.algorithm != "importance-sampling":
        return None
    if any(
        is_undefined(derivative(score, variable), value_of) for variable in problem.model.variables
    ):
        return undefined_error(problem, "method.score", point, "Its gradient")
    return None


def _overheated(problem: Problem, run: int, points: np.ndarray) -> Failure:
    """`points` has a row for each temperature, from just before the numbers broke."""
    formulas, ladder = problem.formulas, problem.method.ladder if len(points) > 1 else (1.0,)
    for point in (point for point in points if not _is_astray(problem, point)):
        if formulas.observable is not None and not np.isfinite(
            problem.evaluate(formulas.observable, point)
        ):
            raise undefined_error(
                problem, "event.risk" if problem.event.risk else "event.mean_of", point
            )
        if error := undefined_dynamics(problem, point) or undefined_set(problem, point):
            raise error
    assert formulas.potential is not None
    lengths = typical_lengths(problem)
    start, away = np.array(problem.model.start), (points - problem.model.start) / lengths
    rung = int(np.abs(away).max(axis=1).argmax())
    # The stiffest place that the hottest particle is likely ever to see.
    directions = np.vstack(
        [np.eye(len(start)), -np.eye(len(start)), away[rung] / (np.linalg.norm(away[rung]) or 1)]
    )
    rays = start + np.geomspace(1e-3, 1e4, 400)[:, None, None] * directions[-21:] * lengths
    ceiling = problem.evaluate(formulas.potential, start) + 25 * problem.model.epsilon / ladder[-1]
    reached = (problem.evaluate(formulas.potential, rays) > ceiling).argmax(axis=0)
    rate = max(
        stiffness(problem.replace({"model.dt": problem.dt * 1e-3}), rays[at, ray])
        for ray, at in enumerate(reached)
    )
    advice = min(problem.dt / 2, 0.5 / rate if rate else problem.dt / 5)
    cause = f"The particle at temperature {problem.model.epsilon / ladder[rung]:.3g} (α = {ladder[rung]:.3g}) blew up."
    other = ", or fewer temperatures" * (len(ladder) > 1)
    return Failure(
        run,
        "diverged",
        f"The scheme diverged. {cause} Use a smaller dt, such as {advice:.1g}{other}.",
    )


def _unfinished(problem: Problem, row: np.void, point: np.ndarray, age: int) -> str:
    steps, limit = int(row["steps"]), algorithm_for(problem).step_limits(problem)[0]
    opening = f"A run was stopped unfinished after {steps:,} steps, so there is no estimate."
    where = f"({problem.describe(point)})"
    if age > 0.2 * steps and age > 1000 and problem.event.kind == "hitting":
        lasted = (
            f"a time of {readable(age * problem.dt)}"
            if problem.model.dynamics != "jump"
            else f"{age:,} jumps"
        )
        cause = (
            f"One path had gone on for {lasted} without reaching A or B, and was at {where}. "
            "It may be trapped in a well, or drifting away: add that region to A, or raise method.max_steps."
        )
    elif "split" in algorithm_for(problem).keys and row["iterations"] > MANY_SPLITS:
        cause = (
            f"It had split {row['iterations']:,} times, so the score is likely too steep. "
            "Lower method.score_scale, or use the score cost_from_start."
        )
    else:
        others = {"jump": "make the event less rare", "metropolis": "use a larger ε or step"}
        other = others.get(problem.model.dynamics, "use a larger ε or dt")
        cause = f"Its paths were near {where}. Raise method.max_steps above {limit:,}, or {other}."
        if "split" in algorithm_for(problem).keys:
            cause += " If the score is too steep, that makes too many particles: lower method.score_scale."
    return " ".join(filter(None, [opening, cause, missing_target(problem)]))


def missing_target(problem: Problem) -> str:
    if (
        problem.formulas.observable is not None
        or find_point(problem, problem.formulas.target) is not None
    ):
        return ""
    if problem.event.kind == "exit":
        return "No point outside the domain could be found: check event.domain."
    return "No point of B could be found: check that event.target is not empty."
