"""What every run of replicas shows: Loss, the level progression, the genealogy, and its words."""

import numpy as np

import raresim_core as rs
from raresim_core.methods import algorithm_of
from raresim_core.problem.wording import readable
from raresim_core.running.recording import ReplicaRecording

from ...figures.levels.genealogy import GenealogyFigure
from ...figures.levels.progression import ProgressionFigure
from ...session import results
from ...session.jobs import Job, Jobs
from ...session.playback import Playback, Snapshot, first_level
from ...session.settings import Settings
from . import narration
from .graded import GradedView
from .view import Words


class LevelsView(GradedView):
    """A subclass adds the picture on the left."""

    playback: Playback | None

    def __init__(self, settings: Settings, jobs: Jobs) -> None:
        super().__init__(settings, jobs)
        self.progression = ProgressionFigure(self.axis)
        self.genealogy = GenealogyFigure(self.axis)
        self.axis.join(self.progression, self.genealogy)
        self.right = [self.loss_figure, self.progression, self.genealogy]
        self._words = Words()  # of the run

    @property
    def is_graded(self) -> bool:
        return self.splits

    def restart(self) -> None:
        problem = self.settings.watched.problem
        self.splits = algorithm_of(problem).has_levels  # or else the score plays no part
        self._words = Words()
        self.genealogy.applies = self.splits
        has_chances = problem.method.score is not None and not problem.kind.is_rate
        self.progression.applies = self.splits or has_chances
        for figure in self.right:
            figure.clear()
        self.axis.mark(None)
        self.progression.predict(None)
        super().restart()

    def compute(self, problem: rs.Problem, seed: int, index: int | None, job: Job) -> None:
        def begun(run: ReplicaRecording) -> None:
            Playback(run).warm_up()
            job.post(setattr, self, "playback", Playback(run))

        results.watched(ReplicaRecording, problem, seed, index or 0, job, begun)

    def fit_loss(self, low: float, high: float) -> None:
        """The run sets the level axis, once it is there."""
        if self.playback is None:
            super().fit_loss(low, high)
        self.changed.forget("axes")

    def show_loss(self, loss: rs.Loss) -> None:
        super().show_loss(loss)
        self.progression.predict(loss)

    def draw(self) -> bool:
        assert self.playback is not None
        snapshot = self.playback.snapshot()
        drawn = self.draw_left(snapshot)
        if self.side_is_due(len(snapshot.entries)):
            self._draw_side(snapshot)
        waiting = snapshot.run.steps if snapshot.iteration == 0 else None
        state = (
            self.changed.drawn.get("side"),
            snapshot.result,
            self.told,
            waiting,
            snapshot.cycled,
        )
        if self.changed("words", state):
            self._words = self._describe(snapshot)
        return drawn

    def draw_left(self, snapshot: Snapshot) -> bool:
        raise NotImplementedError

    def _draw_side(self, snapshot: Snapshot) -> None:
        self.axis.mark(snapshot.level if snapshot.iteration else None)
        self.progression.display(snapshot, first_level(snapshot.run))
        if self.splits:
            self.genealogy.display(snapshot, first_level(snapshot.run))

    def fit_levels(self, run: ReplicaRecording) -> tuple[float, float]:
        """To all that has been computed, so that it stands still. Returns the levels' range."""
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

    def words(self) -> Words:
        return self._words._replace(verdict=self.verdict)

    def _describe(self, snapshot: Snapshot) -> Words:
        result, words = snapshot.result, Words(*narration.headline(snapshot))
        if result is not None and "ending_share" in result.measures:
            share = readable(result.measures["ending_share"], 2)
            note = (
                "Every replica has touched the threshold, "
                f"but only the share q = {share} ends above it."
            )
            return words._replace(note=" ".join([note, *result.warnings]), tone="warning")
        if result is not None and result.warnings:
            return words.with_cautions(result)
        if self.told:
            return words._replace(note=narration.story(snapshot, self.told), tone="story")
        return words._replace(note=narration.hint(snapshot))
