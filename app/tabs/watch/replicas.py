"""Replicas: the landscape, Loss, the level progression and the genealogy."""

import time

import numpy as np

import raresim_core as rs
from raresim_core.problem.wording import readable
from raresim_core.running.watching.watched import WatchedRun

from ...figures.landscape.replicas import ReplicasFigure
from ...figures.levels.axis import LevelAxis
from ...figures.levels.genealogy import GenealogyFigure
from ...figures.levels.loss import LossFigure
from ...figures.levels.progression import ProgressionFigure
from ...session import results
from ...session.frames import load
from ...session.jobs import Job, Jobs
from ...session.playback import Playback, Snapshot
from ...session.settings import Settings
from ..scene import Scene
from . import narration
from .view import STORY_SECONDS, View, Words

TONES = {"good": "success", "fair": "warning", "poor": "error"}
HINT = "The chance shown is that of the current level. At the end it becomes the estimate of p."
JUDGING = Words(verdict="Judging the score…")
SHARE_RUNS = 40
HEAD_START = 0.3  # seconds for the first Loss, which a run and its drawing would hold up


def _shares(job: Job, problem: rs.Problem) -> "rs.VarianceShares":
    fewer = problem.replace({"method.replicas": min(max(problem.method.replicas, 100), 400)})
    return rs.variance_shares(fewer, SHARE_RUNS, 1, threads=1, progress=job.checkpoint)


