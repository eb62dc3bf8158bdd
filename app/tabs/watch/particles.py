"""RESTART, splitting and importance sampling: one run's particles, and the mean of many runs."""

from collections.abc import Sequence

import numpy as np

import raresim_core as rs
from raresim_core.methods import Splitting, algorithm_of
from raresim_core.problem.score import LOG_COMMITTORS
from raresim_core.problem.wording import counted, readable
from raresim_core.running import ParticleRecording
from raresim_core.scores import STEEP, suited_score

from ...controls.fields import choice
from ...figures.chart_figure import ChartFigure
from ...figures.levels import LevelAxis, LossFigure
from ...figures.particles import PROBES, ParticleCharts
from ...session.jobs import Job, Jobs
from ...session.playback import Timeline
from .. import verdicts
from ..words import Verdict
from .scene import UNDER_A_PLOT, Edit, Scene, Story, Words, headline, stacked

SAMPLED_PATHS = 20  # where nothing splits, so that a run is one path
SUBSOLUTIONS = (
    "These algorithms read ξ as a cost. It must rise no faster than the true cost of getting "
    "there, which makes it a subsolution; or else particles multiply, or weights scatter. "
    "Source: Buijsrogge, Dupuis and Snarski. The grade and Loss are those of the shape of its "
    "levels, as AMS would use them."
)
UNSUITED = "This score is too steep or too flat here, so runs may not end, or not arrive."
FATES = {
    "killed": "killed below the threshold of birth",
    "failed": "ended without the event",
    "arrived": "arrived, adding to the estimate",
}


class ParticlesScene(Scene):
    most_runs, most_steps = 4000, 3 * 10**7

    def __init__(self, problem: rs.Problem, jobs: Jobs, edit: Edit) -> None:
        super().__init__(problem, jobs, edit)
        self.paths, self._axes = ChartFigure("Particles"), choice(margin=UNDER_A_PLOT)
        self.population, self.tree = ChartFigure("Population"), ChartFigure("Tree")
        self.loss_figure, self.mean = LossFigure(LevelAxis()), ChartFigure("Running mean")
        self.population.box.styles = {"max-height": "max(28%, 130px * var(--zoom, 1))"}
        self.left = stacked(self.paths, self._axes, self.population)
        self.right = [self.loss_figure, self.tree, self.mean]
        self.figures = [self.paths, self.population, *self.right]
        self._suits = True

    def await_run(self) -> None:
        super().await_run()
        self._suits = True

    def record(self, problem: rs.Problem, seed: int, index: int | None, job: Job) -> None:
        job.post(setattr, self, "_suits", suited_score(problem) is None)
        super().record(problem, seed, index, job)

    def worth_showing(self, result: rs.Result) -> Sequence[int]:
        """The first run of moderate size that reaches the event. Most runs rightly give 0."""
        if not issubclass(algorithm_of(result.problem), Splitting):
            return range(SAMPLED_PATHS)
        if result.failure:
            return [result.failure.run]
        hits, sizes = np.flatnonzero(result.log_estimates > -np.inf), result.rows["steps"]
        if not len(hits):
            return [int(sizes[:50].argmax())]
        moderate = sizes[hits] <= np.median(sizes[hits])
        return [int(hits[moderate.argmax()])]

    def prepare(self, runs: list[ParticleRecording]) -> ParticleCharts:
        return ParticleCharts(runs)

    def begin(
        self, result: rs.Result, runs: list[ParticleRecording], charts: ParticleCharts
    ) -> None:
        self.result, self.charts, self._runs = result, charts, runs
        views = charts.views()
        if list(views) != list(self._axes.options):
            self._axes.param.update(options=list(views), value=next(iter(views)))
        self.playback = Timeline(
            np.unique([*charts.born[charts.born > 0], *charts.ended, charts.end])
        )

    def draw(self, story: Story) -> bool:
        now, charts = self.position, self.charts
        changed = self.changed("paths", (now, self._axes.value))
        if changed:
            self.paths.display(charts.paths(now, charts.views()[self._axes.value]))
        return changed

    def draw_side(self) -> None:
        now, charts = self.position, self.charts
        population, tree = self.population, self.tree
        population.display(charts.population(now))
        tree.applies = population.applies = charts.splits
        if tree.applies:
            tree.display(charts.tree(now))
        self.show_mean(self.mean)

    def words(self, story: Story, verdict: Verdict) -> Words:
        if self.playback is None or self.result is None:
            return Words(note="" if self._suits else UNSUITED, tone="warning", verdict=verdict)
        result, charts, now = self.result, self.charts, self.side_position
        arrived = int(((charts.fates == "arrived") & (charts.ended <= now)).sum())
        count = len(self._runs)
        which = f"run {self._runs[0].index}" if count == 1 else f"the first {count} runs"
        alive = counted(int(charts.alive(now)), "particle")
        words = Words(
            headline=headline(result),
            detail=f"from {counted(result.runs, 'run')}. Shown: {which}, t = {now:.3g}, {alive}, "
            f"{arrived:,} arrived",
            verdict=self._verdict(result, verdict),
        )
        if story.steps:
            return words._replace(note=self._story(self.position), tone="story")
        if result.warnings:
            return words.with_cautions(result)
        if not all(run.particles.complete for run in self._runs):
            return words._replace(note="Only part of this large run is shown.")
        if self.replayed is None and charts.splits:
            return words._replace(note="Most runs rightly give 0, so one that does not is shown.")
        return words

    def _verdict(self, result: rs.Result, judged: Verdict) -> Verdict:
        measures, details = result.measures, []
        if "decay_rate" in measures:
            details.append(
                f"The second moment decays at the rate {measures['decay_rate']:.2f} "
                f"(2 is the best). A run takes {readable(measures['steps_a_run'], 2)} steps, "
                f"and the largest population was {measures['largest_population']:,}."
            )
        shape = judged._replace(details=(*details, SUBSOLUTIONS, *judged.details))
        steep = len(self.charts.steep) / PROBES
        # The test is that of small noise, and a committor is right at this ε without passing it.
        method = self.problem.method
        is_committor = self.problem.score_name in LOG_COMMITTORS and method.score_scale <= 1
        if steep > STEEP and not is_committor:
            sentence = f"The score is too steep on {steep:.0%} of the window."
            return verdicts.overruled(shape, sentence, "Scale it down, or cap it.")
        if result.skewed or result.status != "ok":
            sentence = "These runs cannot be trusted."
            return verdicts.overruled(shape, sentence, "Try another algorithm.")
        if steep > STEEP:
            return shape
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
