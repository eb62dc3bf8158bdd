"""Sampling at equilibrium: the particles, the histogram, the running estimate, and the visits."""

from contextlib import suppress

import numpy as np
import panel as pn

import raresim_core as rs
from raresim_core.problem.wording import counted, readable
from raresim_core.running import SamplerRecording

from ...controls.fields import button
from ...figures.chart_figure import ChartFigure
from ...figures.equilibrium import TemperingCharts
from ...session import results
from ...session.jobs import Job, Jobs
from ...session.playback import Timeline
from ...session.settings import as_text
from ..words import Verdict
from .scene import UNDER_A_PLOT, Edit, Scene, Story, Words

LADDER_NOTE = (
    "Blue particles hold the coldest temperature, and count. "
    "Orange ones are hot, and cross barriers."
)


class TemperingScene(Scene):
    right: list[ChartFigure]
    script = Scene.one_run_script

    def __init__(self, problem: rs.Problem, jobs: Jobs, edit: Edit) -> None:
        super().__init__(problem, jobs, edit)
        self._edit = edit
        self.particles, *self.pair = (
            ChartFigure(name) for name in ("Particles", "Product", "Symmetrised")
        )
        self._pair_row = pn.Row(
            *self.pair, sizing_mode="stretch_both", styles={"min-height": "0"}, visible=False
        )
        self._best = button("Use the best ladder", self._use_best)
        self._two = button(
            "Show two temperatures as a pair",
            lambda: edit(temperatures="[1, 0.2]"),
        )
        offers = pn.Row(self._best, self._two, margin=UNDER_A_PLOT)
        self.left = pn.Column(
            self.particles,
            self._pair_row,
            offers,
            sizing_mode="stretch_both",
            styles={"min-height": "0"},
        )
        self.right = [
            ChartFigure(name) for name in ("Weighted histogram", "Running estimate", "Visits")
        ]
        self.figures = [self.particles, *self.pair, *self.right]

    def record(self, problem: rs.Problem, seed: int, index: int | None, job: Job) -> None:
        run = results.recorded(problem, seed, index or 0, job)
        results.check(job, run.finish())
        job.post(self.begin, run.finish(), [run], self.prepare([run]))

    def prepare(self, runs: list[SamplerRecording]) -> tuple[TemperingCharts, "rs.Ladder | None"]:
        [run], wells = runs, None
        if len(run.samples.ladder) > 1:
            with suppress(rs.NoTheory):
                wells = rs.ladder(run.problem)
        return TemperingCharts(run.problem, run.samples), wells

    def begin(
        self,
        result: rs.Result,
        runs: list[SamplerRecording],
        prepared: tuple[TemperingCharts, "rs.Ladder | None"],
    ) -> None:
        charts, wells = prepared
        self.charts, self.result, self.wells = charts, result, wells
        self._pair_row.visible = charts.has_pair
        for figure in self.pair:
            figure.applies = charts.has_pair
        self.right[2].applies = len(charts.samples.ladder) > 1
        self._best.visible = wells is not None and wells.best != wells.ladder
        self._two.visible = charts.problem.dimension == 1 and len(charts.samples.ladder) > 2
        self.playback = Timeline(np.arange(len(charts.samples.times), dtype=float))

    def _use_best(self) -> None:
        if self.wells is not None:
            self._edit(temperatures=as_text(self.wells.best))

    @property
    def position(self) -> int:
        """The sample that is shown."""
        return int(super().position)

    def draw(self, story: Story) -> bool:
        changed = self.changed("particles", self.position)
        if changed:
            self.particles.display(self.charts.particles(self.position))
        return changed

    def draw_side(self) -> None:
        at, charts = self.position, self.charts
        found = [charts.histogram(at), charts.estimate(at), charts.visits(at)]
        if charts.has_pair:
            found += charts.pair(at)
        for figure, chart in zip(self.right + self.pair, found, strict=False):
            figure.display(chart)

    def words(self, story: Story, verdict: Verdict) -> Words:
        if self.playback is None or self.result is None:
            return Words()
        result, samples, exact = self.result, self.charts.samples, self.charts.exact
        at = int(self.side_position)
        so_far, size = samples.estimates[at], len(samples.ladder)
        burn_in = f"burn-in {result.measures['burn_in_time']:g}"
        words = Words(
            headline=f"So far {readable(so_far)}" if np.isfinite(so_far) else "Burning in…",
            detail=f"t = {samples.times[at]:,.4g}, {burn_in}, {counted(size, 'temperature')}",
            note=LADDER_NOTE if size > 1 else "",
            verdict=Verdict(
                f"The exact answer is {exact.describe()}." if exact else "",
                "It comes from quadrature." if exact else "",
                details=(self.wells.describe(),) if self.wells else (),
            ),
        )
        if not self.playback.at_end:
            return words
        if result.status == "ok":
            words = words._replace(headline=f"Estimate {result.headline}")
        else:
            words = words._replace(headline=f"No estimate: {result.status}")
        return words.with_cautions(result) if result.warnings else words
