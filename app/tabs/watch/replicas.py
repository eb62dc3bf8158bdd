"""A run of replicas: Loss, the level progression and the genealogy, beside a large picture.

That is the landscape; or for a field, which no plane can show, its profiles. The run is shown
while it is still being computed.
"""

import time
from contextlib import suppress

import numpy as np

import raresim_core as rs
from raresim_core.methods import Crude, MultilevelSplitting, algorithm_of
from raresim_core.problem.formula import Field
from raresim_core.running import ReplicaRecording
from raresim_core.theory import shared_loss

from ...figures.chart_figure import ChartFigure
from ...figures.fields import LEADER, PROFILES, FieldCharts
from ...figures.genealogy import GenealogyFigure
from ...figures.landscape.replicas import SECONDS_A_FRAME, ReplicasFigure
from ...figures.levels import LevelAxis, LossFigure, ProgressionFigure
from ...session import results
from ...session.frames import load
from ...session.jobs import Job, Jobs
from ...session.playback import Playback, Snapshot, first_level
from ..landscape import LandscapePanel
from ..words import Verdict
from .narration import narrator_for
from .scene import Edit, Scene, Story, Words, stacked

HEAD_START = 0.3  # seconds for the first costs, which a run and its drawing would hold up
FEWEST_SITES = 3  # of a field


class ReplicasScene(Scene):
    """The plots on the level axis, and the words. A subclass adds the picture on the left."""

    playback: Playback | None
    snapshot: Snapshot  # of the frame that was last drawn
    loss_figure: LossFigure
    script = Scene.one_run_script

    def __init__(self, problem: rs.Problem, jobs: Jobs, edit: Edit) -> None:
        super().__init__(problem, jobs, edit)
        self.jobs, self.axis = jobs, LevelAxis()
        self.loss_figure = LossFigure(self.axis)
        self.progression = ProgressionFigure(self.axis)
        self.genealogy = GenealogyFigure(self.axis)
        self.right = [self.loss_figure, self.progression, self.genealogy]
        self._words, self._is_drawn = Words(), False

    def reset(self, problem: rs.Problem, replayed: int | None = None) -> None:
        super().reset(problem, replayed)
        algorithm = algorithm_of(problem)
        splits = issubclass(algorithm, MultilevelSplitting)  # or else the score plays no part
        self.loss_figure.applies = self.genealogy.applies = splits
        has_chances = problem.method.score is not None and issubclass(algorithm, Crude)
        self.progression.applies = splits or has_chances

    def await_run(self) -> None:
        self._words, self._is_drawn = Words(), False
        for figure in self.right:
            figure.clear()
        self.axis.mark(None)
        self.progression.predict(None)

    def record(self, problem: rs.Problem, seed: int, index: int | None, job: Job) -> None:
        def begun(run: ReplicaRecording) -> None:
            Playback(run).warm_up()
            job.post(setattr, self, "playback", Playback(run))

        results.recorded(problem, seed, index or 0, job, begun)

    def pose(self, run: ReplicaRecording) -> None:
        with suppress(rs.ProblemError):
            self.show_loss(shared_loss(run.problem, results.FINE_NODES))
        self.playback = Playback(run)
        self.playback.finish()
        self.snapshot = self.playback.snapshot()
        self.jobs.wait()
        while self.draw_picture(Story()):  # a frame draws only some of the paths
            self.jobs.wait()
        self.draw_side()

    def fit_loss(self, low: float, high: float) -> None:
        """The run sets the level axis, once it is there."""
        if self.playback is None:
            super().fit_loss(low, high)
        self.changed.forget("axes")

    def show_loss(self, loss: rs.Loss) -> None:
        super().show_loss(loss)
        self.progression.predict(loss)

    def fit_levels(self) -> tuple[float, float]:
        """Fit the axis to all that is computed, so that it stands still. Returns those levels."""
        run = self.snapshot.run
        scores = run.entries["score"][np.abs(run.entries["score"]) < 1e30]
        low = first_level(run)
        high = last = scores.max(initial=low)
        if self.loss is not None:
            # Past the level at which the cost stops rising, little happens.
            rising = self.loss.cost_to_level < 0.995 * self.loss.cost
            busy = self.loss.levels[min(int(rising.sum()), len(rising) - 1)]
            high, last = max(high, busy), max(high, self.loss.levels[-1])
        self.axis.fit(low, low + 1.05 * (high - low or 1))
        self.loss_figure.name_peak()
        return low, last

    @property
    def position(self) -> float:
        return len(self.snapshot.entries)

    @property
    def extent(self) -> tuple[bool, int]:
        """How much of the run is computed. It changes when that doubles, and at the end."""
        run = self.snapshot.run
        return run.result is not None, len(run.entries).bit_length()

    def draw(self, story: Story) -> bool:
        assert self.playback is not None
        self.snapshot = self.playback.snapshot()
        self.result, self._is_drawn = self.snapshot.result, True
        return self.draw_picture(story)

    def draw_picture(self, story: Story) -> bool:
        raise NotImplementedError

    def draw_side(self) -> None:
        snapshot = self.snapshot
        self.axis.mark(snapshot.level if snapshot.iteration else None)
        self.progression.display(snapshot, first_level(snapshot.run))
        if self.genealogy.applies:
            self.genealogy.display(snapshot, first_level(snapshot.run))

    def words(self, story: Story, verdict: Verdict) -> Words:
        """The narrator's words. They change as slowly as the plots, so that they can be read."""
        if self._is_drawn:
            snapshot = self.snapshot
            waiting = snapshot.run.steps if snapshot.iteration == 0 else None
            side = self.changed.drawn.get("side")
            if self.changed("words", (side, self.result, story.steps, waiting, snapshot.cycled)):
                self._words = narrator_for(snapshot).words(story.steps)
        return self._words._replace(verdict=verdict)


