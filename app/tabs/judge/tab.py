"""The verdict on a score, and the pictures that explain it."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

import raresim_core as rs
from raresim_core.methods import algorithm_of
from raresim_core.running.watching.watched import WatchedRun
from raresim_core.scores.assessment import Assessment
from raresim_core.scores.learning.effort import Stage
from raresim_core.theory.committor.solution import committor_on
from raresim_core.theory.computed_scores import with_score
from raresim_core.theory.quasipotential.window import window_for

from ...controls.form import Form
from ...controls.parts import Button, Group
from ...figures.chart import LN10, Chart, empty
from ...figures.chart_figure import ChartFigure
from ...figures.figure import Figure
from ...figures.landscape.backdrop import COMMITTOR, STEEP, Gridded
from ...figures.landscape.faults import GLOSSARY, FaultsFigure
from ...figures.learning import AGAINST, against_committor
from ...figures.levels.axis import LevelAxis
from ...figures.levels.loss import LossFigure
from ...figures.studies import two_clones
from ...session import results
from ...session.jobs import Job, Jobs
from ...session.limits import LIMITS
from ...session.settings import Settings
from .. import pilots, verdicts
from ..base import STALE, SplitTab, area
from ..scene import Scene
from ..words import Lines, Verdict, line, progress_bar, verdict_lines
from .improving import Improver

CLONE_RUNS, MOST_ENTRANCES = 100_000, 60
JOBS = ("judge", "report", "grade", "entrances", "improve", "clones")
AT_EQUILIBRIUM = "At equilibrium there is no score to judge. The Watch tab judges the ladder."


def _report(job: Job, problem: rs.Problem) -> "rs.Report":
    return rs.judge(problem, threads=1, checkpoint=job.checkpoint)


def _prediction(job: Job, problem: rs.Problem) -> tuple["rs.Prediction", float]:
    found = rs.predict(problem, checkpoint=job.checkpoint)
    return found, found.seconds()


def _log10_of_score(problem: rs.Problem) -> Gridded:
    assert problem.formulas.score is not None
    window = window_for(problem)
    axes = (np.linspace(low, high, results.FINE_NODES) for low, high in window)
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return Gridded(problem.evaluate(problem.formulas.score, points) / LN10, window)


def _log10_committor(problem: rs.Problem) -> Gridded:
    """Over the window that is drawn, which the committor's own may exceed."""
    if problem.kind.is_rate:
        return _log10_of_score(with_score(problem.replace({"method.score": "committor"})))
    table, window = committor_on(problem).table(), window_for(problem)
    axes = (np.linspace(low, high, len(table.values)) for low, high in window)
    return Gridded(table(0, *np.meshgrid(*axes, indexing="ij")) / LN10, window)


