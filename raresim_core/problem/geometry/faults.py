"""Which formula has no value at a point that a path has reached."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from ..declarations import Definition
from ..errors import ProblemError
from ..formula import Node, margin
from ..formula.domains import is_undefined, undecided
from ..formula.names import TIME
from ..formula.sites import by_entry, entries_of, whole_fields


def undefined_error(
    problem: Definition, key: str, point: np.ndarray, what: str = "It"
) -> ProblemError:
    message = (
        f"{what} is undefined at ({problem.describe(point)}), "
        f"where a path goes{_raised(problem, key)}. "
        "Define it there, for instance with max, abs or where, "
        "or end the paths before they get there."
    )
    return ProblemError(key, message)


def undefined_dynamics(
    problem: Definition, point: np.ndarray, time: float = 0.0
) -> ProblemError | None:
    """The error for a drift or σ that is undefined here. None if they are only too large."""
    formulas, value_of = problem.formulas, partial(problem.evaluate, points=point, time=time)
    variables = problem.model.variables
    drift = by_entry(formulas.drift, variables) if formulas.drift else []
    for entry, tree in zip(entries_of(variables), drift, strict=False):
        if is_undefined(tree, value_of):
            if formulas.potential is not None:
                return undefined_error(problem, "model.potential", point, "Its gradient")
            return undefined_error(problem, "model.drift", point, f"The drift of {entry.name}")
    if formulas.potential is not None and is_undefined(formulas.potential, value_of):
        return undefined_error(problem, "model.potential", point)
    if any(is_undefined(tree, value_of) for tree in whole_fields(formulas.noise)):
        return undefined_error(problem, "model.sigma", point)
    return None


def undefined_set(problem: Definition, point: np.ndarray, time: float = 0.0) -> ProblemError | None:
    for key, region in (
        ("event.avoid", problem.formulas.avoid),
        (problem.kind.target_key, problem.formulas.target),
    ):
        doubt = undecided(region, (*problem.model.variables, TIME))
        if doubt is not None and problem.evaluate(doubt, point, time):
            return undefined_error(problem, key, point)
    return None


def _raised(problem: Definition, key: str) -> str:
    fault = getattr(problem.callbacks.get(key), "fault", "")
    return fault and f" (the function raised {fault})"


def overlap_error(problem: Definition, point: np.ndarray) -> ProblemError:
    message = (
        f"A and B overlap: ({problem.describe(point)}) lies in both. "
        "Change one so that they are apart."
    )
    return ProblemError("event.target", message)


def undefined_score(problem: Definition, point: np.ndarray) -> ProblemError:
    message = (
        f"The score is undefined at ({problem.describe(point)}), "
        f"where a path goes{_raised(problem, 'method.score')}. "
        "Define it wherever paths can go, for instance with abs or max."
    )
    return ProblemError("method.score", message)


def require_finite_at_start(
    problem: Definition, key: str, trees: Iterable[Node], what: str = "It"
) -> None:
    start = np.array(problem.model.start)
    if not all(np.isfinite(problem.evaluate(tree, start)).all() for tree in whole_fields(trees)):
        raise _undefined_at_start(problem, key, what)


def require_sets_defined_at_start(problem: Definition) -> None:
    regions = {
        "event.avoid": problem.formulas.avoid,
        problem.kind.target_key: problem.formulas.target,
    }
    for key, region in regions.items():
        if np.isnan(problem.evaluate(margin(region), problem.model.start)):
            raise _undefined_at_start(problem, key, "It")


def _undefined_at_start(problem: Definition, key: str, what: str) -> ProblemError:
    where = problem.describe(problem.model.start)
    message = (
        f"{what} is undefined at the start ({where}){_raised(problem, key)}. Change either one."
    )
    return ProblemError(key, message)
