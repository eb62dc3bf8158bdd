"""Which candidate needs the least work for a given accuracy, if the data can tell."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

from ..methods.outcome import FEW_RUNS
from ..plans.plan import Candidate
from ..problem.wording import readable
from ..running.result import Result

SURE = 2.5  # standard errors between the work of the winner and that of a rival
DISAGREEING = 4  # standard errors between two estimates


class Ranking(NamedTuple):
    winner: str | None
    verdict: str


def rank(candidates: Sequence[Candidate]) -> Ranking:
    if obstacle := _unfit_to_rank(candidates):
        return Ranking(None, obstacle)
    sound = [one for one in candidates if one.result.work and not one.result.doubted]
    if obstacle := _doubt_among(sound):
        return Ranking(None, obstacle)
    best = min(sound, key=_work)
    # A doubted sample most often understates its variance, so it is a rival too: being dearer
    # than the best still counts against it.
    rivals = sorted((one for one in candidates if one is not best and one.result.work), key=_work)
    for rival in rivals:
        if obstacle := _not_beaten(rival, best):
            return Ranking(None, obstacle)
    verdict = f"The winner is {best.label}"
    if rivals:
        margin = readable(_work(rivals[0]) / _work(best), 2)
        verdict += f": the next needs about {margin} times the work"
    return Ranking(best.label, f"{verdict}.")


def _unfit_to_rank(candidates: Sequence[Candidate]) -> str | None:
    results = [candidate.result for candidate in candidates]
    if len({_quantity(result) for result in results}) > 1:
        return "These candidates estimate different numbers, so none is the winner."
    if any(len(result.rows) < FEW_RUNS and result.status == "ok" for result in results):
        return f"No winner yet: each candidate needs at least {FEW_RUNS} runs."
    return None


def _doubt_among(sound: Sequence[Candidate]) -> str | None:
    if not sound:
        return (
            "No winner: no candidate's error can be trusted yet. Use more runs, or more replicas."
        )
    for one, other in combinations(sound, 2):
        gap = (one.result.log_estimate or 0) - (other.result.log_estimate or 0)
        error = math.hypot(one.result.relative_error or 0, other.result.relative_error or 0)
        if abs(gap) > DISAGREEING * error:
            return (
                f"No winner: {one.label} and {other.label} disagree beyond their errors. At least "
                "one has not seen the runs that carry its mean, and the lower is the suspect."
            )
    return None


def _not_beaten(rival: Candidate, best: Candidate) -> str | None:
    if _work(rival) < _work(best):
        return (
            f"No winner: {rival.label} looks cheaper than {best.label}, but its error is in doubt."
        )
    rival_error = 0 if rival.result.doubted else rival.result.work_error
    error = math.hypot(best.result.work_error, rival_error)
    if math.log(_work(rival) / _work(best)) < SURE * error:
        return f"Too close to call between {best.label} and {rival.label}. More runs may tell."
    return None


def _quantity(result: Result) -> Hashable:
    """What is estimated. At equilibrium the horizon is only the length of a run."""
    problem = result.problem
    event = problem.event if problem.kind.has_paths else replace(problem.event, horizon=None)
    return event, replace(problem.model, window=None), problem.model_parameters


def _work(candidate: Candidate) -> float:
    return candidate.result.work or math.inf
