"""What every run that is guided by a score shows: a verdict on the score, and Loss."""

from functools import partial

import raresim_core as rs
from raresim_core.scores.assessment import Assessment
from raresim_core.theory.loss.curve import shared_loss

from ...figures.levels.axis import LevelAxis
from ...figures.levels.loss import LossFigure
from ...session import results
from ...session.jobs import Job, Jobs
from ...session.settings import Settings
from .. import pilots, verdicts
from ..words import Verdict
from .view import RUN, View

GRADING = "grade of the run"


class GradedView(View):
    """It keeps `verdict` and `loss_figure` up to date: by a grid, or else by pilot runs."""

    axis: LevelAxis
    job_names: tuple[str, ...] = (RUN, GRADING)

    def __init__(self, settings: Settings, jobs: Jobs) -> None:
        super().__init__(settings, jobs)
        self.axis = LevelAxis()
        self.loss_figure = LossFigure(self.axis)
        self.axis.join(self.loss_figure)
        self.verdict = Verdict()

    @property
    def is_graded(self) -> bool:
        """Whether the score plays a part."""
        return True

    def restart(self) -> None:
        super().restart()
        self.loss = None
        self.verdict = verdicts.JUDGING if self.is_graded else Verdict()
        self.loss_figure.applies = self.is_graded
        self.loss_figure.clear("Computing…")

    def judge(self) -> None:
        if self.is_graded:
            work = partial(pilots.judge, self.problem, self._show_report)
            self.jobs.start(GRADING, work, self._no_verdict)
        else:  # theory still tells the chance of each level
            self.jobs.start(GRADING, partial(self._solve, self.problem), lambda _: None)

    def judging(self) -> str:
        if self.verdict is not verdicts.JUDGING:
            return ""
        return next(filter(None, map(self.jobs.doing, self.job_names[1:])), "")

    def stop_judging(self) -> None:
        if self.verdict is verdicts.JUDGING:
            self.jobs.cancel(*self.job_names[1:])
            self._no_verdict(
                rs.ProblemError("", "Judging was stopped. The Judge tab does it anew.")
            )

    def _solve(self, problem: rs.Problem, job: Job) -> None:
        job.post(self.show_loss, shared_loss(problem, results.QUICK_NODES, job.checkpoint))

    def fit_loss(self, low: float, high: float) -> None:
        """These are the levels that Loss is known at."""
        self.axis.fit(low, high)

    def show_loss(self, loss: rs.Loss) -> None:
        self.loss = loss
        self.fit_loss(loss.levels[0], loss.levels[-1])
        self.loss_figure.display(loss)

    def _show_report(self, report: rs.Report, is_final: bool) -> None:
        self.verdict = pilots.verdict_of(report, is_final, self.settings.challenge)
        if report.loss is not None:
            self.show_loss(report.loss)
        elif report.assessment is not None:
            self.show_assessment(report.assessment)

    def _no_verdict(self, error: rs.ProblemError) -> None:
        self.loss, self.loss_figure.applies = None, False
        self.verdict = Verdict("No verdict on this score.", error.message)

    def show_assessment(self, found: Assessment) -> None:
        if found.shares is not None:
            self.fit_loss(*found.shares.levels[[0, -1]])
        self.loss_figure.display_learned(found)

    def script(self) -> list[str]:
        return [*super().script(), *pilots.judging_script(self.verdict)]
