"""RESTART, ordinary splitting and importance sampling: one run's particles, and the mean of many runs."""

from typing import Any

import numpy as np
import panel as pn

import raresim_core as rs
from raresim_core.methods.particles.machinery.base import ARRIVED, FAILED, KILLED
from raresim_core.plans.execution import Execution
from raresim_core.plans.plan import Plan
from raresim_core.problem.wording import counted, readable

from ...controls.fields import choice
from ...figures.chart import empty
from ...figures.chart_figure import ChartFigure
from ...figures.comparison import running_means
from ...figures.particles import ParticleCharts
from ...session import results
from ...session.frames import load
from ...session.jobs import Job, Jobs
from ...session.playback import Timeline
from .view import View, Words, cautions

RUNS, MOST_STEPS = 4000, 3 * 10**7
SAMPLED_PATHS = 20  # for importance sampling


def _ensemble(job: Job, problem: rs.Problem, seed: int) -> "rs.Result":
    """As many of the runs as fit in a fixed number of steps, whatever the machine's speed."""
    study = Execution(Plan(problem, seed, RUNS))
    while not study.done and study.rows["steps"].sum() < MOST_STEPS:
        job.checkpoint()
        study.advance(0.05)
    count = int(np.searchsorted(study.rows["steps"].cumsum(), MOST_STEPS)) + 1
    rows = study.rows[:count]
    return rs.Result(
        study.problem,
        seed,
        len(rows),
        rows,
        study.seconds,
        study.failure if count >= study.finished else None,
    )


def _worth_watching(result: "rs.Result") -> int:
    """Most runs rightly give 0. This is the first of moderate size that does not."""
    hits = np.flatnonzero(result.log_estimates > -np.inf)
    sizes = result.rows["steps"]
    return int(
        hits[(sizes[hits] <= np.median(sizes[hits])).argmax()] if len(hits) else sizes[:50].argmax()
    )


class ParticlesView(View):
    def __init__(self, settings: Any, jobs: Jobs) -> None:
        super().__init__(settings, jobs)
        self.paths, self._axes = ChartFigure("Particles"), choice(margin=(0, 8, 2, 44))
        self.left = pn.Column(
            self.paths, self._axes, sizing_mode="stretch_both", styles={"min-height": "0"}
        )
        self.right = [ChartFigure(name) for name in ("Population", "Tree", "Running mean")]
        self.figures = [self.paths, *self.right]
        self.result: rs.Result | None = None

    def restart(self) -> None:
        self.result = None
        for figure in self.figures:
            figure.notify("Computing…")
        super().restart()

    def compute(self, problem: rs.Problem, seed: int, index: int | None, job: Job) -> None:
        result = results.once(job, _ensemble, problem, seed)
        shown = (
            [result.failure.run if result.failure else _worth_watching(result)]
            if index is None
            else [index]
        )
        if index is None and problem.method.algorithm == "importance-sampling":
            shown = list(range(SAMPLED_PATHS))
        runs = [results.watched(problem, seed, one, job) for one in shown]
        assert result.warnings is not None  # they take time, so they are worked out here
        job.post(
            self._begin,
            result,
            ParticleCharts(runs[0].problem, [run.particles for run in runs]),
            runs,
        )

    def _begin(self, result: "rs.Result", charts: ParticleCharts, runs: list[Any]) -> None:
        self.result, self.charts, self._runs = result, charts, runs
        views = charts.views()
        if list(views) != list(self._axes.options):
            self._axes.param.update(options=list(views), value=next(iter(views)))
        self.playback = Timeline(
            np.unique([*charts.born[charts.born > 0], *charts.ended, charts.end])
        )

    def draw(self) -> bool:
        now, charts, result = self.playback.position, self.charts, self.result
        assert result is not None
        changed = self.changed("paths", (now, self._axes.value))
        if changed:
            self.paths.display(charts.paths(now, charts.views()[self._axes.value]))
        if self.side_is_due(now, load()):
            self.right[0].display(charts.population(now))
            self.right[1].display(
                charts.tree(now)
                if charts.splits
                else empty("Tree", "Importance sampling never splits.")
            )
            means = (
                running_means([("estimate", "blue", result)])
                if result.log10_estimate is not None
                else None
            )
            self.right[2].display(means or empty("Running mean", "There is no estimate above 0."))
            return True
        return changed

    def words(self) -> Words:
        if self.playback is None or self.result is None:
            return Words()
        result, charts, now = self.result, self.charts, self.changed.drawn.get("side", 0.0)
        arrived = int(((charts.fates == ARRIVED) & (charts.ended <= now)).sum())
        which = (
            f"run {self._runs[0].index}"
            if len(self._runs) == 1
            else f"the first {len(self._runs)} runs"
        )
        measures = result.measures
        reason = ""
        if "decay_rate" in measures:
            reason = (
                f"The second moment decays at the rate {measures['decay_rate']:.2f} (2 is the best). "
                f"A run takes {readable(measures['steps_a_run'], 2)} steps, "
                f"and the largest population was {measures['largest_population']:,}. "
            )
        steep = len(charts.steep)
        reason += (
            f"The score is too steep to be a subsolution on {steep / 30:.0f}% of the window."
            if steep > 15
            else ""
        )
        words = Words(
            f"t = {now:.3g}: {counted(int(charts.alive(now)), 'particle')}",
            f"{which} of seed {result.seed}; {arrived:,} arrived",
            "Most runs rightly give 0, so one that does not is shown."
            * (self.settings.replayed is None and charts.splits),
            verdict=f"p̂ = {result.describe()}, from {counted(result.runs, 'run')}"
            if result.status == "ok"
            else f"No estimate: {result.status}",
            reason=reason,
            verdict_tone="error" if result.status != "ok" else "warning" if result.skewed else None,
        )
        if self.told:
            return words._replace(note=self._story(self.playback.position))
        if result.warnings:
            return words._replace(**cautions(result))
        return (
            words
            if all(run.particles.complete for run in self._runs)
            else words._replace(note="Only part of this large run is shown.")
        )

    def _story(self, now: float) -> str:
        charts = self.charts
        born, ended = (
            (charts.born == now) & (charts.parents >= 0),
            charts.fates[charts.ended == now],
        )
        parts = []
        if born.any():
            parts.append(
                f"crossing threshold {charts.floors[born].max()} makes {counted(born.sum(), 'new particle')}"
            )
        for fate, what in (
            (KILLED, "killed below the threshold of birth"),
            (FAILED, "ended without the event"),
            (ARRIVED, "arrived, adding to the estimate"),
        ):
            parts += [f"{counted(int((ended == fate).sum()), 'particle')} {what}"] * bool(
                (ended == fate).any()
            )
        return f"At t = {now:.4g}: {'; '.join(parts)}."

    def script(self) -> list[str]:
        runs = self.result.runs if self.result else RUNS
        return [
            f"result = rs.run(problem, runs={runs}, seed={self.settings.seed_value})",
            "print(result.describe(), result.measures)",
        ]
