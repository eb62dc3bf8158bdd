"""Sampling at equilibrium: the particles, the histogram, the running estimate, and the visits."""

from contextlib import suppress
from typing import Any

import numpy as np
import panel as pn

import raresim_core as rs
from raresim_core.problem.wording import counted, readable

from ...controls.fields import button
from ...figures.chart_figure import ChartFigure
from ...figures.equilibrium import TemperingCharts
from ...session import results
from ...session.frames import load
from ...session.jobs import Job, Jobs
from ...session.playback import Timeline
from ...session.settings import as_text
from .view import View, Words, cautions


def _charts(job: Job, problem: rs.Problem, seed: int, index: int) -> tuple[Any, ...]:
    run, wells = results.watched(problem, seed, index, job), None
    with suppress(rs.NoTheory):
        wells = rs.ladder(problem) if len(run.samples.ladder) > 1 else None
    assert run.result.warnings is not None  # they take time, so they are worked out here
    return TemperingCharts(run.problem, run.samples), run.result, wells


class TemperingView(View):
    def __init__(self, settings: Any, jobs: Jobs) -> None:
        super().__init__(settings, jobs)
        self.particles, *self.pair = (
            ChartFigure(name, shaded=True) for name in ("Particles", "Product", "Symmetrised")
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
        job.post(self._begin, *_charts(job, problem, seed, index or 0))

    def _begin(
        self, charts: TemperingCharts, result: "rs.Result", wells: "rs.Ladder | None"
    ) -> None:
        self.charts, self.result, self.wells = charts, result, wells
        self._pair_row.visible, self._best.visible = (
            charts.has_pair,
            wells is not None and wells.best != wells.ladder,
        )
        self._two.visible = charts.problem.dimension == 1 and len(charts.samples.ladder) > 2
        self.playback = Timeline(np.arange(len(charts.samples.times), dtype=float))

    def _use_best(self) -> None:
        if self.wells is not None:
            self.settings.temperatures = as_text(self.wells.best)

    def draw(self) -> bool:
        at, charts = int(self.playback.position), self.charts
        changed = self.changed("particles", at)
        if changed:
            self.particles.display(charts.particles(at))
        if self.side_is_due(at, load()):
            found = [
                charts.histogram(at),
                charts.estimate(at),
                charts.visits(at),
                *(charts.pair(at) if charts.has_pair else ()),
            ]
            for figure, chart in zip((*self.right, *self.pair), found, strict=False):
                figure.display(chart)
            return True
        return changed

    def words(self) -> Words:
        if self.playback is None:
            return Words()
        result, samples, exact, at = (
            self.result,
            self.charts.samples,
            self.charts.exact,
            self.changed.drawn.get("side", 0),
        )
        burn_in = f"burn-in {result.measures['burn_in_time']:g}"
        words = Words(
            f"So far {readable(samples.estimates[at])}"
            if np.isfinite(samples.estimates[at])
            else "Burning in…",
            f"t = {samples.times[at]:,.4g}, {burn_in}, {counted(len(samples.ladder), 'temperature')}",
            "Blue particles hold the coldest temperature, and count. Orange ones are hot, and cross barriers."
            * (len(samples.ladder) > 1),
            verdict=f"Exact, by quadrature: {exact.describe()}" if exact else "",
            reason=self.wells.describe()
            if self.wells
            else ""
            if exact
            else "Above two variables there is no quadrature.",
        )
        if not self.playback.at_end:
            return words
        words = words._replace(
            headline=f"Estimate {result.describe()}"
            if result.status == "ok"
            else f"No estimate: {result.status}"
        )
        return words._replace(**cautions(result)) if result.warnings else words
