"""The reasons to doubt an estimate that hold for any algorithm, and the order of them all."""

import math

import numpy as np

from ...methods import Algorithm, algorithm_of
from ...methods.failures import missing_target
from ...methods.lanes import CLAMPED
from ...methods.outcome import Outcome, Trust
from ...problem import Problem
from ...problem.caution import Caution
from ...theory.computed_scores import is_tabulated
from .bias import POOR, excess, is_known_low
from .falling import falling_score
from .rates import rate_doubts
from .time_step import time_step_doubt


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
        *algorithm.cautions(outcome),
        *rate_doubts(outcome),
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
        if (times := excess(outcome)) > POOR and few > runs / 5:
            cause = (
                f"the variance is {times:.0f} times the ideal, and {runs:,} runs are few for that"
            )
        return (
            f"Apparent bias is likely: {cause}, "
            "so the runs that matter most may be missing. "
            f"The estimate is then too low, and its interval too narrow. {algorithm.skew_remedy}"
        )
    if trust.doubted and not is_known_low(outcome):
        return (
            "Apparent bias is likely: the predicted variance is more than these runs can show, "
            "so they have not met the rare paths that carry it. "
            "Do not trust this interval. Use more replicas, or a better score."
        )
    return ""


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
