"""Reasons to doubt an estimate."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ...methods.equilibrium.machinery.mixing import REMEDY
from ...methods.failures import missing_target
from ...methods.lanes import CLAMPED
from ...methods.outcome import FEW_RUNS
from ...methods.particles.machinery.base import ParticleAlgorithm
from ...problem.caution import Caution
from ...problem.geometry.frame import scatter
from ...problem.wording import counted, readable
from ...theory.computed_scores import is_tabulated
from ...theory.quasipotential.subsolution import too_steep
from .time_step import time_step_doubt

if TYPE_CHECKING:
    from ..result import Result

FEW_ANCESTORS = 5
ROUGH = "The error bar is itself rough"


def reasons(result: "Result") -> list[Caution]:
    if result.failure:
        return [Caution(result.failure.status, result.failure.message)]
    if result.problem.starts_in_target:
        return [Caution("certain", "The start lies in B, so the event is certain.")]
    if not len(result.rows):
        return []
    checks = (
        ("no-hits", _no_hits),
        ("extinction", _extinction),
        ("rough-error", _one_run),
        ("rough-error", _few_runs),
        ("apparent-bias", _skew),
        ("apparent-bias", _unseen),
        ("unmixed", _unmixed),
        ("error-not-reached", _short),
        ("early-exits", _hurried),
        ("steep-score", _steep),
        ("underflow", _underflow),
        ("time-step", _time_step),
        ("negative-root", _negative_root),
        ("python-function", _functions),
    )
    return [Caution(code, sentence) for code, check in checks if (sentence := check(result))]


def _no_hits(result: "Result") -> str:
    if len(result.ratios):
        return ""
    problem = result.problem
    cause = missing_target(problem)
    if problem.event.kind == "stationary":
        return f"The sampler has not mixed: no particle was in the target, so the estimate is 0. {cause or REMEDY}"
    if not cause and "replicas" not in result.method_keys:
        cause = "A run is one particle, and most rightly give 0: use thousands of runs."
    if not cause and problem.method.algorithm == "crude":
        bound = readable(min(3 / len(result.rows) / problem.method.replicas, 1), 2)
        cause = f"The probability is likely below {bound}: use splitting, or more paths."
    return f"No path reached the event, so the estimate is 0: it is impossible, or too rare for this. {cause}".strip()


def _extinction(result: "Result") -> str:
    if not result.extinct_runs:
        return ""
    method = result.problem.method
    if method.algorithm == "fms":
        cause = "No replica passed one stage: use more levels there, or more replicas."
    elif method.replicas < 20:
        cause = "With so few replicas they often all tie at one level: use more."
    else:
        moves = "jumps" if result.problem.model.dynamics == "jump" else "steps"
        cause = (
            "All replicas tied at one level. The likely cause is a score that is flat, or has a peak outside B "
            f"(does it rise towards B?), or else {moves} too long for so few replicas."
        )
    share = (
        "The run"
        if len(result.rows) == 1
        else f"{result.extinct_runs:,} of {len(result.rows):,} runs"
    )
    return f"{share} died out and gave 0, which stays in the mean. {cause}"


def _one_run(result: "Result") -> str:
    if len(result.ratios) != 1:
        return ""
    if "replicas" not in result.method_keys:
        short = result.relative_error is None and not result.unmixed
        return "This run cannot tell its own error. Use many runs." * short
    ancestors, crude = int(result.rows[0]["ancestors"]), result.problem.method.algorithm == "crude"
    source = (
        f"{counted(ancestors, 'path')} reached the event"
        if crude
        else f"the final replicas have {counted(ancestors, 'ancestor')}"
    )
    if result.relative_error is None:
        return f"This run cannot tell its own error: {source}. Use more replicas, or several runs."
    if ancestors < FEW_ANCESTORS:
        return f"{ROUGH}: {source}. Use more replicas, or several runs."
    return ""


def _few_runs(result: "Result") -> str:
    runs = len(result.ratios)
    if not 1 < runs < FEW_RUNS or result.skewed or "replicas" not in result.method_keys:
        return ""
    if (
        result.problem.method.algorithm == "crude"
        or np.median(result.rows["ancestors"]) >= FEW_ANCESTORS
    ):
        return ""
    return f"{ROUGH}: there are {runs} runs, each with few ancestors. Use more replicas or runs."


def _skew(result: "Result") -> str:
    if not result.skewed:
        return ""
    runs, carried = len(result.ratios), np.sort(result.ratios)[::-1].cumsum()
    few = int(np.searchsorted(carried, runs / 2)) + 1
    remedy = {"importance-sampling": "Over long times, use restart."}.get(
        result.problem.method.algorithm,
        "Use more replicas, or a better score."
        if "replicas" in result.method_keys
        else "Use more runs.",
    )
    return (
        f"Apparent bias is likely: half of the mean comes from {few:,} of {runs:,} runs, so the runs that matter most "
        f"may be missing. The estimate is then too low, and its interval too narrow. {remedy}"
    )


def _unseen(result: "Result") -> str:
    if result.skewed or not result.doubted:
        return ""
    return (
        "Apparent bias is likely: the predicted variance is over three times the measured one, so the runs have not "
        "met the rare paths that carry it. Do not trust this interval. Use more replicas, or a better score."
    )


def _unmixed(result: "Result") -> str:
    return result.unmixed


def _short(result: "Result") -> str:
    if result.until_error is None or (result.relative_error or math.inf) <= result.until_error:
        return ""
    return f"The relative error has not come down to {result.until_error:g} in {len(result.rows):,} runs. Allow more."


def _hurried(result: "Result") -> str:
    """Importance sampling can push every path out early, and then no run speaks for the rest of the horizon."""
    problem = result.problem
    if problem.method.algorithm != "importance-sampling" or problem.model.dynamics == "jump":
        return ""
    if (
        len(result.rows) < FEW_RUNS
        or (share := result.rows["steps"].max() / problem.horizon_steps) > 0.5
    ):
        return ""
    return (
        f"No run lasted more than {share:.0%} of the horizon, so later exits are missing from the estimate. "
        "Unless they are negligible, it is too low: use restart."
    )


def _steep(result: "Result") -> str:
    """It is worth saying only if the population shows it."""
    problem = result.problem
    if (
        "split" not in result.method_keys
        or problem.formulas.score is None
        or result.rows["population"].max() < 20_000
    ):
        return ""
    points = scatter(problem, 2000)
    steep = points[too_steep(problem, ParticleAlgorithm.importance(problem), points)]
    if not len(steep):
        return ""
    where = problem.describe(steep[np.linalg.norm(steep - problem.model.start, axis=1).argmin()])
    return f"The score is too steep to be a subsolution, for instance at ({where}). Lower method.score_scale."


def _negative_root(result: "Result") -> str:
    runs = int((result.rows["ending"] == CLAMPED).sum())
    if not runs:
        return ""
    share = "this run" if len(result.rows) == 1 else f"{runs:,} of {len(result.rows):,} runs"
    return (
        f"In {share}, a path stepped to where model.sigma has the root of a negative number, which was taken as 0. "
        "That is usual where the noise vanishes, and matters less as dt falls: compare with a smaller dt."
    )


def _functions(result: "Result") -> str:
    notes = []
    for key, callback in result.problem.callbacks.items():
        if callback.function is not None and not callback.is_numba:
            tabulated = key == "method.score" and is_tabulated(result.problem)
            how = (
                "was tabulated over the window"
                if tabulated
                else "is called at every step, which is slow"
            )
            notes.append(
                f"{key} is a Python function, and {how}. A numba function would run as it is, at full speed."
            )
    return " ".join(notes)


def _underflow(result: "Result") -> str:
    if result.log10_estimate is None or result.log10_estimate > math.log10(np.finfo(float).tiny):
        return ""
    return "The estimate is too small for a float. Read log10_estimate and relative_error instead."


def _time_step(result: "Result") -> str:
    return time_step_doubt(result.problem, result.log_estimate)
