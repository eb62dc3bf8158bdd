"""The reasons to doubt an estimate that hold for any algorithm, and the order of them all."""

import math
from contextlib import suppress

import numpy as np

from ..methods import Algorithm, algorithm_of
from ..methods.bias import POOR
from ..methods.failures import missing_target
from ..methods.lanes import CLAMPED
from ..methods.outcome import Outcome, Trust
from ..problem import Problem, ProblemError
from ..problem.boundaries import confined
from ..problem.callbacks import lacks_function
from ..problem.errors import Caution
from ..problem.formula.sites import entries_of
from ..problem.geometry.axes import axes
from ..problem.geometry.lengths import typical_lengths
from ..problem.geometry.points import RADII, find_point, first_entries
from ..problem.wording import readable
from ..theory.computed_scores import is_tabulated
from .time_step import time_step_doubt

MOST_AXES = 16  # along which the edge of B is looked for


def reasons(outcome: Outcome, trust: Trust, until_error: float | None) -> list[Caution]:
    problem, algorithm = outcome.problem, algorithm_of(outcome.problem)
    falling = falling_score(problem) if "score" in algorithm.keys else ""
    if outcome.failure:
        failed = Caution(outcome.failure.status, outcome.failure.message)
        return [failed, Caution("falling-score", falling)] if falling else [failed]
    if problem.starts_in_target:
        return [Caution("certain", "The start lies in B, so the event is certain.")]
    if not len(outcome.rows):
        return []
    found = [
        Caution("falling-score", falling),
        Caution("no-hits", _no_hits(algorithm, outcome, is_explained=bool(falling))),
        Caution("extinction", _extinction(algorithm, outcome, is_explained=bool(falling))),
        Caution("rough-error", algorithm.rough_error(outcome, trust)),
        Caution("apparent-bias", _apparent_bias(algorithm, outcome, trust)),
        Caution("unmixed", trust.unmixed),
        Caution("error-not-reached", _error_not_reached(outcome, trust, until_error)),
        *algorithm.shortfalls(outcome),
        *algorithm.cautions(outcome),
        Caution("underflow", _underflow(outcome)),
        Caution("time-step", time_step_doubt(problem, -outcome.rarity)),
        Caution("negative-root", _negative_root(outcome)),
        Caution("python-function", _python_functions(problem)),
    ]
    return [caution for caution in found if caution.sentence]


def _no_hits(algorithm: type[Algorithm], outcome: Outcome, is_explained: bool) -> str:
    if len(outcome.ratios):
        return ""
    if is_explained:
        return "No path reached the event, so the estimate is 0."
    advice = missing_target(outcome.problem) or algorithm.no_hits_advice(outcome)
    return f"{algorithm.no_hits} {advice}".strip()


def _extinction(algorithm: type[Algorithm], outcome: Outcome, is_explained: bool) -> str:
    if not outcome.extinct_runs:
        return ""
    runs = len(outcome.rows)
    cause = "" if is_explained else algorithm.extinction_cause(outcome.problem)
    share = "The run" if runs == 1 else f"{outcome.extinct_runs:,} of {runs:,} runs"
    return f"{share} died out and gave 0, which stays in the mean. {cause}".strip()


def _apparent_bias(algorithm: type[Algorithm], outcome: Outcome, trust: Trust) -> str:
    if trust.skewed:
        runs, carried = len(outcome.ratios), np.sort(outcome.ratios)[::-1].cumsum()
        few = int(np.searchsorted(carried, runs / 2)) + 1
        cause = f"half of the mean comes from {few:,} of {runs:,} runs"
        times = algorithm.law.excess(outcome, algorithm.paths_a_run(outcome.problem))
        if times > POOR and few > runs / 5:
            cause = (
                f"the variance is {times:.0f} times the ideal, and {runs:,} runs are few for that"
            )
        return (
            f"Apparent bias is likely: {cause}, "
            "so the runs that matter most may be missing. "
            f"The estimate is then too low, and its interval too narrow. {algorithm.law.remedy}"
        )
    if trust.doubted and not is_known_low(outcome):
        return (
            "Apparent bias is likely: the predicted variance is more than these runs can show, "
            "so they have not met the rare paths that carry it. "
            "Do not trust this interval. Use more replicas, or a better score."
        )
    return ""


