"""A weighted ensemble, or cloning: one run's walkers, and the mean of many runs."""

from typing import Generic, TypeVar

import numpy as np
import panel as pn

import raresim_core as rs
from raresim_core.methods.populations.history import Generation
from raresim_core.methods.populations.weighted_ensemble import WALKERS
from raresim_core.problem.wording import counted, readable, scientific
from raresim_core.running.recording import PopulationRecording

from ...controls.fields import choice
from ...figures.chart_figure import ChartFigure
from ...figures.comparison import running_means
from ...figures.figure import SHRINKS
from ...figures.populations import clones, walkers, weights
from ...session import results
from ...session.jobs import Job, Jobs
from ...session.playback import Timeline
from ...session.settings import Settings
from ..words import Verdict
from . import estimates
from .graded import GradedView
from .view import View, Words

Charts = TypeVar("Charts", weights.WeightCharts, clones.CloneCharts)

RUNS, MOST_STEPS = 100, 10**8
WEIGHTED = (
    "Splitting and merging keep the weight in each bin, so the estimate is unbiased for any bins. "
    "Only its error depends on them. Source: Huber and Kim."
)
TILTED = (
    "Each replica's history is weighed against the tilt that favoured it, so the estimate is "
    "unbiased for any tilt. It is precise only if the replicas end near the threshold. "
    "Source: Giardinà, Kurchan, Tailleur and Lecomte; Del Moral and Garnier."
)


def _first_with_a_hit(result: rs.Result) -> int:
    """A run whose walkers all fail at once has nothing to show."""
    return int(np.argmax(result.log_estimates > -np.inf))


class PopulationView(View, Generic[Charts]):
    """It plays a run's generations. A subclass draws them."""

    charts: Charts
    result: rs.Result | None = None

    def restart(self) -> None:
        self.result = None
        for figure in self.figures:
            figure.notify("Computing…")
        super().restart()

    def compute(self, problem: rs.Problem, seed: int, index: int | None, job: Job) -> None:
        result = results.once(job, results.some_runs, problem, seed, RUNS, MOST_STEPS)
        if index is None:
            index = result.failure.run if result.failure else _first_with_a_hit(result)
        run = results.watched(PopulationRecording, problem, seed, index, job)
        results.check(job, result)
        generations = run.history.generations
        charts = self.charts_of(run.problem, generations) if generations else None
        job.post(self._begin, result, run, charts)

    def charts_of(self, problem: rs.Problem, generations: list[Generation]) -> Charts:
        """In the background."""
        raise NotImplementedError

    def _begin(self, result: rs.Result, run: PopulationRecording, charts: Charts | None) -> None:
        self.result, self._run, self.generations = result, run, []
        if charts is not None:
            self.charts, self.generations = charts, charts.generations
        # The first intervals show how it works, so they go by slowly.
        self._stops = np.arange(max(len(self.generations), 1)) ** 0.6
        self.playback = Timeline(self._stops)

    def _at(self, position: float) -> int:
        return int(np.searchsorted(self._stops, position, "right")) - 1

    def draw(self) -> bool:
        assert self.playback is not None and self.result is not None
        if not self.generations:
            for figure in self.figures:
                figure.clear("The run failed in its first interval.")
            return self.changed("nothing")
        at = self._at(self.playback.position)
        changed = self.draw_left(at)
        if not self.side_is_due(self._stops[at]):
            return changed
        self.draw_right(at)
        return True

    def draw_left(self, at: int) -> bool:
        raise NotImplementedError

    def draw_right(self, at: int) -> None:
        raise NotImplementedError

    def standing(self, at: int) -> str:
        raise NotImplementedError

    def story(self, at: int) -> str:
        raise NotImplementedError

    def remark(self, result: rs.Result) -> str:
        raise NotImplementedError

    def judged(self) -> Verdict:
        raise NotImplementedError

    def words(self) -> Words:
        if self.playback is None or self.result is None:
            return Words(verdict=self.judged())
        result, at = self.result, self._at(self.side_position)
        headline = estimates.headline(result)
        detail = f"from {counted(result.runs, 'run')}."
        if self.generations:
            time = readable(self.generations[at].time)
            detail += f" Shown: run {self._run.index}, t = {time}, {self.standing(at)}"
        if result.status != "ok":
            return Words(headline, detail).with_cautions(result)
        words = Words(headline, detail, self.remark(result), verdict=self.judged())
        if self.told and self.generations:
            return words._replace(note=self.story(self._at(self.playback.position)), tone="story")
        return words.with_cautions(result) if result.warnings else words

    def run_script(self) -> list[str]:
        runs = self.result.runs if self.result else RUNS
        return [
            f"result = rs.run(problem, runs={runs}, seed={self.settings.watched.seed})",
            'print(result.describe(), result.measures, sep="\\n")',
        ]


