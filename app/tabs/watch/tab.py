"""The Watch tab: one run, live, beside what theory expects of it."""

import time
from collections.abc import Callable
from functools import partial

from raresim_core import Loss, Problem

from ...controls.form import Form
from ...controls.parts import Button, Group, Note
from ...controls.transport import STORY, Transport
from ...figures.figure import Figure
from ...session.jobs import Jobs
from ...session.settings import Settings
from ..base import STALE, SplitTab, WaysOut, area
from ..words import Lines, line, progress_bar, verdict_lines
from .scene import Words
from .view import RUN, STORY_SECONDS, View

STORY_PAUSE = 2.5
IN_LINES = {"flex-flow": "row wrap", "align-items": "center", "align-content": "start"}


class Watch(SplitTab):
    """The controls and the words. The figures belong to the scene that its view is playing."""

    def __init__(self, settings: Settings, jobs: Jobs, go_to: Callable[[str], None]) -> None:
        super().__init__(settings, jobs, go_to)
        self.transport = Transport(self.play_or_pause, self.step, self.reset)
        self._question, self._note = Lines((0, 8), flex="100%"), Lines((0, 8), flex="100%")
        self._numbers = Lines((2, 6), flex="1 1 210px", width="auto")
        self._verdict = Lines((0, 6))
        self._end_run, self._end_judging = WaysOut(flex="100%"), WaysOut()
        self._replaying = Form(margin=(0, 8), styles={"flex": "100%"})
        rows = self._question, self.transport, self._numbers, self._note, self._end_run
        run = area("run", self._replaying, *rows)
        run.styles = run.styles | IN_LINES
        self.lay_out(run, area("verdict", self._verdict, self._end_judging))
        self.showing = View(settings, jobs)
        self.place(self.showing.scene.left, self.showing.scene.right)
        self._has_words_on_score = True

    @property
    def has_verdict(self) -> bool:
        return self._has_words_on_score and self.wants("verdict")

    @property
    def figures(self) -> list[Figure]:
        return list(self.showing.scene.figures)

    @property
    def shown_loss(self) -> Loss | None:
        return self.showing.scene.loss

    def play_or_pause(self) -> None:
        if self.showing.is_cancelled:
            self.transport.playing, self.revision = True, None
        elif self.showing.at_end:
            self.transport.playing = True
            if self.settings.candidate is None:
                self.settings.seed = str(self.settings.seed_value + 1)
            else:
                self.reset()
        else:
            self.transport.playing, self.showing.told = not self.transport.playing, range(0)

    def step(self) -> None:
        self.transport.playing = False
        self.showing.tell_next()

    def reset(self) -> None:
        self.showing.rewind()

    def restart(self) -> None:
        before = self.showing.scene
        self.showing.restart()
        if (scene := self.showing.scene) is not before:
            self.place(scene.left, scene.right)
        problem = self.settings.watched.problem
        self._question.write(line("question", problem.kind.question(problem)))
        self._tell_of_replay()

    def _tell_of_replay(self) -> None:
        if (candidate := self.settings.candidate) is None:
            self._replaying.show([])
            return
        said = f"Replaying run {self.settings.replayed} of “{candidate.label}”."
        parts = [
            Note(f"{said} Your settings are unchanged.", key="replay"),
            Button("Back to the study", self._back_to_study),
            Button("Watch my own run", self.settings.replay, look="quiet"),
        ]
        self._replaying.show([Group(parts=parts, look="bar replay")])

    def _back_to_study(self) -> None:
        self.settings.replay()
        self.go_to("Compare")

    def draw(self, seconds: float) -> bool:
        view, transport = self.showing, self.transport
        if view.scene.loss_figure is not None:
            view.scene.loss_figure.axis.label_the_lowest(self.shown)
        if self.settings.error is not None:
            return view.draw() | self._say(view.says()._replace(note=STALE, tone="error"))
        if transport.playing and transport.speed != STORY:
            view.advance(seconds, transport.speed)
        elif transport.playing and time.monotonic() - view.told_at > STORY_SECONDS + STORY_PAUSE:
            view.tell_next()
        drawn = view.draw()
        said = self._say(view.says())
        return drawn or said

    def _say(self, words: Words) -> bool:
        view, offered = self.showing, self._offer_ways_out()
        at_end = view.at_end
        share = view.stage and view.stage.share
        is_stale = self.settings.error is not None
        said = words, at_end, self.transport.playing, share, view.choice, is_stale
        if not self.changed("words", said):
            return offered
        self.transport.display(at_end)
        self._verdict.write(verdict_lines(words.verdict, is_stale), line("note", view.choice))
        self._has_words_on_score = bool(words.verdict.sentence or view.choice)
        self._numbers.write(line("headline", words.headline), line("detail", words.detail))
        self._note.write(line("note", words.note, words.tone), progress_bar(share))
        return True

    def _offer_ways_out(self) -> bool:
        view, of_run, of_judging = self.showing, [], []
        if self.jobs.running(RUN):
            of_run.append(Button("Cancel", view.cancel))
            if view.stage is not None:
                of_run.append(Button("Use the first score", partial(self.jobs.stop, RUN)))
        elif view.judging():
            of_judging.append(Button("Cancel", view.stop_judging))
        return self._end_run.offer(*of_run) | self._end_judging.offer(*of_judging)

    @property
    def subject(self) -> Problem:
        return self.showing.scene.problem

    def script(self) -> list[str]:
        return self.showing.script()
