"""Sampling at equilibrium: the particles, the histogram, the running estimate, and the visits."""

from contextlib import suppress

import numpy as np
import panel as pn

import raresim_core as rs
from raresim_core.problem.wording import counted, readable
from raresim_core.running.recording import SamplerRecording

from ...controls.fields import button
from ...figures.chart_figure import ChartFigure
from ...figures.equilibrium import TemperingCharts
from ...session import results
from ...session.jobs import Job, Jobs
from ...session.playback import Timeline
from ...session.settings import Settings, as_text
from ..words import Verdict
from .view import View, Words

LADDER_NOTE = (
    "Blue particles hold the coldest temperature, and count. "
    "Orange ones are hot, and cross barriers."
)


class TemperingView(View):
    right: list[ChartFigure]

    def __init__(self, settings: Settings, jobs: Jobs) -> None:
        super().__init__(settings, jobs)
        self.particles, *self.pair = (
            ChartFigure(name) for name in ("Particles", "Product", "Symmetrised")
        )
        self._pair_row = pn.Row(
            *self.pair, sizing_mode="stretch_both", styles={"min-height": "0"}, visible=False
        )
        self._best = button("Use the best ladder", self._use_best)
        self._two = button(
            "Show two temperatures as a pair",
            lambda: settings.param.update(temperatures="[1, 0.2]"),
        )
        offers = pn.Row(self._best, self._two, margin=(0, 8, 2, 44))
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

    def restart(self) -> None:
        for figure in self.figures:
            figure.notify("Computing…")
        super().restart()

    def compute(self, problem: rs.Problem, seed: int, index: int | None, job: Job) -> None:
        run = results.watched(SamplerRecording, problem, seed, index or 0, job)
        result, wells = run.finish(), None
        if len(run.samples.ladder) > 1:
            with suppress(rs.NoTheory):
                wells = rs.ladder(problem)
        results.check(job, result)
        job.post(self._begin, TemperingCharts(run.problem, run.samples), result, wells)

    def _begin(
        self, charts: TemperingCharts, result: "rs.Result", wells: "rs.Ladder | None"
    ) -> None:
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
            self.settings.temperatures = as_text(self.wells.best)

    def draw(self) -> bool:
        assert self.playback is not None
        at, charts = int(self.playback.position), self.charts
        changed = self.changed("particles", at)
        if changed:
            self.particles.display(charts.particles(at))
        if not self.side_is_due(at):
            return changed
        found = [charts.histogram(at), charts.estimate(at), charts.visits(at)]
        if charts.has_pair:
            found += charts.pair(at)
        for figure, chart in zip(self.right + self.pair, found, strict=False):
            figure.display(chart)
        return True

    def words(self) -> Words:
        if self.playback is None:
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