class ReplicasView(View):
    playback: Playback | None

    def __init__(self, settings: Settings, jobs: Jobs) -> None:
        super().__init__(settings, jobs)
        self.left = self.scene = Scene(settings, jobs, ReplicasFigure, self._show_loss)
        self.landscape = self.scene.landscape
        self.axis = LevelAxis()
        self.loss_figure = LossFigure(self.axis)
        self.progression = ProgressionFigure(self.axis)
        self.genealogy = GenealogyFigure(self.axis)
        self.axis.join(self.loss_figure, self.progression, self.genealogy)
        self.right = [self.loss_figure, self.progression, self.genealogy]
        self.figures = [self.landscape, *self.right]
        self.job_names = ("run", "shares", self.scene.job)
        self._verdict = JUDGING  # of the score
        self._words = Words()  # of the run

    def restart(self) -> None:
        self.loss, self._verdict, self._words = None, JUDGING, Words()
        self.progression.predict(None)
        self.loss_figure.clear("Computing…")
        self.scene.update(self.settings.problem)
        super().restart()

    def compute(self, problem: rs.Problem, seed: int, index: int | None, job: Job) -> None:
        def begun(run: WatchedRun) -> None:
            Playback(run).warm_up()
            job.post(setattr, self, "playback", Playback(run))

        self.scene.sketched.wait(HEAD_START)
        results.watched(WatchedRun, problem, seed, index or 0, job, begun)

    def _show_loss(self, loss: "rs.Loss | None", error: rs.ProblemError | None) -> None:
        self.loss = loss
        self.changed.forget("axes")
        if loss is not None:
            self.progression.predict(loss)
            self.loss_figure.display(loss)
            self._verdict = Words(
                verdict=loss.judgement.headline,
                reason=" ".join([loss.judgement.reason, *loss.warnings]),
                verdict_tone=TONES.get(loss.judgement.rating),
            )
        elif (
            isinstance(error, rs.NoTheory)
            and error.key != "model.window"
            and not self.settings.problem.starts_in_target
        ):
            why = error.message.split(". ")[0].replace("This is", "Loss is") + "."
            self.loss_figure.clear(f"{why} Judging the score from {SHARE_RUNS} runs of AMS…")
            problem = self.settings.problem
            self.jobs.start(
                "shares",
                lambda job: job.post(self._show_shares, results.once(job, _shares, problem), why),
                self._no_verdict,
            )
        elif error is not None:
            self._no_verdict(error)

    def _no_verdict(self, error: rs.ProblemError) -> None:
        self.loss_figure.clear(f"No Loss. {error.message}")
        self._verdict = Words(verdict="No verdict on this score.")

    def _show_shares(self, shares: "rs.VarianceShares", why: str) -> None:
        self.loss_figure.display_shares(shares)
        self._verdict = Words(
            verdict=f"The score, judged from {SHARE_RUNS} runs of AMS.",
            reason=f"{shares.describe()} {why}",
        )

    def draw(self) -> bool:
        assert self.playback is not None
        snapshot = self.playback.snapshot()
        parts = (self._draw_axes, self._draw_paths, self._draw_side, self._draw_pointer)
        drawn = [part(snapshot) for part in parts]
        waiting = snapshot.run.steps if snapshot.iteration == 0 else None
        state = (self.changed.drawn.get("side"), snapshot.result, self.told, waiting)
        if self.changed("words", state):
            self._words = self._describe(snapshot)
        return any(drawn)

    def words(self) -> Words:
        judged = self._verdict
        return self._words._replace(
            verdict=judged.verdict, reason=judged.reason, verdict_tone=judged.verdict_tone
        )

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
            return words._replace(note=narration.story(snapshot, self.told))
        if result is None and snapshot.algorithm.has_levels:
            return words._replace(note=HINT)
        return words

    def _draw_axes(self, snapshot: Snapshot) -> bool:
        """They fit all that has been computed, so that they stand still while it is shown."""
        run = snapshot.run
        progress = (run.result is not None, len(run.entries).bit_length())
        if not self.changed("axes", (progress, self.scene.revision)):
            return False
        scores = run.entries["score"][np.abs(run.entries["score"]) < 1e30]
        low, high = run.first_level, scores.max(initial=run.first_level)
        last = high
        if self.loss is not None:
            # Past the level at which the cost stops rising, little happens.
            rising = self.loss.cost_to_level < 0.995 * self.loss.cost
            busy = self.loss.levels[min(int(rising.sum()), len(rising) - 1)]
            high, last = max(high, busy), max(high, self.loss.levels[-1])
        self.axis.fit(low, low + 1.05 * (high - low or 1))
        self.scene.follow(run)
        self.landscape.show_level_sets(low, last)
        self.changed.forget()
        self.changed("axes", (progress, self.scene.revision))
        return True

    def _draw_paths(self, snapshot: Snapshot) -> bool:
        changed = self.changed("paths", len(snapshot.entries))
        if changed and not self.landscape.display(snapshot, max(int(8 / load()), 1)):
            self.changed.forget("paths")
        acted = len(self.told) == 1 or (len(self.told) > 1 and snapshot.iteration > 0)
        progress = min((time.monotonic() - self.told_at) / STORY_SECONDS, 1)
        if self.changed("story", (self.told, progress) if acted else None):
            self.landscape.tell(snapshot if acted else None, self.told.start, progress)
            return True
        return changed

    def _draw_side(self, snapshot: Snapshot) -> bool:
        if not self.side_is_due(len(snapshot.entries)):
            return False
        self.axis.mark(snapshot.level if snapshot.iteration else None)
        self.progression.display(snapshot, snapshot.run.first_level)
        self.genealogy.display(snapshot, snapshot.run.first_level)
        return True

    def _draw_pointer(self, snapshot: Snapshot) -> bool:
        pointed = self.axis.pointed
        level = pointed.level if pointed else None
        picked = None
        if pointed and pointed.title == self.genealogy.title:
            picked = self.genealogy.branch_at(pointed.level, pointed.height)
        if picked is not None and picked >= len(snapshot.entries):
            picked = None
        told = self.told.start if self.told and snapshot.iteration else None
        tree = self.changed.drawn.get("side") if picked or told else None
        if not self.changed("pointer", (level, picked, told, tree)):
            return False
        self.landscape.show_level(self.landscape.lit_level, level)
        self.landscape.pick(snapshot, picked)
        self.genealogy.pick(told if picked is None else picked)
        return True

    def script(self) -> list[str]:
        lines = super().script()
        if self.loss is not None:
            lines.append("print(rs.loss(problem).verdict)")
        return lines
