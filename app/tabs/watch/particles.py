"""RESTART, splitting and importance sampling: one run's particles, and the mean of many runs."""

import numpy as np
import panel as pn

import raresim_core as rs
from raresim_core.methods import algorithm_of
from raresim_core.methods.particles.base import ARRIVED, FAILED, KILLED
from raresim_core.problem.wording import counted, readable
from raresim_core.running.recording import ParticleRecording
from raresim_core.scores.suiting import STEEP, suited_score

from ...controls.fields import choice
from ...figures.chart_figure import ChartFigure
from ...figures.comparison import running_means
from ...figures.figure import SHRINKS
from ...figures.particles import PROBES, ParticleCharts
from ...session import results
from ...session.jobs import Job, Jobs
from ...session.playback import Timeline
from ...session.settings import Settings
from .. import verdicts
from ..words import Verdict
from . import estimates
from .graded import GradedView
from .view import Words

RUNS, MOST_STEPS = 4000, 3 * 10**7
SAMPLED_PATHS = 20  # where nothing splits, so that a run is one path
SUBSOLUTIONS = (
    "These algorithms read ξ as a cost. It must rise no faster than the true cost of getting "
    "there, which makes it a subsolution; or else particles multiply, or weights scatter. "
    "Source: Buijsrogge, Dupuis and Snarski. The grade and Loss are those of the shape of its "
    "levels, as AMS would use them."
)
UNSUITED = "This score is too steep or too flat here, so runs may not end, or not arrive."
FATES = {
    KILLED: "killed below the threshold of birth",
    FAILED: "ended without the event",
    ARRIVED: "arrived, adding to the estimate",
}


def _worth_watching(result: "rs.Result") -> int:
    """Most runs rightly give 0. This is the first of moderate size that does not."""
    hits = np.flatnonzero(result.log_estimates > -np.inf)
    sizes = result.rows["steps"]
    if not len(hits):
        return int(sizes[:50].argmax())
    moderate = sizes[hits] <= np.median(sizes[hits])
    return int(hits[moderate.argmax()])


class ParticlesView(GradedView):
    def __init__(self, settings: Settings, jobs: Jobs) -> None:
        super().__init__(settings, jobs)
        self.paths, self._axes = ChartFigure("Particles"), choice(margin=(0, 8, 2, 44))
        self.population, self.tree = ChartFigure("Population"), ChartFigure("Tree")
        self.mean = ChartFigure("Running mean")
        self.population.box.styles = {"max-height": "max(28%, 130px * var(--zoom, 1))"}
        self.left = pn.Column(
            self.paths, self._axes, self.population, sizing_mode="stretch_both", styles=SHRINKS
        )
        self.right = [self.loss_figure, self.tree, self.mean]
        self.figures = [self.paths, self.population, *self.right]
        self.result: rs.Result | None = None

    def restart(self) -> None:
        self.result, self._suits = None, True
        for figure in self.figures:
            figure.notify("Computing…")
        super().restart()

    def compute(self, problem: rs.Problem, seed: int, index: int | None, job: Job) -> None:
        job.post(setattr, self, "_suits", suited_score(problem) is None)
        result = results.once(job, results.some_runs, problem, seed, RUNS, MOST_STEPS)
        if index is not None:
            shown = [index]
        elif not algorithm_of(problem).splits:
            shown = list(range(SAMPLED_PATHS))
        else:
            shown = [result.failure.run if result.failure else _worth_watching(result)]
        runs = [results.watched(ParticleRecording, problem, seed, one, job) for one in shown]
        results.check(job, result)
        charts = ParticleCharts(runs[0].problem, [run.particles for run in runs])
        job.post(self._begin, result, charts, runs)

    def _begin(
        self, result: "rs.Result", charts: ParticleCharts, runs: list[ParticleRecording]
    ) -> None:
        self.result, self.charts, self._runs = result, charts, runs
        views = charts.views()
        if list(views) != list(self._axes.options):
            self._axes.param.update(options=list(views), value=next(iter(views)))
        self.playback = Timeline(
            np.unique([*charts.born[charts.born > 0], *charts.ended, charts.end])
        )

    def draw(self) -> bool:
        assert self.playback is not None and self.result is not None
        now, charts = self.playback.position, self.charts
        changed = self.changed("paths", (now, self._axes.value))
        if changed:
            self.paths.display(charts.paths(now, charts.views()[self._axes.value]))
        if not self.side_is_due(now):
            return changed
        population, tree, mean = self.population, self.tree, self.mean
        population.display(charts.population(now))
        tree.applies, mean.applies = charts.splits, self.result.log10_estimate is not None
        population.applies = charts.splits
        if tree.applies:
            tree.display(charts.tree(now))
        if mean.applies:
            mean.display(running_means([("estimate", "blue", self.result)]))
        return True

    def words(self) -> Words:
        if self.playback is None or self.result is None:
            return Words(note="" if self._suits else UNSUITED, tone="warning", verdict=self.verdict)
        result, charts, now = self.result, self.charts, self.side_position
        arrived = int(((charts.fates == ARRIVED) & (charts.ended <= now)).sum())
        count = len(self._runs)
        which = f"run {self._runs[0].index}" if count == 1 else f"the first {count} runs"
        alive = counted(int(charts.alive(now)), "particle")
        words = Words(
            headline=estimates.headline(result),
            detail=f"from {counted(result.runs, 'run')}. Shown: {which}, t = {now:.3g}, {alive}, "
            f"{arrived:,} arrived",
            verdict=self._verdict(result),
        )
        if self.told:
            return words._replace(note=self._story(self.playback.position), tone="story")
        if result.warnings:
            return words.with_cautions(result)
        if not all(run.particles.complete for run in self._runs):
            return words._replace(note="Only part of this large run is shown.")
        if self.settings.replayed is None and charts.splits:
            return words._replace(note="Most runs rightly give 0, so one that does not is shown.")
        return words

    def _verdict(self, result: rs.Result) -> Verdict:
        measures, details = result.measures, []
        if "decay_rate" in measures:
            details.append(
                f"The second moment decays at the rate {measures['decay_rate']:.2f} "
                f"(2 is the best). A run takes {readable(measures['steps_a_run'], 2)} steps, "
                f"and the largest population was {measures['largest_population']:,}."
            )
        shape = self.verdict._replace(details=(*details, SUBSOLUTIONS, *self.verdict.details))
        steep = len(self.charts.steep) / PROBES
        if steep > STEEP:
            sentence = f"The score is too steep on {steep:.0%} of the window."
            return verdicts.overruled(shape, sentence, "Scale it down, or cap it.")
        if result.skewed or result.status != "ok":
            sentence = "These runs cannot be trusted."
            return verdicts.overruled(shape, sentence, "Try another algorithm.")
        return shape._replace(remedy=f"It is nowhere too steep. {shape.remedy}")

    def _story(self, now: float) -> str:
        charts, parts = self.charts, []
        born = (charts.born == now) & (charts.parents >= 0)
        if born.any():
            copies = counted(born.sum(), "new particle")
            parts.append(f"crossing threshold {charts.floors[born].max()} makes {copies}")
        ended = charts.fates[charts.ended == now]
        for fate, what in FATES.items():
            if count := int((ended == fate).sum()):
                parts.append(f"{counted(count, 'particle')} {what}")
        return f"At t = {now:.4g}: {'; '.join(parts)}."

    def run_script(self) -> list[str]:
        runs = self.result.runs if self.result else RUNS
        return [
            f"result = rs.run(problem, runs={runs}, seed={self.settings.watched.seed})",
            'print(result.describe(), result.measures, sep="\\n")',
        ]