class WeightedView(PopulationView[weights.WeightCharts], GradedView):
    def __init__(self, settings: Settings, jobs: Jobs) -> None:
        super().__init__(settings, jobs)
        self.walkers, self._view = walkers.WalkersFigure(), choice(margin=(0, 8, 2, 44))
        self.left = pn.Column(self.walkers, self._view, sizing_mode="stretch_both", styles=SHRINKS)
        self.bins, self.flow = ChartFigure(weights.BIN_WEIGHTS), ChartFigure(weights.FLUX)
        self.right = [self.bins, self.flow, self.loss_figure]
        self.figures = [self.walkers, *self.right]

    def charts_of(self, problem: rs.Problem, generations: list[Generation]) -> weights.WeightCharts:
        return weights.WeightCharts(problem, generations)

    def draw_left(self, at: int) -> bool:
        crowd = self.charts.walkers
        if crowd.views != list(self._view.options):
            self._view.param.update(options=crowd.views, value=crowd.views[0])
        changed = self.changed("walkers", (at, self._view.value))
        if changed:
            self.walkers.show(*crowd.frame(at, self._view.value))
        return changed

    def draw_right(self, at: int) -> None:
        self.bins.display(self.charts.bin_weights(at))
        self.flow.display(self.charts.flow(at))

    def standing(self, at: int) -> str:
        count, so_far = counted(len(self.generations[at].fates), "walker"), self.charts.so_far[at]
        return f"{count}, so far {scientific(so_far, 2)}" if np.isfinite(so_far) else count

    def story(self, at: int) -> str:
        lots = walkers.lots_of(self.generations, at)
        merged, _, split, arrived, _ = np.bincount(lots, minlength=len(walkers.LOTS)).tolist()
        if at + 1 == len(self.generations) and not self.problem.kind.is_rate:
            return f"The last paths have ended, {arrived:,} of them with the event."
        story = (
            f"The walkers have moved for an interval. Now {split:,} split and {merged:,} merge "
            f"into others, which leaves {self._run.problem.method[WALKERS]} in each bin and "
            "changes no bin's weight."
        )
        if not arrived:
            return story
        fate = "which goes back to x₀" if self.problem.kind.is_rate else "which counts"
        return f"{story} The event takes the weight of {counted(arrived, 'walker')}, {fate}."

    def remark(self, result: rs.Result) -> str:
        bins, interval = int(result.measures["bin_count"]), result.measures["interval_time"]
        remark = f"It has {counted(bins, 'bin')}, and resamples every {readable(interval)}."
        times = estimates.times(result)
        return f"{times.capitalize()}. {remark}" if times else remark

    def judged(self) -> Verdict:
        if not self.verdict.details:
            return self.verdict
        return self.verdict._replace(details=(*self.verdict.details, WEIGHTED))


class CloningView(PopulationView[clones.CloneCharts]):
    def __init__(self, settings: Settings, jobs: Jobs) -> None:
        super().__init__(settings, jobs)
        self.left = self.replicas = ChartFigure(clones.REPLICAS)
        self.genealogy, self.spread = ChartFigure(clones.GENEALOGY), ChartFigure(clones.SPREAD)
        self.mean = ChartFigure("Running mean")
        self.right = [self.genealogy, self.spread, self.mean]
        self.figures = [self.replicas, *self.right]

    def charts_of(self, problem: rs.Problem, generations: list[Generation]) -> clones.CloneCharts:
        return clones.CloneCharts(problem, generations)

    def draw_left(self, at: int) -> bool:
        changed = self.changed("replicas", at)
        if changed:
            self.replicas.display(self.charts.replicas(at))
        return changed

    def draw_right(self, at: int) -> None:
        assert self.result is not None
        self.genealogy.display(self.charts.genealogy(at))
        self.spread.display(self.charts.spread(at))
        self.mean.applies = self.result.log10_estimate is not None and self.result.runs > 1
        if self.mean.applies and self.changed("mean"):
            self.mean.display(running_means([("estimate", "blue", self.result)]))

    def standing(self, at: int) -> str:
        return f"{counted(self.charts.families(at), 'first replica')} with descendants"

    def story(self, at: int) -> str:
        if at + 1 == len(self.generations):
            above = int((self.generations[at].scores > self.charts.threshold).sum())
            return (
                f"At the horizon, {counted(above, 'replica')} lie above the threshold. "
                "Each counts by a weight that undoes the tilt."
            )
        copies = self.charts.copies(at)
        return (
            f"The replicas have moved for an interval. Now {(copies == 0).sum():,} that gained "
            f"little are dropped, and {(copies > 1).sum():,} that gained much are copied."
        )

    def remark(self, result: rs.Result) -> str:
        return f"The interval is {readable(result.measures['interval_time'])}."

    def judged(self) -> Verdict:
        if (result := self.result) is None or result.status != "ok":
            return Verdict()
        measures, details = result.measures, [TILTED]
        tilt = readable(measures["tilt"])
        if "scgf" in measures:
            scgf = readable(measures["scgf"])
            details.append(f"At this tilt and horizon, ln E exp(k∫Φ dt) / T is {scgf}.")
        if "strong-tilt" in result.cautions:
            sentence, remedy = f"The tilt {tilt} is too strong.", "Lower it, or leave it empty."
            return Verdict(sentence, remedy, "warning", tuple(details))
        if result.doubted or result.log10_estimate is None:
            remedy = "Use more replicas, or leave the tilt empty."
            return Verdict("Few replicas carry the estimate.", remedy, "warning", tuple(details))
        remedy = "The replicas end on both sides of it."
        return Verdict(f"The tilt {tilt} suits the threshold.", remedy, "success", tuple(details))
