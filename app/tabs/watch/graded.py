"""What every run that is guided by a score shows: a verdict on the score, and Loss."""

from functools import partial

import raresim_core as rs
from raresim_core.scores.assessment import Assessment, as_splitting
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
            self.jobs.start(GRADING, partial(self._solve, self.problem), self.no_loss)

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
        job.doing(results.SOLVING)
        problem = as_splitting(problem)
        for nodes in (results.QUICK_NODES, results.FINE_NODES):
            job.post(self.show_loss, shared_loss(problem, nodes, job.checkpoint))

    def fit_loss(self, low: float, high: float) -> None:
        """These are the levels that Loss is known at."""
        self.axis.fit(low, high)

    def show_loss(self, loss: rs.Loss) -> None:
        self.loss = loss
        self.fit_loss(loss.levels[0], loss.levels[-1])
        self.loss_figure.display(loss)
        if self.is_graded:
            self.verdict = verdicts.of_loss(loss)

    def no_loss(self, error: rs.ProblemError) -> None:
        self.loss = None
        if not self.is_graded:
            return
        if self.problem.starts_in_target:
            self._no_verdict(rs.ProblemError("", "The start lies in B, so the event is certain."))
        elif isinstance(error, rs.NoTheory):
            self.loss_figure.clear("Learning the committor from pilot runs…")
            work = partial(pilots.grade, self.problem, self.show_assessment)
            self.jobs.start(GRADING, work, self._no_verdict)
        else:
            self._no_verdict(error)

    def _no_verdict(self, error: rs.ProblemError) -> None:
        if self.verdict is verdicts.JUDGING:
            self.loss_figure.applies = False
            self.verdict = Verdict("No verdict on this score.", error.message)

    def show_assessment(self, found: Assessment, is_final: bool) -> None:
        self.verdict = verdicts.of_assessment(found, is_final)
        if found.shares is None:
            self.loss_figure.clear("No pilot run reached the event.")
            return
        self.fit_loss(*found.shares.levels[[0, -1]])
        self.loss_figure.display_learned(found.levels, found.loss, self.problem.model.epsilon)
