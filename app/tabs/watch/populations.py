"""A weighted ensemble, or cloning: one run's walkers, and the mean of many runs."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

import raresim_core as rs
from raresim_core.problem.wording import counted, readable, scientific
from raresim_core.running import PopulationRecording

from ...controls.fields import choice
from ...figures import cloning, weighted_ensemble
from ...figures.chart_figure import ChartFigure
from ...figures.levels import LevelAxis, LossFigure
from ...session.jobs import Jobs
from ...session.playback import Timeline
from ..words import Verdict
from .scene import UNDER_A_PLOT, Edit, Scene, Story, Words, headline, mean_times, stacked

Charts = TypeVar("Charts", weighted_ensemble.WeightCharts, cloning.CloneCharts)

WEIGHTED = (
    "Splitting and merging keep the weight in each bin, so the estimate is unbiased for any bins. "
    "Only its error depends on them. Source: Huber and Kim."
)
TILTED = (
    "Each replica's history is weighed against the tilt that favoured it, so the estimate is "
    "unbiased for any tilt. It is precise only if the replicas end near the threshold. "
    "Source: Giardinà, Kurchan, Tailleur and Lecomte; Del Moral and Garnier."
)


class PopulationScene(Scene, Generic[Charts]):
    """A run that is shown generation by generation. A subclass draws and describes one."""

    most_runs, most_steps = 100, 10**8
    charts_of: Callable[[PopulationRecording], Charts]
    charts: Charts

    def prepare(self, runs: list[PopulationRecording]) -> Charts | None:
        return self.charts_of(runs[0]) if runs[0].history.generations else None

    def begin(
        self, result: rs.Result, runs: list[PopulationRecording], charts: Charts | None
    ) -> None:
        self.result, self._run, self.generations = result, runs[0], []
        if charts is not None:
            self.charts, self.generations = charts, charts.generations
        # The first intervals show how it works, so they go by slowly.
        self._stops = np.arange(max(len(self.generations), 1)) ** 0.6
        self.playback = Timeline(self._stops)

    def pose(self, run: PopulationRecording) -> None:
        if not run.history.generations:
            raise rs.ProblemError("", run.finish().warnings[0])
        super().pose(run)

    @property
    def position(self) -> int:
        """The generation that is shown."""
        return int(np.searchsorted(self._stops, super().position, "right")) - 1

    def draw(self, story: Story) -> bool:
        if self.generations:
            return self.draw_walkers(self.position)
        for figure in self.figures:
            figure.clear("The run failed in its first interval.")
        return self.changed("nothing")

    def draw_side(self) -> None:
        if self.generations:
            self.draw_plots(self.position)

    def draw_walkers(self, at: int) -> bool:
        raise NotImplementedError

    def draw_plots(self, at: int) -> None:
        raise NotImplementedError

    def standing(self, at: int) -> str:
        raise NotImplementedError

    def story(self, at: int) -> str:
        raise NotImplementedError

    def remark(self, result: rs.Result) -> str:
        raise NotImplementedError

    def judged(self, verdict: Verdict) -> Verdict:
        raise NotImplementedError

    def words(self, story: Story, verdict: Verdict) -> Words:
        if self.playback is None or self.result is None:
            return Words(verdict=self.judged(verdict))
        result, at = self.result, int(self.side_position)
        detail = f"from {counted(result.runs, 'run')}."
        if self.generations:
            time = readable(self.generations[at].time)
            detail += f" Shown: run {self._run.index}, t = {time}, {self.standing(at)}"
        if result.status != "ok":
            return Words(headline(result), detail).with_cautions(result)
        words = Words(headline(result), detail, self.remark(result), verdict=self.judged(verdict))
        if story.steps and self.generations:
            return words._replace(note=self.story(self.position), tone="story")
        return words.with_cautions(result) if result.warnings else words


class WeightedScene(PopulationScene[weighted_ensemble.WeightCharts]):
    charts_of = staticmethod(weighted_ensemble.weight_charts)

    def __init__(self, problem: rs.Problem, jobs: Jobs, edit: Edit) -> None:
        super().__init__(problem, jobs, edit)
        self.walkers, self._view = weighted_ensemble.WalkersFigure(), choice(margin=UNDER_A_PLOT)
        self.left, self.loss_figure = stacked(self.walkers, self._view), LossFigure(LevelAxis())
        self.bins, self.flow = (
            ChartFigure(weighted_ensemble.BIN_WEIGHTS),
            ChartFigure(weighted_ensemble.FLUX),
        )
        self.right = [self.bins, self.flow, self.loss_figure]
        self.figures = [self.walkers, *self.right]

    def pose(self, run: PopulationRecording) -> None:
        """Draw the walkers as they are halfway, since few may be left at the end."""
        super().pose(run)
        middle = len(self.generations) // 2
        self.draw_walkers(middle)
        self.bins.display(self.charts.bin_weights(middle))

    def draw_walkers(self, at: int) -> bool:
        walkers = self.charts.walkers
        if walkers.views != list(self._view.options):
            self._view.param.update(options=walkers.views, value=walkers.views[0])
        changed = self.changed("walkers", (at, self._view.value))
        if changed:
            self.walkers.show(*walkers.frame(at, self._view.value))
        return changed

    def draw_plots(self, at: int) -> None:
        self.bins.display(self.charts.bin_weights(at))
        self.flow.display(self.charts.flow(at))

    def standing(self, at: int) -> str:
        count, so_far = counted(len(self.generations[at].fates), "walker"), self.charts.so_far[at]
        return f"{count}, so far {scientific(so_far, 2)}" if np.isfinite(so_far) else count

    def story(self, at: int) -> str:
        outcomes = weighted_ensemble.outcomes_of(self.generations, at)
        merged, _, split, arrived, _ = np.bincount(
            outcomes, minlength=len(weighted_ensemble.OUTCOMES)
        ).tolist()
        if not self.charts.lives_on(self.generations[at]).any():
            return f"The last paths have ended, {arrived:,} of them with the event."
        story = (
            f"The walkers have moved for an interval. Now {split:,} split and {merged:,} merge "
            f"into others, which leaves {self._run.walkers_a_bin} in each bin and "
            "changes no bin's weight."
        )
        if not arrived:
            return story
        fate = self.problem.quantity.on_arrival
        return f"{story} The event takes the weight of {counted(arrived, 'walker')}, {fate}."

    def remark(self, result: rs.Result) -> str:
        bins, interval = int(result.measures["bin_count"]), result.measures["interval_time"]
        remark = f"It has {counted(bins, 'bin')}, and resamples every {readable(interval)}."
        times = mean_times(result)
        return f"{times.capitalize()}. {remark}" if times else remark

    def judged(self, verdict: Verdict) -> Verdict:
        if not verdict.details:
            return verdict
        return verdict._replace(details=(*verdict.details, WEIGHTED))


class CloningScene(PopulationScene[cloning.CloneCharts]):
    charts_of = cloning.CloneCharts

    def __init__(self, problem: rs.Problem, jobs: Jobs, edit: Edit) -> None:
        super().__init__(problem, jobs, edit)
        self.left = self.replicas = ChartFigure(cloning.REPLICAS)
        self.genealogy, self.spread = ChartFigure(cloning.GENEALOGY), ChartFigure(cloning.SPREAD)
        self.mean = ChartFigure("Running mean")
        self.right = [self.genealogy, self.spread, self.mean]
        self.figures = [self.replicas, *self.right]

    def draw_walkers(self, at: int) -> bool:
        changed = self.changed("replicas", at)
        if changed:
            self.replicas.display(self.charts.replicas(at))
        return changed

    def draw_plots(self, at: int) -> None:
        self.genealogy.display(self.charts.genealogy(at))
        self.spread.display(self.charts.spread(at))
        self.show_mean(self.mean)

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

    def judged(self, verdict: Verdict) -> Verdict:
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