class LandscapeScene(ReplicasScene):
    """Replicas on the landscape."""

    def __init__(self, problem: rs.Problem, jobs: Jobs, edit: Edit) -> None:
        super().__init__(problem, jobs, edit)
        self.left = self.panel = LandscapePanel(problem, jobs, edit, ReplicasFigure)
        self.landscape, self.job_names = self.panel.landscape, self.panel.jobs
        self.figures = [self.landscape, *self.right]

    def await_run(self) -> None:
        self.panel.update(self.problem)
        self.landscape.forget_run()
        super().await_run()

    def settle(self, problem: rs.Problem) -> None:
        super().settle(problem)
        self.panel.solve(problem)

    def record(self, problem: rs.Problem, seed: int, index: int | None, job: Job) -> None:
        self.panel.sketched.wait(HEAD_START)
        super().record(problem, seed, index, job)

    def draw_picture(self, story: Story) -> bool:
        drawn = self._draw_axes(), self._draw_paths(story), self._draw_pointer(story.steps)
        return any(drawn)

    def _draw_axes(self) -> bool:
        extent = self.extent
        if not self.changed("axes", (extent, self.panel.revision)):
            return False
        ends = self.fit_levels()
        self.panel.follow(self.snapshot.run)
        self.landscape.show_level_sets(ends if self.genealogy.applies else None)
        self.changed.forget()
        self.changed("axes", (extent, self.panel.revision))
        return True

    def _draw_paths(self, story: Story) -> bool:
        snapshot, told = self.snapshot, story.steps
        changed = self.changed("paths", (len(snapshot.entries), snapshot.cycled))
        if changed and not self.landscape.display(snapshot, max(int(8 / load()), 1)):
            self.changed.forget("paths")
        acted = len(told) == 1 or (len(told) > 1 and snapshot.iteration > 0)
        if self.changed("story", story if acted else None):
            self.landscape.tell(snapshot if acted else None, told.start, story.progress)
            return True
        return changed

    def _draw_pointer(self, steps: range) -> bool:
        snapshot, pointed = self.snapshot, self.axis.pointed
        level = pointed.level if pointed else None
        picked = None
        if pointed and pointed.title == self.genealogy.title:
            picked = self.genealogy.branch_at(pointed.level, pointed.height)
        if picked is not None and picked >= len(snapshot.entries):
            picked = None
        told = steps.start if steps and snapshot.iteration else None
        tree = self.changed.drawn.get("side") if picked or told else None
        if not self.changed("pointer", (level, picked, told, tree)):
            return False
        self.landscape.show_level(self.landscape.lit_level, level)
        self.landscape.pick(snapshot, picked)
        self.genealogy.pick(told if picked is None else picked)
        return True


def largest_field(problem: rs.Problem) -> Field | None:
    fields = [field for field in problem.model.fields if field.size >= FEWEST_SITES]
    return max(fields, key=lambda field: field.size, default=None)


class FieldScene(ReplicasScene):
    """Replicas of a field: the leader in space and time, and every replica's profile."""

    def __init__(self, problem: rs.Problem, jobs: Jobs, edit: Edit) -> None:
        super().__init__(problem, jobs, edit)
        self.leader, self.profiles = ChartFigure(LEADER), ChartFigure(PROFILES)
        self.left = stacked(self.leader, self.profiles)
        self.figures = [self.leader, self.profiles, *self.right]

    def await_run(self) -> None:
        for figure in (self.leader, self.profiles):
            figure.notify("Computing…")
        super().await_run()

    def draw_picture(self, story: Story) -> bool:
        snapshot = self.snapshot
        field = largest_field(snapshot.run.problem)
        if field is None or not len(snapshot.entries):
            return False
        if self.changed("axes", self.extent):
            self.fit_levels()
            self._charts = FieldCharts(snapshot.run, field)
            self.changed.forget("side", "field")
        charts, deadline = self._charts, time.perf_counter() + SECONDS_A_FRAME
        waiting = charts.waiting(snapshot)
        for entry in waiting:
            charts.prepare(entry)
            if time.perf_counter() > deadline:
                break
        if not self.changed("field", (self.changed.drawn.get("side"), not waiting)):
            return bool(waiting)
        self.leader.display(charts.leader(snapshot))
        self.profiles.display(charts.profiles(snapshot))
        return True
