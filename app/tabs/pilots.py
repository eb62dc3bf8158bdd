"""Pilot runs, as part of a page's job: they report, can be ended, and keep to the job's limits."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import raresim_core as rs
from raresim_core.scores.assessment import Assessment, assess
from raresim_core.scores.choosing import needs_pilots, with_chosen_score
from raresim_core.scores.learning.effort import Effort, Stage
from raresim_core.scores.learning.starts import with_first_score

from ..session import results
from ..session.jobs import Job
from ..session.limits import LIMITS

SHARE_OF_LIMIT = 0.4  # counted work is that of an idle core, and a page's core is not idle
REPORT_SECONDS = 0.15


class Skipped(Exception):
    """The visitor would rather go on with the first score."""


def effort_for(job: Job, on_stage: Callable[[Stage], None] | None = None) -> Effort:
    """`on_stage` is called a few times a second, and for every round, in the pilots' thread."""
    last_round, last_time = -1, 0.0

    def progress(stage: Stage) -> None:
        nonlocal last_round, last_time
        job.checkpoint()
        if job.stopped:
            raise Skipped
        job.doing(stage.text)
        is_due = stage.round != last_round or time.monotonic() > last_time + REPORT_SECONDS
        if on_stage is not None and is_due:
            last_round, last_time = stage.round, time.monotonic()
            on_stage(stage)

    budget = min(Effort().budget, SHARE_OF_LIMIT * LIMITS.seconds)
    return Effort(LIMITS.threads, budget, progress)


def settled(
    problem: rs.Problem, seed: int, job: Job, on_stage: Callable[[Stage], None]
) -> tuple[rs.Problem, str]:
    """The problem with a score in the place of `auto` or `learned`, and what was chosen."""
    if not needs_pilots(problem):
        return problem, ""
    job.doing("Starting pilot runs")
    try:
        effort = effort_for(job, partial(job.post, on_stage))
        problem, choice = with_chosen_score(problem, seed, effort)
    except Skipped:
        first = with_first_score(problem)
        return first, f"Learning was cancelled, so the score is {first.method.score}."
    return problem, choice.sentence if choice else ""


def _assessed(job: Job, problem: rs.Problem, quick: bool) -> Assessment:
    return assess(problem, effort=effort_for(job), quick=quick)


def grade(problem: rs.Problem, show: Callable[[Assessment, bool], None], job: Job) -> None:
    """The page calls `show(assessment, is_final)` with a first grade, and then with a surer one."""
    found = results.once(job, _assessed, problem, True)
    job.post(show, found, False)
    with suppress(rs.ProblemError):  # at the job's limit, the first grade stands
        found = results.once(job, _assessed, problem, False)
    job.post(show, found, True)
