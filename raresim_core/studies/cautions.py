"""Reasons to doubt an estimate."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..problem.wording import counted, readable
from .failures import missing_target
from .stiffness import stiffness

if TYPE_CHECKING:
    from .result import Result

COARSE_STEP = 0.25  # dt times the drift's rate of change


def warnings(result: "Result") -> list[str]:
    if not len(result.rows) or result.problem.starts_in_target:
        return ["The start lies in B, so the event is certain."] * result.problem.starts_in_target
    checks = (_no_hits, _extinction, _one_run, _underflow, _coarse_step)
    return [sentence for check in checks if (sentence := check(result))]


def _no_hits(result: "Result") -> str:
    if len(result.ratios):
        return ""
    problem = result.problem
    cause = missing_target(problem)
    if not cause and problem.method.algorithm == "crude":
        bound = readable(min(3 / len(result.rows) / problem.method.replicas, 1), 2)
        cause = f"The probability is likely below {bound}: use splitting, or more paths."
    return f"No path reached B, so the estimate is 0: the event is impossible, or too rare for this. {cause}".strip()


def _extinction(result: "Result") -> str:
    if not result.extinct_runs:
        return ""
    method = result.problem.method
    if method.algorithm == "fms":
        cause = "No replica passed one stage: use more levels there, or more replicas."
    elif method.replicas < 20:
        cause = "With so few replicas they often all tie at one level: use more."
    else:
        cause = (
            "All replicas tied at one level. The likely cause is a score that is flat, or has a peak outside B "
            "(does it rise towards B?), or else steps too long for so few replicas."
        )
    share = "The run" if len(result.rows) == 1 else f"{result.extinct_runs:,} of {len(result.rows):,} runs"
    return f"{share} died out and gave 0, which stays in the mean. {cause}"


def _one_run(result: "Result") -> str:
    if len(result.ratios) != 1:
        return ""
    ancestors, crude = int(result.rows[0]["ancestors"]), result.problem.method.algorithm == "crude"
    source = (
        f"{counted(ancestors, 'path')} reached B"
        if crude
        else f"the replicas in B have {counted(ancestors, 'ancestor')}"
    )
    if result.relative_error is None:
        return f"This run cannot tell its own error: {source}. Use more replicas, or several runs."
    if ancestors < 5:
        return f"The error bar is itself rough: {source}. Use more replicas, or several runs."
    return ""


def _underflow(result: "Result") -> str:
    if result.log10_estimate is None or result.log10_estimate > math.log10(np.finfo(float).tiny):
        return ""
    return "The estimate is too small for a float. Read log10_estimate and relative_error instead."


def _coarse_step(result: "Result") -> str:
    model = result.problem.model
    rate = stiffness(result.problem, np.array(model.start))
    if rate * model.dt <= COARSE_STEP:
        return ""
    return (
        f"dt = {model.dt:g} is long for this drift, which changes in a time of {1 / rate:.2g}. The estimate is "
        f"that of the Euler scheme, and may be far from the diffusion's. Try dt = {0.05 / rate:.1g}."
    )
