"""The Judge tab: what a score will cost, why, and a better one."""

from collections.abc import Callable
from functools import partial

import numpy as np
import panel as pn

import raresim_core as rs
from raresim_core.methods import algorithm_of
from raresim_core.problem.wording import readable
from raresim_core.running.watching.watched import WatchedRun
from raresim_core.theory.committor.solution import committor_on
from raresim_core.theory.quasipotential.window import window_for

from ..controls.fields import button, select
from ..figures.chart import LN10, empty
from ..figures.chart_figure import ChartFigure
from ..figures.figure import Figure
from ..figures.landscape.backdrop import COMMITTOR, STEEP
from ..figures.landscape.faults import FaultsFigure
from ..figures.levels.axis import LevelAxis
from ..figures.levels.loss import LossFigure
from ..figures.studies import two_clones
from ..session import results
from ..session.jobs import Job, Jobs
from ..session.limits import LIMITS
from ..session.settings import Settings
from ..style.text import MUTED, plain, tint
from ..style.theme import stylesheet
from .base import STALE, Tab, area
from .scene import Scene
from .watch.replicas import TONES

RUNS, CLONE_RUNS, MOST_ENTRANCES = 100, 100_000, 60
GOALS = {"sup Loss": "loss", "the variance": "variance"}
NO_CLONES = "A check of sup Loss by simulation. Press Two clones to run it."


def _report(job: Job, problem: rs.Problem) -> "rs.Report":
    return rs.judge(problem, RUNS, threads=1, checkpoint=job.checkpoint)


def _prediction(job: Job, problem: rs.Problem) -> tuple["rs.Prediction", float]:
    found = rs.predict(problem, checkpoint=job.checkpoint)
    return found, found.seconds()


def _log10_committor(problem: rs.Problem) -> np.ndarray:
    """Over the window that is drawn, which the committor's own may exceed."""
    table = committor_on(problem).table()
    axes = (np.linspace(low, high, len(table.values)) for low, high in window_for(problem))
    return table(0, *np.meshgrid(*axes, indexing="ij")) / LN10


def entrances(run: WatchedRun, level: float) -> np.ndarray:
    """Where the replicas that passed a level first reached it."""
    passing = np.flatnonzero((run.entries["level"] < level) & (run.entries["score"] >= level))
    found = []
    for entry in passing[:MOST_ENTRANCES]:
        path = run.path(entry, 2000, 200_000).points
        above = path[:, -1] >= level
        if above.any():
            found.append(path[above.argmax()])
    return np.array(found)