def is_known_low(outcome: Outcome) -> bool:
    """Whether the algorithm itself says that the estimate is too low."""
    return bool(len(outcome.ratios) and algorithm_of(outcome.problem).shortfalls(outcome))


def _error_not_reached(outcome: Outcome, trust: Trust, until_error: float | None) -> str:
    if until_error is None or (trust.relative_error or math.inf) <= until_error:
        return ""
    runs = len(outcome.rows)
    return f"The relative error has not come down to {until_error:g} in {runs:,} runs. Allow more."


def _underflow(outcome: Outcome) -> str:
    if outcome.log10_estimate is None or outcome.log10_estimate > math.log10(np.finfo(float).tiny):
        return ""
    return "The estimate is too small for a float. Read log10_estimate and relative_error instead."


def _negative_root(outcome: Outcome) -> str:
    runs, clamped = len(outcome.rows), int((outcome.rows["ending"] == CLAMPED).sum())
    if not clamped:
        return ""
    share = "this run" if runs == 1 else f"{clamped:,} of {runs:,} runs"
    return (
        f"In {share}, a path stepped to where model.sigma has the root of a negative number, "
        "which was taken as 0. That is usual where the noise vanishes, "
        "and matters less as dt falls: compare with a smaller dt."
    )


def _python_functions(problem: Problem) -> str:
    notes = []
    for key, callback in problem.callbacks.items():
        if callback.function is None or callback.is_numba or key == "model.stepper":
            continue
        if key == "method.score" and is_tabulated(problem):
            how = "was tabulated over the window"
        else:
            how = "is called at every step, which is slow"
        notes.append(
            f"{key} is a Python function, and {how}. "
            "A numba function would run as it is, at full speed."
        )
    return " ".join(notes)


# A score that is lower in B than at the start, so that splitting drives paths away from B.


def falling_score(problem: Problem) -> str:
    """A sentence if the user's score is lower somewhere on the edge of B, and nowhere higher."""
    score = problem.formulas.score
    is_users = not problem.score_name and not lacks_function(problem.callbacks)
    if score is None or not is_users or problem.starts_in_target:
        return ""
    with suppress(ProblemError), np.errstate(all="ignore"):
        first = float(problem.evaluate(score, problem.model.start))
        edge = _edge_of_target(problem)
        last = problem.evaluate(score, edge)
        if (last < first).any() and not (last > first).any():
            lowest = int(np.nanargmin(last))
            return (
                f"The score falls towards the event: it is {readable(first)} at the start, and "
                f"{readable(last[lowest])} at ({problem.describe(edge[lowest])}). Splitting copies "
                "the paths that score highest, so it drives them away. A score must rise towards "
                "B: turn its sign, and that of any levels or bins."
            )
    return ""


def _edge_of_target(problem: Problem) -> np.ndarray:
    """Where lines from the start enter B: along its own variables, and to a point of it.

    Deep inside B a score may fall again, and that does no harm.
    """
    formulas, variables = problem.formulas, problem.model.variables
    own = formulas.names_in_target
    bounding = [entry.name in own for entry in entries_of(variables)]
    along = axes(problem)[bounding][:MOST_AXES] * typical_lengths(problem)
    edges = [first_entries(problem, formulas.target, np.vstack([along, -along]), RADII)]
    if (inside := find_point(problem, formulas.target)) is not None:
        towards = inside[None] - problem.model.start
        edges.append(first_entries(problem, formulas.target, towards, np.linspace(0, 1, 33)))
    edge = np.vstack(edges)
    return confined(problem.model, edge[np.isfinite(edge).all(axis=1)])
