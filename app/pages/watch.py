"""The Watch tab: one run, live, beside what theory expects of it."""

import time
from functools import partial
from typing import Any

import numpy as np
import panel as pn
from raresim_core.studies.levels import with_levels

import raresim_core as rs
from raresim_core.studies.watched import WatchedRun

from .. import narration
from ..controls.transport import STORY, Transport
from ..jobs import Job, Jobs
from ..playback import Playback, Snapshot
from ..plots.genealogy import GenealogyPlot
from ..plots.levels import LevelAxis
from ..plots.loss import LossPlot
from ..plots.progression import ProgressionPlot
from ..plots.replicas import ReplicasPlot
from ..text import MUTED, plain, tint
from ..theme import stylesheet
from .scene import Scene

STORY_SECONDS, STORY_PAUSE = 1.2, 2.5
SIDE_SECONDS = 0.15  # the plots on the right change slowly, and are redrawn less often
TONES = {"good": "success", "fair": "warning", "poor": "error"}
HINT = "The chance shown is that of the current level. It becomes the estimate of p when every replica is in B."


class Watch(pn.viewable.Viewer):
    def __init__(self, settings: Any, jobs: Jobs) -> None:
        super().__init__()
        self.settings, self.jobs = settings, jobs
        self.transport = Transport(self.play_or_pause, self.step, self.reset)
        self.scene, self.axis = Scene(settings, jobs, ReplicasPlot, self._show_loss), LevelAxis()
        self.landscape: ReplicasPlot = self.scene.landscape
        self.loss_plot, self.progression, self.genealogy = (
            LossPlot(self.axis),
            ProgressionPlot(self.axis),
            GenealogyPlot(self.axis),
        )
        self.axis.join(self.loss_plot, self.progression, self.genealogy)
        self.plots = [self.landscape, self.loss_plot, self.progression, self.genealogy]
        self.headline, self.detail = (
            plain(size=16, bold=True, css_classes=["headline"]),
            plain(size=12, color=MUTED, css_classes=["detail"]),
        )
        self.verdict, self.reason = plain(bold=True, css_classes=["verdict"]), plain(size=12)
        self.note = plain(size=12.5, css_classes=["note"], margin=(2, 8))
        self.loss: rs.Loss | None = None
        self.playback: Playback | None = None
        self._told, self._told_at = range(0), 0.0
        self._drawn: dict[str, Any] = {}
        self._side_at, self._revision = 0.0, -1

    def __panel__(self) -> pn.Column:
        def area(name: str, *items: Any) -> pn.Column:
            return pn.Column(*items, css_classes=[name], sizing_mode="stretch_both", styles={"grid-area": name})

        numbers = pn.Column(
            self.headline,
            self.detail,
            sizing_mode="stretch_width",
            margin=(2, 0, 0, 8),
            styles={"flex": "1 1 220px", "width": "auto"},
        )
        areas = [
            area("run", pn.FlexBox(self.transport, numbers, sizing_mode="stretch_width", margin=(0, 6)), self.note),
            area("verdict", self.verdict, self.reason),
            area("landscape", self.scene),
            area("levels", *self.plots[1:]),
        ]
        return pn.Column(*areas, sizing_mode="stretch_both", stylesheets=[stylesheet("watch")])

    def play_or_pause(self) -> None:
        if self.playback is not None and self.playback.at_end:
            self.transport.playing = True
            self.settings.seed = str(self.settings.seed_value + 1)
        else:
            self.transport.playing, self._told = not self.transport.playing, range(0)

    def step(self) -> None:
        self.transport.playing = False
        self._tell_next()

    def reset(self) -> None:
        if self.playback is not None:
            self.playback.position, self._told = 0, range(0)

    def _tell_next(self) -> None:
        if self.playback is not None:
            self._told, self._told_at = self.playback.step(), time.monotonic()

    def restart(self) -> None:
        settings, self._revision = self.settings, self.settings.revision
        self.playback, self._told, self._drawn = None, range(0), {}
        self.scene.update(settings.problem)
        self.headline.object, self.detail.object = "Starting…", "The very first start compiles for about 20 seconds."
        work = partial(self._compute, settings.problem, settings.seed_value, settings.replayed)
        self.jobs.start("run", work, partial(setattr, settings, "error"))

    def _compute(self, problem: rs.Problem, seed: int, index: int, job: Job) -> None:
        run = WatchedRun(with_levels(problem), seed, index)
        run.advance()
        Playback(run).warm_up()
        job.post(setattr, self, "playback", Playback(run))
        while run.result is None:
            job.checkpoint()
            run.advance()

    def _show_loss(self, loss: "rs.Loss | None", reason: str) -> None:
        self.loss = loss
        self.progression.predict(loss)
        if loss is None:
            self.loss_plot.clear(reason)
            self.verdict.object, self.reason.object = (
                "Judging the score…" if "…" in reason else "No verdict on this score.",
                "",
            )
        else:
            self.loss_plot.display(loss)
            self.verdict.object, self.reason.object = (
                loss.judgement.headline,
                " ".join([loss.judgement.reason, *loss.warnings]),
            )
        tint(self.verdict, TONES.get(loss.judgement.rating) if loss else None)
        self._drawn.pop("loss", None)

    def _new(self, part: str, state: Any) -> bool:
        new, self._drawn[part] = part not in self._drawn or self._drawn[part] != state, state
        return new

    def draw(self, seconds: float) -> bool:
        if self._revision != self.settings.revision:
            self.restart()
        if self.settings.error is not None:
            self.note.object = "The picture is of the last settings that worked. Mend the marked field to go on."
            tint(self.note, "error")
            self._drawn.pop("words", None)
            return self._new("error", self.settings.error)
        if self.playback is None:
            return self._new("loss", None)
        self._advance(self.playback, seconds)
        snapshot = self.playback.snapshot()
        parts = (self._draw_axes, self._draw_paths, self._draw_side, self._draw_pointer, self._draw_words)
        return any([part(snapshot) for part in parts])  # noqa: C419 (every part must be drawn)

    def _advance(self, playback: Playback, seconds: float) -> None:
        if self.transport.playing and self.transport.speed != STORY:
            self._told = range(0)
            playback.advance(seconds, self.transport.speed)
        elif self.transport.playing and time.monotonic() - self._told_at > STORY_SECONDS + STORY_PAUSE:
            self._tell_next()

    def _draw_axes(self, snapshot: Snapshot) -> bool:
        """They are fitted to all that has been computed, so that they stand still while it is shown."""
        run = snapshot.run
        progress = (run.result is not None, len(run.entries).bit_length())
        if not (self._new("loss", None) | self._new("axes", (progress, self.scene.revision))):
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
        if len(run.entries):
            lengths = [run.length(entry) for entry in range(len(run.entries))[-200:]]
            self.scene.set_duration(1.1 * float(np.quantile(lengths, 0.95) or 1) * run.problem.model.dt)
        self.landscape.show_level_sets(low, last)
        self._drawn = {"axes": (progress, self.scene.revision), "loss": None}
        return True

    def _draw_paths(self, snapshot: Snapshot) -> bool:
        changed = self._new("paths", len(snapshot.entries))
        if changed and not self.landscape.display(snapshot):
            del self._drawn["paths"]
        acted = len(self._told) == 1 or (len(self._told) > 1 and snapshot.iteration > 0)
        progress = min((time.monotonic() - self._told_at) / STORY_SECONDS, 1)
        if self._new("story", (self._told, progress) if acted else None):
            self.landscape.tell(snapshot if acted else None, self._told.start, progress)
            return True
        return changed

    def _draw_side(self, snapshot: Snapshot) -> bool:
        if time.monotonic() - self._side_at < SIDE_SECONDS or not self._new("side", len(snapshot.entries)):
            return False
        self._side_at = time.monotonic()
        self.axis.mark(snapshot.level if snapshot.iteration else None)
        self.progression.display(snapshot, snapshot.run.first_level)
        self.genealogy.display(snapshot, snapshot.run.first_level)
        return True

    def _draw_pointer(self, snapshot: Snapshot) -> bool:
        level, place, plot = self.axis.pointed
        picked = self.genealogy.branch_at(level, place) if plot == self.genealogy.title else None
        picked = picked if picked is None or picked < len(snapshot.entries) else None
        told = self._told.start if self._told and snapshot.iteration else None
        if not self._new("pointer", (level, picked, told, self._drawn.get("side") if picked or told else None)):
            return False
        self.landscape.show_level(self.landscape.lit_level, level)
        self.landscape.pick(snapshot, picked)
        self.genealogy.pick(told if picked is None else picked)
        return True

    def _draw_words(self, snapshot: Snapshot) -> bool:
        result, playing = snapshot.result, self.transport.playing
        waiting = snapshot.run.steps if snapshot.iteration == 0 else None
        if not self._new("words", (self._drawn.get("side"), result, self._told, playing, waiting)):
            return False
        self.transport.display(at_end=result is not None)
        self.headline.object, self.detail.object = narration.headline(snapshot)
        if result is not None and result.warnings:
            note, tone = " ".join(result.warnings), "warning" if result.status == "ok" else "error"
        elif self._told:
            note, tone = narration.story(snapshot, self._told), None
        else:
            note, tone = HINT if result is None and snapshot.run.problem.method.algorithm != "crude" else "", None
        self.note.object = note
        tint(self.note, tone, "inherit" if self._told else MUTED)
        return True
