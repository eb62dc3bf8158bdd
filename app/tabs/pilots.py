"""Pilot runs, as part of a page's job: they report, can be ended, and keep to the job's limits."""

import time
from collections.abc import Callable
from functools import partial

import raresim_core as rs
from raresim_core.scores import (
    Effort,
    Stage,
    needs_pilots,
    reports,
    with_chosen_score,
    with_first_score,
)

from ..session import results
from ..session.challenge import Challenge
from ..session.jobs import Job
from ..session.limits import LIMITS
from . import verdicts
from .words import Verdict

SHARE_OF_LIMIT = 0.4  # counted work is that of an idle core, and a page's core is not idle
REPORT_SECONDS = 0.15


class Skipped(rs.Cancelled):
    """The visitor would rather go on with the first score."""


def effort_for(job: Job, on_stage: Callable[[Stage], None] | None = None) -> Effort:
    """The threads, budget and progress of a job's pilot runs.

    `on_stage` is called a few times a second, and for every round, in the pilots' thread.
    """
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

    return Effort(LIMITS.threads, _budget(), progress)


def _budget() -> float:
    return min(Effort().budget, SHARE_OF_LIMIT * LIMITS.seconds)


def budget_argument() -> str:
    """The budget as a script's argument, so that its pilots are those of the page."""
    return "" if _budget() == Effort().budget else f", budget={_budget():g}"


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


def _step(job: Job, step: Callable[..., object], *arguments: object) -> object:
    return step(effort_for(job), *arguments)


def judge(
    problem: rs.Problem, show: Callable[[rs.Report, bool], None], job: Job, whole: bool = False
) -> None:
    """The page calls `show(report, is_final)` until the grade is final, or the report `whole`."""
    if problem.starts_in_target:
        raise rs.ProblemError("", "The start lies in B, so the event is certain.")
    once, report = partial(results.once, job, _step), None
    stages = reports(problem, effort_for(job), sketch_nodes=results.QUICK_NODES, once=once)
    try:
        for report, is_final in stages:
            job.post(show, report, is_final)
            if is_final and not whole:
                return
    except rs.Cancelled:
        if report is None:
            raise
        job.post(show, report, True)  # the last grade stands


def verdict_of(report: rs.Report, is_final: bool, challenge: Challenge | None = None) -> Verdict:
    if report.assessment is not None:
        return verdicts.of_assessment(report.assessment, is_final)
    assert report.loss is not None
    return verdicts.of_loss(report.loss, challenge)


def judging_script(verdict: Verdict) -> list[str]:
    """The line of a script that judges the score, if the page has judged it."""
    call = f'print(*rs.judge(problem{budget_argument()}).sentences, sep="\\n")'
    return [call] if verdict.grade or verdict.details else []