def entrances(run: WatchedRun, level: float) -> np.ndarray:
    """Where the replicas that passed a level first reached it."""
    passing = np.flatnonzero((run.entries["level"] < level) & (run.entries["score"] >= level))
    found, most_steps = [], 400_000 // run.problem.dimension
    for entry in passing[:MOST_ENTRANCES]:
        path = run.path(entry, min(2000, most_steps // 10), most_steps).points
        above = path[:, -1] >= level
        if above.any():
            found.append(path[above.argmax()])
    return np.array(found)


class Judge(SplitTab):
    def __init__(self, settings: Settings, jobs: Jobs, go_to: Callable[[str], None]) -> None:
        super().__init__(settings, jobs, go_to)
        self.scene = Scene(settings, jobs, FaultsFigure, self._show_loss, self._no_loss)
        self.axis = LevelAxis()
        self.loss_figure = LossFigure(self.axis)
        self.shares_figure = LossFigure(self.axis, shares=True)
        self.axis.join(self.loss_figure, self.shares_figure)
        self.states_figure, self.asked_figure = ChartFigure(AGAINST), ChartFigure("Asked for")
        self.improver = Improver(settings, jobs, self._show_asked)
        self._words = Lines((0, 6))
        self._tools = Form()
        self.lay_out(area("run", self._words), area("verdict", self._tools, self.improver.advice))
        self.place(self.scene, self.figures[1:])
        self._forget(settings.problem)

    def _forget(self, problem: rs.Problem) -> None:
        self._problem = problem  # once its score is settled, with that
        self.loss: rs.Loss | None = None
        self._run: WatchedRun | None = None
        self._level: float | None = None
        self._verdict, self._choice, self._cost = verdicts.JUDGING, "", ""
        self._details: dict[str, list[str]] = {}
        self._learning: float | None = None
        self._asked: list[str] = []
        self._is_graded = False

    @property
    def shown_loss(self) -> rs.Loss | None:
        return self.loss

    @property
    def figures(self) -> list[Figure]:
        levels = [self.loss_figure, self.shares_figure]
        return [self.scene.landscape, *levels, self.states_figure, self.asked_figure]

    def leave(self) -> None:
        if any(self.jobs.running(name) for name in (*JOBS, *self.scene.jobs)):
            self.jobs.cancel(*JOBS, *self.scene.jobs)
            self.revision = None

    def restart(self) -> None:
        problem = self.settings.problem
        self.jobs.cancel(*JOBS)
        self._forget(problem)
        self.improver.reset(problem)
        self.loss_figure.clear("Computing…")
        self.loss_figure.applies = problem.kind.has_paths
        for figure in self.figures[2:]:
            figure.applies = False
        self.scene.update(problem)
        if problem.kind.has_paths:
            work = partial(self._settle, problem, self.settings.seed_value)
            self.jobs.start("judge", work, self._fail)
        else:
            self._verdict = Verdict(AT_EQUILIBRIUM)

    def _settle(self, problem: rs.Problem, seed: int, job: Job) -> None:
        job.post(self._judge, *pilots.settled(problem, seed, job, self._show_stage))

    def _show_stage(self, stage: Stage) -> None:
        self._verdict, self._learning = Verdict("Choosing a score…", stage.text), stage.share

    def _judge(self, problem: rs.Problem, choice: str) -> None:
        self._problem, self._choice = problem, choice
        self._verdict, self._learning = verdicts.JUDGING, None
        self.improver.problem = problem
        self.scene.judge(problem)
        work = partial(self._watch, problem, self.settings.seed_value, self.settings.replayed or 0)
        self.jobs.start("entrances", work, lambda _: None)  # the Watch tab reports a run's faults

    def _watch(self, problem: rs.Problem, seed: int, index: int, job: Job) -> None:
        if algorithm_of(problem).family == "replicas":
            run = results.watched(WatchedRun, problem, seed, index, job)
            run.warm_up()
            job.post(setattr, self, "_run", run)

    def _fail(self, error: rs.ProblemError) -> None:
        if not self._is_graded:
            self._verdict, self._learning = (
                Verdict("No verdict on this score.", error.message),
                None,
            )
            self.loss_figure.applies = False

    def _no_loss(self, error: rs.ProblemError) -> None:
        self.loss = None
        if isinstance(error, rs.NoTheory):
            self.loss_figure.clear("Learning the committor from pilot runs…")
            work = partial(pilots.grade, self._problem, self._show_assessment)
            self.jobs.start("grade", work, self._fail)
        else:
            self._fail(error)

    def _show_loss(self, loss: rs.Loss) -> None:
        is_first, self.loss = self.loss is None, loss
        self.axis.fit(loss.levels[0], loss.levels[-1])
        self.loss_figure.display(loss)
        self._verdict, self._is_graded = verdicts.of_loss(loss), True
        self.improver.offer_tuning(True)
        if is_first:
            algorithm = algorithm_of(self._problem)
            self.shares_figure.applies = algorithm.has_levels or algorithm.family != "replicas"
            self.shares_figure.clear("Computing…")
            self.jobs.start("report", partial(self._explain, self._problem), self._no_prediction)

    def _explain(self, problem: rs.Problem, job: Job) -> None:
        job.post(self._show_report, results.once(job, _report, problem))
        job.post(self._show_prediction, *results.once(job, _prediction, problem))
        job.post(self.scene.offer, COMMITTOR, _log10_committor(problem))

    def _no_prediction(self, error: rs.ProblemError) -> None:
        self.shares_figure.applies = False
        self._details["refusal"] = [f"There is no prediction. {error.message}"]

    def _explain_without_grid(self, problem: rs.Problem, job: Job) -> None:
        with suppress(rs.NoTheory):
            if problem.dynamics.has_lattice:
                job.post(self._show_prediction, *results.once(job, _prediction, problem))
            else:
                path = rs.instanton(problem, checkpoint=job.checkpoint).path
                job.post(self.scene.show_instanton, path)

    def _show_report(self, report: "rs.Report") -> None:
        if report.loss is None or report.conditions is None:
            return
        said = {report.loss.verdict, *report.loss.warnings}
        theorems = " ".join(text for text in report.sentences if text not in said)
        self._details["report"] = [f"{theorems} The grid's error is {report.loss.error:.1g}."]
        if report.loss.problem.dimension == 2:
            self._details["report"].append(GLOSSARY)
        self.scene.offer(STEEP, Gridded(report.conditions.shortfall, report.loss.costs.window))

    def _show_prediction(self, found: "rs.Prediction", seconds: float) -> None:
        self._cost = verdicts.of_prediction(found, seconds)
        self._details["prediction"] = [" ".join([f"Predicted: {found.headline}", *found.warnings])]
        if math.isnan(found.relative_variance):
            self.shares_figure.applies &= self.loss is None
        elif self.loss is not None and self.shares_figure.applies:
            self.shares_figure.display_shares(found.shares)

    def _show_assessment(self, found: Assessment, is_final: bool) -> None:
        problem = self._problem
        self._verdict, self._is_graded = verdicts.of_assessment(found, is_final), True
        if is_final:
            self.jobs.start("report", partial(self._explain_without_grid, problem), self._fail)
        if found.shares is None:
            self.loss_figure.clear("No pilot run reached the event.")
            return
        self._cost = found.where.replace(" -", " −") or self._cost
        self.axis.fit(*found.shares.levels[[0, -1]])
        self.loss_figure.display_learned(found.levels, found.loss, problem.model.epsilon)
        self.shares_figure.display_shares(found.shares)
        self._level = float(found.levels[found.loss.argmax()])
        self.states_figure.display(
            against_committor(found.visited.scores, found.visited.log_committors)
        )
        self.states_figure.applies = problem.dimension + problem.kind.has_clock > 2
        self.shares_figure.applies = not (self.states_figure.applies and self.asked_figure.applies)
        self.scene.learn(found)

    def _show_asked(self, chart: Chart) -> None:
        """A fourth plot would make slivers of them all."""
        self.asked_figure.display(chart)
        self.asked_figure.applies = True
        self.shares_figure.applies &= not self.states_figure.applies

    def run_clones(self) -> None:
        problem, seed = self._problem, self.settings.seed_value
        self._show_asked(empty("Two clones", "Checking the highest Loss, with pairs of replicas…"))

        def work(job: Job) -> None:
            found = rs.two_clones(
                problem, CLONE_RUNS, seed, threads=LIMITS.threads, progress=job.checkpoint
            )
            job.post(self._show_asked, two_clones(found))
            job.post(self.improver.say, found.describe())

        self._asked = [f"print(rs.two_clones(problem, {CLONE_RUNS}, {seed}).describe())"]
        self.jobs.start("clones", work, lambda error: self.asked_figure.notify(error.message))

    def _show_tools(self) -> None:
        tools = self.improver.controls()
        if self.loss is not None and not self._problem.kind.is_rate:
            meaning = "Check the highest Loss by simulation."
            tools.append(Button("Two clones", self.run_clones, help=meaning, look="quiet"))
        if self._learning is not None:
            tools.append(Button("Cancel", partial(self.jobs.stop, "judge"), key="choosing"))
        if self.changed("tools", [tool.label for tool in tools]):
            self._tools.show([Group(parts=tools, look="bar")])

    def _say(self) -> bool:
        details = [text for texts in self._details.values() for text in texts]
        verdict = self._verdict._replace(details=(*self._verdict.details, *details))
        is_stale = self.settings.error is not None
        lines = (
            verdict_lines(verdict),
            progress_bar(self._learning),
            line("note", STALE, "error") if is_stale else line("cost", self._cost),
            line("note", self._choice),
        )
        self._words.write(*lines)
        return self.changed("words", lines)

    def draw(self, seconds: float) -> bool:
        self.axis.label_the_lowest(self.shown)
        self._show_tools()
        if self.settings.error is not None:
            return self._say()
        if self.axis.pointed is not None:
            self._level = self.axis.pointed.level
        level = self._level
        if self.loss is not None:
            wanted = self._telling_level(self.loss) if level is None else level
            level = self.loss.section_near(wanted).level
        if self._run is not None and self.changed("run", self._run):
            self.scene.follow(self._run)
        landscape, moving = self.scene.landscape, self.improver.levels
        if self.changed("better", (moving, moving.share, self.scene.revision)):
            landscape.better.trace(moving.lines(landscape.plane))
            landscape.update_legend()
        level = None if moving.scores else level  # the new level sets need the room
        view = landscape.shown_ends.tobytes(), landscape.instanton.is_empty, self.axis.ends
        if self.changed("level", (level, self.loss, self._run, self.scene.revision, view)):
            run = self._run
            points = np.empty(0) if run is None or level is None else entrances(run, level)
            landscape.show_level_sets(None if self.loss_figure.curve.is_empty else self.axis.ends)
            landscape.display(self.loss, level, points)
            self.axis.mark(level)
        return self._say()

    @staticmethod
    def _telling_level(loss: "rs.Loss") -> float:
        """The critical level, unless that is at the start, where the paths are too short to see."""
        return max(
            loss.critical_level, float(np.interp(0.3 * loss.cost, loss.cost_to_level, loss.levels))
        )

    def script(self) -> list[str]:
        lines = ['print(*rs.judge(problem).sentences, sep="\\n")']
        if "prediction" in self._details:
            lines.append("print(rs.predict(problem).describe())")
        return [*lines, *self.improver.script, *self._asked]
