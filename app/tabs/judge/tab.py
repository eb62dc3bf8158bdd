"""The verdict on a score, and the pictures that explain it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

import raresim_core as rs
from raresim_core import Assessment
from raresim_core.methods import RateAlgorithm, algorithm_of
from raresim_core.running import ReplicaRecording
from raresim_core.scores import Stage
from raresim_core.theory import Conditions, with_score
from raresim_core.theory.markov import on_grid
from raresim_core.theory.quasipotential import window_for

from ...controls.form import Form
from ...controls.parts import Button, Group
from ...figures.chart import LN10, Chart, empty
from ...figures.chart_figure import ChartFigure
from ...figures.figure import Figure
from ...figures.landscape.backdrop import COMMITTOR, STEEP, Gridded
from ...figures.landscape.base import GLOSSARY, FaultsFigure, telling_level
from ...figures.levels import LevelAxis, LossFigure
from ...figures.studies import AGAINST, against_committor, two_clones
from ...session import results
from ...session.jobs import COMPILING, Job, Jobs
from ...session.limits import LIMITS
from ...session.settings import Settings
from .. import pilots, verdicts
from ..base import STALE, SplitTab, WaysOut, area
from ..landscape import LandscapePanel
from ..words import Lines, Verdict, line, progress_bar, verdict_lines
from . import improving
from .improving import Improver

CLONES = "Two clones"
CLONE_RUNS, MOST_ENTRANCES = 100_000, 60
JOBS = ("choice", "judge", "prediction", "entrances")  # that nobody has to ask for
AT_EQUILIBRIUM = "At equilibrium there is no score to judge. The Watch tab judges the ladder."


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
    if issubclass(algorithm_of(problem), RateAlgorithm):
        return _log10_of_score(with_score(problem.replace({"method.score": "committor"})))
    table, window = on_grid(problem).table(), window_for(problem)
    axes = (np.linspace(low, high, len(table.values)) for low, high in window)
    return Gridded(table(0, *np.meshgrid(*axes, indexing="ij")) / LN10, window)


def entrances(run: ReplicaRecording, level: float) -> np.ndarray:
    """Where the replicas that passed a level first reached it."""
    passing = np.flatnonzero((run.entries["level"] < level) & (run.entries["score"] >= level))
    found, most_steps = [], 400_000 // run.problem.dimension
    for entry in passing[:MOST_ENTRANCES]:
        path = run.sketch(entry, min(2000, most_steps // 10), most_steps).points
        above = path[:, -1] >= level
        if above.any():
            found.append(path[above.argmax()])
    return np.array(found)


class Judge(SplitTab):
    def __init__(self, settings: Settings, jobs: Jobs, go_to: Callable[[str], None]) -> None:
        super().__init__(settings, jobs, go_to)
        self.panel = LandscapePanel(settings.problem, jobs, settings.param.update, FaultsFigure)
        self.axis = LevelAxis()
        self.loss_figure = LossFigure(self.axis)
        self.shares_figure = LossFigure(self.axis, shares=True)
        self.states_figure, self.asked_figure = ChartFigure(AGAINST), ChartFigure("Asked for")
        self.improver = Improver(settings, jobs, self._show_asked)
        self._words = Lines((0, 6))
        self._tools, self._way_out, self._clones = Form(), WaysOut(), Lines()
        self._asked: tuple[rs.Problem, int] | None = None  # the problem and the seed
        self._clones_script: list[str] = []
        self.lay_out(
            area("run", self._words, self._way_out),
            area("verdict", self._tools, self.improver.advice, self._clones),
        )
        self.place(self.panel, self.figures[1:])
        self._forget(settings.problem)

    def _forget(self, problem: rs.Problem) -> None:
        self._problem = problem  # once its score is settled, with that
        self.loss: rs.Loss | None = None
        self._run: ReplicaRecording | None = None
        self._level: float | None = None
        self._verdict, self._choice, self._cost = verdicts.JUDGING, "", ""
        self._details: dict[str, list[str]] = {}
        self._learning: float | None = None
        self._report: rs.Report | None = None
        self._is_settled = self._is_stopped = False

    @property
    def shown_loss(self) -> rs.Loss | None:
        return self.loss

    @property
    def figures(self) -> list[Figure]:
        levels = [self.loss_figure, self.shares_figure]
        return [self.panel.landscape, *levels, self.states_figure, self.asked_figure]

    def leave(self) -> None:
        """What the visitor has asked for goes on."""
        if self._task:
            self.jobs.cancel(*JOBS, *self.panel.jobs)
            self.revision = None

    def restart(self) -> None:
        problem = self.settings.problem
        self.jobs.cancel(*JOBS)
        self._forget(problem)
        if (problem, self.settings.seed_value) != self._asked:
            self._asked = problem, self.settings.seed_value
            self.improver.reset(problem)
            self._forget_clones()
            self.asked_figure.applies = False
        self.improver.come_back()
        if not self.jobs.running("clones"):
            self.asked_figure.give_up("Cancelled.")
        self.loss_figure.clear("Computing…")
        self.shares_figure.applies = self.states_figure.applies = False
        self.panel.update(problem)
        self.loss_figure.applies = problem.kind.has_paths
        if self.loss_figure.applies:
            work = partial(self._settle, problem, self.settings.seed_value)
            self.jobs.start("choice", work, self._fail)
        else:
            self._verdict = Verdict(AT_EQUILIBRIUM)

    @property
    def _task(self) -> str:
        """What the verdict and its figures are waiting for."""
        return next(filter(None, map(self.jobs.doing, (*JOBS, *self.panel.jobs))), "")

    def stop(self) -> None:
        """What is known by now stays."""
        self.jobs.cancel(*JOBS, *self.panel.jobs)
        self._is_stopped = True
        if self._verdict is verdicts.JUDGING:
            self._verdict = Verdict("No verdict on this score.", "Judging was stopped.")
        elif self._report is not None:
            self._verdict = pilots.verdict_of(self._report, True, self.settings.challenge)
        for figure in (self.loss_figure, self.shares_figure):
            figure.give_up("Stopped.")

    def _settle(self, problem: rs.Problem, seed: int, job: Job) -> None:
        job.post(self._judge, *pilots.settled(problem, seed, job, self._show_stage))

    def _show_stage(self, stage: Stage) -> None:
        self._verdict, self._learning = Verdict("Choosing a score…", stage.text), stage.share

    def _judge(self, problem: rs.Problem, choice: str) -> None:
        self._problem, self._choice, self._is_settled = problem, choice, True
        self._verdict, self._learning = verdicts.JUDGING, None
        if problem != self.improver.problem:
            self.improver.reset(problem)
        self.panel.solve(problem)
        work = partial(pilots.judge, problem, self._show_report, whole=True)
        self.jobs.start("judge", work, self._fail)
        index = 0 if self.settings.candidate else self.settings.replayed or 0
        work = partial(self._watch, problem, self.settings.seed_value, index)
        self.jobs.start("entrances", work, lambda _: None)  # the Watch tab reports a run's faults

    def _watch(self, problem: rs.Problem, seed: int, index: int, job: Job) -> None:
        job.doing("Making a run, to show where its replicas cross each level")
        if algorithm_of(problem).family == "replicas":
            run = results.recorded(problem, seed, index, job)
            run.warm_up()
            job.post(setattr, self, "_run", run)

    def _fail(self, error: rs.ProblemError) -> None:
        self._verdict, self._learning = Verdict("No verdict on this score.", error.message), None
        self.loss_figure.applies = self.shares_figure.applies = False

    def _show_report(self, report: rs.Report, is_final: bool) -> None:
        self._report = report
        self._verdict = pilots.verdict_of(report, is_final, self.settings.challenge)
        if report.loss is not None:
            self._show_loss(report.loss)
        elif report.assessment is not None:
            self._show_assessment(report.assessment)
        if report.loss is not None and report.conditions is not None:
            self._show_conditions(report.loss, report.conditions, report.sentences)
        if report.instanton is not None:
            self.panel.show_instanton(report.instanton.path)
        has_equations = report.loss is not None or self._problem.dynamics.has_lattice
        if is_final and has_equations and self.changed("prediction"):
            work = partial(self._predict, self._problem, report.loss is not None)
            self.jobs.start("prediction", work, self._no_prediction)

    def _show_loss(self, loss: rs.Loss) -> None:
        is_first, self.loss = self.loss is None, loss
        self.axis.fit(loss.levels[0], loss.levels[-1])
        self.loss_figure.display(loss)
        self.improver.has_grid = True
        if is_first:
            algorithm = algorithm_of(self._problem)
            self.shares_figure.applies = "score" in algorithm.keys
            self.shares_figure.clear("Computing…")

    def _predict(self, problem: rs.Problem, has_grid: bool, job: Job) -> None:
        job.doing("Predicting the variance")
        job.post(self._show_prediction, *results.once(job, _prediction, problem))
        if has_grid:
            job.doing("Computing the committor")
            job.post(self.panel.offer, COMMITTOR, _log10_committor(problem))

    def _no_prediction(self, error: rs.ProblemError) -> None:
        if self.loss is not None:
            self.shares_figure.applies = False
            self._details["refusal"] = [f"There is no prediction. {error.message}"]

    def _show_conditions(self, loss: rs.Loss, met: Conditions, sentences: list[str]) -> None:
        said = {loss.verdict, *loss.warnings, *self._verdict.details}
        theorems = " ".join(text for text in sentences if text not in said)
        self._details["report"] = [f"{theorems} The grid's error is {loss.error:.1g}."]
        if loss.problem.dimension == 2:
            self._details["report"].append(GLOSSARY)
        self.panel.offer(STEEP, Gridded(met.shortfall, loss.costs.window))

    def _show_prediction(self, found: "rs.Prediction", seconds: float) -> None:
        self._cost = verdicts.of_prediction(found, seconds)
        self._details["prediction"] = [" ".join([f"Predicted: {found.headline}", *found.warnings])]
        if math.isnan(found.relative_variance):
            self.shares_figure.applies &= self.loss is None
        elif self.loss is not None and self.shares_figure.applies:
            self.shares_figure.display_shares(found.shares)

    def _show_assessment(self, found: Assessment) -> None:
        if not self.changed("assessment", found):
            return
        problem = self._problem
        if found.shares is not None:
            self.axis.fit(*found.shares.levels[[0, -1]])
        self.loss_figure.display_learned(found)
        if found.shares is None or not len(found.levels):
            return
        self.improver.learned = found.learned
        self._cost = found.where.replace(" -", " −") or self._cost
        self.shares_figure.display_shares(found.shares)
        self._level = float(found.levels[found.loss.argmax()])
        self.states_figure.display(
            against_committor(found.visited.scores, found.visited.log_committors)
        )
        self.states_figure.applies = problem.dimension + problem.kind.has_clock > 2
        self.shares_figure.applies = not (self.states_figure.applies and self.asked_figure.applies)
        self.panel.learn(found)

    def _show_asked(self, chart: Chart) -> None:
        """Show a chart that the visitor asked for.

        A fourth plot would make slivers of them all.
        """
        self.asked_figure.display(chart)
        self.asked_figure.applies = True
        self.shares_figure.applies &= not self.states_figure.applies

    def run_clones(self) -> None:
        problem, seed = self._problem, self.settings.seed_value
        self._forget_clones()
        self._show_asked(empty(CLONES, "Checking the highest Loss, with pairs of replicas…"))

        def work(job: Job) -> None:
            found = rs.two_clones(
                problem, CLONE_RUNS, seed, threads=LIMITS.threads, progress=job.checkpoint
            )
            job.post(self._show_clones, found, seed)

        self.jobs.start("clones", work, lambda error: self.asked_figure.notify(error.message))

    def _show_clones(self, found: "rs.TwoClones", seed: int) -> None:
        self._show_asked(two_clones(found))
        self._clones.write(line("advice", found.describe()))
        self._clones_script = [f"print(rs.two_clones(problem, {CLONE_RUNS}, {seed}).describe())"]

    def _forget_clones(self) -> None:
        self.jobs.cancel("clones")
        if self.asked_figure.title == CLONES:
            self.asked_figure.applies = False
        self._clones.write()
        self._clones_script = []

    def _show_tools(self) -> bool:
        tools = self.improver.controls() if self._is_settled else []
        if self.jobs.running("clones"):
            tools.append(Button("Cancel the clones", self._forget_clones, look="quiet"))
        elif self.loss is not None and not issubclass(algorithm_of(self._problem), RateAlgorithm):
            meaning = "Check the highest Loss by simulation."
            tools.append(Button(CLONES, self.run_clones, help=meaning, look="quiet"))
        if self._learning is not None:
            tools.append(Button("Cancel", partial(self.jobs.stop, "choice"), key="choosing"))
        if self._is_stopped:
            tools.append(Button("Judge again", partial(setattr, self, "revision", None)))
        if is_new := self.changed("tools", [tool.label for tool in tools]):
            self._tools.show([Group(parts=tools, look="bar")])
        is_waiting = self._task and self._learning is None
        stop = [Button("Stop judging", self.stop, look="quiet")] if is_waiting else []
        return self._way_out.offer(*stop) or is_new

    def _say(self) -> bool:
        details = [text for texts in self._details.values() for text in texts]
        verdict = self._verdict._replace(details=(*self._verdict.details, *details))
        is_stale, task = self.settings.error is not None, self._task
        if COMPILING in map(self.jobs.doing, (improving.JOB, "clones")):
            task = COMPILING  # they tell the rest themselves
        lines = (
            verdict_lines(verdict, is_stale),
            progress_bar(self._learning),
            line("note", STALE, "error") if is_stale else line("cost", self._cost),
            line("note", self._choice),
            line("note", f"{task}…" if task and self._learning is None else ""),
        )
        self._words.write(*lines)
        return self.changed("words", lines)

    def draw(self, seconds: float) -> bool:
        self.axis.label_the_lowest(self.shown)
        has_new_tools = self._show_tools()
        if self.settings.error is not None:
            return self._say() or has_new_tools
        if self.axis.pointed is not None:
            self._level = self.axis.pointed.level
        level = self._level
        if self.loss is not None:
            wanted = telling_level(self.loss) if level is None else level
            level = self.loss.section_near(wanted).level
        if self._run is not None and self.changed("run", self._run):
            self.panel.follow(self._run)
        landscape, moving = self.panel.landscape, self.improver.levels
        if self.changed("better", (moving, moving.share, self.panel.revision)):
            landscape.better.trace(moving.lines(landscape.plane))
            landscape.update_legend()
        level = None if moving.scores else level  # the new level sets need the room
        view = landscape.shown_ends.tobytes(), landscape.instanton.is_empty, self.axis.ends
        # On a grid, Loss's own paths take the room.
        routes = self._report.routes if self._report and self.loss is None else ()
        shown = level, self.loss, self._run, self.panel.revision, view, len(routes)
        if self.changed("level", shown):
            run = self._run
            landscape.show_routes(routes)
            points = np.empty(0) if run is None or level is None else entrances(run, level)
            landscape.show_level_sets(None if self.loss_figure.curve.is_empty else self.axis.ends)
            landscape.display(self.loss, level, points)
            self.axis.mark(level)
        return self._say() or has_new_tools

    @property
    def subject(self) -> rs.Problem:
        return self._problem

    def script(self) -> list[str]:
        lines = pilots.judging_script(self._verdict) or ["# There is no verdict."]
        if "prediction" in self._details:
            lines.append("print(rs.predict(problem).describe())")
        return [*lines, *self.improver.script, *self._clones_script]
