"""AMS, fixed levels and crude Monte Carlo: the landscape, Loss, the level progression and the genealogy."""

import time
from typing import Any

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
from ..scene import Scene
from . import narration
from .view import STORY_SECONDS, View, Words, cautions

TONES = {"good": "success", "fair": "warning", "poor": "error"}
HINT = "The chance shown is that of the current level. At the end it becomes the estimate of p."
JUDGING = {"verdict": "Judging the score…"}
SHARE_RUNS = 40
HEAD_START = 0.3  # seconds for the first Loss, which a run and its drawing would hold up


def _shares(job: Job, problem: rs.Problem) -> "rs.VarianceShares":
    fewer = problem.replace({"method.replicas": min(max(problem.method.replicas, 100), 400)})
    return rs.variance_shares(fewer, SHARE_RUNS, 1, threads=1, progress=job.checkpoint)


class ReplicasView(View):
    def __init__(self, settings: Any, jobs: Jobs) -> None:
        super().__init__(settings, jobs)
        self.left = self.scene = Scene(settings, jobs, ReplicasFigure, self._show_loss)
        self.landscape: ReplicasFigure = self.scene.landscape
        self.axis = axis = LevelAxis()
        self.loss_figure, self.progression, self.genealogy = (
            LossFigure(axis),
            ProgressionFigure(axis),
            GenealogyFigure(axis),
        )
        self.right = [self.loss_figure, self.progression, self.genealogy]
        axis.join(*self.right)
        self.figures, self.job_names = (
            [self.landscape, *self.right],
            ("run", "shares", self.scene.job),
        )
        self.loss: rs.Loss | None = None
        self._verdict: dict[str, Any] = JUDGING
        self._words = Words()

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
        results.watched(problem, seed, index or 0, job, begun)

    def _show_loss(self, loss: "rs.Loss | None", error: rs.ProblemError | None) -> None:
        self.loss = loss
        self.changed.forget("axes")
        if loss is not None:
            self.progression.predict(loss)
            self.loss_figure.display(loss)
            headline, reason = (
                loss.judgement.headline,
                " ".join([loss.judgement.reason, *loss.warnings]),
            )
            self._verdict = {
                "verdict": headline,
                "reason": reason,
                "verdict_tone": TONES.get(loss.judgement.rating),
            }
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
        self._verdict = {"verdict": "No verdict on this score."}

    def _show_shares(self, shares: "rs.VarianceShares", why: str) -> None:
        self.loss_figure.display_shares(shares)
        self._verdict = {
            "verdict": f"The score, judged from {SHARE_RUNS} runs of AMS.",
            "reason": f"{shares.describe()} {why}",
        }

    def draw(self) -> bool:
        snapshot = self.playback.snapshot()
        parts = (self._draw_axes, self._draw_paths, self._draw_side, self._draw_pointer)
        changed = any([part(snapshot) for part in parts])  # noqa: C419 (every part must be drawn)
        waiting = snapshot.run.steps if snapshot.iteration == 0 else None
        if self.changed(
            "words", (self.changed.drawn.get("side"), snapshot.result, self.told, waiting)
        ):
            self._words = self._describe(snapshot)
        return changed

    def words(self) -> Words:
        return self._words._replace(**self._verdict)

    def _describe(self, snapshot: Snapshot) -> Words:
        result, words = snapshot.result, Words(*narration.headline(snapshot))
        if result is not None and "ending_share" in result.measures:
            share = readable(result.measures["ending_share"], 2)
            note = f"Every replica has touched the threshold, but only the share q = {share} ends above it."
            return words._replace(note=" ".join([note, *result.warnings]), tone="warning")
        if result is not None and result.warnings:
            return words._replace(**cautions(result))
        if self.told:
            return words._replace(note=narration.story(snapshot, self.told))
        return words._replace(
            note=HINT * (result is None and snapshot.run.problem.method.algorithm != "crude")
        )

    def _draw_axes(self, snapshot: Snapshot) -> bool:
        """They are fitted to all that has been computed, so that they stand still while it is shown."""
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
        if not self.side_is_due(len(snapshot.entries), load()):
            return False
        self.axis.mark(snapshot.level if snapshot.iteration else None)
        self.progression.display(snapshot, snapshot.run.first_level)
        self.genealogy.display(snapshot, snapshot.run.first_level)
        return True

    def _draw_pointer(self, snapshot: Snapshot) -> bool:
        level, place, figure = self.axis.pointed
        picked = self.genealogy.branch_at(level, place) if figure == self.genealogy.title else None
        picked = picked if picked is None or picked < len(snapshot.entries) else None
        told = self.told.start if self.told and snapshot.iteration else None
        if not self.changed(
            "pointer",
            (level, picked, told, self.changed.drawn.get("side") if picked or told else None),
        ):
            return False
        self.landscape.show_level(self.landscape.lit_level, level)
        self.landscape.pick(snapshot, picked)
        self.genealogy.pick(told if picked is None else picked)
        return True

    def script(self) -> list[str]:
        return [*super().script(), *["print(rs.loss(problem).verdict)"] * (self.loss is not None)]