class Judge(Tab):
    def __init__(self, settings: Settings, jobs: Jobs, go_to: Callable[[str], None]) -> None:
        super().__init__(settings, jobs, go_to)
        self.scene = Scene(settings, jobs, FaultsFigure, self._show_loss)
        self.axis = LevelAxis()
        self.loss_figure = LossFigure(self.axis)
        self.shares_figure = LossFigure(self.axis, "level l of the score ξ", shares=True)
        self.axis.join(self.loss_figure, self.shares_figure)
        self.clones_figure = ChartFigure("Two clones")
        self.verdict = plain(bold=True, css_classes=["verdict"])
        self.report = plain(size=12, css_classes=["report"])
        self.cost = plain(size=12, css_classes=["cost"])
        self.advice = plain(size=12, css_classes=["advice"])

        self._goal = select(
            "Lower", GOALS, "loss", width=130, sizing_mode=None, margin=(10, 4, 2, 0)
        )
        margin = (12, 4, 2, 0)
        self._apply = button("Apply", self.apply, variant="contained", visible=False, margin=margin)
        improve = button("Improve my score", self.improve, margin=margin)
        clones = button("Two clones", self.run_clones, margin=margin)
        self._tools = [self._goal, improve, clones]
        tools = pn.FlexBox(self._goal, improve, self._apply, clones, sizing_mode="stretch_width")
        self.view = pn.Column(
            area("run", self.verdict, self.report),
            area("verdict", self.cost, tools, self.advice),
            area("landscape", self.scene),
            area("levels", self.loss_figure, self.shares_figure, self.clones_figure),
            sizing_mode="stretch_both",
            stylesheets=[stylesheet("watch"), stylesheet("judge")],
        )
        self.loss: rs.Loss | None = None
        self._run: WatchedRun | None = None
        self._level: float | None = None
        self._better: rs.Improvement | None = None
        self._asked: list[str] = []

    @property
    def shown_loss(self) -> rs.Loss | None:
        return self.loss

    @property
    def figures(self) -> list[Figure]:
        return [self.scene.landscape, self.loss_figure, self.shares_figure, self.clones_figure]

    def leave(self) -> None:
        names = ("judge", "entrances", "improve", "clones", self.scene.job)
        if any(self.jobs.running(name) for name in names):
            self.jobs.cancel(*names)
            self.revision = None

    def restart(self) -> None:
        problem = self.settings.problem
        self.loss = self._run = self._level = None
        self._asked = []
        self.jobs.cancel("improve", "clones")
        self.verdict.object, self.report.object, self.cost.object = "Judging the score…", "", ""
        tint(self.verdict, None)
        self._offer(None, "")
        for figure in (self.loss_figure, self.shares_figure):
            figure.clear("Computing…")
        self.clones_figure.display(empty("Two clones", NO_CLONES))
        self.scene.update(problem)
        self.jobs.start("judge", partial(self._compute, problem), self._fail)
        work = partial(self._watch, problem, self.settings.seed_value, self.settings.replayed or 0)
        self.jobs.start("entrances", work, lambda _: None)  # the Watch tab reports a run's faults

    def _watch(self, problem: rs.Problem, seed: int, index: int, job: Job) -> None:
        if algorithm_of(problem).family == "replicas":
            run = results.watched(WatchedRun, problem, seed, index, job)
            run.warm_up()
            job.post(setattr, self, "_run", run)

    def _compute(self, problem: rs.Problem, job: Job) -> None:
        if not problem.kind.has_paths:
            raise rs.ProblemError(
                "", "At equilibrium there is no score to judge. The Watch tab judges the ladder."
            )
        report = results.once(job, _report, problem)
        job.post(self._show_report, report)
        if report.loss is not None:
            try:
                job.post(self._show_prediction, *results.once(job, _prediction, problem))
                job.post(self.scene.offer, COMMITTOR, _log10_committor(problem))
            except rs.NoTheory as error:
                job.post(self.shares_figure.clear, f"No prediction. {error.message}")

    def _fail(self, error: rs.ProblemError) -> None:
        self.verdict.object, self.report.object = "No verdict on this score.", error.message
        self.shares_figure.clear("No prediction.")

    def _show_loss(self, loss: "rs.Loss | None", error: rs.ProblemError | None) -> None:
        self.loss = loss
        for tool in self._tools:
            tool.disabled = loss is None
        if loss is None:
            self.loss_figure.clear(f"No Loss. {error and error.message}")
            self.clones_figure.notify("This checks sup Loss, and there is none.")
            return
        self.loss_figure.display(loss)
        self.axis.fit(loss.levels[0], loss.levels[-1])
        self.verdict.object = f"{loss.judgement.headline} The grid's error is {loss.error:.1g}."
        tint(self.verdict, TONES.get(loss.judgement.rating))

    def _show_report(self, report: "rs.Report") -> None:
        headline = report.loss.judgement.headline if report.loss else ""
        self.report.object = " ".join(report.sentences).removeprefix(headline).strip()
        if report.conditions is not None:
            self.scene.offer(STEEP, report.conditions.shortfall)
        if report.shares is not None:
            self.verdict.object = f"The score, judged from {RUNS} runs of AMS."
            self.shares_figure.display_shares(report.shares)
            self.axis.fit(*report.shares.levels[[0, -1]])
            excess = report.shares.parts - report.shares.ideal
            self._level = float(report.shares.levels[excess.argmax() + 1])
        if report.instanton is not None:
            self.scene.show_instanton(report.instanton.path)

    def _show_prediction(self, found: "rs.Prediction", seconds: float) -> None:
        self.cost.object = " ".join(
            [f"Predicted: {found.describe()} That is {readable(seconds, 1)} s.", *found.warnings]
        )
        algorithm = algorithm_of(found.problem)
        if algorithm.family == "replicas" and not algorithm.has_levels:
            self.shares_figure.clear(f"{algorithm.title} has no levels.")
        else:
            self.shares_figure.display_shares(found.shares)

    def improve(self) -> None:
        problem, goal = self.settings.problem, self._goal.value
        self._offer(None, "Searching…")

        def work(job: Job) -> None:
            def progress(trials: int, best: float) -> None:
                job.checkpoint()
                job.post(
                    self._offer, None, f"Searching: the best of {trials} trials gives {best:.3g}."
                )

            found = rs.improve(problem, goal, progress=progress)
            job.post(self._offer, found, found.describe())

        self._asked.append(f"print(rs.improve(problem, {goal!r}).describe())")
        self.jobs.start("improve", work, lambda error: self._offer(None, error.message))

    def _offer(self, better: "rs.Improvement | None", text: str) -> None:
        self._better, self.advice.object = better, text
        self._apply.visible = better is not None and better.problem != better.original
        tint(self.advice, "success" if self._apply.visible else None, MUTED)

    def apply(self) -> None:
        if self._better is not None:
            self.settings.load(self._better.problem)

    def run_clones(self) -> None:
        problem, seed = self.settings.problem, self.settings.seed_value
        self.clones_figure.notify("Running pairs of replicas…")

        def work(job: Job) -> None:
            found = rs.two_clones(
                problem, CLONE_RUNS, seed, threads=LIMITS.threads, progress=job.checkpoint
            )
            job.post(self.clones_figure.display, two_clones(found))
            job.post(self._offer, None, found.describe())

        self._asked.append(f"print(rs.two_clones(problem, {CLONE_RUNS}, {seed}).describe())")
        self.jobs.start("clones", work, lambda error: self.clones_figure.notify(error.message))

    def draw(self, seconds: float) -> bool:
        if self.settings.error is not None:
            if stale := self.changed("error", self.settings.error):
                self.advice.object = STALE
                tint(self.advice, "error")
            return stale
        if self.axis.pointed is not None:
            self._level = self.axis.pointed.level
        level = self._level
        if self.loss is not None:
            wanted = self._telling_level(self.loss) if level is None else level
            level = self.loss.section_near(wanted).level
        if self._run is not None and self.changed("run", self._run):
            self.scene.follow(self._run)
        state = (level, self.loss, self._run, self.scene.revision, self.axis.ends)
        if not self.changed("level", state):
            return False
        points = np.empty(0) if self._run is None or level is None else entrances(self._run, level)
        self.scene.landscape.show_level_sets(*self.axis.ends)
        self.scene.landscape.display(self.loss, level, points)
        self.axis.mark(level)
        return True

    @staticmethod
    def _telling_level(loss: "rs.Loss") -> float:
        """The critical level, unless that is at the start, where the paths are too short to see."""
        return max(
            loss.critical_level, float(np.interp(0.3 * loss.cost, loss.cost_to_level, loss.levels))
        )

    def script(self) -> list[str]:
        lines = ['print(*rs.judge(problem).sentences, sep="\\n")']
        if self.cost.object:
            lines.append("print(rs.predict(problem).describe())")
        return lines + list(dict.fromkeys(self._asked))
